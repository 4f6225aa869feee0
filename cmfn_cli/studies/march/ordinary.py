"""The stepper for ordinary differential and differential-algebraic equations, with their events."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from cmfn_cli.algebra.radau import forward_in_time, radau, root_mean_squares
from cmfn_cli.algebra.scaling import VANISHING
from cmfn_cli.arrays import EPSILON, Array, lengths, rms
from cmfn_cli.model.fields import Function, Patch, Piecewise, Term
from cmfn_cli.solver.events import Along, crowded_edges
from cmfn_cli.solver.outcome import Fault, Stretch
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.lookout import Cells, Lookout
from cmfn_cli.studies.march import start as starting
from cmfn_cli.studies.march.accuracy import Accuracy
from cmfn_cli.studies.march.dae import Dae, Stages, State, reduced
from cmfn_cli.studies.march.modes import Modes, Pumping
from cmfn_cli.studies.march.pointwise import solve_pointwise
from cmfn_cli.studies.march.regimes import CHATTER, SLIDING, Guard, Regime, regime, sliding_warning
from cmfn_cli.studies.march.schedule import held_at
from cmfn_cli.studies.march.sightings import before_witnesses, counted
from cmfn_cli.studies.march.steps import EndAt, Halt, Window, grid_of
from cmfn_cli.symbolic import calculus
from cmfn_cli.symbolic.dispersion import exponents, growth_rates
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, constant_values, coordinate, jets_in
from cmfn_cli.symbolic.zeros import TooManySwitches
from cmfn_cli.trial.form import Form

_FLOOR = 1e-9  # of an unknown's largest size so far: below it, errors are no longer relative to its present size
_NOISE_MARGIN = 4.0  # a tail within this multiple of its rounding is as small as it can be
_PLATEAU, _LEVEL = 1e-6, 0.3  # of a series' largest term and of its middle third: where its last third lies in noise
_PLATEAU_SHARE = 1e-3  # of the tolerance, that such noise may cost in one window
_GUARD_NOISE = 1e-12  # of a guard's terms; a regime starts with its guard at zero, give or take the errors made
_EARLY_EVENT = 0.05  # of a window: the held branch may have run far beyond it, so a shorter window must place it
_AFTER_EVENT = 3.0  # times the last windows' length, for the first in the next regime
_ON_SURFACE = 1e-6  # of a constraint's terms: the solution cannot start to slide from further off
_FORK = Fault("not_unique", "the start lies on a switch, and a solution leaves it on each side. Start a little off it.")


def _ends_in_plateau(terms: Array) -> bool:
    """The mark of noise, as from a formula that cancels (Aurentz and Trefethen, Chopping a Chebyshev series, 2017)."""
    third = len(terms) // 3
    earlier = terms[-2 * third : -third].max()
    last = terms[-third:].max()
    return bool(_LEVEL * earlier < last < _PLATEAU * terms.max())


class OrdinaryStepper:
    """A perturbed one adds its rounding errors to its state, so that a comparison shows how those grow."""

    def __init__(self, task: Task, accuracy: Accuracy, origin: float, following: float, earlier: Patch | None) -> None:
        self.task = task
        self.accuracy = accuracy
        self.rule = radau(accuracy.stages)
        self.constants = constant_values(task.constants)
        self.count = len(task.unknowns)
        self.direction = 1 if following > origin else -1
        self._pumping = Pumping(task)
        self.generator = np.random.default_rng(0)
        self.warnings: list[str] = []
        self.peaks: dict[Jet, float] = {}
        self._refused: set[Regime] = set()  # regimes that do not hold at the present position
        self._tried: set[Regime] = set()
        self._is_first, self._last_length = earlier is None, 0.0
        self._ending: tuple[Guard, float] | None = None  # the event at which the present window is to end
        self._last_guards: tuple[Guard, ...] = ()  # of the last window's regime
        self.residuals = held_at(task.residuals, 0, following)
        self.state = self._initial_state(origin, earlier)
        self._enter({}, origin)
        self._take_written_sides(origin)
        self._hand_over(self.state, origin)

    def _initial_state(self, origin: float, earlier: Patch | None) -> State:
        if (dae := reduced(self.residuals)) is None:
            raise Halt(Fault("not_unique", "some unknown has no equation of its own here."))
        point = np.array([[origin]])
        if earlier:
            return {jet: earlier.jets(jet.unknown, point, [jet.alpha])[jet.alpha][0] for jet in dae.jets(True)}
        conditions = starting.initial_residuals(self.task)
        evaluate = Evaluator(point)
        jets = sorted({*dae.jets(True), *(jet for each in conditions for jet in jets_in(each))})
        found = starting.starting_values(self.task, conditions, jets, evaluate)
        plain = {jet for each in conditions for jet in jets_in(each)} == set(dae.jets(False))
        if dae.constraints or not plain or found.rank < len(conditions):
            extra = range(max(0, *(jet.alpha[0] - dae.orders[jet.unknown] for jet in jets)) + 1)
            equations = [calculus.derivative(each, (order,)) for each in dae.equations for order in extra]
            residuals = [*conditions, *dae.constraints, *equations]
            jets = sorted({*jets, *(jet for each in residuals for jet in jets_in(each))})
            start = dict.fromkeys((jet.symbol for jet in jets), np.zeros(1)) | found.values
            found = solve_pointwise(residuals, [jet.symbol for jet in jets], evaluate, start)
            if found.misfit > starting.SOLVED:
                again = starting.starting_values(self.task, residuals, jets, evaluate)
                found = min(found, again, key=lambda roots: roots.misfit)
        if found.misfit > max(starting.SOLVED, self.task.problem.settings.tolerance / 10):
            cause = (
                f"no starting values were found that suit the conditions and the equations ({found.misfit:.0e} off)."
            )
            status = "no_solution" if self.task.problem.linear else "no_convergence"
            raise Halt(Fault(status, f"{cause} They may contradict each other, or need more digits, or a 'guess'."))
        if not plain and found.rank < len(jets) and self.task.problem.linear:
            raise Halt(Fault("not_unique", "the initial conditions leave some starting value free. Add one."))
        return {jet: found.values[jet.symbol][0] for jet in jets}

    def _at(self, expressions: Sequence[Expr], position: float) -> list[float]:
        values = {jet.symbol: self.state.get(jet, np.float64(0)) for each in expressions for jet in jets_in(each)}
        return [
            float(value[0]) for value in Evaluator(np.array([[position]])).many(expressions, self.constants | values)
        ]

    def _enter(self, sides: dict[Expr, int], position: float) -> None:
        """Takes the sides given, and for any other switch the side that the state is on."""

        def side_of(surface: Expr, at_zero: int) -> int:
            if surface in sides:
                return sides[surface]
            return int(np.nan_to_num(np.sign(self._at([surface], position)[0]))) or at_zero

        self.regime = regime(self.residuals, side_of)
        if (dae := reduced(self.regime.residuals)) is None:
            raise Halt(CHATTER)
        self.dae: Dae = dae
        self.state |= {
            jet: np.array(0.5 * (jet.unknown >= self.count)) for jet in dae.jets(True) if jet not in self.state
        }
        self._tried.add(self.regime)

    def _guards_at_zero(self, position: float) -> list[Guard]:
        """Of the switches that the state lies exactly on, unless it slides."""
        guards = () if self.regime.sliding else self.regime.guards
        return [guard for guard in guards if self._at([guard.expression], position)[0] == 0]

    def _departures(self) -> list[Expr]:
        """Of the regime's equations from those written. They are zero except on a switch, where floor has 3 cases."""
        return [written - held for written, held in zip(self.residuals, self.regime.residuals, strict=False)]

    def _take_written_sides(self, position: float) -> None:
        """A start on a switch takes the other side, if only that one has the equations' value there."""
        for guard in self._guards_at_zero(position):
            if any(self._at(self._departures(), position)):
                present = dict(self.regime.sides)
                self._enter(present | {guard.surface: guard.toward}, position)
                if any(self._at(self._departures(), position)):
                    self._enter(present, position)
        self._tried = {self.regime}

    def _hand_over(self, state: State, position: float) -> None:
        """Constraints that were differentiated would drift, so the state is put back on them."""
        if self.accuracy.perturbed:
            state = {jet: value * (1 + EPSILON * self.generator.choice([-1, 1])) for jet, value in state.items()}
        if self.dae.constraints:
            free = self.dae.jets(False)
            values = {jet.symbol: value for jet, value in state.items()}
            symbols = [jet.symbol for jet in free]
            evaluate = Evaluator(np.array([[position]]))
            found = solve_pointwise(self.dae.constraints, symbols, evaluate, self.constants | values)
            state = state | {jet: found.values[jet.symbol][0] for jet in free}
        self.state = state

    def cross(self, position: float, following: float) -> None:
        self.residuals = held_at(self.task.residuals, 0, following)
        for interface in self.task.problem.interfaces:
            if interface.position == position:
                evaluate = Evaluator(np.array([[position]]))
                past = starting.across(self.task, interface, self.direction, self.state, evaluate)
                self.state = {jet: np.ravel(value)[0] for jet, value in past.items()}
        moved = {guard.surface for guard in self.regime.guards if not self._is_near(guard.surface, position)}
        self._enter({surface: side for surface, side in self.regime.sides if surface not in moved}, position)

    def _noise(self, expression: Expr, position: float) -> float:
        """How far from zero a guard may be and still count as zero."""
        jets = jets_in(expression)
        symbols = [*(jet.symbol for jet in jets), coordinate(0)]
        slopes = np.abs(self._at([calculus.partial(expression, symbol) for symbol in symbols], position))
        sizes = [
            max(self.peaks.get(jet, 0.0), abs(float(self.state.get(jet, 0.0))), jet.unknown >= self.count)
            for jet in jets
        ]
        return _GUARD_NOISE * float(np.nan_to_num(slopes, posinf=0.0) @ [*sizes, 0.01 * abs(position)])

    def _is_near(self, expression: Expr, position: float, margin: float = 10.0) -> bool:
        return abs(self._at([expression], position)[0]) <= margin * self._noise(expression, position)

    def _misplacement(self, position: float) -> float:
        """How far past or short of a switch the state changed sides, as a share of its size. Both runs err so alike."""
        left = [guard.expression for guard in self._last_guards if guard not in self.regime.guards]
        shares = [
            _GUARD_NOISE * gap / self._noise(expression, position)
            for expression in left
            if (gap := abs(self._at([expression], position)[0])) and self._is_near(expression, position)
        ]
        return max(shares, default=0.0)

    def _leave(self, guard: Guard, position: float) -> None:
        """Passes to the guard's other side; if that has been refused too, slides."""
        self._refused.add(self.regime)
        sides = dict(self.regime.sides)
        for side in (guard.toward, SLIDING):
            self._enter(sides | {guard.surface: side}, position)
            on_surface = all(self._is_near(each, position, _ON_SURFACE / _GUARD_NOISE) for each in self.dae.constraints)
            if self.regime not in self._refused and (side != SLIDING or on_surface):
                return
        raise Halt(CHATTER)

    def attempt(self, start: float, stop: float, shortest: bool) -> Window | EndAt | None:
        while True:
            stages = Stages(self.dae, self.rule, self.state, start, stop - start, self.constants)
            if (top := self._solved(stages)) is None:
                if self._try_other_side(start):
                    continue
                return None
            window, patch = self._window(stages, top, start, stop)
            if window.excess > 1 and not shortest:
                return window
            guard, event = self._first_event(patch, start, stop)
            if not guard and (guard := self._false_rest(patch, start, stop)):
                event = start
            if guard and event == start:
                self._leave(guard, start)
            elif guard and abs(event - start) < _EARLY_EVENT * abs(stop - start) and not shortest:
                return EndAt(start + 1.5 * (event - start))
            elif guard and event != stop:
                self._ending = guard, event
                return EndAt(event, _AFTER_EVENT * max(abs(event - start), self._last_length))
            else:
                return self._looked_at(window, patch, stages, start, stop, shortest)

    def _solved(self, stages: Stages) -> Array | None:
        """From the Taylor polynomial, then with the highest derivatives as they were, then off zero."""
        orders = np.array(self.dae.orders)
        held = (
            np.array([self.state[Jet(j, (order,))] for j, order in enumerate(self.dae.orders)]) * stages.length**orders
        )
        taylor = np.where(orders, 0.0, held)
        off_zero = [taylor + height * abs(stages.length) ** orders for height in (1.0, -1.0)] if self._is_first else []
        for start in (taylor, held, *off_zero):
            top = stages.newton(np.outer(start, np.ones(self.rule.stages)), self._floors(), self.accuracy.error)
            # Another start helps only where this one gave no usable slopes.
            if top is not None or (stages.has_slopes and not stages.singular and (start.any() or not self._is_first)):
                return top
        return None

    def _largest_sizes(self) -> Array:
        return np.array([self.peaks.get(Jet(j, (0,)), 0.0) for j in range(len(self.dae.orders))])

    def _floors(self) -> Array:
        return _FLOOR * self._largest_sizes()

    def _try_other_side(self, position: float) -> bool:
        """A branch may have no solution beyond its switch, so that no window ever shows the crossing."""
        present = dict(self.regime.sides)
        for guard in self.regime.guards:
            if self._is_near(guard.expression, position):
                tried = set(self._tried)
                self._enter(present | {guard.surface: guard.toward}, position)
                if self.regime not in tried:
                    return True
                self._enter(present, position)
        return False

    def _window(self, stages: Stages, top: Array, start: float, stop: float) -> tuple[Window, Patch]:
        length, edges = stop - start, np.array(sorted((start, stop)))
        jitter = stages.rounding(top, self.generator)
        series = stages.series(top)
        noise = stages.series(jitter, started=False)
        floors = np.maximum(self._floors(), VANISHING * stages.implied)
        excess = 0.0
        errors = []
        for levels, noises, floor in zip(series, noise, floors, strict=True):
            error = self.accuracy.error
            if _ends_in_plateau(root_mean_squares(levels[-1])):
                error = max(error, _PLATEAU_SHARE * self.task.problem.settings.tolerance)
            for order in reversed(range(max(len(levels) - 1, 1))):
                terms = root_mean_squares(levels[order])
                rounding = root_mean_squares(noises[order])
                allowed = error * max(terms.max(), np.abs(levels[0]).max(), floor)
                tail = terms[-2:].max()
                excess = max(excess, tail / max(allowed, _NOISE_MARGIN * rounding[-4:].max(), 1e-300))
            errors.append(tail + rounding.max() + EPSILON * terms.max())
        patch = Patch(
            tuple(
                Function(sp.S.Zero, (Term(Form(), (Piecewise((edges,), forward_in_time(levels[0], length)[None]),)),))
                for levels in series
            )
        )
        sizes = [rms(root_mean_squares(levels[0])) * len(levels[0]) ** 0.5 for levels in series]
        own = slice(self.count)
        mesh = Mesh((edges,), (self.rule.stages,))
        stretch = Stretch(mesh, Patch(patch.functions[own]), tuple(errors[own]), tuple(sizes[own]), self.direction)
        rates, modes = self._modes(stages) if excess <= 1 else (np.zeros(1), Modes())
        longest = modes.longest(self.accuracy)
        commit = partial(self._commit, stages, top + 2 * jitter * self.accuracy.perturbed, start, stop)
        peaks = np.array([np.abs(levels[0]).sum() for levels in series[own]])
        if excess > 1 and self._is_first:  # a start from nothing is not to be chased to the last digit
            self.peaks |= {
                Jet(j, (0,)): max(self.peaks.get(Jet(j, (0,)), 0.0), 1e-3 * size) for j, size in enumerate(sizes)
            }
        window = Window(stretch, excess, self.rule.stages, peaks, stages.implied[own], commit, longest)
        loses = modes.are_lost(self.accuracy, length)
        return replace(window, foldings=rates.mean() * abs(length), loses=loses), patch

    def _modes(self, stages: Stages) -> tuple[Array, Modes]:
        """The fastest growth at some of the stages; and the modes at the later ones, which the next window meets."""
        sampled = [{jet: slope[2::3] for jet, slope in each.items()} for each in stages.slopes]
        found = self.direction * exponents(sampled, 0, np.zeros((1, 1)))
        rates, later = growth_rates(found), slice(len(found) // 2, None)
        span = lengths(self.task.problem.box)[0]
        return rates, Modes.of(rates[later].max(), found[later], span, self._pumping.at(stages.times[-1]))

    def _first_event(self, patch: Patch, start: float, stop: float) -> tuple[Guard | None, float]:
        first: tuple[Guard | None, float] = None, stop
        edges = crowded_edges(np.array(sorted((start, stop))), self.rule.stages)
        for guard in self.regime.guards:
            along = Along(guard.expression, patch, self.constants)
            noise = max(self._noise(guard.expression, start), _GUARD_NOISE * 0.01 * np.abs(along(edges)).max())
            if self._is_near(guard.expression, start):  # the event that began this regime was not placed exactly
                noise = max(noise, 2 * abs(self._at([guard.expression], start)[0]))
            try:
                event = along.first_negative(edges, noise, self.direction)
            except TooManySwitches:
                return guard, (start + stop) / 2
            if event is not None and (not first[0] or (first[1] - event) * self.direction > 0):
                first = guard, event
        return first

    def _false_rest(self, patch: Patch, start: float, stop: float) -> Guard | None:
        """The switch on which the solution rests, if the equations there are not those of its side: sign(0) is 0."""
        times = start + (stop - start) * self.rule.nodes

        def along(expression: Expr) -> Array:
            return Along(expression, patch, self.constants)(times)

        for guard in self._guards_at_zero(start):
            if not along(guard.expression).any() and any(along(each).any() for each in self._departures()):
                return guard
        return None

    def _forks(self, patch: Patch, start: float, stop: float) -> bool:
        """Whether the start lies on a switch that the solution leaves, and could as well leave on the other side."""

        def leaves(expression: Expr, fields: Patch) -> bool:
            return bool((Along(expression, fields, self.constants)(start + (stop - start) * self.rule.nodes) > 0).all())

        present = dict(self.regime.sides)
        tried = set(self._tried)
        forks = False
        for guard in self._guards_at_zero(start):
            if leaves(guard.expression, patch):
                self._enter(present | {guard.surface: guard.toward}, start)
                stages = Stages(self.dae, self.rule, self.state, start, stop - start, self.constants)
                if (top := self._solved(stages)) is not None:
                    forks |= leaves(-guard.expression, self._window(stages, top, start, stop)[1])
                self._enter(present, start)
        self._tried = tried
        return forks

    def _looked_at(
        self, window: Window, patch: Patch, stages: Stages, start: float, stop: float, shortest: bool
    ) -> Window | EndAt:
        if self._is_first and stages.is_singular():
            raise Halt(Fault("not_unique", "the start is a singular point, and its values do not fix the solution."))
        if self._is_first and self._forks(patch, start, stop):
            raise Halt(_FORK)
        scales = np.maximum(np.maximum(stages.sizes, self._floors()), VANISHING * stages.implied)
        lookout = Lookout(self.task, patch, Cells.of(grid_of(window.stretch)), np.where(scales > 0, scales, 1e-100))
        hidden = lookout.unseen([(each, None) for each in self.dae.equations], max(self.accuracy.error, 1e-14))
        if not shortest and hidden.witnesses and (hidden.voids or hidden.error > 10 * max(self.accuracy.error, 1e-14)):
            return before_witnesses(hidden.witnesses, 0, start, stop)
        window = counted(window, hidden, lookout.scales, shortest)
        return replace(window, missed=window.missed + self._misplacement(start) * self._largest_sizes()[: self.count])

    def _commit(self, stages: Stages, top: Array, start: float, stop: float) -> None:
        values = stages.values(top)
        for jet in self.dae.jets(True):
            self.peaks[jet] = max(self.peaks.get(jet, 0.0), float(np.abs(values[jet.symbol]).max()))
        self._hand_over({jet: values[jet.symbol][-1] for jet in self.dae.jets(True)}, stop)
        self._refused = set()
        self._tried = {self.regime}
        self._is_first, self._last_guards = False, self.regime.guards
        self._last_length = abs(stop - start)
        ending = self._ending
        self._ending = None
        if self.regime.sliding and not self.warnings:
            self.warnings.append(sliding_warning(self.task, self.regime.sliding[0], start))
        if ending and ending[1] == stop and self._is_near(ending[0].expression, stop):
            self._enter(dict(self.regime.sides) | {ending[0].surface: ending[0].toward}, stop)
