"""A march: pairs of runs over the whole span, the first rough, and the later ones as fine as the tolerance needs."""

import itertools
from dataclasses import replace

import numpy as np

from cmfn_cli.model.fields import Windows
from cmfn_cli.problem.settings import Settings
from cmfn_cli.solver.diagnosis import out_of_time
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.studies.march import accuracy as planning
from cmfn_cli.studies.march.course import Course
from cmfn_cli.studies.march.pace import Pace
from cmfn_cli.studies.march.pair import Allowance, ModeLost, PairOfRuns, covers

# The estimate at which the run, which is finer than its companion, has about that many; by whether it diffuses.
_TEN_DIGITS = {True: 3e-9, False: 1e-10}
_FEW_CELLS = 30  # in all the windows of a march on a line: with so few, ten digits take a second or two
_PAIRS_WITHOUT_A_DIGIT = 3
_STUMBLES = ("error_growth", "unresolved")  # what may stop a rough pair and not a finer one
_REFUTING = ("blow_up", "singular", "not_unique", "error_growth")  # found by a finer pair, these void a rougher one
_UNLUCKY, _SCATTER = 10.0, 1e-9  # a ratio of estimates, and the level below which rounding may explain any
_FOR_FAINT_MODES = 1e-6  # the local error of a pair that follows them all
_PROMISING, _FIRST_GAIN = 0.01, 1e9  # of a space that another could replace
_FIRST_ANSWER = 30.0  # seconds, within which the span should be covered
_JUDGED_AFTER = 3.0, 0.03  # seconds, and share of the time left, before a pace is believed
_HOPELESS, _HOPELESS_UNGUIDED = 2.0, 10.0  # times the time left; without an earlier run, the pace may yet pick up
_WINDOW_SHARE = 0.08  # of a pair's allowance, that any one window may take
_FOR_MORE_DIGITS = 6.0  # seconds, once the tolerance is met
_CONSOLATION = 0.2  # of the time left, for a pair that cannot meet the tolerance anyway


def _is_promising(latest: Outcome, before: Outcome | None, tolerance: float) -> bool:
    """Whether two more pairs would reach the tolerance at the latest rate."""
    gain = before.estimate / latest.estimate if before else _FIRST_GAIN
    return latest.estimate < _PROMISING and gain**2 > latest.estimate / tolerance


def _stands(best: Outcome, finer: Outcome) -> bool:
    """A finer pair that seems a little worse was unlucky. One that is far worse has seen what the other could not."""
    return best.estimate <= finer.estimate <= max(_UNLUCKY * best.estimate, _SCATTER)


