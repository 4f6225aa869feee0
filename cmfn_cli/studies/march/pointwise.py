"""Small nonlinear systems, one at each of many points: starting values, jumps and constraints."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr

_MOST_STEPS = 40
_SHORTEST_STEP = 1e-3
_RANK_CUTOFF = 1e-11  # of the equilibrated matrix's singular values
_SETTLED = 1e-14  # relative misfit


class Roots(NamedTuple):
    values: dict[Expr, Array]  # the given ones, and the free ones as solved
    misfit: float  # the worst residual, relative to its terms
    rank: int  # the least, over the points


def solve_pointwise(
    residuals: Sequence[Expr], free: Sequence[Expr], evaluate: Evaluator, values: Mapping[Expr, Array]
) -> Roots:
    """Gauss-Newton with the least change to the free symbols, which start from their `values`.

    A residual that is not finite at the start, as at a singular point, is left out.
    """
    slopes = [partial(residual, symbol) for residual in residuals for symbol in free]

    def evaluated(expressions: Sequence[Expr], point: Array) -> Array:
        given = dict(values) | dict(zip(free, np.moveaxis(point, -1, 0), strict=True))
        return np.stack(np.broadcast_arrays(*evaluate.many(expressions, given), point[..., 0])[:-1], axis=-1)

    point = np.stack(np.broadcast_arrays(*(values[symbol] for symbol in free), np.zeros(1))[:-1], axis=-1).astype(float)
    misfits = evaluated(residuals, point)
    point = np.broadcast_to(point, (*misfits.shape[:-1], len(free)))
    usable = np.isfinite(misfits)
    for _ in range(_MOST_STEPS):
        matrix = evaluated(slopes, point).reshape(*misfits.shape, len(free))
        matrix = np.where(usable[..., None] & np.isfinite(matrix), matrix, 0.0)
        misfits = np.where(usable, misfits, 0.0)
        rows = np.maximum(np.abs(matrix).max(axis=-1), 1e-300)
        columns = np.maximum(np.abs(matrix / rows[..., None]).max(axis=-2), 1e-300)
        scaled = matrix / rows[..., None] / columns[..., None, :]
        terms = np.abs(matrix * point[..., None, :]).sum(axis=-1) + np.abs(misfits)
        # A row whose own terms all vanish is measured against the others.
        terms = np.maximum(terms, rows * 1e-3 * (terms / rows).max(axis=-1, keepdims=True))
        if (misfit := float((np.abs(misfits) / np.maximum(terms, 1e-300)).max())) < _SETTLED:
            break
        step = -(np.linalg.pinv(scaled, _RANK_CUTOFF) @ (misfits / rows)[..., None])[..., 0] / columns
        length = 1.0
        while length > _SHORTEST_STEP:
            following = np.where(usable, evaluated(residuals, point + length * step), 0.0)
            if np.linalg.norm(following / rows) < np.linalg.norm(misfits / rows):
                break
            length /= 2
        else:
            break
        point, misfits = point + length * step, following
    rank = int(np.min(np.linalg.matrix_rank(scaled, rtol=_RANK_CUTOFF)))
    return Roots(dict(values) | dict(zip(free, np.moveaxis(point, -1, 0), strict=True)), misfit, rank)
