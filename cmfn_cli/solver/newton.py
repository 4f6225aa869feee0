"""Gauss-Newton, damped by the natural monotonicity test (Deuflhard, Newton Methods for Nonlinear Problems, 3.3)."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields
from cmfn_cli.solver.linear import LARGEST, Linearised
from cmfn_cli.solver.matrix import NotFinite
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.rows import NEGLIGIBLE

_SHORTEST_STEP = 1e-4
_SHORTER, _LONGER = 2.5, 8.0  # by which a step is cut when it fails, and may grow on the last that held
_NOISE = 1e-8  # a relative correction below this that no longer halves is rounding
_SPENT = (
    0.1,
    1e-3,
)  # a step that removes less of the residual than the first, and moves less than the second, is the last
_CONTRACTION = 0.03  # of successive corrections, below which the old factors still serve
_MISJUDGED = 300.0  # the spread of the unknowns' sizes, against those assumed, at which the weights are made again


@dataclass(frozen=True)
class Iterate:
    weights: Array
    settled: bool
    loss: float  # the squared weighted residual
    steps: int
    work: float
    amplification: float = 0.0
    linear: Linearised | None = None  # the last factors, if they were asked for


class _Path:
    """The state is G + the basis's share + what is left of the start, which the basis need not be able to express."""

    def __init__(self, system: System, start: Fields) -> None:
        self.system = system
        self.weights = np.zeros(system.count)
        self.state = system.state_of(start)
        self.foreign = self.state - system.lift

    def correction(self, linear: Linearised, state: Array, foreign: Array) -> tuple[Array, Array, Array]:
        """The step in the weights and in the state, and the residual that it answers."""
        residual = self.system.residual(state)
        if not np.abs(residual).max() < LARGEST:
            raise NotFinite
        (step,) = linear.solve(linear.times(foreign) - residual)
        return step, self.system.apply(step) - foreign, residual

    def advance(self, step: Array, change: Array, length: float) -> None:
        self.weights = self.weights + length * step
        self.foreign = (1 - length) * self.foreign
        self.state = (
            self.system.lift + self.foreign + self.system.apply(self.weights)
            if length == 1
            else self.state + length * change
        )


def gauss_newton(
    system: System, start: Fields, accuracy: float = 1e-15, patience: int = 40, keeps_factors: bool = False
) -> Iterate:
    """Steps are damped until the next correction is shorter than this one, a test that no scaling affects."""
    path = _Path(system, start)
    work = 0.0
    length = 1.0
    previous = np.inf
    is_linear = system.task.problem.linear
    linear: Linearised | None = None
    for steps in range(1, patience + 1):
        try:
            if linear is None:
                linear = Linearised(system, path.state)
                work += linear.matrix.work
                step, change, residual = path.correction(linear, path.state, path.foreign)
            scales = np.maximum(linear.sizes, system.sizes(path.state + change))
            scales = np.maximum(scales, np.maximum(NEGLIGIBLE * linear.implied, 1e-300))
            distance = float(np.max(system.sizes(change) / scales))
            length, following = _damped(
                path, linear, change, scales, distance, 1.0 if is_linear else min(1.0, _LONGER * length)
            )
        except NotFinite:
            break
        gain = linear.norm(linear.times(change)) / max(linear.norm(residual), 1e-300)
        path.advance(step, change, length)
        step, change, residual = following
        loss = linear.norm(residual) ** 2
        left = float(np.max(system.sizes(change) / scales))
        stalled = distance > 0.5 * previous and distance < _NOISE
        # With a residual that the basis cannot remove, further steps would add nothing.
        spent = gain < _SPENT[0] and distance < _SPENT[1]
        if is_linear:
            done = not _badly_scaled(linear, system.sizes(path.state), steps)
        else:
            done = left * left <= accuracy * distance or stalled or spent
        if done and length == 1:
            path.advance(step, change, 1.0)
            return Iterate(
                path.weights, True, loss, steps, work, linear.amplification, linear if keeps_factors else None
            )
        previous = distance
        if is_linear or length < 1 or left > _CONTRACTION * distance:
            linear = None
    return Iterate(path.weights, False, np.inf, steps, work)


def _badly_scaled(linear: Linearised, sizes: Array, steps: int) -> bool:
    """Whether a linear system was weighted for unknowns of quite other relative sizes than it found."""
    ratios = (sizes / linear.scales)[sizes > NEGLIGIBLE * linear.implied]
    return steps == 1 and len(ratios) > 1 and ratios.max() > _MISJUDGED * ratios.min()


def _damped(
    path: _Path, linear: Linearised, change: Array, scales: Array, distance: float, length: float
) -> tuple[float, tuple[Array, Array, Array]]:
    """The length of step to take, and the correction that the same factors give after it."""
    while length >= _SHORTEST_STEP:
        try:
            following = path.correction(linear, path.state + length * change, (1 - length) * path.foreign)
            left = np.max(path.system.sizes(following[1]) / scales)
            # An unknown that starts at zero has no scale yet, and then only the residual can tell.
            falls = linear.norm(following[2]) <= (1 - length / 2) * linear.norm(linear.residual)
            if (
                left <= (1 - length / 4) * distance
                or falls
                or path.system.task.problem.linear
                or max(left, distance) < _NOISE
            ):
                return length, following
        except NotFinite:
            pass
        length /= _SHORTER
    raise NotFinite
