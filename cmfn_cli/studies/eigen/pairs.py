"""The eigenpairs nearest a shift.

A basis too coarse for a mode can only push its eigenvalue away from the shift, so those nearest it are not spurious.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.algebra.arnoldi import dominant
from cmfn_cli.arrays import Array
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.solver.matrix import NotFinite
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.interface import Space

# The iteration would seek out combinations of basis functions that are only rounding, singular terms most of all.
_RIDGE, _DENSE_RIDGE = 1e-12, 1e-11
_REPEATED = 1e-7  # relative; eigenvalues this close need a block as wide as their number
FULL_ACCURACY = 1e-13


@dataclass(frozen=True)
class Pairs:
    """In order of distance from the shift."""

    linear: Linearised
    values: Array  # complex
    weights: list[Array]  # for modes with a root mean square of 1
    misfits: Array  # how far the iteration is from having settled on each

    @property
    def system(self) -> System:
        return self.linear.system

    @property
    def shift(self) -> float:
        return self.system.task.constants[0]

    def residual(self, state: Array, value: float) -> Array:
        return self.linear.times(state) + (value - self.shift) * self.system.constant_slope(state, 0)


def samples(system: System, state: Array) -> Array:
    """Values at the points, weighted so that their length is the root mean square."""
    roots = np.sqrt(system.inside.site.measure / system.inside.site.measure.sum())
    return np.concatenate([roots * system.values(state, unknown) for unknown in system.task.unknowns])


def nearest(
    space: Space, shift: float, count: int, monitor: Monitor, accuracy: float = FULL_ACCURACY, spare: int = 0
) -> Pairs:
    """The last `spare` of them need not reach the accuracy."""
    task = replace(space.task, constants=(shift,))
    system = System(replace(space, task=task), monitor.budget)
    is_dense = any(basis.is_dense for bases in system.bases for basis in bases)
    linear = Linearised(system, np.zeros(system.state_size), _DENSE_RIDGE if is_dense else _RIDGE)
    weights = linear.weighting.weights.diagonal[:, None]

    def operator(block: Array) -> Array:
        monitor.check()
        images = [system.constant_slope(system.apply(each), 0) for each in linear.matrix.solve(block / weights).T]
        return -np.stack(images, axis=1) * weights

    width = min(count, 2 if len(system.box) == 1 else 4)
    while True:
        start = np.random.default_rng(task.problem.settings.seed).normal(size=(system.row_count, width))
        inverses, vectors, misfits = dominant(operator, start, count, accuracy, spare)
        repeats = np.sum(np.abs(inverses[:, None] - inverses) < _REPEATED * np.abs(inverses), axis=1).max(initial=0)
        if repeats < width or width >= count:
            break
        width = min(2 * width, count)
    if len(inverses) < count:
        raise NotFinite
    # Rounding can turn a double eigenvalue into a complex pair, whose two parts span the modes.
    modes = linear.matrix.solve(np.where(inverses.imag < 0, vectors.imag, vectors.real) / weights).T
    scaled = [each / np.linalg.norm(samples(system, system.apply(each))) for each in modes]
    return Pairs(linear, shift + 1 / inverses, scaled, misfits)
