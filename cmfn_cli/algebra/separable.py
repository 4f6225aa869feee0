"""Tensor products applied axis by axis, and the fast diagonalisation of a sum of operators on single axes
(Lynch, Rice and Thomas, 1964)."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.algebra.budget import in_shares
from cmfn_cli.arrays import Array

_ASYMMETRY = 1e-7  # below this an operator is symmetric but for rounding
_LARGE = 50_000  # values, from which a product is worth sharing out, or taking in blocks
_WIDE, _BAND = 80, 24  # columns from which a banded matrix is applied in blocks, and the rows of each
_WORTH_MOVING = 500_000  # values; the products with fewer take less time than their way to another device and back

# Does the work of `across` elsewhere, or gives None.
device_products = ContextVar[Callable[[Sequence[Any], Array], Array | None] | None]("device_products", default=None)


def along(matrix: Any, values: Array, axis: int) -> Array:
    """A dense or sparse matrix applied along one axis."""
    shape = (*values.shape[:axis], matrix.shape[0], *values.shape[axis + 1 :])
    if not isinstance(matrix, np.ndarray):
        moved = np.moveaxis(values, axis, 0)
        return np.moveaxis((matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
    is_last, width = axis == values.ndim - 1, matrix.shape[1]
    lines = values.reshape(-1, width) if is_last else values.reshape(math.prod(shape[:axis]), width, -1)
    if values.size < _LARGE:
        return (lines @ matrix.T if is_last else matrix @ lines).reshape(shape)
    result = np.empty((len(lines), len(matrix), *lines.shape[2:]), np.result_type(matrix, values))
    is_banded = width >= _WIDE and 3 * np.count_nonzero(matrix) < matrix.size
    bands = list(_bands(matrix)) if is_banded else [(slice(None), slice(None))]

    def multiply(share: slice) -> None:
        own, into = (each[share] if len(lines) > 1 or is_last else each[..., share] for each in (lines, result))
        for rows, columns in bands:
            block, part = matrix[rows, columns], own[:, columns]
            np.matmul(*((part, block.T) if is_last else (block, part)), out=into[:, rows])

    in_shares(multiply, len(lines) if len(lines) > 1 or is_last else lines.shape[-1])
    return result.reshape(shape)


def _bands(matrix: Array) -> Iterator[tuple[slice, slice | Array]]:
    """Runs of rows, and the columns that each reaches. Those of a periodic basis wrap around."""
    for start in range(0, len(matrix), _BAND):
        used = np.flatnonzero(matrix[start : start + _BAND].any(axis=0))
        is_a_run = len(used) and used[-1] - used[0] < 2 * len(used)
        yield slice(start, start + _BAND), slice(used[0], used[-1] + 1) if is_a_run else used


def across(matrices: Sequence[Any], values: Array) -> Array:
    """One matrix along each of the last axes; None leaves an axis alone. Those that shrink it go first."""
    first = values.ndim - len(matrices)
    if len(matrices) == 1 and matrices[0] is not None:
        return along(matrices[0], values, first)
    products = device_products.get() if values.size >= _WORTH_MOVING else None
    if products and (result := products(matrices, values)) is not None:
        return result
    chosen = [(axis, matrix) for axis, matrix in enumerate(matrices, first) if matrix is not None]
    for axis, matrix in sorted(chosen, key=lambda pair: pair[1].shape[0] / pair[1].shape[1]):
        values = along(matrix, values, axis)
    return values


class Eigenbasis(NamedTuple):
    values: Array
    vectors: Array
    inverse: Array

    @property
    def condition(self) -> float:
        return float((np.linalg.norm(self.vectors, axis=0) * np.linalg.norm(self.inverse, axis=1)).max())


def eigenbasis(operator: Array, weights: Array) -> Eigenbasis:
    """Of an operator on values at points with these quadrature weights.

    On graded cells the eigenvalues span more than all the digits. Inverted about a shift in the middle of their
    orders of magnitude, both ends keep half of those.
    """
    roots = np.sqrt(weights)
    balanced = operator * roots[:, None] / roots
    sizes = np.abs(balanced).max(axis=1) + 1e-300
    shift = -np.sign(np.trace(balanced) or 1.0) * np.sqrt(sizes.min() * sizes.max())
    scaling = np.sqrt(np.outer(sizes + abs(shift), sizes + abs(shift)))
    inverted = np.linalg.inv((balanced - shift * np.eye(len(sizes))) / scaling) / scaling
    if np.abs((balanced - balanced.T) / np.sqrt(np.outer(sizes, sizes))).max() < _ASYMMETRY:
        values, vectors = np.linalg.eigh((inverted + inverted.T) / 2)
        inverse = vectors.T
    else:
        values, vectors = np.linalg.eig(inverted)
        inverse = np.linalg.inv(vectors)
    return Eigenbasis(shift + 1 / values, vectors / roots[:, None], inverse * roots)
