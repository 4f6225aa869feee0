"""Tensor products applied axis by axis, and the fast diagonalisation of a sum of operators on single axes
(Lynch, Rice and Thomas, 1964)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.arrays import Array

_ASYMMETRY = 1e-7  # below this an operator is symmetric but for rounding


def along(matrix: Any, values: Array, axis: int) -> Array:
    """A dense or sparse matrix applied along one axis."""
    shape = (*values.shape[:axis], matrix.shape[0], *values.shape[axis + 1 :])
    if not isinstance(matrix, np.ndarray):
        moved = np.moveaxis(values, axis, 0)
        return np.moveaxis((matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
    if axis == values.ndim - 1:
        return (values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(shape)
    return (matrix @ values.reshape(int(np.prod(values.shape[:axis])), values.shape[axis], -1)).reshape(shape)


def across(matrices: Sequence[Any], values: Array) -> Array:
    """One matrix along each of the last axes; None leaves an axis alone. Those that shrink it go first."""
    first = values.ndim - len(matrices)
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
    """Of an operator on values at points with these quadrature weights."""
    roots = np.sqrt(weights)
    balanced = operator * roots[:, None] / roots
    sizes = np.sqrt(np.abs(balanced).max(axis=1)) + 1e-300
    if np.abs((balanced - balanced.T) / np.outer(sizes, sizes)).max() < _ASYMMETRY:
        values, vectors = np.linalg.eigh((balanced + balanced.T) / 2)
        return Eigenbasis(values, vectors / roots[:, None], vectors.T * roots)
    values, vectors = np.linalg.eig(balanced)
    return Eigenbasis(values, vectors / roots[:, None], np.linalg.inv(vectors) * roots)
