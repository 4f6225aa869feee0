"""Events of a partial differential equation: switches on the solution at single places, as in a thermostat.

Each is held on one side until it crosses zero. Where both sides push it back, and it switches only a condition at its
own place, that condition gives way to keeping it at zero (Filippov's sliding solution).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Alpha, Array, placed
from cmfn_cli.model.fields import Fields
from cmfn_cli.model.jets import Jets
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.events import Along, crowded_edges
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.regimes import ABOVE, BELOW, CHATTER, SLIDING, Guard, frozen, sliding_warning, surface_of
from cmfn_cli.studies.march.steps import EndAt, Halt
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, axes_in, constant_values, coordinate, jets_in, nodes, number
from cmfn_cli.symbolic.zeros import TooManySwitches

_NOISE = 3.0  # times the allowed error in a switch's terms: a smaller excursion is no event
_PARTS = 12  # of a window, on which the solution is nearly quadratic
_EARLY = 0.05  # of a window: the held branch may have run far beyond such an event, so a shorter one must place it
_SAME_TIME = 1e-3  # of a window: an event this near its end is at its end


@dataclass(frozen=True)
class _Readings:
    """Some derivatives at their places, as the unknowns of a problem in time alone."""

    fields: Fields
    read: Sequence[Jet]

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        jet = self.read[unknown]
        where = placed(np.repeat(points, len(jet.alpha), axis=1), jet.place)
        return {(0,): self.fields.jets(jet.unknown, where, [jet.alpha])[jet.alpha]}


class Sensors:
    def __init__(self, task: Task, warnings: list[str]) -> None:
        self.task, self.warnings = task, warnings
        statements = [*task.residuals, *(condition.residual for condition in task.trial.fitted)]
        switches = (node.args[0] for each in statements for node in nodes(each, Where))
        self.sides = {surface_of(switch)[0]: ABOVE for switch in switches if self._is_sensor(switch)}
        self._levels: dict[Expr, float] = {}  # at which each slides; zero, but for the error in its event
        self._refused: set[tuple[Expr, int]] = set()  # sides that have failed since the last window
        self._left: tuple[Expr, int] | None = None  # the side that the last window ended by leaving
        self._ending: Guard | None = None

    def _is_sensor(self, switch: Expr) -> bool:
        jets, space = jets_in(switch), len(self.task.problem.box) - 1
        is_placed = all(len(jet.place) == space and self.task.marched not in dict(jet.place) for jet in jets)
        return bool(jets) and is_placed and set(axes_in(switch)) <= {self.task.marched}

    def held(self, expression: Expr, sides: dict[Expr, int] | None = None) -> Expr:
        chosen, sliding = self.sides | (sides or {}), list[Expr]()

        def choose(switch: Expr) -> bool | None:
            if not self._is_sensor(switch):
                return None
            surface, sign = surface_of(switch)
            sliding.extend([surface] if chosen.setdefault(surface, ABOVE) == SLIDING else [])
            return chosen[surface] * sign > 0

        found = frozen(expression, choose) if chosen else expression
        return sliding[0] - number(self._levels[sliding[0]]) if sliding else found

    def _switched(self, surface: Expr) -> Condition | None:
        """The one condition that it switches, if that is all and they share their place."""

        def changes(residual: Expr) -> bool:
            return bool(self.held(residual, {surface: ABOVE}) != self.held(residual, {surface: BELOW}))

        own = [condition for condition in self.task.trial.fitted if changes(condition.residual)]
        if len(own) != 1 or any(map(changes, self.task.residuals)):
            return None
        return own[0] if {jet.place for jet in jets_in(surface)} == set(own[0].places) else None

    def _guards(self) -> list[Guard]:
        guards = [Guard(side * surface, surface, -side) for surface, side in self.sides.items() if side]
        for surface in (surface for surface, side in self.sides.items() if side == SLIDING):
            condition = self._switched(surface)
            assert condition
            above, below = (self.held(condition.residual, {surface: side}) for side in (ABOVE, BELOW))
            guards += [Guard(below / (below - above), surface, BELOW), Guard(above / (above - below), surface, ABOVE)]
        return guards

    def _along(self, expression: Expr, fields: Fields, read: Sequence[Jet]) -> Along:
        assert self.task.marched is not None
        names = {jet.symbol: Jet(index, (0,)).symbol for index, jet in enumerate(read)}
        in_time = expression.xreplace(names | {coordinate(self.task.marched): coordinate(0)})
        return Along(in_time, _Readings(fields, read), constant_values(self.task.constants))

    def _event(self, guard: Guard, fields: Fields, start: float, stop: float, allowed: float) -> float:
        edges = crowded_edges(np.sort([start, stop]), _PARTS)
        read = jets_in(guard.expression)
        along = self._along(guard.expression, fields, read)
        terms = (self._along(jet.symbol * partial(guard.expression, jet.symbol), fields, read) for jet in read)
        noise = _NOISE * allowed * max(1.0 * (not self.sides[guard.surface]), *(np.abs(t(edges)).max() for t in terms))
        if not self.sides[guard.surface] and self._left:  # the first instants of sliding make good the event's error
            return np.inf
        try:
            event = along.first_negative(edges, noise, 1 if stop > start else -1)
        except TooManySwitches:
            return 0.5
        return np.inf if event is None else (event - start) / (stop - start)

    def check(self, fields: Fields, start: float, stop: float, allowed: float, shortest: bool) -> EndAt | bool:
        """True if the window holds; False if a side has changed, so that it must be solved again."""
        events = [(self._event(guard, fields, start, stop, allowed), guard) for guard in self._guards()]
        share, guard = min(events, key=lambda pair: pair[0], default=(np.inf, None))
        self._ending = guard if np.isfinite(share) else None
        if not guard or share > 1 - _SAME_TIME or (shortest and share):
            return True
        if share and self._left != (guard.surface, guard.toward):
            return EndAt(start + (stop - start) * (share if share > _EARLY else 1.5 * share))
        self._refused |= {(guard.surface, self.sides[guard.surface]), *filter(None, [self._left])}
        if (guard.surface, guard.toward) not in self._refused:
            self.sides[guard.surface] = guard.toward
        elif (guard.surface, SLIDING) not in self._refused and self._switched(guard.surface):
            level = self._along(guard.surface, fields, jets_in(guard.surface))(np.array([start]))[0]
            self.sides[guard.surface] = SLIDING
            self._levels[guard.surface] = float(level)
            self._left = guard.surface, guard.toward
            self.warnings += [] if self.warnings else [sliding_warning(self.task, guard.surface, start)]
        else:
            raise Halt(CHATTER)
        return False

    def commit(self) -> bool:
        """Whether the window ended at an event."""
        ending, self._ending, self._refused = self._ending, None, set()
        self._left = (ending.surface, self.sides[ending.surface]) if ending else None
        if ending:
            self.sides[ending.surface] = ending.toward
        return ending is not None
