"""Corners and holes, found from the geometry, at which a solution needs singular terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.geometry.outline import Arc, Corner, as_polygons, corners, outline
from cmfn_cli.geometry.region import Region
from cmfn_cli.geometry.shapes import Ball
from cmfn_cli.problem.boundary import embedded, evaluator, pieces
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Where, constant_values, contains, is_known, jets_in, symbols_in

_MEDIAL_CENTRES = 9


@dataclass(frozen=True)
class Hole:
    """A centre outside the region, for poles and a logarithm."""

    point: Array
    radius: float


@dataclass(frozen=True)
class Jump:
    """A point of the boundary at which the values fixed for an unknown jump."""

    point: Array
    unknown: int


@dataclass(frozen=True)
class Wedge:
    """Near a corner the solution goes as ζ^((k - shift)·π/angle), where ζ = frame·(x - point) is complex.

    The wedge lies about the positive real axis. The branch cut runs along the negative one, and ends at
    ζ = -cut where it would otherwise come back into the region.
    """

    point: Array
    frame: Array
    angle: float
    shift: float  # 1/2 where a fixed value meets a flux
    cut: float
    jumps: bool  # both sides fix the value, and disagree
    simple: bool  # straight sides, with fixed values or fluxes


def _is_value(condition: Condition, unknown: int) -> bool:
    return all(jet.unknown == unknown and not any(jet.alpha) for jet in jets_in(condition.residual))


def _isotropic(problem: Problem, domain: Domain, unknown: int, point: Array) -> Array:
    """The map that turns the unknown's second derivatives into a Laplacian."""
    evaluate = Evaluator(embedded(domain, point[None]))
    for equation in problem.equations if len(problem.equations) == 1 else ():
        tensor = np.zeros((2, 2))
        for jet in jets_in(equation.residual):
            axes = [index for index, axis in enumerate(domain.space) for _ in range(jet.alpha[axis])]
            if jet.unknown == unknown and len(axes) == sum(jet.alpha) == 2:
                slope = partial(equation.residual, jet.symbol)
                values = dict.fromkeys((s for s in symbols_in(slope) if not is_known(s)), np.float64(0.0))
                values |= constant_values(problem.starts)
                tensor[axes[0], axes[1]] += evaluate(slope, values)[0]
        if np.isfinite(tensor).all() and np.linalg.det(tensor := (tensor + tensor.T) / 2) > 0:
            strengths, directions = np.linalg.eigh(tensor / np.trace(tensor))
            return directions / np.sqrt(2 * strengths) @ directions.T
    return np.eye(2)


def _value_beside(condition: Condition, arc: Arc, corner: Corner, domain: Domain) -> tuple[float, float]:
    """The fixed value at the arc's end by the corner, and how much it varies along the arc."""
    fractions = np.array([1e-8, 0.5, 1 - 1e-8])
    points = arc.points(fractions)
    evaluate = evaluator(domain, points, arc.normals(fractions))
    residual = condition.residual
    zero = dict.fromkeys((symbol for symbol in symbols_in(residual) if not is_known(symbol)), np.float64(0.0))
    with np.errstate(all="ignore"):
        values = -evaluate(residual, zero) / evaluate(partial(residual, jets_in(residual)[0].symbol), zero)
    return values[np.linalg.norm(points - corner.point, axis=1).argmin()], float(np.ptp(values))


def _disagree(corner: Corner, sides: Sequence[Sequence[Condition]], unknown: int, domain: Domain) -> bool:
    """Whether both sides of a corner fix the unknown's value, and differently."""
    first, second = (next((c for c in side if _is_value(c, unknown)), None) for side in sides)
    if not first or not second:
        return False
    one = _value_beside(first, corner.first, corner, domain)
    other = _value_beside(second, corner.second, corner, domain)
    return not abs(one[0] - other[0]) <= 1e-3 * (one[1] + other[1]) + 1e-13 * abs(one[0])


@lru_cache(32)
def find_jumps(domain: Domain, conditions: tuple[Condition, ...]) -> tuple[Jump, ...]:
    assert domain.region
    parts = pieces(domain, conditions)
    holding = {id(piece.arc): piece.conditions for piece in parts}
    unknowns = sorted({jet.unknown for condition in conditions for jet in jets_in(condition.residual)})
    return tuple(
        Jump(corner.point, unknown)
        for corner in corners([piece.arc for piece in parts], domain.region.size)
        for unknown in unknowns
        if _disagree(corner, (holding[id(corner.first)], holding[id(corner.second)]), unknown, domain)
    )


