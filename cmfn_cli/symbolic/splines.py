"""Piecewise polynomials of one or two arguments, as data. They need NumPy alone."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array, replaced


@dataclass(frozen=True, eq=False)
class Spline:
    """Along each axis, piece k lies between `edges[k - 1]` and `edges[k]`; the first and the last have no end."""

    edges: tuple[Array, ...]
    origins: tuple[Array, ...]  # from which each piece's powers count
    coefficients: Array  # the pieces' axes first, then those of the rising powers
    smoothness: int = 0  # how many derivatives, from the zeroth, the table that it stands for has everywhere
    table: int = 0  # which of the problem's tables that is
    order: int = 0  # of the derivative that it is of that

    @cached_property
    def digest(self) -> str:
        arrays = (np.array([self.table, *self.coefficients.shape]), *self.edges, *self.origins, self.coefficients)
        return hashlib.sha256(b"".join((each + 0.0).astype("<f8").tobytes() for each in arrays)).hexdigest()

    def pieces(self, arguments: Any) -> tuple[Array, ...]:
        return tuple(np.searchsorted(edges, each, "right") for edges, each in zip(self.edges, arguments, strict=True))

    def __call__(self, *arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        return self.on_pieces(self.pieces(arrays), arrays)

    def on_pieces(self, pieces: tuple[Array, ...], arguments: Any) -> Array:
        values = self.coefficients[pieces]
        for axis in reversed(range(len(pieces))):
            offsets = arguments[axis] - self.origins[axis][pieces[axis]]
            offsets = np.reshape(offsets, np.shape(offsets) + (1,) * axis)
            total = values[..., -1]
            for power in reversed(range(values.shape[-1] - 1)):
                total = total * offsets + values[..., power]
            values = total + 0 * offsets
        return values

    def derivative(self, axis: int) -> "Spline":
        powers = np.moveaxis(self.coefficients, own := len(self.edges) + axis, -1)
        lower = powers[..., 1:] * np.arange(1, powers.shape[-1]) if powers.shape[-1] > 1 else 0 * powers
        smoothness = max(self.smoothness - 1, 0)
        return replace(self, coefficients=np.moveaxis(lower, -1, own), smoothness=smoothness, order=self.order + 1)

    def alternate(self, axis: int, parity: int) -> "Spline":
        """Every second piece alone, each carried on to the middle of those beside it."""
        edges, count = self.edges[axis], len(self.origins[axis])
        kept = np.arange(parity, count, 2)
        middles = (edges[kept[:-1]] + edges[kept[:-1] + 1]) / 2
        return replace(
            self,
            edges=replaced(self.edges, axis, middles),
            origins=replaced(self.origins, axis, self.origins[axis][kept]),
            coefficients=np.take(self.coefficients, kept, axis),
        )

    def zigzag(self, axis: int) -> "Spline":
        """Positive on the odd pieces along an axis, negative on the even ones, and straight through each zero."""
        edges = self.edges[axis]
        slopes = np.stack([0 * edges, (-1.0) ** np.arange(len(edges))], axis=1)
        return Spline(((edges[1:] + edges[:-1]) / 2,), (edges,), slopes, 1, -1)
