"""Row weights under which the lowest moments of each group of rows count far more than the rest."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Array

_INDEPENDENT = 0.1  # of a moment's length, left after the earlier ones are taken out; less, and it is dropped


@dataclass(frozen=True)
class RowWeights:
    """The matrix (I + Q Qᵀ) D, where D is diagonal and each column of Q lies within one group."""

    diagonal: Array
    groups: Array | None = None  # of each row
    moments: Array | None = None  # the entries of Q: a column for each kind of moment, side by side for all groups

    def __call__(self, values: Array) -> Array:
        """Of a vector, or of each column."""
        weighted = (values.T * self.diagonal).T
        if self.groups is None or self.moments is None:
            return weighted
        if weighted.ndim > 1:
            return np.stack([self(column) for column in values.T], axis=1)
        return weighted + sum(each * _summed(self.groups, each * weighted) for each in self.moments.T)

    def mixed(self, rows: Array, block: Array) -> Array:
        """For whole groups of rows that already have their diagonal weights."""
        if self.groups is None or self.moments is None:
            return block
        moments, own = self.moments[rows], self.groups[rows]
        if (own == own[0]).all():
            return block + moments @ (moments.T @ block)
        return block + ((moments @ moments.T) * (own[:, None] == own)) @ block


def _summed(labels: Array, values: Array) -> Array:
    """For each row, the sum over its group."""
    if np.iscomplexobj(values):
        return _summed(labels, values.real) + 1j * _summed(labels, values.imag)
    return np.bincount(labels, values)[labels]


def orthonormal(labels: Array, vectors: Array) -> Array:
    """Gram and Schmidt within every group at once. The columns must be of comparable size within each."""
    found = list[Array]()
    reference = _summed(labels, vectors[:, 0] ** 2)
    for vector in vectors.T:
        for earlier in found:
            vector = vector - earlier * _summed(labels, earlier * vector)
        squares = _summed(labels, vector**2)
        found.append(np.where(squares > _INDEPENDENT**2 * reference, vector / np.sqrt(squares + 1e-300), 0.0))
    return np.stack(found, axis=1)


def linear_moments(labels: Array, points: Array, density: Array) -> Array:
    """Orthonormal vectors that span the density times 1, x, y, ... in each group, along its long directions only."""
    counts = _summed(labels, np.ones(len(labels)))
    offsets = points - np.stack([_summed(labels, column) / counts for column in points.T], axis=1)
    spreads = np.sqrt(np.stack([_summed(labels, column**2) / counts for column in offsets.T], axis=1))
    scaled = offsets / np.maximum(spreads, 1e-3 * spreads.max(axis=1, keepdims=True) + 1e-300)
    density = density / np.maximum(_summed(labels, density) / counts, 1e-300)
    return orthonormal(labels, density[:, None] * np.c_[np.ones(len(labels)), scaled])
