"""Delays by the method of steps: no window is longer than a delay, so what is delayed is known from earlier ones."""

import itertools
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.arrays import Array, groups, replaced
from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.solver.events import Along, crowded_edges
from cmfn_cli.solver.outcome import Fault, Stretch
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.steps import Halt
from cmfn_cli.symbolic.distant import Moved, delay_of, outermost
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.piecewise import Recalled
from cmfn_cli.symbolic.switches import distinct
from cmfn_cli.symbolic.symbols import Data, Expr, Jet, constant, constant_values, number
from cmfn_cli.symbolic.zeros import TooManySwitches, are_apart, bisect

_ULPS = 16  # by which a time may lie beyond a window's end and still belong to it
_ECHOES = 12  # delays after which a kink has become too smooth to be worth a window's end
_MOST_ECHOES = 3000
_PARTS = 24  # of a window, on which its polynomial is nearly quadratic
_NOISE = 1e-14  # of a switch's size: a smaller excursion is rounding
_NUMBERS = itertools.count()


class Past:
    """What one run has solved so far."""

    def __init__(self, task: Task) -> None:
        assert task.marched is not None
        self.axis, self.number = task.marched, next(_NUMBERS)
        self._values = {name: number(float(value)) for name, value in constant_values(task.constants).items()}
        found = (node for each in task.problem.statements for node in outermost(each.residual, (Moved,)))
        self.lags = sorted({value_of(own[1].xreplace(self._values)) for node in found if (own := delay_of(node))})
        self._ends, self._patches = np.zeros(0), list[Patch]()
        self._start = task.problem.box[self.axis][0]

    def add(self, stretch: Stretch) -> None:
        if self.lags:
            self._ends = np.append(self._ends, stretch.mesh.box[self.axis][1])
            self._patches.append(stretch.patch)

    def values(self, jet: Jet, points: Array) -> Array:
        """At the end of a window its own, since a derivative may jump there."""
        found, times = np.zeros(len(points)), points[:, self.axis]
        if self._patches:
            points[:, self.axis] = times.clip(self._start, self._ends[-1])
            slack = _ULPS * np.spacing(np.abs(times) + self.lags[-1])
            windows = np.searchsorted(self._ends[:-1], times - slack)
            for rows in groups(windows):
                found[rows] = self._patches[windows[rows[0]]].jets(jet.unknown, points[rows], [jet.alpha])[jet.alpha]
        return found

    def known_to(self, task: Task) -> Task:
        """The task, in which delayed values are functions of position."""
        if not self.lags:
            return task
        # A zero in their arguments, where it cannot cancel, keeps a switch on them from passing for a known break.
        # Only in an ordinary equation does `with_switches` make it one.
        unknowable = constant(len(task.constants)) if len(task.problem.box) > 1 else 0

        def recalled(node: Expr) -> Expr:
            position = replaced(node.position, self.axis, node.position[self.axis] + unknowable)
            return Recalled(Data(_Recall(self, node.jet)), *position)

        def bound(residual: Expr) -> Expr:
            residual = residual.xreplace(self._values)
            return residual.xreplace({node: recalled(node) for node in outermost(residual, (Moved,))})

        def conditions(given: tuple[Condition, ...]) -> tuple[Condition, ...]:
            return tuple(
                replace(c, residual=bound(c.residual)) if outermost(c.residual, (Moved,)) else c for c in given
            )

        equations = tuple(replace(each, residual=bound(each.residual)) for each in task.problem.equations)
        problem: Problem = replace(task.problem, equations=equations, conditions=conditions(task.problem.conditions))
        trial = replace(task.trial, fitted=conditions(task.trial.fitted))
        return replace(task, problem=problem, trial=trial, constants=(*task.constants, 0.0))

    def with_echoes(self, stops: list[float]) -> list[float]:
        """The stops, the kinks that they and the start carry forward, and enough more to keep each window short."""
        if not self.lags:
            return stops
        end, span = stops[-1], stops[-1] - self._start
        latest = echoes = distinct([self._start, *stops], span)
        for _ in range(_ECHOES):
            latest = distinct([at + lag for at in latest for lag in self.lags if at + lag < end], span)
            if len(echoes) + len(latest) > _MOST_ECHOES:
                break
            echoes = distinct([*echoes, *latest], span)
        steps = (np.arange(low, high, self.lags[0]) for low, high in itertools.pairwise(echoes))
        known = np.array([self._start, *stops])
        more = distinct(np.concatenate(list(steps)).tolist(), span)
        return sorted([*stops, *(at for at in more if are_apart(at, known[np.abs(known - at).argmin()], span))])

    def with_switches(self, stops: list[float], switches: list[Expr]) -> Iterator[float]:
        """Also where a switch on delayed values flips, and its first echoes. Ask for each only on reaching the last."""
        low = self._start
        pending = list(stops)
        span = stops[-1] - self._start
        while switches and pending:
            high = pending.pop(0)
            flips = distinct((at for each in switches for at in self._flips(each, low, high)), span)
            flips = tuple(at for at in flips if are_apart(at, low, span) and are_apart(at, high, span))
            for echo in (at + lag for at in flips for lag in self.lags if high < at + lag < stops[-1]):
                if all(are_apart(echo, other, span) for other in (high, *pending[: bisect_left(pending, echo) + 1])):
                    insort(pending, echo)
            yield from (*flips, low := high)
        yield from pending

    def _flips(self, switch: Expr, low: float, high: float) -> list[float]:
        kinks = np.add.outer(self._ends[np.searchsorted(self._ends, low - self.lags[-1]) :], self.lags).ravel()
        edges = crowded_edges(np.unique(np.r_[low, kinks[(low < kinks) & (kinks < high)], high]), _PARTS)
        along = Along(switch, Patch(()), {})
        try:
            positions, signs = along.signs(edges, _NOISE * np.abs(along(edges)).max())
        except TooManySwitches:
            raise Halt(Fault("unresolved", "a switch on delayed values flips too often to follow.")) from None
        flips = np.flatnonzero(np.diff(is_on := signs > 0))
        return bisect(lambda at: (along(at) > 0) == is_on[flips], positions[flips], positions[flips + 1]).tolist()


@dataclass(frozen=True)
class _Recall:
    past: Past
    jet: Jet

    @property
    def digest(self) -> str:
        return f"past {self.past.number} {self.jet[:2]}"

    def __call__(self, *position: Array) -> Array:
        columns = np.broadcast_arrays(*position)
        return self.past.values(self.jet, np.stack(columns, axis=-1).reshape(-1, len(columns))).reshape(
            columns[0].shape
        )

    def derivative(self, axis: int) -> "_Recall":
        return replace(self, jet=self.jet._replace(alpha=replaced(self.jet.alpha, axis, self.jet.alpha[axis] + 1)))
