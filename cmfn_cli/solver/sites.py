"""The points at which equations and conditions are imposed."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cmfn_cli.arrays import Array, gauss_between, grid, lengths, placed, scattered
from cmfn_cli.geometry import sampling
from cmfn_cli.geometry.region import Region
from cmfn_cli.problem.boundary import Piece, applies, pieces
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Pins

GRID_DIMENSIONS = 3  # beyond this, points are scattered and all units are global


@dataclass(frozen=True)
class Site:
    points: Array
    measure: Array  # each point's share of the box, or of the face
    normals: Array | None = None

    def only(self, kept: Array) -> "Site":
        return Site(self.points[kept], self.measure[kept], None if self.normals is None else self.normals[kept])


def unit_count(mesh: Mesh) -> int:
    """How many global units a degree stands for, beyond three dimensions."""
    return 4 * max(mesh.degrees) ** 2


def _rules(mesh: Mesh, place: Pins) -> list[tuple[Array, Array]]:
    rules = [gauss_between(edges, degree + 2) for edges, degree in zip(mesh.edges, mesh.degrees, strict=True)]
    rules = [(nodes, weights / weights.sum()) for nodes, weights in rules]
    for axis, value in place:
        rules[axis] = np.array([value]), np.ones(1)
    return rules


def _product(rules: list[tuple[Array, Array]]) -> Site:
    return Site(grid([nodes for nodes, _ in rules]), grid([weights for _, weights in rules]).prod(axis=1))


def _scattered(mesh: Mesh, domain: Domain, place: Pins) -> Site:
    count = 1 if len(place) == len(mesh.box) else unit_count(mesh) * (1 if place else 4)
    unit = (1 - np.cos(np.pi * scattered(((0, 1),) * len(mesh.box), count, skip=count))) / 2
    points = placed(np.array(mesh.box)[:, 0] + unit * lengths(mesh.box), place)
    points = points[domain.contains(points)]
    return Site(points, np.full(len(points), 1 / count))


def _extruded(
    mesh: Mesh, domain: Domain, place: Pins, points: Array, measure: Array, normals: Array | None = None
) -> Site:
    """Points in space, repeated along the other coordinates."""
    others = [axis for axis in range(len(mesh.box)) if axis not in domain.space]
    rules = _rules(mesh, place)
    rest = _product([rules[axis] for axis in others]) if others else Site(np.zeros((1, 0)), np.ones(1))
    order = np.argsort([*domain.space, *others])

    def spread(values: Array, filling: Array) -> Array:
        return np.c_[np.repeat(values, len(filling), axis=0), np.tile(filling, (len(values), 1))][:, order]

    return Site(
        spread(points, rest.points),
        np.outer(measure, rest.measure).ravel(),
        None if normals is None else spread(normals, 0 * rest.points),
    )


@lru_cache(8)
def _in_region(region: Region, edges: tuple[tuple[float, ...], ...], degree: int) -> tuple[Array, Array]:
    single = all(len(axis) == 2 for axis in edges)
    points, weights = sampling.interior(region, [np.array(axis) for axis in edges], degree + (0 if single else 1))
    if len(edges) == 3:  # the lines miss the places where they graze the surface
        skin = sampling.surface(region, degree // 2 + 2).points
        points, weights = np.vstack([points, skin]), np.r_[weights, np.full(len(skin), 0.02 * weights.mean())]
    return points, weights / np.prod([axis[-1] - axis[0] for axis in edges])


def volume_site(mesh: Mesh, domain: Domain, place: Pins = ()) -> Site:
    """Points throughout the domain, or throughout a slice of it."""
    if len(mesh.box) > GRID_DIMENSIONS and not domain.region:
        return _scattered(mesh, domain, place)
    if not domain.region or set(domain.space) <= set(dict(place)):
        return _product(_rules(mesh, place))
    edges = tuple(tuple(mesh.edges[axis]) for axis in domain.space)
    return _extruded(mesh, domain, place, *_in_region(domain.region, edges, mesh.degrees[domain.space[0]]))


@lru_cache(8)
def _pieces(domain: Domain, conditions: tuple[Condition, ...]) -> list[Piece]:
    return pieces(domain, conditions)


def condition_site(condition: Condition, all_conditions: tuple[Condition, ...], mesh: Mesh, domain: Domain) -> Site:
    if not condition.on:
        site = volume_site(mesh, domain, condition.places[0])
        return site if condition.mask == 1 else site.only(Evaluator(site.points)(condition.mask) > 0)
    assert domain.region
    degree = mesh.degrees[domain.space[0]]
    if len(domain.space) == 2:
        arcs = [piece.arc for piece in _pieces(domain, all_conditions) if condition in piece.conditions]
        edges = [mesh.edges[axis] for axis in domain.space]
        count = 2 * degree if any(len(axis) > 2 for axis in edges) else 3 * degree
        points, normals, weights = sampling.along_arcs(arcs, edges, count, least=3 * mesh.richness)
    else:
        points, normals, weights = sampling.surface(domain.region, degree + 2)
        kept = applies(condition, domain, points, normals)
        points, normals, weights = points[kept], normals[kept], weights[kept]
    return _extruded(mesh, domain, (), points, weights / weights.sum(), normals)
