"""Conditions on the faces of a box, at points, and on named parts of the boundary."""

import math
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from cmfn_cli.arrays import Box, lengths, placed, scattered
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.region import BOUNDARY
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.symbolic.evaluate import Evaluator, value_of
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import (
    Jet,
    Pins,
    Where,
    at,
    axes_in,
    coordinate,
    jets_in,
    normal,
    number,
    symbols_in,
    unplaced,
    uses_normal,
)


def named_sides(domain: Domain) -> dict[str, Pins]:
    space = domain.space
    pairs = {("left", "right"): space[0], ("bottom", "top"): space[-1]}
    pairs |= {("front", "back"): space[1]} if len(space) == 3 else {}
    return {
        name: ((axis, end),) for names, axis in pairs.items() for name, end in zip(names, domain.box[axis], strict=True)
    }


def on_face(condition: Condition, place: Pins, box: Box) -> list[Condition]:
    """The condition at one place, with a mask only if that leaves part of the face out."""
    mask = at(condition.mask, place)
    outward = {normal(axis): sp.S.Zero for axis in range(len(box))}
    if len(place) == 1 and place[0][1] in box[place[0][0]]:
        outward[normal(place[0][0])] = sp.Integer(1 if place[0][1] == box[place[0][0]][1] else -1)
    elif uses_normal(condition.residual):
        raise InputError(
            "a normal derivative has no meaning away from a side",
            condition.place,
            "On an inner line, write u_x or u_y.",
        )
    if not symbols_in(mask):
        applies = [value_of(mask)]
    elif math.isinf(lengths(box).sum()):  # it is looked at again once the box is finite
        applies = [0.0, 1.0]
    else:
        applies = Evaluator(placed(scattered(box, 20_000), place))(mask).tolist()
    if not max(applies):
        return []
    residual = at(condition.residual.xreplace(outward), place)
    if not jets_in(residual):
        raise InputError("the condition has no unknown in it on one side", condition.place)
    return [replace(condition, residual=residual, on=(), mask=sp.S.One if min(applies) else mask)]


def at_places(condition: Condition, problem: Problem) -> list[Condition]:
    place, places, domain, names = condition.place, condition.places, problem.domain, problem.as_stated.names
    if not all(places):
        example = f"{names.unknowns[0]}({', '.join(['0', *names.coordinates[1:]])})"
        raise InputError("the condition does not say where it holds", place, f"Write {example}, or add 'on boundary'.")
    if len({tuple(axis for axis, _ in pins) for pins in places}) > 1:
        raise InputError("the values in one condition must all fix the same coordinates", place)
    if len(places) > 1 and (
        set(axes_in(condition.residual)) & set(condition.pinned) or uses_normal(condition.residual)
    ):
        raise InputError("with values at several places, the fixed coordinate or the normal is ambiguous", place)
    in_space = set(condition.pinned) & set(domain.space)
    if domain.region and in_space and in_space != set(domain.space):
        if len(places) > 1 or len(condition.pinned) > 1:
            raise InputError("on a region, a condition may join points but not sides", place)
        return [condition]
    if domain.region and in_space:
        centre = scattered(domain.box, 1)
        if not all(domain.contains(placed(centre, pins))[0] for pins in places):
            raise InputError("the point is outside the region of the domain", place)
    return [condition] if len(places) > 1 else on_face(condition, places[0], domain.box)


def as_boundary(condition: Condition, domain: Domain) -> Condition:
    """A condition on one coordinate plane, as a condition on the part of the boundary in that plane."""
    ((axis, value),) = condition.places[0]
    slack = 1e-10 * (domain.box[axis][1] - domain.box[axis][0])
    mask = Where(slack**2 - (coordinate(axis) - number(value)) ** 2, condition.mask, 0)
    return replace(condition, residual=unplaced(condition.residual), on=(BOUNDARY,), mask=mask)


def periodic_conditions(axis: int, orders: Mapping[int, int], names: Names, box: Box, place: Place) -> list[Condition]:
    """Each unknown, and its derivatives below the equation's order, match at the two ends."""
    conditions = []
    for unknown, order in orders.items():
        for count in range(max(order, 1)):
            alpha = tuple(count * (other == axis) for other in range(len(box)))
            low, high = (Jet(unknown, alpha, ((axis, end),)).symbol for end in box[axis])
            conditions.append(Condition(f"periodic in {names.coordinates[axis]}", place, low - high))
    return conditions
