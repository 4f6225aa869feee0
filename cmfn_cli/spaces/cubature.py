"""Rules of integration that follow a mesh: along one axis, over space, and over pieces of the boundary."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha, Array, Box, gauss, gauss_between, groups, lengths
from cmfn_cli.geometry import sampling
from cmfn_cli.geometry.outline import Arc
from cmfn_cli.geometry.region import SOLID
from cmfn_cli.geometry.sampling import Rim
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.model.jets import Jets
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.lowering.variables import SIDE, side_of
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.rows import Rule, Site
from cmfn_cli.spaces.tree.curves import Curves
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.spaces.tree.plane import PlaneCut
from cmfn_cli.spaces.tree.quadrature import quadrature
from cmfn_cli.spaces.tree.rules import for_share, on_boxes
from cmfn_cli.spaces.tree.sheets import Sheets
from cmfn_cli.spaces.tree.solid import SolidCut
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.distant import Integration
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.quadrature import product_weights
from cmfn_cli.symbolic.symbols import Expr, axes_in, constant_values, number, symbols_in

_FINEST = 1e-7  # of a region's size: leaves beside a corner, where singular terms have their poles
_FEWEST = 12  # the degree in such a leaf, at which the terms of a corner or a hole are integrated to rounding
_LONGEST_CURVE = 1 / 24  # of a whole one, in a single panel
_RANDOM_BITS = 16  # of the number of points, beyond four dimensions
_NODES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Cubature:
    """`spare` points are added to the degree along each axis. `material` is the formula that cuts a tree's leaves."""

    domain: Domain
    mesh: Mesh | TreeMesh
    material: Expr = sp.S.Zero
    spare: int = 2
    _rims: dict[tuple[str, ...], Rim] = field(default_factory=dict)

    def rule(self, own: Integration, points: Array, constants: Sequence[float]) -> Rule:
        """For the integral's values at these points."""
        from scipy import sparse

        if own.axis is None:
            axes = list(self.domain.space)
            nodes, normals, weights = self.rim(own.on)
            table = weights[None]
            doubt = np.zeros(1)
            which = np.zeros(len(points), dtype=int)
        else:
            axes, normals = [own.axis], None
            nodes, table, doubt, which = self._along(own, points, constants)
        others = [axis for axis in range(points.shape[1]) if axis not in axes]
        lines, line = _distinct(points[:, others])
        pairs, spread = _distinct(np.c_[line, which])
        columns = pairs[:, :1] * len(nodes) + np.arange(len(nodes))
        starts = len(nodes) * np.arange(len(pairs) + 1)
        matrix = sparse.csr_array((table[pairs[:, 1]].ravel(), columns.ravel(), starts))
        full, outward = np.zeros((2, len(lines) * len(nodes), points.shape[1]))
        full[:, axes] = np.tile(nodes, (len(lines), 1))
        full[:, others] = np.repeat(lines, len(nodes), axis=0)
        outward[:, axes] = 0 if normals is None else np.tile(normals, (len(lines), 1))
        return Rule(Site(full, np.ones(len(full)), outward), matrix, spread, doubt[pairs[:, 1]])

    def _along(self, own: Integration, points: Array, constants: Sequence[float]) -> tuple[Array, Array, Array, Array]:
        assert own.axis is not None
        values = constant_values(constants)
        matters = np.isin(np.arange(points.shape[1]), axes_in(sp.Tuple(own.kernel, *own.bounds)))
        places, which = _distinct(points * matters)
        edges = self.mesh.edges[own.axis]
        count = int(np.max(self.mesh.degrees)) + self.spare
        if not symbols_in(own.density):  # it may then reach beyond the domain
            reached = np.array(Evaluator(places).many(own.bounds, values))
            edges = np.array([reached.min(), reached.max() + (np.ptp(reached) == 0)])
            count = 1
        elif own.kernel.is_number and own.bounds == tuple(map(number, edges[[0, -1]].tolist())):
            nodes, weights = gauss_between(edges, count)
            return nodes[:, None], float(own.kernel) * weights[None], np.zeros(1), which
        table, doubt = product_weights(own.kernel, own.bounds, own.axis, places, edges, count, values)
        return gauss_between(edges, count)[0][:, None], table, doubt, which

    def rim(self, on: tuple[str, ...]) -> Rim:
        """Points in space with their normals and weights, on the named pieces; with no names, throughout."""
        if on not in self._rims:
            if len(self.domain.space) == 2 and (self.domain.region or isinstance(self.mesh, TreeMesh)):
                self._rims[on] = self._on_outline(on) if on else _volume(*quadrature(self._cut, self._counts))
            else:
                self._rims[on] = sampling.joined(list(map(self._on_face, on))) if on else self._in_solid()
        return self._rims[on]

    @cached_property
    def _with_region(self) -> Domain:
        return replace(self.domain, region=self.domain.as_region)

    @cached_property
    def _cells(self) -> tuple[Boxes, Array]:
        """In space, with the count of points along each axis of each."""
        space = list(self.domain.space)
        if isinstance(self.mesh, TreeMesh):
            return Boxes(*(corner[:, space] for corner in self.mesh.leaves)), self.mesh.degrees + self.spare + 1
        cells = Boxes.between([self.mesh.edges[axis] for axis in space])
        return cells, np.full(cells.size, max(self.mesh.degrees[axis] for axis in space) + self.spare)

    def _in_solid(self) -> Rim:
        if len(space := self.domain.space) > SOLID + 1:
            return self._at_random(tuple(self.domain.box[axis] for axis in space))
        cells, counts = self._cells
        if isinstance(self.mesh, TreeMesh):
            cut = SolidCut(Sheets(self.material, self._with_region, ()), self.mesh)
            return _volume(*cut.interior(counts[cut.parts.leaves] * (1 + cut.parts.is_cut))[:2])
        if self.domain.region:
            edges = [self.mesh.edges[axis] for axis in self.domain.space]
            return _volume(*sampling.interior(self.domain.region, edges, 2 * int(counts[0]) + 6, crowd=True))
        points, weights, owners = on_boxes(cells, counts)
        return _volume(points, weights * cells.widths.prod(axis=1)[owners])

    def _at_random(self, box: Box) -> Rim:
        """Each count of spare points gives other ones, so that two rules differ by their sampling error."""
        from scipy.stats import qmc

        unit = qmc.Sobol(len(box), rng=self.spare).random_base2(_RANDOM_BITS)
        return _volume(np.array(box)[:, 0] + lengths(box) * unit, np.full(len(unit), lengths(box).prod() / len(unit)))

    def _on_face(self, name: str) -> Rim:
        (cells, counts), (axis, side) = self._cells, side_of(name)
        index = self.domain.space.index(axis)
        end = self.domain.box[axis][side]
        touching = np.flatnonzero(cells[side][:, index] == end)
        faces = Boxes(*(np.where(np.arange(corner.shape[1]) == index, end, corner[touching]) for corner in cells))
        points, weights, owners = on_boxes(faces, counts[touching])
        normals = np.tile((2 * side - 1) * np.eye(points.shape[1])[index], (len(points), 1))
        return Rim(points, normals, weights * np.delete(faces.widths, index, axis=1).prod(axis=1)[owners])

    @cached_property
    def _tree(self) -> tuple[Curves, TreeMesh]:
        """For one polynomial with singular terms, a tree is graded toward the corners."""
        body = Curves(self.material, self._with_region, ())
        if isinstance(self.mesh, TreeMesh):
            return body, self.mesh
        corners = Foci(body.vertices.points, np.maximum(body.vertices.widths, _FINEST * body.region.size))
        foci = Foci(*map(np.vstack, zip(body.foci, corners, strict=True)))
        whole = TreeMesh.whole(self.domain.box, 1)
        tree = whole.cut_along(list(self.domain.space), lengths(body.region.bounds)[None], foci, body.walls)
        shares = (tree.leaves.widths / lengths(tree.box))[:, self.domain.space].max(axis=1)
        return body, tree.with_degrees(np.maximum(for_share(np.array(max(self.mesh.degrees)), shares), _FEWEST))

    @cached_property
    def _cut(self) -> PlaneCut:
        return PlaneCut(*self._tree)

    @property
    def _counts(self) -> Array:
        return self._tree[1].degrees + self.spare + 1

    def _on_outline(self, names: tuple[str, ...]) -> Rim:
        (body, _), segments, found = self._tree, self._cut.segments, []
        for rows in groups(segments.curves):
            curve = body.cutting[segments.curves[rows[0]]]
            if curve.conditions is not None and any(self._is_named(name, curve.arc) for name in names):
                stops = np.unique(segments.fractions[rows])
                parts = 1 if curve.arc.straight else int(np.ceil(abs(curve.arc.end - curve.arc.start) / _LONGEST_CURVE))
                rim = _along_arc(
                    curve.arc, np.union1d(stops, np.linspace(0, 1, parts + 1)), int(self._counts.max()) + 2
                )
                found.append(rim._replace(points=rim.points - body.nudge * rim.normals))
        return (
            sampling.joined(found)
            if found
            else Rim(self.domain.sample(1)[:1, self.domain.space], np.ones((1, 2)), np.zeros(1))
        )

    def _is_named(self, name: str, arc: Arc) -> bool:
        region = self._tree[0].region
        probes = arc.points(np.array([0.19, 0.43, 0.71]))
        if not name.startswith(SIDE):
            return bool(region.touches(name, probes).all())
        axis, side = side_of(name)
        return bool(
            np.allclose(probes[:, self.domain.space.index(axis)], self.domain.box[axis][side], 0, 1e-9 * region.size)
        )


