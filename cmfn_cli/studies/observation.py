"""A result's fields as the user sees them: column by column, and with their integrals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha, Array, groups
from cmfn_cli.geometry.region import Region
from cmfn_cli.model.fields import Combination, Fields, Patch, Sparse, Windows
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.legendre import locate
from cmfn_cli.model.network import Network
from cmfn_cli.model.tree import TreeSeries
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.view import View
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.spaces.cubature import Cubature, Integrable
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.tailored import tailored
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.symbolic.distant import Integration

_NETWORK_DEGREES = {1: 120, 2: 48, 3: 24}  # whose Gauss points integrate a network, by the dimension; else
_MANY_COORDINATES = 10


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


@dataclass(frozen=True, eq=False)
class Observed:
    """Integrals follow the cells on which the fields were solved, with `spare` more points than their degree."""

    fields: Fields
    domain: Domain
    stretches: Sequence[Stretch]
    spare: int = 6
    _cubatures: dict[int, Cubature] = field(default_factory=dict)

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        return self.fields.jets(unknown, points, alphas)

    def integral(self, own: Integration, points: Array, constants: Sequence[float]) -> Array:
        inner = self.fields.fields if isinstance(self.fields, Columns) else self.fields
        windows = np.zeros(len(points), dtype=int)
        if isinstance(inner, Windows) and len(self.stretches) > 1:
            is_across = own.axis == inner.axis or (own.axis is None and inner.axis in self.domain.space)
            windows = windows - 1 if is_across else locate(inner.edges, points[:, inner.axis])
        found = np.empty(len(points))
        for rows in groups(windows):
            if (window := int(windows[rows[0]])) not in self._cubatures:
                self._cubatures[window] = self._cubature(inner, window)
            cubature = self._cubatures[window]
            found[rows] = Integrable(
                self.fields, tailored(cubature, own.density) if own.axis is None else cubature
            ).integral(own, points[rows], constants)
        return found

    def _cubature(self, fields: Fields, window: int) -> Cubature:
        """For one window; for -1, along the march through them all."""
        box = self.domain.box
        if not self.stretches:
            degree = _NETWORK_DEGREES.get(len(self.domain.space), _MANY_COORDINATES)
            return Cubature(self.domain, Mesh(tuple(map(np.array, box)), (degree,) * len(box)), spare=self.spare)
        ordered = sorted(self.stretches, key=lambda each: each.mesh.box[getattr(fields, "axis", 0)])
        mesh, patch = ordered[window].mesh, ordered[window].patch
        assert isinstance(mesh, Mesh | TreeMesh)
        if window < 0:
            assert isinstance(fields, Windows)
            degree = max(_degree_along(each.patch, fields.axis) for each in ordered)
            edges = tuple(fields.edges if axis == fields.axis else np.array(ends) for axis, ends in enumerate(box))
            return Cubature(self.domain, Mesh(edges, (degree,) * len(box)), spare=self.spare)
        parts = [getattr(part, "outline", part) for term in patch.functions[0].terms for part in term.parts]
        material = next((part.partition.material for part in parts if isinstance(part, TreeSeries)), sp.S.Zero)
        domain = self.domain
        if any(isinstance(part, Combination) and not isinstance(part.units, Network) for part in parts):
            domain = replace(domain, region=domain.region or Region.whole(tuple(box[axis] for axis in domain.space)))
        return Cubature(domain, mesh, material, self.spare)


def _degree_along(patch: Patch, axis: int) -> int:
    parts = (part for function in patch.functions for term in function.terms for part in term.parts)
    shapes = (part.shape if isinstance(part, Sparse) else part.coefficients.shape for part in parts)
    return max((max(shape[-3:]) for shape in shapes if len(shape) > 1), default=20)
