"""The pieces of a tree: its leaves' parts, with each sliver merged into a neighbour."""

from functools import cached_property

import numpy as np

from cmfn_cli.algebra.dissection import Dissection, agglomeration
from cmfn_cli.arrays import Array
from cmfn_cli.model.tree import Partition
from cmfn_cli.spaces.tree.body import Cut, Surface
from cmfn_cli.spaces.tree.curves import Curves
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.plane import PlaneCut
from cmfn_cli.spaces.tree.sheets import Sheets
from cmfn_cli.spaces.tree.solid import SolidCut
from cmfn_cli.symbolic.boxes import Boxes

_THIN = 0.02  # of its box: lines across a piece with less area may miss it, so its edges must stand for it
_SLIVER = 0.15  # of its leaf's area
_ACROSS = 5.0  # nudges: more than the width of a part that is left out
_ROUGH_COUNT = 4  # points along each axis, for the areas
_HOST_SIZE = 2.5  # times the sliver's area, and its box may grow by no more than
_HOST_GROWTH = 1.7  # this along any axis


def _one(points: Array, _: Array) -> Array:
    return np.ones(len(points), dtype=int)


class Pieces:
    """They depend on the tree alone, so a space and its finer one share them."""

    def __init__(self, body: Curves | Sheets, mesh: TreeMesh) -> None:
        self.body, self.tree = body, mesh.tree
        self.cut: Cut = PlaneCut(body, mesh) if isinstance(body, Curves) else SolidCut(body, mesh)
        self._box, parts = mesh.box, self.cut.parts
        _, weights, owners = self.cut.interior(np.full(len(parts.leaves), _ROUGH_COUNT))
        hosts = self._hosts(areas := np.bincount(owners, weights, len(parts.leaves)))
        self.host_parts, self.of_part = np.unique(hosts, return_inverse=True)
        self.leaves = parts.leaves[self.host_parts]
        self.count = len(self.host_parts)
        self.boxes = Boxes(parts.boxes.low[self.host_parts], parts.boxes.high[self.host_parts])
        np.minimum.at(self.boxes.low, self.of_part, parts.boxes.low)
        np.maximum.at(self.boxes.high, self.of_part, parts.boxes.high)
        self.is_whole = np.bincount(self.of_part, parts.is_cut) == 0
        self.is_thin = np.bincount(self.of_part, areas) < _THIN * self.boxes.widths.prod(axis=1)

    def _partition(self, pieces: Array, boxes: Boxes) -> Partition:
        parts = self.cut.parts
        low, high = (np.tile(corner, (boxes.size, 1)) for corner in np.array(self._box).T)
        low[:, self.cut.space], high[:, self.cut.space] = boxes
        return Partition(
            self.tree, self.body.material, np.c_[parts.leaves, parts.materials, pieces].astype(int), low, high
        )

    @cached_property
    def partition(self) -> Partition:
        return self._partition(self.of_part, self.boxes)

    def at(self, points: Array) -> Array:
        """The piece that holds each point of space, or -1."""
        return self.partition.own_piece(self.body.placed(points))

    def beside(self, surface: Surface, side: int) -> tuple[Array, Array]:
        """Points just off a surface, and their pieces. They reach across any part that is too thin to be one.

        A joint left out there would open a slit, through which a singular point could feed the whole domain.
        """
        pieces = self.at(points := surface.off(side))
        if len(lost := np.flatnonzero(pieces < 0)):
            further = points[lost] + _ACROSS * self.body.nudge * side * surface.normals[lost]
            pieces[lost] = self.at(further)
            points[lost] = np.where(pieces[lost, None] >= 0, further, points[lost])
        return points, pieces

    def _neighbours(self, partition: Partition, surface: Surface) -> tuple[Array, Array, Array]:
        """The pieces on the two sides of a surface's points, and the length that they share."""
        near, far = (partition.own_piece(self.body.placed(surface.off(side))) for side in (-1, 1))
        joined = (np.minimum(near, far) >= 0) & (near != far)
        return near[joined], far[joined], surface.measure[joined]

    @cached_property
    def dissection(self) -> Dissection:
        found = [self._neighbours(self.partition, each(_one))[:2] for each in (self.cut.on_faces, self.cut.on_edges)]
        return agglomeration(self.count, np.hstack(found).T)

    @cached_property
    def thickness(self) -> Array:
        """Of each thin piece, within a factor of 2: how far it reaches along the normals of its curves. Else inf."""
        thickness = np.full(self.count, np.inf)
        if self.is_thin.any():
            points, normals, *_ = self.cut.on_edges(_one)
            depths = self.body.nudge * 2.0 ** np.arange(-np.log2(self.body.nudge / self.body.region.size))
            probes = np.vstack([points, points])[:, None] + np.vstack([normals, -normals])[:, None] * depths[:, None]
            met = self.at(probes.reshape(-1, points.shape[1])).reshape(-1, len(depths))
            met = met[(met[:, 0] >= 0) & self.is_thin[met[:, 0]]]
            thickness[met[:, 0]] = 0.0
            np.maximum.at(thickness, met[:, 0], depths[(met != met[:, :1]).argmax(axis=1)])
        return thickness

    def _hosts(self, areas: Array) -> Array:
        """For each part, itself or the neighbour of its own material with which it shares the longest face."""
        parts, hosts = self.cut.parts, np.arange(len(areas))
        is_sliver = areas < _SLIVER * self.cut.leaves.widths[parts.leaves].prod(axis=1)
        if not is_sliver.any():
            return hosts
        lower, upper, measure = self._neighbours(self._partition(hosts, parts.boxes), self.cut.on_faces(_one))
        own = np.r_[lower, upper]
        other = np.r_[upper, lower]
        lengths = np.tile(measure, 2)
        spans = np.maximum(parts.boxes.high[own], parts.boxes.high[other]) - np.minimum(
            parts.boxes.low[own], parts.boxes.low[other]
        )
        suits = is_sliver[own] & (parts.materials[own] == parts.materials[other])
        suits &= (areas[other] > _HOST_SIZE * areas[own]) & (spans <= _HOST_GROWTH * parts.boxes.widths[other]).all(
            axis=1
        )
        order = np.flatnonzero(suits)[np.argsort(lengths[suits])]
        hosts[own[order]] = other[order]
        while (hosts[hosts] != hosts).any():
            hosts = hosts[hosts]
        return hosts
