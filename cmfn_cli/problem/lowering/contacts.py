"""What holds where two parts meet: the user's conditions, and the continuity of any unknown that both have."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, lengths, placed
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.region import BOUNDARY, BOX, INTERFACE
from cmfn_cli.problem.definition import Condition, Contact, Interface, Problem
from cmfn_cli.problem.interfaces import side_gap
from cmfn_cli.problem.lowering.layout import Layout
from cmfn_cli.symbolic.calculus import expanded, partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import (
    Expr,
    Jet,
    Slope,
    Where,
    at,
    contains,
    coordinate,
    jets_in,
    normal,
    number,
    unplaced,
)

Pair = tuple[int, int]
_ON_PLANE = 1e-8  # of an axis


def _plane(condition: Condition) -> tuple[int, float] | None:
    return condition.places[0][0] if len(condition.places) == 1 and len(condition.places[0]) == 1 else None


def _orientation(layout: Layout, condition: Condition, pair: Pair) -> Array:
    """At the points where the parts meet: 0 if it does not hold there, else 1 if its normal leaves the first."""
    (near, far), problem = layout.meetings[pair], layout.problem
    if any(not set(pair) & layout.supports[jet.unknown] for jet in condition.jets):
        return np.zeros(len(near))
    signs = np.ones(len(near))
    if plane := _plane(condition):
        signs = 1.0 * (np.abs(near[:, plane[0]] - plane[1]) < _ON_PLANE * lengths(problem.box)[plane[0]])
        signs *= np.sign(far - plane[1])[:, plane[0]] != np.sign(near - plane[1])[:, plane[0]]
    elif shapes := [problem.shapes[name] for name in condition.on if name in problem.shapes]:
        signs = np.sign(np.sum([Evaluator(near)(each) - Evaluator(far)(each) for each in shapes], axis=0))
    elif any(condition.places) or {BOUNDARY, BOX} & set(condition.on):
        return 0 * signs
    return signs * (Evaluator(near)(condition.mask) > 0)


def is_join(layout: Layout, condition: Condition) -> bool:
    is_own = any(len(layout.supports[jet.unknown]) < len(layout.masks) for jet in condition.jets)
    holds = is_own and any(_orientation(layout, condition, pair).any() for pair in layout.meetings)
    region = layout.problem.domain.region
    is_apart = not frozenset.intersection(*(layout.supports[jet.unknown] for jet in condition.jets))
    is_inner = set(condition.on) - {BOUNDARY, BOX, *(region.names if region else ())} or INTERFACE in condition.on
    if not holds and (is_inner or (is_apart and len(condition.places) == 1)):
        cause = "the parts of this condition's unknowns do not meet there"
        raise InputError(cause, condition.place, "A condition that joins two parts must stand where they meet.")
    return holds


def with_contacts(problem: Problem, layout: Layout, joins: list[Condition], slots: list[int]) -> Problem:
    """`problem` has the merged unknowns, and the rest the user's."""
    for pair in layout.meetings:
        _check_shared(layout, pair)
    if len(slots) == len(problem.names.unknowns) and all(len(own) == len(layout.masks) for own in layout.supports):
        return problem
    for pair in layout.meetings:
        _check_count(layout, joins, pair)
    is_layered = len(layout.axes) == 1
    interfaces = tuple(_interfaces(layout, joins, slots)) if is_layered else ()
    is_in_space = set(layout.axes) <= set(problem.cut_axes)
    if not is_layered and not is_in_space:
        cause = "parts that are no layers along one coordinate must lie still, in a plane or a solid"
        raise InputError(cause, problem.equations[0].place)
    contacts = [_contact(layout, joins, slots, pair) for pair in layout.meetings] if is_in_space else []
    return replace(problem, interfaces=interfaces, contacts=tuple(contacts))


def _shared(layout: Layout, pair: Pair) -> list[int]:
    return [unknown for unknown, own in enumerate(layout.supports) if own >= set(pair)]


def _check_shared(layout: Layout, pair: Pair) -> None:
    """An unknown of both parts stays smooth. With other coefficients on each side, a flux may be what was meant."""
    for unknown in _shared(layout, pair):
        leading = []
        for part in pair:
            order = layout.order(unknown, part, layout.axes)
            residuals = [e.residual for e in layout.equations[part]]
            jets = {j for each in residuals for j in jets_in(expanded(each)) if j.unknown == unknown}
            top = sorted(jet for jet in jets if order > 1 and max(jet.alpha[k] for k in layout.axes) == order)
            slopes = [partial(expanded(each), jet.symbol) for jet in top for each in residuals]
            leading.append((order, {each for each in slopes if each != 0}))
        if leading[0] != leading[1]:
            name = layout.problem.names.unknowns[unknown]
            raise InputError(
                f"it is ambiguous how {name} passes between two parts, since its highest derivatives differ in them",
                layout.equations[pair[1]][0].place,
                "Give each part an unknown of its own and join them, or write one equation with where(...) in it.",
            )


def _check_count(layout: Layout, joins: list[Condition], pair: Pair) -> None:
    ending = [(j, part) for j, own in enumerate(layout.supports) for part in pair if own & set(pair) == {part}]
    needed = sum(layout.order(unknown, part, layout.axes) for unknown, part in ending) / 2
    counts = np.sum(
        [0 * layout.meetings[pair][0][:, 0], *(_orientation(layout, each, pair) != 0 for each in joins)], axis=0
    )
    if len(layout.problem.box) > 1 and any(layout.order(j, part, layout.axes) % 2 for j, part in ending):
        return  # a pressure, or a flow across the interface, takes conditions that no count can tell
    if not (np.abs(counts - needed) < 1).all():
        point = int(np.abs(counts - needed).argmax())
        names = " and ".join(dict.fromkeys(layout.problem.names.unknowns[unknown] for unknown, _ in ending))
        where = layout.problem.names.of_point(layout.meetings[pair][0][point].round(8))
        cause = f"near {where}, {int(counts[point])} condition(s) join {names}, and {needed:g} are needed"
        place = (joins or layout.equations[pair[1]])[-1].place
        raise InputError(cause, place, "Usually one joins the values, and one the fluxes.")


