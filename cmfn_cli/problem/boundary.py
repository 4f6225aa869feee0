"""Which conditions hold on which piece of a region's boundary."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, scattered
from cmfn_cli.geometry.outline import Arc, outline
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.intervals import Enclosure, coordinate_ranges
from cmfn_cli.symbolic.symbols import Expr, Where, is_known, is_of_coordinates, nodes


class Piece(NamedTuple):
    arc: Arc
    conditions: tuple[Condition, ...]


def embedded(domain: Domain, points: Array, others: Array | None = None) -> Array:
    """Points in space, given all the coordinates; the rest default to an ordinary interior value."""
    full = np.tile(scattered(domain.box, 1)[0] if others is None else others, (len(points), 1))
    full[:, domain.space] = points
    return full


def evaluator(domain: Domain, points: Array, normals: Array) -> Evaluator:
    return Evaluator(embedded(domain, points), embedded(domain, normals, np.zeros(len(domain.box))))


def applies(condition: Condition, domain: Domain, points: Array, normals: Array) -> Array:
    """Which of the boundary points the condition covers."""
    assert domain.region
    named = np.any([domain.region.touches(name, points) for name in condition.on], axis=0)
    return named & (evaluator(domain, points, normals)(condition.mask) > 0)


def _may_flip(domain: Domain, switch: Expr, boxes: Boxes) -> Array:
    bounds = Enclosure(coordinate_ranges(*(embedded(domain, corner) for corner in boxes)))(switch)
    return np.broadcast_to(bounds.straddles, boxes.size)


def pieces(domain: Domain, conditions: Sequence[Condition]) -> list[Piece]:
    """The outline of a plane region, cut wherever a condition starts, ends or switches its data."""
    assert domain.region
    on_boundary = [condition for condition in conditions if condition.on]
    switches = [node.args[0] for c in on_boundary for node in nodes(c.residual, Where) if is_known(node.args[0])]
    masks = [node.args[0] for condition in on_boundary for node in nodes(condition.mask, Where)]
    placed = [switch for switch in (*masks, *switches) if is_of_coordinates(switch)]

    def label(arc: Arc, fractions: Array) -> Array:
        tests = [*(condition.mask for condition in on_boundary), *switches]
        values = evaluator(domain, arc.points(fractions), arc.normals(fractions)).many(tests)
        return (
            np.sum([np.sqrt(index + np.pi) * (value > 0) for index, value in enumerate(values)], axis=0) + 0 * fractions
        )

    # Several probes, since a curve may touch another shape at any one of them.
    inner = np.array([0.19, 0.43, 0.71])
    return [
        Piece(arc, tuple(c for c in on_boundary if applies(c, domain, arc.points(inner), arc.normals(inner)).all()))
        for whole in outline(domain.region)
        for arc in whole.split(label, [partial(_may_flip, domain, switch) for switch in dict.fromkeys(placed)])
    ]
