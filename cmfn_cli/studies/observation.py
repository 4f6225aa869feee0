"""A result's fields as the user sees them: column by column, and with their integrals."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha, Array, groups
from cmfn_cli.model.fields import Combination, Fields, Patch, Sparse, Windows, evaluate
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.legendre import locate
from cmfn_cli.model.network import Network
from cmfn_cli.model.tree import TreeSeries
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.view import View
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.spaces.cubature import Cubature, Integrable
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.tailored import Suspects, of_unknowns, tailored, tailored_along, tailored_in_plane
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.studies.tails import WithoutNoise
from cmfn_cli.symbolic.distant import Integration
from cmfn_cli.symbolic.symbols import Expr, number

_NETWORK_DEGREES = {1: 120, 2: 48, 3: 24}  # whose Gauss points integrate a network, by the dimension; else
_MANY_COORDINATES = 10
EFFORTS = 3
_SPARE, _GROWTH = 6, 1.35  # points beyond the degree; and the factor on all points for each further effort
_FARTHEST = (1e-9, 1e-11, 1e-13)  # for each effort, from the end of a mapped infinite interval
_MOST_LINES = {1: 200, 2: 1}  # or planes, that each get cells of their own
_UNDEFINED = 1e-3  # the share of a line that is left out, where an error takes a root's argument below zero


@dataclass(frozen=True)
class Columns:
    """Each is nan outside its part."""

    fields: Fields
    view: View

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        column = self.view.columns[unknown]
        points, exists = column.within(points, self.view)
        found = self.fields.jets(column.unknown, points, alphas)
        return (
            found if column.part is None else {alpha: np.where(exists, each, np.nan) for alpha, each in found.items()}
        )


@dataclass(frozen=True)
class Confined:
    """For values at other places than the running point, which may lie in a hole. They are nan there."""

    observed: "Observed"

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        found = self.observed.jets(unknown, points, alphas)
        inside = self.observed.domain.contains(points)
        return {alpha: np.where(inside, each, np.nan) for alpha, each in found.items()}

    def integral(self, own: Integration, points: Array, constants: Sequence[float]) -> Array:
        return self.observed.integral(own, points, constants)


@dataclass(frozen=True, eq=False)
class Observed:
    """Integrals follow the cells on which the fields were solved, with more points for more `effort`.

    Fields that differ little may share their `cubatures`.
    """

    fields: Fields
    domain: Domain
    stretches: Sequence[Stretch]
    effort: int = 0
    toward_infinity: WithoutNoise | None = None  # the fields to integrate, if an interval is infinite
    cubatures: dict[Hashable, Cubature] = field(default_factory=dict)

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        return self.fields.jets(unknown, points, alphas)

    def integral(self, own: Integration, points: Array, constants: Sequence[float]) -> Array:
        inner = self.fields.fields if isinstance(self.fields, Columns) else self.fields
        windows = np.zeros(len(points), dtype=int)
        if isinstance(inner, Windows) and len(self.stretches) > 1:
            is_across = own.axis == inner.axis or (own.axis is None and inner.axis in self.domain.space)
            windows = windows - 1 if is_across else locate(inner.edges, points[:, inner.axis])
        own = self._short_of_infinity(own)
        found = np.empty(len(points))
        along = self.domain.space if own.axis is None else (own.axis,)
        lines = np.unique(points * ~np.isin(np.arange(points.shape[1]), along), axis=0, return_inverse=True)[1].ravel()
        # Each line of integration meets the unknowns' thresholds and poles at places of its own.
        is_followed = bool(of_unknowns(own.density)) and lines.max() < _MOST_LINES.get(len(along), 0) and not own.on
        for rows in groups(lines if is_followed else windows):
            window, first = int(windows[rows[0]]), points[rows[0]]
            cubature = self._kept(window, partial(self._cubature, inner, window))
            if own.axis is None:
                cubature = self._kept((window, own), partial(tailored, cubature, own.density))
            if is_followed:
                key = own, *np.delete(first, along)
                cubature = self._kept(key, partial(self._followed, cubature, own, first, constants))
            integrable = Integrable(self.toward_infinity or self.fields, cubature, _UNDEFINED * is_followed)
            found[rows] = integrable.integral(own, points[rows], constants)
        return found

    def _short_of_infinity(self, own: Integration) -> Integration:
        """More effort goes farther, so that a tail which does not converge shows."""
        if not self.toward_infinity or own.axis not in self.toward_infinity.mapped:
            return own
        reach = 1 - _FARTHEST[self.effort]
        ends = (number(reach * float(end)) if end.is_number and abs(float(end)) == 1 else end for end in own.bounds)
        return replace(own, bounds=tuple(ends))

    def _kept(self, key: Hashable, make: Callable[[], Cubature]) -> Cubature:
        if (self.effort, key) not in self.cubatures:
            self.cubatures[self.effort, key] = make()
        return self.cubatures[self.effort, key]

    def _followed(self, cubature: Cubature, own: Integration, point: Array, constants: Sequence[float]) -> Cubature:
        def values(expression: Expr, at: Array) -> Array:
            return np.where(self.domain.contains(at), evaluate(expression, self, at, constants), np.nan)

        suspects = Suspects(of_unknowns(own.density), values, int(np.max(cubature.mesh.degrees)))
        if own.axis is None:
            return tailored_in_plane(cubature, suspects, point, self.effort)
        return tailored_along(cubature, suspects, point, own.axis, self.effort)

    def _rule(self, domain: Domain, mesh: Mesh | TreeMesh, material: Expr = sp.S.Zero) -> Cubature:
        degree = int(np.max(mesh.degrees))
        return Cubature(domain, mesh, material, round((degree + _SPARE) * _GROWTH**self.effort) - degree)

    def _cubature(self, fields: Fields, window: int) -> Cubature:
        """For one window; for -1, along the march through them all."""
        box = self.domain.box
        if not self.stretches:
            degree = _NETWORK_DEGREES.get(len(self.domain.space), _MANY_COORDINATES)
            return self._rule(self.domain, Mesh(tuple(map(np.array, box)), (degree,) * len(box)))
        ordered = sorted(self.stretches, key=lambda each: each.mesh.box[getattr(fields, "axis", 0)])
        mesh, patch = ordered[window].mesh, ordered[window].patch
        assert isinstance(mesh, Mesh | TreeMesh)
        if window < 0:
            assert isinstance(fields, Windows)
            degree = max(_degree_along(each.patch, fields.axis, len(box)) for each in ordered)
            edges = tuple(fields.edges if axis == fields.axis else np.array(ends) for axis, ends in enumerate(box))
            return self._rule(self.domain, Mesh(edges, (degree,) * len(box)))
        parts = [getattr(part, "outline", part) for term in patch.functions[0].terms for part in term.parts]
        material = next((part.partition.material for part in parts if isinstance(part, TreeSeries)), sp.S.Zero)
        domain = self.domain
        if any(isinstance(part, Combination) and not isinstance(part.units, Network) for part in parts):
            domain = replace(domain, region=domain.as_region)
        return self._rule(domain, mesh, material)


def _degree_along(patch: Patch, axis: int, dimensions: int) -> int:
    """One more than that of its series, whose last axes are their degrees."""
    parts = (part for function in patch.functions for term in function.terms for part in term.parts)
    shapes = (part.shape if isinstance(part, Sparse) else part.coefficients.shape for part in parts)
    return max((shape[axis - dimensions] for shape in shapes if len(shape) > 1), default=20)
