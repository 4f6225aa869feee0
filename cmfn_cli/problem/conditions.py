"""Conditions as written, to conditions on faces, points and named parts of the boundary."""

import re
from dataclasses import replace

import sympy as sp

from cmfn_cli.arrays import Box, placed, scattered
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.geometry.region import BOUNDARY, BOX
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading import grammar
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.evaluate import Evaluator, value_of
from cmfn_cli.symbolic.symbols import (
    Delta,
    Expr,
    Jet,
    Pins,
    Where,
    at,
    axes_in,
    contains,
    coordinate,
    is_known,
    jets_in,
    normal,
    number,
    symbols_in,
)


def read_condition(text: Text, scope: Scope, domain: Domain, sides: tuple[int, ...]) -> list[Condition]:
    """`sides` are the axes whose ends make up the boundary of a plain box."""
    grammar.check_limits(text)
    statement, mask = _split_mask(text, scope)
    statement, *targets = statement.split(r"\s+on\s+")
    statement, *spot = statement.split(r"\s+at\s+") if "at" not in scope else [statement]
    if len(targets) > 1 or len(spot) > 1:
        raise text.error("the place is given twice", "List several shapes as in: u = 0 on hole, rim")
    if targets and "=" in targets[0].value:
        targets, spot = [], targets
    on = _targets(targets[0], domain) if targets else ()
    scope.space_used |= bool(on)
    conditions = []
    for residual in Reading(statement, scope, needs_places=not (on or spot)).residuals():
        if contains(residual, Delta):
            raise text.error("delta is supported in equations only")
        residual = at(scope.differentiate.flatten(residual), _spot(spot[0], scope) if spot else ())
        condition = Condition(text.value, text.place, _snapped(residual, domain.box, scope, text), on, mask)
        if not jets_in(condition.residual):
            raise text.error("the condition has no unknown in it")
        conditions += _on_boundary(condition, domain, sides) if on else _at_places(condition, domain, scope)
    if not conditions:
        raise text.error("the condition applies nowhere on the boundary", "Check the test after 'where'.")
    return conditions


def _split_mask(text: Text, scope: Scope) -> tuple[Text, Expr]:
    for match in re.finditer(r"(?<=[^-+*/=^(\s]),?\s+(where|for)\b", text.value):
        rest = text.part(match.end())
        is_call = rest.value.startswith("(") and len(rest.part(1).split(",")) > 2
        if not text.depth(match.start()) and not is_call and match[1] not in scope:
            mask = Reading(rest, scope).indicator()
            if not is_known(mask):
                raise rest.error("the test after 'where' may use only coordinates and parameters")
            return text.part(0, match.start()), mask
    return text, sp.S.One


def _spot(text: Text, scope: Scope) -> Pins:
    """The place in `u = 0 at x = 1`."""
    pins = []
    for part in text.split(r",|\band\b"):
        name, *value = part.split("==?")
        named = Reading(name, scope).expression()
        if len(value) != 1 or not named.is_Symbol or not axes_in(named):
            raise part.error("a place is written as coordinate = value", "Write it as in: u = 0 at x = 1")
        pins.append((axes_in(named)[0], Reading(value[0], scope).number()))
    return tuple(pins)


def _targets(text: Text, domain: Domain) -> tuple[str, ...]:
    known = [BOUNDARY, *(domain.region.names if domain.region else [BOX])]
    names = []
    for part in text.split(r",|\band\b"):
        name = part.value.removeprefix("the ").strip()
        if name not in known and (name := name.lower()) not in (BOUNDARY, BOX):
            raise part.error(f"'{part.value}' is not a shape of the region", suggest(part.value, known))
        names.append(name)
    return tuple(names)


def _snapped(residual: Expr, box: Box, scope: Scope, text: Text) -> Expr:
    """Places within rounding of an end are moved onto it; those beyond it are refused."""

    def snap(axis: int, value: float) -> float:
        low, high = box[axis]
        slack = 1e-10 * (high - low)
        if not low - slack <= value <= high + slack:
            name = scope.names.coordinates[axis]
            raise text.error(
                f"{name} = {value:.12g} is outside the domain [{low:.12g}, {high:.12g}]", "Move one of them."
            )
        return low if value < low + slack else high if value > high - slack else value

    moved = {
        jet.symbol: jet._replace(place=tuple((axis, snap(axis, value)) for axis, value in jet.place)).symbol
        for jet in jets_in(residual)
    }
    return residual.xreplace(moved)


def _on_face(condition: Condition, place: Pins, box: Box) -> list[Condition]:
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
    applies = Evaluator(placed(scattered(box, 20_000), place))(mask) if symbols_in(mask) else [value_of(mask)]
    if not max(applies):
        return []
    residual = at(condition.residual.xreplace(outward), place)
    if not jets_in(residual):
        raise InputError("the condition has no unknown in it on one side", condition.place)
    return [replace(condition, residual=residual, on=(), mask=sp.S.One if min(applies) else mask)]


def uses_normal(expression: Expr) -> bool:
    return any(symbol.name[0] == "!" for symbol in symbols_in(expression))


def _on_boundary(condition: Condition, domain: Domain, sides: tuple[int, ...]) -> list[Condition]:
    if any(condition.places):
        raise InputError(
            "the condition gives both a place and 'on'", condition.place, "Write it as in: u = 0 on boundary"
        )
    if domain.region:
        return [condition]
    faces = [((axis, end),) for axis in sides for end in domain.box[axis]]
    return [part for face in faces for part in _on_face(condition, face, domain.box)]


def _at_places(condition: Condition, domain: Domain, scope: Scope) -> list[Condition]:
    place, places = condition.place, condition.places
    if not all(places):
        example = f"{scope.names.unknowns[0]}({', '.join(['0', *scope.names.coordinates[1:]])})"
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
    return [condition] if len(places) > 1 else _on_face(condition, places[0], domain.box)


def as_boundary(condition: Condition, domain: Domain) -> Condition:
    """A condition on one coordinate plane, as a condition on the part of the boundary in that plane."""
    ((axis, value),) = condition.places[0]
    unplaced = {jet.symbol: jet._replace(place=()).symbol for jet in jets_in(condition.residual)}
    slack = 1e-10 * (domain.box[axis][1] - domain.box[axis][0])
    mask = Where(slack**2 - (coordinate(axis) - number(value)) ** 2, condition.mask, 0)
    return replace(condition, residual=condition.residual.xreplace(unplaced), on=(BOUNDARY,), mask=mask)


def periodic_conditions(axis: int, orders: list[int], scope: Scope, box: Box, place: Place) -> list[Condition]:
    """Each unknown, and its derivatives below the equation's order, match at the two ends."""
    conditions = []
    for unknown, order in enumerate(orders):
        for count in range(max(order, 1)):
            alpha = tuple(count * (other == axis) for other in range(len(box)))
            low, high = (Jet(unknown, alpha, ((axis, end),)).symbol for end in box[axis])
            conditions.append(Condition(f"periodic in {scope.names.coordinates[axis]}", place, low - high))
    return conditions
