"""A tensor space's linearised rows as a sparse matrix, factored: on a line, and wherever nothing better serves."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmfn_cli.arrays import Array
from cmfn_cli.spaces.tensor.rows import Slopes
from cmfn_cli.spaces.tensor.space import TensorSpace, time_order
from cmfn_cli.symbolic.structure import own_equations
from cmfn_cli.symbolic.symbols import Jet

Solver = Callable[[list[Array]], list[Array]]  # from each residual's values to each unknown's coefficients
Inverse = Callable[[complex], Solver]  # for a shift, which stands for each derivative along the march


class SingularOperator(Exception):
    pass


def _blocks(space: TensorSpace, slopes: Slopes) -> Iterator[tuple[Jet, Array, Array, Array]]:
    """For each jet in each residual: the rows, columns and values of its entries, the last with any axes in front."""
    starts, top = np.cumsum([0, *map(np.prod, space.shapes)]), 0
    for site, residuals in zip(space.sites, slopes, strict=True):
        for by_jet in residuals:
            for jet, slope in by_jet.items():
                block = space.assembled(site, jet)
                front = slope.shape[: slope.ndim - len(site.shape)]
                factors = np.broadcast_to(slope, (*front, *site.shape)).reshape(*front, -1)[..., block.row]
                yield jet, block.row + top, block.col + starts[jet.unknown], block.data * factors
            top += int(np.prod(site.shape))


def _pin_columns(space: TensorSpace) -> Iterator[tuple[Array, Array, Array]]:
    """For the constant that each pin leaves in an equation."""
    count = int(np.prod(space.sites[0].shape))
    for column, pin in enumerate(space.pins, space.count):
        row = own_equations(space.task.residuals)[pin.unknown]
        yield row * count + np.arange(count), np.full(count, column), np.zeros(count)


def _factors(rows: Array, columns: Array, values: Array, size: int, real: int) -> Callable[[Array], Array]:
    """Rows are scaled to a sum of 1. Only the first `real` entries have values; those of the pins follow."""
    weights = 1 / np.maximum(np.bincount(rows, np.abs(values), size), 1e-300)
    scaled = values * weights[rows]
    scaled[real:] = weights[rows[real:]] / weights[rows[real:]].max(initial=1e-300)
    try:
        factors: Any = splu(sparse.csc_array((scaled, (rows, columns)), (size, size)))
    except RuntimeError:
        raise SingularOperator from None
    return lambda target: factors.solve(target * weights)


def _parted(space: TensorSpace, solution: Array, scales: Array) -> list[Array]:
    parts = np.split(solution[..., : space.count], np.cumsum([*map(np.prod, space.shapes)])[:-1], axis=-1)
    pairs = zip(parts, space.shapes, scales, strict=True)
    return [part.reshape(*solution.shape[:-1], *shape) * scale for part, shape, scale in pairs]


def factored(space: TensorSpace, slopes: Slopes, scales: Array) -> Inverse:
    blocks = list(_blocks(space, slopes))
    entries = [(rows, columns, values * scales[jet.unknown]) for jet, rows, columns, values in blocks]
    rows, columns, values = map(np.concatenate, zip(*entries, *_pin_columns(space), strict=True))
    powers = np.repeat([time_order(space.task, jet) for jet, *_ in blocks], [len(each[0]) for each in entries])
    real = len(powers)
    powers = np.pad(powers, (0, len(rows) - len(powers)))

    def at(shift: complex) -> Solver:
        shifted = values * (shift ** np.arange(powers.max() + 1))[powers]
        solve = _factors(rows, columns, shifted, space.count + len(space.pins), real)
        return lambda residuals: _parted(space, solve(np.concatenate([each.ravel() for each in residuals])), scales)

    return at


def coupled(space: TensorSpace, slopes: Slopes, in_time: Callable[[Jet], Array], scales: Array) -> Solver:
    """For all the times at once, each with its own slopes. `in_time` gives a jet's matrix from time to time."""
    entries = []
    for jet, rows, columns, values in _blocks(space, slopes):
        mixing = in_time(jet)
        later, earlier = np.nonzero(mixing)
        spread = np.broadcast_to(values, (len(mixing), len(rows)))[later] * mixing[later, earlier, None]
        places = (rows * len(mixing) + later[:, None], columns * len(mixing) + earlier[:, None])
        entries.append((*(each.ravel() for each in places), spread.ravel() * scales[jet.unknown]))
    times = len(mixing)
    real = sum(len(each[0]) for each in entries)
    entries += [(r * times + k, c * times + k, v) for r, c, v in _pin_columns(space) for k in range(times)]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    solve = _factors(rows, columns, values, times * (space.count + len(space.pins)), real)

    def solver(residuals: list[Array]) -> list[Array]:
        target = np.hstack([each.reshape(times, -1) for each in residuals])
        return _parted(space, solve(target.T.ravel()).reshape(-1, times).T, scales)

    return solver
