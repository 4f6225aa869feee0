"""GMRES (Saad and Schultz, 1986) on a list of arrays."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from cmfn_cli.arrays import Array

RESTART = 30  # vectors kept
_STALLED = 0.7  # of the residual, left by a whole cycle


def packed(arrays: list[Array], scales: Array) -> Array:
    return np.concatenate([(each / scale).ravel() for each, scale in zip(arrays, scales, strict=True)])


def unpacked(flat: Array, like: list[Array], scales: Array) -> list[Array]:
    parts = np.split(flat, np.cumsum([each.size for each in like])[:-1])
    return [part.reshape(each.shape) * scale for part, each, scale in zip(parts, like, scales, strict=True)]


def solve(
    operator: Callable[[list[Array]], list[Array]], target: list[Array], scales: Array, reduction: float, cycles: int
) -> tuple[list[Array], float]:
    """The solution, and the share of the residual that it leaves. The operator should be near the identity."""

    def times(flat: Array) -> Array:
        return packed(operator(unpacked(flat, target, scales)), scales)

    right = packed(target, scales)
    if not 0 < (size := np.linalg.norm(right)) < np.inf:
        return target, float(size != 0)
    # The target is the solution if the preconditioner is exact, and then one product serves.
    solution, left = right, right - times(right)
    if not np.linalg.norm(left) < size:
        solution, left = 0 * right, right
    matrix = LinearOperator((len(right),) * 2, times, dtype=float)
    before = np.inf
    for _ in range(cycles):
        if not reduction * size < (now := np.linalg.norm(left)) < _STALLED * before:
            break
        step, _ = gmres(matrix, left, rtol=0.0, atol=0.9 * reduction * size, restart=RESTART, maxiter=1)
        solution, before = solution + step, float(now)
        left = right - times(solution)
    return unpacked(solution, target, scales), float(np.linalg.norm(left) / size)