class March:
    def __init__(self, course: Course, goal: Goal, monitor: Monitor) -> None:
        self.course, self.goal, self.monitor = course, goal, monitor
        self._guide: Pace | None = None
        self._follows_all, self._wavenumber = False, 0.0  # of every pair, for modes that no error shows

    def solve(self, earlier: Outcome | None = None) -> Outcome:
        """An earlier pair of runs is taken up where it stopped; if it covered the span, the next is finer.

        If it may give way to another space, it does so as soon as its gains are too slow.
        """
        is_whole = earlier is not None and covers(earlier, self.course)
        can_go_on = not is_whole and not self.course.task.problem.has_delays  # the companion's past is not kept
        unfinished = earlier if earlier and earlier.shadows and can_go_on else None
        if not self.course.character.dimensions:
            return self._pair(planning.ORDINARY, unfinished, self._allowance(_HOPELESS_UNGUIDED))[0]
        return self._climb(earlier if is_whole else None, unfinished)

    def gives_way(self, reached: Outcome) -> bool:
        """Whether a later space may do better. None is faster than collocation, once that has digits."""
        is_unbeaten = self.course.character.is_collocated and reached.estimate < NO_DIGITS
        return not self.course.candidate.is_last and not is_unbeaten

    def _allowance(self, share: float) -> Allowance:
        left = np.inf if self.monitor.is_muted else self.monitor.remaining
        return Allowance(share * left, max(_JUDGED_AFTER[0], _JUDGED_AFTER[1] * left))

    def _allowance_for(
        self, error: float, ladder: planning.Ladder, best: Outcome | None, is_resumed: bool
    ) -> Allowance:
        if self.monitor.is_muted:  # the solves within a fit must all go the same way
            return Allowance(np.inf, np.inf)
        if not best and error == ladder.first < planning.ROUGHEST and not is_resumed:
            seconds = min(self.monitor.remaining, _FIRST_ANSWER)
            return Allowance(seconds, seconds / 8, seconds / 4)
        if best and best.estimate <= self.goal.tolerance:
            return Allowance(_FOR_MORE_DIGITS, _FOR_MORE_DIGITS / 2)
        usual = self._allowance(_CONSOLATION if ladder.too_slow else _HOPELESS if self._guide else _HOPELESS_UNGUIDED)
        return usual._replace(for_a_window=max(_WINDOW_SHARE * usual.seconds, _FIRST_ANSWER)) if best else usual

    @property
    def _roughest(self) -> float:
        """A faint mode gets few digits from a rough pair, too few to stay in resonance. On a line, more cost little."""
        return _FOR_FAINT_MODES if self._follows_all and self.course.character.dimensions == 1 else np.inf

    def _pair(self, pair: planning.Pair, earlier: Outcome | None, allowance: Allowance) -> tuple[Outcome, PairOfRuns]:
        companion, run = (replace(each, follows_all=self._follows_all, wavenumber=self._wavenumber) for each in pair)
        pair = companion, run
        runs = PairOfRuns(self.course, pair, self.goal.tolerance, self.monitor, Pace(self._guide), allowance)
        try:
            outcome = runs.solve(earlier)
        except ModeLost as lost:
            self._follows_all |= lost.follows_all
            self._wavenumber = max(self._wavenumber, lost.wavenumber)
            self._guide = None
            if pair[0].error > self._roughest:
                pair = planning.pair_at(self._roughest, self.course.character, pair[0].rank)
                allowance = self._allowance(_HOPELESS_UNGUIDED)
            return self._pair(pair, None, allowance)
        self._guide = runs.pace if covers(outcome, self.course) and not earlier else self._guide
        return outcome, runs

    def _aim(self, latest: Outcome) -> float:
        character, tolerance = self.course.character, self.goal.tolerance
        is_cheap = character.dimensions == 1 and sum(each.mesh.cells for each in latest.stretches) <= _FEW_CELLS
        # A rough pair has no sign of the fine waves that would make more digits costly.
        is_cheap &= not character.has_free_boundary and (character.diffuses or latest.estimate <= tolerance)
        wants_more = is_cheap and tolerance <= Settings.tolerance and not self.goal.is_stated
        return min(tolerance, max(self.goal.aim, _TEN_DIGITS[character.diffuses])) if wants_more else tolerance

    def _climb(self, earlier: Outcome | None, unfinished: Outcome | None) -> Outcome:
        tolerance, best, late = self.goal.tolerance, earlier, None
        ladder = planning.Ladder(tolerance, self.course.character)
        ranks = itertools.count(earlier is not None)
        error: float | None = ladder.first
        if earlier:
            error = min(ladder.first, tolerance / 3)
            ladder.reached = ladder.first
        while error and error <= self._roughest:
            pair = planning.pair_at(error, self.course.character, rank := next(ranks))
            latest, runs = self._pair(
                pair, unfinished, self._allowance_for(error, ladder, best, unfinished is not None)
            )
            error = min(error, self._roughest)
            if covers(latest, self.course):
                is_stalled = ladder.has_stalled(error, latest.estimate)
                is_stalled |= latest.estimate >= NO_DIGITS and rank + 1 >= _PAIRS_WITHOUT_A_DIGIT
                is_stalled |= self.gives_way(latest) and not _is_promising(latest, best, tolerance)
                best = best if best and _stands(best, latest) else latest
                aim = self._aim(latest)
                is_done = best.estimate <= aim or is_stalled
                grown = planning.unsaturated(error, runs.parted_at) if runs.parted_at else 0.0
                error = None if is_done else ladder.after_covering(error, max(latest.estimate, grown), aim)
            elif self.gives_way(best or latest):
                return best or latest
            elif runs.seconds_needed:
                has_digits = best is not None and best.estimate < NO_DIGITS
                late = late or (best and (out_of_time(runs.seconds_needed) if has_digits else latest.fault))
                error = ladder.after_giving_up(error)
            elif self._may_recover(latest, error) and not unfinished and (not best or best.estimate >= NO_DIGITS):
                error = min(tolerance, planning.ROUGH / 10)
            else:
                is_refuted = latest.fault and latest.fault.status in _REFUTING
                stands = best and best.estimate < NO_DIGITS and not is_refuted
                return replace(best, fault=latest.fault) if best and stands else latest
            unfinished = None
        return replace(best, fault=late or best.fault) if best else latest

    def _may_recover(self, latest: Outcome, error: float) -> bool:
        return error >= planning.ROUGH and latest.fault is not None and latest.fault.status in _STUMBLES

    def replay(self, earlier: Outcome) -> Windows:
        return self.course.replay(earlier)
