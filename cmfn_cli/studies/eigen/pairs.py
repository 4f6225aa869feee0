"""The eigenpairs nearest a shift.

A basis too coarse for a mode can only push its eigenvalue away from the shift, so those nearest it are not spurious.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.algebra.arnoldi import dominant
from cmfn_cli.algebra.frontal import RIDGE
from cmfn_cli.arrays import Array
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.solver.matrix import NotFinite
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.grid import GridSpace
from cmfn_cli.spaces.interface import Space
from cmfn_cli.symbolic.symbols import has_constants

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
    def shift(self) -> complex:
        return complex(*self.system.task.constants)

    def residual(self, state: Array, value: complex) -> Array:
        changes = enumerate(as_constants(self.system.task.problem, value - self.shift))
        return self.linear.times(state) + sum(change * self.system.constant_slope(state, k) for k, change in changes)

    def scaled(self, weights: Array, factor: complex) -> Array:
        """The coefficients of a mode times a number."""
        if not is_complex(self.system.task.problem):
            return weights * factor.real
        turned, columns = np.empty_like(weights), self.system.columns
        for real, imaginary in (
            pair for j in range(0, len(columns), 2) for pair in zip(*columns[j : j + 2], strict=True)
        ):
            turned[real] = -weights[imaginary]
            turned[imaginary] = weights[real]
        return factor.real * weights + factor.imag * turned


def is_complex(problem: Problem) -> bool:
    return problem.view.choices.is_complex


def as_constants(problem: Problem, value: complex) -> tuple[float, ...]:
    return (float(value.real), float(value.imag))[: len(problem.names.constants)]


def joined(problem: Problem, values: list[Array]) -> Array:
    """The values of every unknown, end to end; a complex one's two parts make one."""
    if not is_complex(problem):
        return np.concatenate(values)
    return np.concatenate(values[::2]) + 1j * np.concatenate(values[1::2])


def samples(system: System, state: Array) -> Array:
    """Values at the points, weighted so that their length is the root mean square."""
    roots = np.sqrt(system.inside.site.measure / system.inside.site.measure.sum())
    return joined(system.task.problem, [roots * system.values(state, unknown) for unknown in system.task.unknowns])


class _Inverse:
    """The shifted problem's inverse times its mass, on weighted values of the rows that hold the eigenvalue."""

    def __init__(self, linear: Linearised, monitor: Monitor) -> None:
        self.linear = linear
        self.system = (system := linear.system)
        self.monitor = monitor
        pairs = (
            (span, residual) for rows in system.rows for span, residual in zip(rows.spans, rows.residuals, strict=True)
        )
        numbers = [np.arange(span.start, span.stop) for span, residual in pairs if has_constants(residual)]
        step = 1 + is_complex(system.task.problem)
        self.rows = [np.concatenate(numbers[part::step]) for part in range(step)]
        self.weights = linear.weighting.weights.diagonal[self.rows[0], None]

    def modes(self, block: Array) -> Array:
        """The coefficients that answer each column."""
        targets = np.zeros((self.system.row_count, block.shape[1]))
        for rows, part in zip(self.rows, (block.real, block.imag), strict=False):
            targets[rows] = part / self.weights
        return self.linear.matrix.solve(targets).T

    def _image(self, block: Array) -> Array:
        masses = np.stack(
            [self.system.constant_slope(self.system.apply(each), 0) for each in self.modes(block)], axis=1
        )
        return -sum(unit * masses[rows] for rows, unit in zip(self.rows, (1, 1j), strict=False)) * self.weights

    def __call__(self, block: Array) -> Array:
        """Least squares need not treat the real and the imaginary part alike, so the mean of both ways is taken."""
        self.monitor.check()
        if len(self.rows) == 1:
            return self._image(block)
        plain, turned = np.split(self._image(np.hstack([block, 1j * block])), 2, axis=1)
        return (plain - 1j * turned) / 2


def _ridge(system: System) -> float:
    """No more than is needed, since in a very narrow cell it pulls the mode toward zero."""
    if isinstance(system.space, GridSpace):  # whose functions are far from dependent
        return RIDGE
    return _DENSE_RIDGE if any(basis.is_dense for bases in system.bases for basis in bases) else _RIDGE


def nearest(
    space: Space, shift: complex, count: int, monitor: Monitor, accuracy: float = FULL_ACCURACY, spare: int = 0
) -> Pairs:
    """The last `spare` of them need not reach the accuracy."""
    task = replace(space.task, constants=as_constants(space.task.problem, shift))
    system = System(replace(space, task=task), monitor.budget)
    linear = Linearised(system, np.zeros(system.state_size), _ridge(system))
    operator = _Inverse(linear, monitor)
    width = min(count, 2 if len(system.box) == 1 else 4)
    while True:
        start = np.random.default_rng(task.problem.settings.seed).normal(size=(len(operator.weights), width))
        inverses, vectors, misfits = dominant(operator, start, count, accuracy, spare)
        repeats = np.sum(np.abs(inverses[:, None] - inverses) < _REPEATED * np.abs(inverses), axis=1).max(initial=0)
        if repeats < width or width >= count:
            break
        width = min(2 * width, count)
    if len(inverses) < count:
        raise NotFinite
    if not is_complex(task.problem):  # rounding can turn a double eigenvalue into a pair, whose parts span the modes
        vectors = np.where(inverses.imag < 0, vectors.imag, vectors.real)
    scaled = [each / np.linalg.norm(samples(system, system.apply(each))) for each in operator.modes(vectors)]
    return Pairs(linear, shift + 1 / inverses, scaled, misfits)
