"""Unknowns of different parts become one, which may jump where the parts meet; the user's conditions join it there."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp

from cmfn_cli.arrays import placed
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.region import BOUNDARY
from cmfn_cli.problem.definition import Condition, Equation, Problem
from cmfn_cli.problem.lowering.contacts import is_join, with_contacts
from cmfn_cli.problem.lowering.layout import Layout
from cmfn_cli.problem.lowering.rewriting import Change
from cmfn_cli.symbolic.distant import Integral, Over, outermost
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, jets_in


def with_parts_merged(problem: Problem) -> Problem:
    layout = Layout(problem)
    if not problem.has_parts or len(layout.masks) == 1:
        for condition in problem.conditions:
            if set(condition.on) - {BOUNDARY, *(problem.domain.region.names if problem.domain.region else ())}:
                cause = f"'{condition.on[-1]}' is not a shape of the region, and no equations meet there"
                raise InputError(
                    cause, condition.place, "Name it under 'region', or end each equation with 'in SHAPE'."
                )
        return replace(problem, equations=tuple(replace(each, part=sp.S.One) for each in problem.equations))
    _check_integrals(layout)
    slots = _slots(layout)
    names = defaultdict[int, list[str]](list)
    for name, slot in zip(problem.names.unknowns, slots, strict=True):
        names[slot].append(name)

    def merged(residual: Expr) -> Expr:
        return residual.xreplace({j.symbol: j._replace(unknown=slots[j.unknown]).symbol for j in jets_in(residual)})

    def formulas(given: dict[int, Expr]) -> dict[int, Expr]:
        by_part = [{slots[j]: each for j, each in given.items() if part in layout.supports[j]} for part in parts]
        return {slots[j]: layout.chosen([own.get(slots[j], sp.S.Zero) for own in by_part]) for j in given}

    parts = range(len(layout.masks))
    filled = [_filled(layout, part, slots) for part in parts]
    equations = tuple(
        Equation(
            "; ".join(dict.fromkeys(each.text for each in own if each.text)),
            own[0].place,
            layout.chosen([merged(each.residual) if each.text else each.residual for each in own]),
        )
        for own in zip(*filled, strict=True)
    )
    joins = [each for each in problem.conditions if is_join(layout, each)]
    outer = [each for each in problem.conditions if each not in joins]
    columns = tuple(
        replace(each, unknown=slots[each.unknown], part=mask if mask != 1 else None)
        for each in problem.view.columns
        for mask in [layout.mask_of(layout.supports[each.unknown])]
    )
    orders = np.zeros((len(parts), len(names), len(problem.box)))
    for unknown, part, axis in product(range(len(slots)), parts, range(len(problem.box))):
        orders[part, slots[unknown], axis] += layout.order(unknown, part, [axis])
    lowered = replace(
        problem,
        names=replace(problem.names, unknowns=tuple("|".join(names[slot]) for slot in range(len(names)))),
        equations=equations,
        conditions=_within_parts(layout, outer, merged),
        exact=formulas(problem.exact),
        guess=formulas(problem.guess),
        view=replace(problem.view, columns=columns),
        has_one_order=not np.ptp(orders, axis=0).any(),
    )
    return with_contacts(lowered, layout, joins, slots)


def _check_integrals(layout: Layout) -> None:
    for statement in layout.problem.statements:
        for node in outermost(statement.residual, (Integral, Over)):
            if any(len(layout.supports[jet.unknown]) < len(layout.masks) for jet in jets_in(node)):
                raise InputError(
                    "an integral of an unknown that has a part of its own is not supported", statement.place
                )


def _slots(layout: Layout) -> list[int]:
    """For each unknown, the merged one that it belongs to: the first that none of its parts has yet."""
    taken: list[frozenset[int]] = []
    slots = []
    for support in layout.supports:
        slots.append(slot := next((index for index, own in enumerate(taken) if not own & support), len(taken)))
        taken[slot : slot + 1] = [support.union(*taken[slot : slot + 1])]
    return slots


def _filled(layout: Layout, part: int, slots: list[int]) -> list[Equation]:
    """A part's equations, one for each merged unknown. One that it lacks is zero there."""
    own = iter(layout.equations[part])
    zero = (0,) * len(layout.problem.box)
    present = {slot for slot, support in zip(slots, layout.supports, strict=True) if part in support}
    place = layout.equations[part][0].place
    return [
        next(own) if slot in present else Equation("", place, Jet(slot, zero).symbol) for slot in range(max(slots) + 1)
    ]


def _within_parts(layout: Layout, conditions: list[Condition], merged: Change) -> tuple[Condition, ...]:
    """Each holds where its unknowns exist. Those that share a place and between them cover the parts become one."""
    found: list[tuple[Condition, dict[int, Expr]]] = []
    for condition in conditions:
        supports = [layout.supports[jet.unknown] for jet in condition.jets]
        if len(condition.places) > 1:
            _check_places(layout, condition)
            supports = []
        residuals = dict.fromkeys(
            frozenset(range(len(layout.masks))).intersection(*supports), merged(condition.residual)
        )
        condition = replace(condition, residual=merged(condition.residual))
        for index, (other, own) in enumerate(found):
            is_alike = (other.on, other.mask, other.jets) == (condition.on, condition.mask, condition.jets)
            if is_alike and not set(own) & set(residuals) and not set(layout.axes) <= set(condition.pinned):
                found[index] = replace(other, text=f"{other.text}; {condition.text}"), own | residuals
                break
        else:
            found.append((condition, residuals))
    joined = []
    for condition, own in found:
        residual = layout.chosen([own.get(part, condition.residual) for part in range(len(layout.masks))])
        mask = layout.mask_of(frozenset(own))
        joined.append(
            replace(condition, residual=residual, mask=mask if condition.mask == 1 else Where(mask, condition.mask, 0))
        )
    return tuple(joined)


def _check_places(layout: Layout, condition: Condition) -> None:
    for jet in condition.jets:
        if not np.isin(layout.labels(placed(layout.points[:200], jet.place)), list(layout.supports[jet.unknown])).all():
            name = layout.problem.names.unknowns[jet.unknown]
            raise InputError(f"{name} does not exist at its place in this condition", condition.place)
