"""Solve, estimate, refine: the loop that steady problems and eigenvalues share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmfn_cli.algebra.budget import TooLarge
from cmfn_cli.arrays import lengths
from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.estimate import Assessment
from cmfn_cli.solver.outcome import NEAR_ROUNDING, NO_DIGITS, Fault
from cmfn_cli.solver.rounds import Round
from cmfn_cli.solver.stopping import Goal, Outlook, Stopping
from cmfn_cli.spaces.interface import Space
from cmfn_cli.spaces.rows import Collocation, Rows

_MOST_FAILURES = 3  # of Newton's method, each answered by more of everything
_MOST_SEARCHES = 40  # rounds that only find more between the points
_SLOWEST = 0.97  # rate of convergence, from one round to the next
_LUCKY, _SCATTER = 10.0, 1e-7  # a ratio of estimates, and the level below which rounding may explain it
_REFUTING = 0.1  # the error below which a finer round can show that an earlier one was worse than it seemed
_FALLING = 0.1  # the share of a residual or an estimate that is left when convergence is smooth
_SAFETY = 1.5  # on the sum of the changes still to come
_POLE = 1e-15  # of the domain: only a pole has witnesses this narrow

Attempt = Callable[[Space, Round | None], Round | None]
Admit = Callable[[Space, Round, Round | None], bool]  # the next space, the latest round and the one before it


def _gap(latest: Round, last: Round) -> float:
    """The relative change from one round to the next."""
    assert latest.assessment
    space = latest.space
    table = Collocation(
        space.task, space.mesh.box, [Rows([0 * space.task.residuals[0]], space.rows()[0].site)], space.in_l1
    )
    gaps = table.sizes(table.state_of(latest.patch) - table.state_of(last.patch))
    return float(np.max(gaps / latest.assessment.denominators))


def with_hindsight(latest: Round, last: Round, best: Round) -> tuple[Round, Round]:
    """The latest and the best round, judged again.

    A finer round that seems worse still bounds the best one's error from below, by the triangle inequality.
    Beside a strong singularity a higher degree gains too little to show the error, but the rounds' progress does.
    """
    if not (latest.assessment and last.assessment) or latest.estimate < NEAR_ROUNDING:
        return latest, best
    if best.estimate <= latest.estimate < _REFUTING:
        best = replace(best, estimate=max(best.estimate, _gap(latest, best) - latest.estimate))
    rate = np.max(latest.assessment.correction) / max(np.max(last.assessment.correction), 1e-300)
    if not 0 < rate < 1:
        return latest, best
    gap, rate = _gap(latest, last), min(rate, _SLOWEST)
    remaining = _SAFETY * gap * rate / (1 - rate)
    if best.patch is last.patch:  # the coarser space cannot have been better
        best = replace(best, estimate=max(best.estimate, remaining + gap))
    return replace(latest, estimate=max(latest.estimate, remaining)), best


def _without_luck(estimate: float, neighbours: float) -> float:
    """Near rounding the estimates scatter, and the least of several is too low. Far below both neighbours, it is so."""
    return (estimate * neighbours) ** 0.5 if _LUCKY * estimate < neighbours < _SCATTER else estimate


def _is_error_at_pole(latest: Round, before: Round | None) -> bool:
    """A coefficient such as 1/r magnifies the smallest error into witnesses, which then fall as the error does."""
    widths = (np.min(each.widths / lengths(latest.space.mesh.box)) for each in latest.witnesses)
    is_falling = before is None or latest.estimate < _FALLING * before.estimate
    return bool(latest.kept < _FALLING and is_falling and min(widths) < _POLE)


def _following(latest: Round, before: Round | None) -> Space | None:
    space = latest.space
    is_cut = latest.witnesses and not _is_error_at_pole(latest, before)
    graded = space.cut_at(latest.witnesses, latest.indicators) if is_cut else None
    return graded or space.refined(latest.indicators, latest.kept)


def adapt(
    first: Space,
    attempt: Attempt,
    goal: Goal,
    admit: Admit = lambda *_: True,
    report: Callable[[Round], None] = lambda _: None,
    remaining: Callable[[], float] = lambda: np.inf,
) -> Round | Fault:
    """The best round. It carries a fault if it misses the tolerance; a fault alone means there was no round."""
    best: Round | None = None
    last: Round | None = None
    space: Space | None = first
    stopping = Stopping(goal, first.patience)
    fault = None
    failures = 0
    searches = 0
    assessments, estimates = list[Assessment](), [np.inf]
    outlook = Outlook(goal.tolerance)
    while space:
        began = remaining()
        try:
            latest = attempt(space, last)
        except TooLarge:
            fault = diagnosis.TOO_LARGE
            break
        if latest is None:
            failures, fault = failures + 1, diagnosis.DIVERGED
            space = space.refined(space.indicators(None), 0.0) if goal.persists and failures < _MOST_FAILURES else None
            continue
        assessments += [latest.assessment] if latest.assessment else []
        if assessments and diagnosis.was_solvable(assessments):
            fault = diagnosis.ROUNDING
            break
        if latest.fault and last and last.fault and last.fault.status == latest.fault.status:
            return latest
        if diagnosis.is_unbalanced(assessments, goal.tolerance):
            return replace(latest, estimate=NO_DIGITS, fault=diagnosis.UNBALANCED)
        before, last, fault = last, latest, None
        latest = replace(latest, fault=None)
        if before and best:
            latest, best = with_hindsight(latest, before if best.patch is not before.patch else best, best)
            if best.patch is before.patch and not latest.witnesses:
                best = replace(best, estimate=_without_luck(best.estimate, min(latest.estimate, estimates[-2])))
            stopping.revise(best.estimate)
        estimates.append(latest.estimate)
        # A null space that a later round finds was there for the earlier ones too.
        best = latest if best is None or latest.estimate < best.estimate or last.fault else best
        report(best)
        found = latest.assessment
        searches = searches + bool(latest.witnesses)
        rounding = float(np.max(found.rounding / found.denominators)) if found else 0.0
        is_searching = bool(latest.witnesses) and searches < _MOST_SEARCHES
        if not stopping.goes_on(latest.estimate, rounding, latest.work, latest.kept, is_searching) and not last.fault:
            break
        if needed := outlook.seconds_needed(best.estimate, began - remaining(), remaining()):
            fault = diagnosis.out_of_time(needed)
            break
        space = _following(latest if not last.fault else replace(latest, kept=0.0), before)
        space = space if space and admit(space, latest, before) else None
    if best is None or last is None:
        return fault or diagnosis.DIVERGED
    if best.estimate <= goal.tolerance:
        return best
    spot = last.space.hot_spot(last.indicators)
    return replace(best, fault=fault or diagnosis.stalled(first.task, best.estimate, last.assessment, spot))
