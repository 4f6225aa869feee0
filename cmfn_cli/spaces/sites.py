"""The points at which equations and conditions are imposed."""

from functools import lru_cache

import numpy as np

from cmfn_cli.arrays import Array, gauss_between, grid, lengths, placed, scattered
from cmfn_cli.geometry import sampling
from cmfn_cli.geometry.outline import Arc
from cmfn_cli.geometry.region import Region
from cmfn_cli.problem.boundary import Piece, applies, pieces
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.rows import Site
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Pins
from cmfn_cli.trial.build import Trial

GRID_DIMENSIONS = 3  # beyond this, points are scattered and all units are global


def unit_count(mesh: Mesh) -> int:
    """How many global units a degree stands for, beyond three dimensions."""
    return 4 * max(mesh.degrees) ** 2


def _rules(mesh: Mesh, place: Pins) -> list[tuple[Array, Array]]:
    rules = [
        gauss_between(edges, degree + 2 if degree else 1)
        for edges, degree in zip(mesh.edges, mesh.degrees, strict=True)
    ]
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
    axes = [np.array(axis) for axis in edges]
    points, weights = sampling.interior(region, axes, degree)
    if len(edges) == 3:  # the lines miss the places where they graze the surface
        skin = sampling.surface(region, degree // 2 + 2).points
        points = np.vstack([points, skin])
        weights = np.r_[weights, np.full(len(skin), 0.02 * weights.mean())]
    return points, weights / np.prod([axis[-1] - axis[0] for axis in edges])


def equation_site(mesh: Mesh, trial: Trial) -> Site:
    """Adds rings of points around holes, where the singular terms have detail that the other points would miss."""
    site, domain = volume_site(mesh, trial.domain), trial.domain
    if not domain.region or len(domain.space) != 2 or not trial.holes:
        return site
    turns = np.exp(2j * np.pi * (np.arange(count := 2 * mesh.richness // 3 + 8) + 0.37) / count)
    rings = (np.array([1.03, 1.15, 1.4, 1.9, 3, 5, 9])[:, None] * turns * np.exp(1j * np.arange(7))[:, None]).ravel()
    points = np.vstack([hole.point + hole.radius * np.c_[rings.real, rings.imag] for hole in trial.holes])
    areas = np.concatenate([(hole.radius * np.abs(rings) / domain.region.size) ** 2 for hole in trial.holes])
    kept = domain.region.inside(points) & (areas < 0.03)
    extra = _extruded(mesh, domain, (), points[kept], 0.02 * areas[kept] / count)
    return Site(np.vstack([site.points, extra.points]), np.r_[site.measure, extra.measure])


def volume_site(mesh: Mesh, domain: Domain, place: Pins = ()) -> Site:
    """Points throughout the domain, or throughout a slice of it."""
    if np.count_nonzero(mesh.degrees) > GRID_DIMENSIONS and not domain.region:
        return _scattered(mesh, domain, place)
    if not domain.region or set(domain.space) <= set(dict(place)):
        return _product(_rules(mesh, place))
    edges = tuple(tuple(mesh.edges[axis]) for axis in domain.space)
    return _extruded(mesh, domain, place, *_in_region(domain.region, edges, mesh.degrees[domain.space[0]]))


@lru_cache(8)
def _pieces(domain: Domain, conditions: tuple[Condition, ...]) -> list[Piece]:
    return pieces(domain, conditions)


def condition_site(condition: Condition, mesh: Mesh, trial: Trial) -> Site:
    domain = trial.domain
    if not condition.on:
        site = volume_site(mesh, domain, condition.places[0])
        return site if condition.mask == 1 else site.only(Evaluator(site.points)(condition.mask) > 0)
    assert domain.region
    degree = mesh.degrees[domain.space[0]]
    if len(domain.space) == 2:
        arcs = [piece.arc for piece in _pieces(domain, trial.fitted) if condition in piece.conditions]
        box = tuple(mesh.box[axis] for axis in domain.space)
        rims = [
            sampling.along_arc(arc, box, 3 * degree, 3 * mesh.richness * _centres_beside(arc, trial)) for arc in arcs
        ]
        points, normals, weights = sampling.joined(rims)
    else:
        points, normals, weights = sampling.surface(domain.region, degree + 2)
        kept = applies(condition, domain, points, normals)
        points = points[kept]
        normals = normals[kept]
        weights = weights[kept]
    return _extruded(mesh, domain, (), points, weights / weights.sum(), normals)


def _centres_beside(arc: Arc, trial: Trial) -> int:
    """Each centre of singular terms adds units that the arc's points must pin down."""
    line = arc.points(np.linspace(0, 1, 200))
    return max(1, sum(np.linalg.norm(line - hole.point, axis=1).min() < 1.3 * hole.radius for hole in trial.holes))
