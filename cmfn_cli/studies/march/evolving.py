"""What the steppers for partial differential equations share, whatever their space."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.algebra.radau import forward_in_time, radau
from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Function, Patch, Term, compact
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.spaces.interface import Layout, Witness
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.lookout import Cells, Lookout
from cmfn_cli.studies.march.accuracy import Accuracy
from cmfn_cli.studies.march.exact_start import with_exact_start
from cmfn_cli.studies.march.gauge import Gauge
from cmfn_cli.studies.march.iteration import Solved
from cmfn_cli.studies.march.modes import Modes
from cmfn_cli.studies.march.sightings import before_witnesses, counted
from cmfn_cli.studies.march.stages import Levels
from cmfn_cli.studies.march.start import initial_conditions
from cmfn_cli.studies.march.steps import EndAt, Window
from cmfn_cli.studies.march.waves import Waves
from cmfn_cli.symbolic.symbols import Expr
from cmfn_cli.trial.build import Trial

SPACE_SHARE = 1 / 3  # of a window's error in time; with less than that in space, it is shortened first
_FROZEN_RADIANS = 1.5  # of an oscillating coefficient, over which its mean still serves the iteration
_WORTH_PRUNING = 3000  # coefficients of one unknown in one window
_PRUNED = 0.3  # of the allowed error: smaller coefficients are not stored
_KEPT_EXCESS, _WORTH_FACTORING, _EASY = 0.7, 0.05, 3e-3  # shares of the allowed error


@dataclass(frozen=True)
class Outset:
    """Where a run begins, and how it is to go."""

    task: Task  # without the initial conditions
    whole: Trial  # which builds them in where it can
    accuracy: Accuracy
    origin: float
    following: float  # between the origin and the next break
    earlier: Stretch | None  # the window to go on from
    plan: Mapping[float, Layout] | None  # the mesh of the window that starts at each position, to repeat another run
    shown: int  # how many of the unknowns are the user's; the rest are the method's own
    opening: Stretch | None  # with the cells to begin with, and the sizes that errors are relative to
    may_give_way: bool  # whether another space could take over


class FieldStepper(ABC):
    levels: Levels
    held: list[Array]  # each unknown's value, from which one with no derivative along the march is first sought

    def __init__(self, outset: Outset, monitor: Monitor) -> None:
        self.outset, self.task, self.accuracy, self.monitor = outset, outset.task, outset.accuracy, monitor
        self.following = outset.following
        self.plan = outset.plan
        self.warnings = list[str]()
        self.gauge = Gauge(self.task, self.accuracy, outset.origin, 1 if outset.following > outset.origin else -1)
        self.waves = Waves(self.task, self.gauge.direction)
        if outset.opening and not outset.earlier:
            self.gauge.peaks = np.array(outset.opening.sizes)
        self.axis = self.gauge.axis
        self.rule = radau(self.accuracy.stages)
        self.orders: list[int] = self.task.problem.orders[:, self.axis].tolist()

    @abstractmethod
    def _terms(self, unknown: int, series: Array, ends: Array) -> tuple[Term, ...]:
        """From its coefficients for each Legendre polynomial in time."""

    @abstractmethod
    def _scene(self, window: Window) -> Cells:
        """The cells of a window."""

    @abstractmethod
    def _statements(self) -> list[tuple[Expr, Condition | None]]:
        """The residuals that are imposed now."""

    @abstractmethod
    def _cut_at(self, witnesses: list[Witness]) -> bool:
        """False if the space stays as it is."""

    def _bounds(self) -> list[Expr]:
        """What must not be negative."""
        return []

    def _drops_faint_motion(self, solved: Solved, start: float, stop: float) -> bool:
        """The iteration freezes the coefficients. If it stalls where they oscillate, windows must stay shorter."""
        frequency = 0.0 if solved.is_followed or self.plan else self.waves.pumping(start)
        if is_too_long := frequency * abs(stop - start) > 2 * _FROZEN_RADIANS:
            self.gauge.ceiling = _FROZEN_RADIANS / frequency
        return is_too_long

    def _first_top(self) -> list[Array]:
        pairs = zip(self.held, self.orders, strict=True)
        return [np.repeat((0 * held if order else held)[None], self.rule.stages, axis=0) for held, order in pairs]

    def _patch(
        self, top: list[Array], start: float, stop: float, least: Array | None = None, is_start: bool = False
    ) -> Patch:
        """Coefficients below `least`, for each unknown, are dropped; every basis function meets the conditions."""
        functions = []
        for j, ansatz in enumerate(self.task.trial.ansatz):
            lift = ansatz.lift
            series = self.rule.series(self.levels[j], top[j], stop - start)[0]
            series = forward_in_time(series, stop - start)
            if is_pruned := least is not None and series.size > _WORTH_PRUNING and not self.plan:
                series = np.where(np.abs(series) < least[j], 0.0, series)
            if is_start:
                lift, series = with_exact_start(self.task, self.outset.whole, j, series, start, stop)
            terms = self._terms(j, series, np.sort([start, stop]))
            functions.append(Function(lift, tuple(map(compact, terms)) if is_pruned else terms))
        return Patch(tuple(functions))

    def _looked_at(
        self, window: Window, top: list[Array], ends: tuple[float, float], scales: Array, allowed: float, shortest: bool
    ) -> Window | EndAt | None:
        """After a search between its points. None if the space has been cut, and it must be solved again."""
        is_start = self.gauge.is_first and not self.outset.earlier
        initial = [(each.residual, each) for each in initial_conditions(self.task) if is_start]
        lookout = Lookout(
            self.task, window.stretch.patch, self._scene(window), scales, not self.gauge.diffuses, 1.0, window.extremes
        )
        hidden = lookout.unseen([*self._statements(), *initial], allowed, self._bounds())
        if hidden.witnesses and not shortest and (hidden.voids or hidden.error > allowed):
            if self._cut_at(hidden.witnesses):
                return None
            if any(np.isfinite(witness.widths[self.axis]) for witness in hidden.witnesses):
                return before_witnesses(hidden.witnesses, self.axis, *ends)
        # Only now is the start made exact, or that would hide what the projection missed.
        if is_start or max(each.size for each in top) * 2 > _WORTH_PRUNING:
            patch = self._patch(top, *ends, _PRUNED * self.gauge.allowed(ends[1]) * scales, is_start)
            window = replace(window, stretch=replace(window.stretch, patch=patch))
        return counted(replace(window, scales=self.gauge.peaks), hidden, scales, shortest)

    def _with_modes(self, window: Window, modes: Modes, length: float) -> Window:
        return replace(
            window,
            longest=self.gauge.longest(modes),
            foldings=modes.rate * abs(length),
            loses=self.gauge.loses(modes, length),
            is_pumped=modes.pumping > 0,
        )

    def _preferred(self, excess: float, length: float) -> float | None:
        """A window's length is kept for the sake of its factors, doubled, or left free."""
        return abs(length) * (1 if excess > _WORTH_FACTORING else 2) if _EASY < excess < _KEPT_EXCESS else None
