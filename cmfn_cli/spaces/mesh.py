"""A grid of cells with a polynomial degree along each axis."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.arrays import Array, Box, replaced


@dataclass(frozen=True)
class Mesh:
    edges: tuple[Array, ...]
    degrees: tuple[int, ...]
    richness: int = 0  # how many singular terms go with it, as a degree

    @property
    def box(self) -> Box:
        return tuple((float(axis[0]), float(axis[-1])) for axis in self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) - 1 for axis in self.edges)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def with_edges(self, axis: int, edges: Array) -> "Mesh":
        return replace(self, edges=replaced(self.edges, axis, np.asarray(edges, dtype=float)))

    def finer(self) -> "Mesh":
        """The same cells with more units and other points, to check a solution against."""
        return Mesh(
            self.edges,
            tuple(degree and degree + max(2, (degree + 2) // 4) for degree in self.degrees),
            self.richness * 5 // 4 + 2,
        )

    def __str__(self) -> str:
        cells = "one cell" if self.cells == 1 else f"{'x'.join(map(str, self.shape))} cells"
        return f"{cells} of degree {max(self.degrees)}"