def _continuous(layout: Layout, slots: list[int], pair: Pair) -> tuple[int, ...]:
    found = [0] * (max(slots) + 1)
    for unknown in _shared(layout, pair):
        found[slots[unknown]] = layout.order(unknown, pair[0], layout.axes)
    return tuple(found)


def _side_of(layout: Layout, jet: Jet, pair: Pair) -> int:
    return int(pair[0] not in layout.supports[jet.unknown])


def _outward(layout: Layout, condition: Condition, pair: Pair) -> Expr:
    """The residual, with no place and with the normal that leaves the first part."""
    residual = condition.residual
    axes = range(len(layout.problem.box))
    residual = unplaced(residual)
    _check_normals(layout, condition, pair)
    is_reversed = (_orientation(layout, condition, pair) < 0).any()
    return residual.xreplace({normal(axis): -normal(axis) for axis in axes}) if is_reversed else residual


def _check_normals(layout: Layout, condition: Condition, pair: Pair) -> None:
    """Fluxes that add up to nothing were written with each part's own normal, and would be misread."""
    jets, axis = condition.jets, layout.axes[0]
    if len(layout.problem.box) == 1 or not condition.residual.has(normal(axis)) or any(sum(j.alpha) != 1 for j in jets):
        return
    slopes = {j: partial(partial(condition.residual, j.symbol), normal(axis)) for j in jets if j.alpha[axis]}
    signs = [
        (_side_of(layout, jet, pair), slope > 0) for jet, slope in slopes.items() if slope.is_number and slope != 0
    ]
    if len(signs) == 2 and signs[0][0] != signs[1][0] and signs[0][1] == signs[1][1]:
        cause = "it is ambiguous whether the two normal derivatives point the same way"
        raise InputError(cause, condition.place, "There is one normal for both parts: write k1*A_n = k2*B_n.")


def _interfaces(layout: Layout, joins: list[Condition], slots: list[int]) -> list[Interface]:
    (axis,), box = layout.axes, layout.problem.box
    stops = [box[axis][0], *layout.planes[axis], box[axis][1]]
    labels = [int(layout.labels(placed(layout.points[:1], [(axis, sum(ends) / 2)]))[0]) for ends in pairwise(stops)]
    gap, found = side_gap(box[axis]), []
    for position, (before, after) in zip(stops[1:], pairwise(labels), strict=False):
        if (pair := (min(before, after), max(before, after))) not in layout.meetings:
            continue
        here = np.abs(layout.meetings[pair][0][:, axis] - position) < _ON_PLANE * (stops[-1] - stops[0])
        direction, conditions = 1 if before < after else -1, []
        for condition in (each for each in joins if _orientation(layout, each, pair)[here].any()):
            residual = _outward(layout, condition, pair)
            changes = {normal(k): sp.Integer(direction * (k == axis)) for k in range(len(box))}
            for jet in jets_in(residual):
                place = ((axis, position + direction * gap * (2 * _side_of(layout, jet, pair) - 1)),)
                changes[jet.symbol] = Jet(slots[jet.unknown], jet.alpha, place).symbol
            residual, mask = (at(each, ((axis, position),)) for each in (residual.xreplace(changes), condition.mask))
            conditions.append(replace(condition, residual=residual, on=(), mask=mask))
        shared = {slots[unknown] for unknown in _shared(layout, pair)}
        continuous = (max(order, slot in shared) for slot, order in enumerate(_continuous(layout, slots, pair)))
        found.append(Interface(axis, position, tuple(continuous), tuple(conditions)))
    return found


def _contact(layout: Layout, joins: list[Condition], slots: list[int], pair: Pair) -> Contact:
    """Each condition as a sum of two shares, one from each side."""
    if any(contains(each.residual, Slope) for part in pair for each in layout.equations[part]) and _shared(
        layout, pair
    ):
        cause = "beside parts, a jump inside a derivative of an unknown that they share is not supported"
        raise InputError(cause, layout.equations[pair[0]][0].place, "Give each part an unknown of its own.")
    shares = []
    own = [each for each in joins if _orientation(layout, each, pair).any()]
    for condition in own:
        residual = _outward(layout, condition, pair)
        mask = condition.mask
        first, second = ([j for j in jets_in(residual) if _side_of(layout, j, pair) == side] for side in (0, 1))
        if any(set(jets_in(partial(residual, jet.symbol))) & set(second) for jet in first):
            cause = "in a plane or a solid, a join must be a sum of terms that each belong to one part"
            raise InputError(cause, condition.place)
        if plane := _plane(condition):
            slack = _ON_PLANE * lengths(layout.problem.box)[plane[0]]
            mask = Where(slack**2 - (coordinate(plane[0]) - number(plane[1])) ** 2, mask, 0)
        without = (
            residual.xreplace(dict.fromkeys((j.symbol for j in jets), sp.S.One))
            for jets in (second, first, first + second)
        )
        near, far, neither = without
        merged = {jet.symbol: jet._replace(unknown=slots[jet.unknown]).symbol for jet in jets_in(residual)}
        shares.append((Where(mask, near.xreplace(merged), 0), Where(mask, (far - neither).xreplace(merged), 0)))
    masks = layout.masks[pair[0]], layout.masks[pair[1]]
    return Contact(masks, _continuous(layout, slots, pair), tuple(shares), tuple(own), layout.probes(pair))