def _distinct(rows: Array) -> tuple[Array, Array]:
    if not rows.shape[1]:
        return rows[:1], np.zeros(len(rows), dtype=int)
    found, inverse = np.unique(rows, axis=0, return_inverse=True)
    return found, inverse.ravel()


def _volume(points: Array, weights: Array) -> Rim:
    return Rim(points, 0 * points, weights)


def _along_arc(arc: Arc, stops: Array, count: int) -> Rim:
    """Each panel is a graph over its chord, so that it does not matter how the arc is run through."""
    ends, (nodes, weights) = arc.points(stops), gauss(count)
    chords = np.diff(ends, axis=0)
    sizes = np.linalg.norm(chords, axis=1)
    chords, starts, sizes = (each[sizes > 0] for each in (chords, ends[:-1], sizes))
    points = (starts[:, None] + chords[:, None] * nodes[:, None]).reshape(-1, 2)
    weights = np.outer(sizes, weights).ravel()
    if arc.straight:
        return Rim(points, arc.normals(np.zeros(len(points))), weights)
    across = np.repeat(chords[:, ::-1] * [1, -1] / sizes[:, None], count, axis=0)
    for _ in range(6):
        slant = np.sum((outward := arc.shape.outward(points)) * across, axis=1)
        points = points + (arc.shape.level(points) / slant)[:, None] * across
    return Rim(points, arc.sign * outward, weights / np.abs(slant))


@dataclass(frozen=True)
class Integrable:
    """Fields that know their own integrals. An integrand may lack a value on the share `undefined` of a rule."""

    fields: Fields
    cubature: Cubature
    undefined: float = 0.0

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        return self.fields.jets(unknown, points, alphas)

    def integral(self, own: Integration, points: Array, constants: Sequence[float]) -> Array:
        nodes = (
            len(self.cubature.rim(own.on).weights) if own.axis is None else 30 * len(self.cubature.mesh.edges[own.axis])
        )
        is_one = own.axis is None and points.shape[1] == len(self.cubature.domain.space)
        found = []
        for chunk in np.array_split(
            points, 1 if is_one else min(len(points), len(points) * nodes // _NODES_AT_ONCE + 1)
        ):
            site, weights, spread, _ = self.cubature.rule(own, chunk, constants)
            values = evaluate(own.density, self, site.points, constants, site.normals)
            if self.undefined and (is_lacking := ~np.isfinite(values)).any():
                shares = abs(weights) @ is_lacking / abs(weights).sum(axis=1)
                values = np.where(is_lacking & ~(shares > self.undefined).any(), 0.0, values)
            found.append((weights @ values)[spread])
        return np.concatenate(found)
