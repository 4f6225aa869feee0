"""Equations and conditions as written, with the places and parts that they name."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from cmfn_cli.arrays import Box
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.geometry.region import BOUNDARY, BOX, INTERFACE
from cmfn_cli.problem.conditions import named_sides
from cmfn_cli.problem.definition import Condition, Domain, Equation
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.regions import Shapes
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading import document, grammar
from cmfn_cli.reading.document import Node, place_of
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.distant import local_jets
from cmfn_cli.symbolic.symbols import Delta, Expr, Pins, at, axes_in, contains, is_known, jets_in, uses_normal

_EVERYWHERE = ("domain", "the domain", "region", "the region")


def read_equations(keys: Mapping[str, Node], scope: Scope, shapes: Shapes) -> tuple[Equation, ...]:
    equations = []
    for text in document.as_statements(keys["equations"], "an equation"):
        grammar.check_limits(text)
        statement, part = _split_part(text, scope, shapes)
        reading = Reading(statement, scope)
        residuals = reading.residuals()
        if reading.equals_signs > 1:
            raise text.error("an equation has one '='", "Start each equation on its own line, after a dash.")
        for residual in residuals:
            if not jets_in(flat := scope.differentiate.flatten(residual)):
                raise text.error("the equation has no unknown in it" if residuals[1:] == [] else _EMPTY_COMPONENT)
            if any(jet.place for jet in local_jets(flat)) or uses_normal(residual):
                cause = "a value at a place, or the normal, belongs under 'conditions'"
                raise text.error(cause, "If a bracket after an unknown is a factor, write * before it.")
            equations.append(Equation(text.value, text.place, residual, part))
    unknowns = scope.names.unknowns
    if len(equations) != len(unknowns) and all(each.part == 1 for each in equations):
        cause = f"there are {len(equations)} equation(s) for {len(unknowns)} unknown(s)"
        raise InputError(cause, place_of(keys["equations"]), "Give one equation for each unknown.")
    used = {jet.unknown for equation in equations for jet in jets_in(scope.differentiate.flatten(equation.residual))}
    if unused := [name for index, name in enumerate(unknowns) if index not in used]:
        raise InputError(f"'{unused[0]}' is in no equation", place_of(keys["unknowns"]))
    return tuple(equations)


_EMPTY_COMPONENT = "a component of the equation has no unknown in it"


def _split_part(text: Text, scope: Scope, shapes: Shapes) -> tuple[Text, Expr]:
    statement, mask = _split_mask(text, scope)
    statement, *named = statement.split(r",?\s+in\s+") if "in" not in scope else [statement]
    if named[1:]:
        raise text.error("the part is given twice", "Combine shapes as in: in box - core")
    if named and named[0].value not in _EVERYWHERE:
        return statement, mask * shapes.indicator(named[0])
    return statement, mask


def read_conditions(text: Text, scope: Scope, domain: Domain, shapes: Shapes) -> list[Condition]:
    grammar.check_limits(text)
    statement, mask = _split_mask(text, scope)
    statement, *targets = statement.split(r"\s+on\s+")
    statement, *spot = statement.split(r"\s+at\s+") if "at" not in scope else [statement]
    if len(targets) > 1 or len(spot) > 1:
        raise text.error("the place is given twice", "List several shapes as in: u = 0 on hole, rim")
    if targets and "=" in targets[0].value:
        targets, spot = [], targets
    on, sides = _targets(targets[0], domain, shapes) if targets else ((), [])
    scope.space_used |= bool(targets)
    if sides and scope.space_doubt and len(scope.space) > 1 and "space" in scope.space_doubt[1]:
        raise text.error(f"a side's name is ambiguous here: {scope.space_doubt[0]}", scope.space_doubt[1])
    conditions = []
    for residual in Reading(statement, scope, needs_places=not (targets or spot)).residuals():
        if contains(residual, Delta):
            raise text.error("delta is supported in equations only")
        residual = at(scope.differentiate.flatten(residual), _spot(spot[0], scope) if spot else ())
        condition = Condition(text.value, text.place, _snapped(residual, domain.box, scope, text), on, mask)
        if not jets_in(condition.residual):
            raise text.error("the condition has no unknown in it")
        if targets and any(condition.places):
            raise text.error("the condition gives both a place and 'on'", "Write it as in: u = 0 on boundary")
        conditions += [condition] * (bool(on) or not sides)
        conditions += [replace(condition, residual=at(condition.residual, side), on=()) for side in sides]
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
        pins.append((axes_in(named)[0], Reading(value[0], scope).number(may_be_infinite=True)))
    return tuple(pins)


def _targets(text: Text, domain: Domain, shapes: Shapes) -> tuple[tuple[str, ...], list[Pins]]:
    """The shapes that it names, and the sides of the box."""
    known = [BOUNDARY, BOX, *shapes.declared]
    sides = named_sides(domain)
    names, faces = [], []
    for part in text.split(r",|\band\b"):
        name = part.value.removeprefix("the ").strip()
        if name in known or (name := name.lower()) in (BOUNDARY, BOX, INTERFACE):
            names.append(name)
        elif name in sides:
            faces.append(sides[name])
        else:
            raise part.error(f"'{part.value}' is not a shape of the region", suggest(part.value, [*known, *sides]))
    return tuple(names), faces


def _snapped(residual: Expr, box: Box, scope: Scope, text: Text) -> Expr:
    """Places within rounding of an end are moved onto it; those beyond it are refused."""

    def snap(axis: int, value: float) -> float:
        low, high = box[axis]
        slack = 1e-10 * (high - low if math.isfinite(high - low) else min(abs(low), abs(high), 1e-300))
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
