"""The rows of a tree: the equations in each piece, the conditions on its boundary, and the joints between pieces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, lengths, placed, replaced
from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces.rows import Rows, Site
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree.body import Surface
from cmfn_cli.spaces.tree.pieces import Pieces
from cmfn_cli.spaces.tree.plane import PlaneCut
from cmfn_cli.spaces.tree.quadrature import quadrature
from cmfn_cli.spaces.tree.rules import SPARE_POINTS, for_share, on_boxes
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.calculus import total
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, jets_in, normal

_ON_THIN_PIECES = 3  # times as many points: on a curve a polynomial has more freedom, and nothing else holds it


def _normal_derivatives(task: Task, axes: Sequence[int], counts: Sequence[int]) -> Iterator[Expr]:
    """Of each unknown, as many as its count from the zeroth on, for a normal that has these components."""
    for unknown, count in enumerate(counts):
        value = Jet(unknown, (0,) * len(task.problem.box)).symbol
        for _ in range(count):
            yield value
            value = sp.Add(*((normal(axis) if axes[1:] else 1) * total(value, axis) for axis in axes))


def joint_residuals(task: Task, axes: Sequence[int], between_materials: bool) -> list[Expr]:
    """What must be the same on both sides."""
    orders = task.problem.orders[:, axes].max(axis=1)
    fluxes = task.problem.transmission
    if not between_materials or not fluxes:
        return list(_normal_derivatives(task, axes, orders))
    return [*_normal_derivatives(task, axes, np.minimum(orders, fluxes.continuous)), *fluxes.across(axes)]


def corner_residuals(task: Task, between_materials: bool) -> list[Expr]:
    """What must agree at the ends of a face, or a mixed derivative would leave a force there (Kirchhoff)."""
    first, second = task.trial.domain.space
    found = set()
    for jet in (jet for residual in task.residuals for jet in jets_in(residual)):
        for lower in product(range(jet.alpha[first]), range(jet.alpha[second])):
            alpha = replaced(replaced((0,) * len(jet.alpha), first, lower[0]), second, lower[1])
            found |= {Jet(jet.unknown, alpha)} if not (between_materials and any(lower)) else set()
    return [jet.symbol for jet in sorted(found)]


@dataclass(frozen=True)
class TreeRows:
    task: Task
    pieces: Pieces
    degrees: Array  # of each piece

    def _site(self, points: Array, measure: Array, normals: Array | None = None) -> Site:
        """Measures are shares of the box's area, so that on a curve they are per length."""
        domain, full = self.task.trial.domain, None
        if normals is not None:
            full = np.zeros((len(points), len(domain.box)))
            full[:, domain.space] = normals
        return Site(self.pieces.body.placed(points), measure / lengths(domain.box)[list(domain.space)].prod(), full)

    @property
    def _spare(self) -> int:
        """Along a face. A weight raises the degree of what is to be joined."""
        return 1 + any(ansatz.form.weight != 1 for ansatz in self.task.trial.ansatz)

    def _needed(self, points: Array, extents: Array) -> Array:
        piece, is_plane = self.pieces.at(points), points.shape[1] == 2
        counts = self.degrees[piece] + (self._spare if is_plane else 1)  # in a solid, each costs too much
        shares = np.linalg.norm(extents / self.pieces.boxes.widths[piece], 2 if is_plane else np.inf, axis=1)
        if is_plane:
            counts = counts * np.where(self.pieces.is_thin[piece], _ON_THIN_PIECES, 1) * np.maximum(shares, 1)
        return np.where(piece < 0, 1, for_share(counts, shares))

    def inside(self) -> Site:
        pieces, parts = self.pieces, self.pieces.cut.parts
        shares = (parts.boxes.widths / pieces.boxes.widths[pieces.of_part]).max(axis=1)
        is_host = np.isin(np.arange(len(shares)), pieces.host_parts)
        counts = for_share(self.degrees[pieces.of_part] + SPARE_POINTS, np.where(is_host, 1.0, shares / 2))
        points, areas, owners = pieces.cut.interior(counts)
        if self.task.problem.transmission and isinstance(pieces.cut, PlaneCut) and parts.is_cut.any():
            points, areas = self._exact_where_cut(pieces.cut, points, areas, pieces.of_part[owners])
        if pieces.is_thin.any():
            points, areas = map(np.concatenate, zip((points, areas), self._edges_of_thin(), strict=True))
        return self._site(points, areas)

    def _exact_where_cut(self, cut: PlaneCut, points: Array, areas: Array, owners: Array) -> tuple[Array, Array]:
        """A good conductor's residual may be large, and the share of it that a rough rule misses is a leak."""
        is_cut = ~self.pieces.is_whole & ~self.pieces.is_thin
        counts = np.ones(cut.leaves.size, dtype=int)
        parts = np.flatnonzero(is_cut[self.pieces.of_part])
        np.maximum.at(counts, cut.parts.leaves[parts], self.degrees[self.pieces.of_part[parts]] + SPARE_POINTS)
        exact, weights = quadrature(cut, counts)
        own = self.pieces.at(exact)
        taken = (own >= 0) & is_cut[own]
        kept = ~np.isin(owners, own[taken])
        return np.r_[points[kept], exact[taken]], np.r_[areas[kept], weights[taken]]

    def _edges_of_thin(self) -> tuple[Array, Array]:
        """Points just inside the thin pieces, and the area that each stands for."""
        edges = self.pieces.cut.on_edges(self._needed)
        piece = self.pieces.at(points := np.vstack([edges.off(-1), edges.off(1)]))
        kept = (piece >= 0) & np.isfinite(self.pieces.thickness[piece])
        return points[kept], (np.tile(edges.measure, 2) * self.pieces.thickness[piece] / 3)[kept]

    def _joint(
        self, surface: Surface, residuals_for: Callable[[bool], list[Expr]], at_contacts: bool = True
    ) -> Iterator[Rows]:
        normals, measure = surface.normals, surface.measure
        (inner, near), (outer, far) = (self.pieces.beside(surface, side) for side in (-1, 1))
        sides = [inner, outer]
        materials = self.pieces.cut.parts.materials[self.pieces.host_parts]
        differ = (materials[near] != materials[far]) & bool(self.task.problem.transmission)
        is_joint = (np.minimum(near, far) >= 0) & (near != far)
        for contact, (first, second) in product(self.task.problem.contacts, (sides, sides[::-1])):
            within = (
                Evaluator(self.pieces.body.placed(at))(part)
                for at, part in zip((first, second), contact.parts, strict=True)
            )
            kept = is_joint & (np.prod(list(within), axis=0) > 0)
            is_joint &= ~kept
            if kept.any() and at_contacts:
                outward = normals[kept] * (1 if first is sides[0] else -1)
                space = self.task.trial.domain.space
                same = list(_normal_derivatives(self.task, space, contact.continuous))
                shares = [*contact.shares, *((each, -each) for each in same)]
                for own, at, is_far in ((0, first, False), (1, second, True)):
                    site = self._site(at[kept], measure[kept], outward)
                    yield Rows([pair[own] for pair in shares], site, is_far_side=is_far)
        for between_materials in (False, True):
            kept = is_joint & (differ == between_materials)
            if kept.any() and (residuals := residuals_for(between_materials)):
                yield Rows(residuals, self._site(sides[0][kept], measure[kept], normals[kept]))
                opposite = [-residual for residual in residuals]
                yield Rows(opposite, self._site(sides[1][kept], measure[kept], normals[kept]), is_far_side=True)

    def _at_places(self, condition: Condition) -> Site:
        """A value at a point; or a condition that joins lines, as a periodic one does, cut by the leaves on each."""
        first, *others = condition.places
        space = self.task.trial.domain.space
        if len(first) == len(space):
            return self._site(np.array([[value for _, value in first]]), np.ones(1))
        ((axis, position),), leaves = first, self.pieces.cut.leaves
        own = space.index(axis)
        places = np.array([place[0][1] for place in (first, *others)])
        met = ((leaves.low[:, own, None] <= places) & (places <= leaves.high[:, own, None])).any(axis=1)
        stops = np.unique([leaves.low[met, 1 - own], leaves.high[met, 1 - own]])
        lines = Boxes(*(np.insert(ends[:, None], own, position, axis=1) for ends in (stops[:-1], stops[1:])))
        points, weights, owners = on_boxes(lines, np.full(lines.size, self.degrees.max() + SPARE_POINTS))
        site = self._site(points, weights * np.diff(stops)[owners], np.tile(np.eye(2)[own], (len(points), 1)))
        return site.only(Evaluator(placed(site.points, first))(condition.mask) > 0)

    def rows(self) -> list[Rows]:
        task, cut, space = self.task, self.pieces.cut, self.task.trial.domain.space
        rows = [Rows(task.residuals, self.inside())]
        faces = cut.on_faces(self._needed)
        curves = cut.on_edges(self._needed)
        holding = cut.holding
        is_interface = np.array([each is None for each in holding])
        interfaces = curves.only(is_interface[curves.owners])
        if (np.ptp(orders := task.problem.orders[:, space], axis=1) == 0).all() and orders.max() <= 2:
            rows += self._joint(faces.and_(interfaces), partial(joint_residuals, task, space))
        else:
            for index, axis in enumerate(space):
                rows += self._joint(faces.only(faces.owners == index), partial(joint_residuals, task, [axis]))
            rows += self._joint(interfaces, partial(joint_residuals, task, space))
        if len(space) == 2 and corner_residuals(task, False):
            ends = cut.on_edges(None)
            rows += self._joint(
                cut.on_faces(None).and_(ends.only(is_interface[ends.owners])), partial(corner_residuals, task), False
            )
        inner, owners = self.pieces.beside(curves, -1)
        for condition in task.trial.fitted:
            if condition.on:
                kept = np.array([condition in (each or ()) for each in holding])[curves.owners]
                kept &= owners >= 0 if len(space) > 2 else True
                site = self._site(inner[kept], curves.measure[kept], curves.normals[kept])
            else:
                site = self._at_places(condition)
            rows += [Rows([condition.residual], site, condition)] if len(site.points) else []
        return rows