def _wedge(
    corner: Corner, sides: Sequence[Sequence[Condition]], unknown: int, problem: Problem, domain: Domain
) -> Wedge:
    assert domain.region
    stretch = _isotropic(problem, domain, unknown, corner.point)
    first, last = (
        complex(*stretch @ [np.cos(turn), np.sin(turn)]) for turn in corner.direction + np.array([0, corner.angle])
    )
    angle = float(np.angle(last / first) % (2 * np.pi))
    reach = np.linalg.norm(stretch @ np.diag(np.ptp(domain.region.bounds, axis=1)))
    frame = np.array([1, 1j]) @ stretch * np.exp(-1j * (np.angle(first) + angle / 2)) / reach
    away = np.linalg.solve(np.array([frame.real, frame.imag]), [-1.0, 0.0])
    distances = np.geomspace(1e-4, 2, 1500)
    blocked = distances[domain.region.level(corner.point + distances[:, None] * away) > -1e-9 * domain.region.size]
    fixed = [next((condition for condition in side if _is_value(condition, unknown)), None) for side in sides]
    one_order = all(len({sum(jet.alpha) for jet in jets_in(c.residual)}) == 1 for side in sides for c in side)
    return Wedge(
        point=corner.point,
        frame=frame,
        angle=angle,
        shift=0.5 * ((fixed[0] is None) != (fixed[1] is None)),
        cut=float(blocked[0] / 2) if len(blocked) else 0.0,
        jumps=_disagree(corner, sides, unknown, domain),
        simple=corner.first.straight and corner.second.straight and one_order,
    )


def find_wedges(problem: Problem, domain: Domain, conditions: Sequence[Condition]) -> list[tuple[Wedge, ...]]:
    """For each unknown, a wedge at every corner, change of condition and switch in the data."""
    assert domain.region
    found: list[list[Wedge]] = [[] for _ in problem.names.unknowns]
    parts = pieces(domain, conditions) if len(domain.space) == 2 else []
    holding = {id(piece.arc): piece.conditions for piece in parts}
    for corner in corners([piece.arc for piece in parts], domain.region.size):
        sides = holding[id(corner.first)], holding[id(corner.second)]
        same_curve = corner.first.index == corner.second.index or (corner.first.straight and corner.second.straight)
        seam = abs(corner.angle - np.pi) < 1e-6 and same_curve and sides[0] == sides[1]
        if corner.angle > 1e-3 and not (seam and not any(contains(c.residual, Where) for c in sides[0])):
            for unknown, wedges in enumerate(found):
                wedges.append(_wedge(corner, sides, unknown, problem, domain))
    return [tuple(wedges) for wedges in found]


def _medial_holes(ring: Any, least: float) -> list[Hole]:
    """Centres along the middle of a hole that is not round."""
    import shapely

    hole = shapely.Polygon(ring)
    rim = shapely.multipoints(shapely.line_interpolate_point(ring, np.arange(300) / 300, normalized=True))
    centres = shapely.points(shapely.get_coordinates(shapely.voronoi_polygons(rim, only_edges=True)))
    centres = centres[shapely.contains(hole, centres)]
    points = shapely.get_coordinates(centres)
    room = shapely.distance(ring, centres)
    holes: list[Hole] = []
    for index in np.argsort(-room):
        apart = all(np.linalg.norm(points[index] - other.point) > 0.9 * room[index] for other in holes)
        if apart and room[index] > least * room.max():
            holes.append(Hole(points[index], float(room[index])))
    return holes[:_MEDIAL_CENTRES]


def find_holes(region: Region, wedges: Sequence[Wedge]) -> tuple[Hole, ...]:
    """Balls cut out of the region, other holes in a plane one, and the ends of branch cuts."""
    holes = [
        Hole(np.array(shape.center), shape.radius)
        for index, shape in enumerate(region.shapes)
        if isinstance(shape, Ball) and region.level(np.array([shape.center]))[0] < -0.5 * shape.radius
        if len(shape.center) == 3 or any(arc.index == index and arc.sign < 0 for arc in outline(region))
    ]
    if len(region.bounds) == 3:
        return tuple(holes)
    candidates = []
    for wedge in wedges:
        if wedge.cut:
            end = wedge.point + np.linalg.solve(np.array([wedge.frame.real, wedge.frame.imag]), [-wedge.cut, 0.0])
            candidates.append(Hole(end, float(-region.level(end[None])[0])))
    if (
        any(arc.sign < 0 and not isinstance(arc.shape, Ball) for arc in outline(region))
        or len(region.shapes) > 2
        or not holes
    ):
        for polygon in as_polygons(region):
            for ring in polygon.interiors:
                cornered = any(
                    np.linalg.norm(np.array(ring.coords) - w.point, axis=1).min() < 1e-5 * region.size for w in wedges
                )
                candidates += _medial_holes(ring, 0.8 if cornered else 0.15)
    for candidate in candidates:
        if all(np.linalg.norm(candidate.point - hole.point) > 0.1 * candidate.radius for hole in holes):
            holes.append(candidate)
    return tuple(holes)
