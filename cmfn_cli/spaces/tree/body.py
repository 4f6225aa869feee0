"""A region and its materials, as a tree of pieces needs them in the plane or in space."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.geometry.shapes import Implicit
from cmfn_cli.problem.boundary import embedded
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.spaces.tree.materials import switches_in
from cmfn_cli.spaces.tree.mesh import Foci
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, coordinate

OUTSIDE = -1.0
_NUDGE = 2e-14  # of the region's size: far enough off an edge to be sure of the side, and too little to matter
FINEST_ON_EDGES = 300.0  # nudges; narrower leaves could not tell the sides of an edge apart
_OFF_SURFACES = 10.0  # nudges, since their points are found only by bisection
_FLOATS = 8  # by which a point is moved off a face


class Parts(NamedTuple):
    """Each is what one leaf holds of one material."""

    leaves: Array
    materials: Array
    boxes: Boxes
    is_cut: Array


class Surface(NamedTuple):
    """Points with their normals, the length or area that each stands for, and the edge or the axis that owns it."""

    points: Array
    normals: Array
    measure: Array
    owners: Array
    steps: Array  # along the normal, to a point that is surely on its side

    def off(self, side: int) -> Array:
        """The points moved onto one side: 1 along the normal, or -1 against it."""
        return self.points + side * self.steps[:, None] * self.normals

    def only(self, kept: Array) -> "Surface":
        return Surface(*(each[kept] for each in self))

    def and_(self, *others: "Surface") -> "Surface":
        return Surface(*map(np.concatenate, zip(self, *others, strict=True)))


Needed = Callable[[Array, Array], Array]  # how many points suit an extent along each axis, beside each of some points


class Cut(Protocol):
    """How a body cuts the leaves of a tree."""

    space: list[int]
    leaves: Boxes
    parts: Parts
    holding: list[tuple[Condition, ...] | None]  # by the owners of `on_edges`; None for an interface

    def interior(self, counts: Array) -> tuple[Array, Array, Array]:
        """Points in each part, about `counts` along each axis; the volume that each stands for; and its part."""

    def on_edges(self, needed: Needed | None) -> Surface:
        """The boundary, and the interfaces that pass through leaves."""

    def on_faces(self, needed: Needed | None) -> Surface:
        """Between leaves."""


def steps_off(positions: Array, sizes: Array) -> Array:
    return _FLOATS * np.spacing(np.maximum(np.abs(positions), 0.1 * sizes))


class Body(ABC):
    """Its points have only the coordinates of space; `placed` gives them all."""

    def __init__(self, material: Expr, domain: Domain) -> None:
        assert domain.region
        self.domain, self.region = domain, domain.region
        self.nudge = _NUDGE * (self.region.size + float(np.abs(self.region.bounds).max()))
        self.offset = self.nudge * (_OFF_SURFACES if len(domain.space) > 2 else 1)  # of the rows from an edge
        self.material = material
        self.switches = switches_in(self.material, domain.space)

    def placed(self, points: Array) -> Array:
        return embedded(self.domain, points)

    def material_at(self, points: Array) -> Array:
        return np.where(self.region.level(points) > 0, Evaluator(self.placed(points))(self.material), OUTSIDE)

    def zero_set(self, switch: Expr) -> Implicit:
        own_axes = {coordinate(axis): coordinate(index) for index, axis in enumerate(self.domain.space)}
        return Implicit(switch.xreplace(own_axes), self.region.bounds)

    @property
    @abstractmethod
    def walls(self) -> Boxes:
        """The edges that follow the axes, as flat boxes. The tree is cut along them."""

    @property
    @abstractmethod
    def foci(self) -> Foci:
        """Where leaves must be small from the start, or a hole or an inclusion would be missed."""

    @property
    @abstractmethod
    def vertices(self) -> Foci:
        """Where a solution may be singular, with the narrowest leaves that can be made there."""

    @cached_property
    def blur(self) -> float:
        """The relative error in the smallest shape's size, since rows lie just off its edge."""
        return self.offset / float(self.foci.widths.min(initial=self.region.size))
