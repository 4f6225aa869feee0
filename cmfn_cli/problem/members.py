"""The member of a family at given values of its parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from cmfn_cli.geometry.frames import Frame
from cmfn_cli.problem.definition import Domain, Problem
from cmfn_cli.problem.lowering.passes import lower
from cmfn_cli.problem.lowering.rewriting import Change
from cmfn_cli.symbolic.distant import Moved
from cmfn_cli.symbolic.symbols import Expr, Jet, Slope, coordinate, jets_in, normal, number


def _fixing(kept: Sequence[int], values: dict[int, float]) -> Change:
    """Puts in the parameters' values, and numbers the other coordinates afresh."""
    new = {axis: index for index, axis in enumerate(kept)}
    symbols = {kind(axis): kind(index) for axis, index in new.items() for kind in (coordinate, normal)}
    symbols |= {coordinate(axis): number(value) for axis, value in values.items()}
    symbols |= {normal(axis): sp.S.Zero for axis in values}

    @cache
    def fixed(node: Expr) -> Expr:
        if node.is_Symbol and (jets := jets_in(node)):
            unknown, alpha, place = jets[0]
            own = Jet(unknown, tuple(alpha[axis] for axis in kept), tuple((new[axis], at) for axis, at in place))
            return own.symbol if sum(own.alpha) == sum(alpha) else sp.S.Zero
        if isinstance(node, Moved):
            return Moved(fixed(node.args[0]), *(fixed(node.position[axis]) for axis in kept))
        if isinstance(node, Slope):
            return Slope(fixed(node.args[0]), new[int(node.args[1])])
        return node.func(*map(fixed, node.args)) if node.args else symbols.get(node, node)

    return fixed


def _domain(domain: Domain, kept: Sequence[int]) -> Domain:
    space = tuple(kept.index(axis) for axis in domain.space if axis in kept) or (0,)
    frame = domain.frame and Frame(
        domain.frame.geometry, tuple(None if axis is None else kept.index(axis) for axis in domain.frame.axes)
    )
    return Domain(tuple(domain.box[axis] for axis in kept), space, domain.region, frame)


def member(family: Problem, values: dict[int, float]) -> Problem:
    """The ordinary problem in the other coordinates, lowered as the family is."""
    stated, choices = family.as_stated, family.view.choices
    kept = [axis for axis in range(len(stated.box)) if axis not in values]
    fixed = _fixing(kept, values)
    own = replace(
        stated,
        names=replace(stated.names, coordinates=tuple(stated.names.coordinates[axis] for axis in kept)),
        domain=_domain(stated.domain, kept),
        equations=tuple(replace(e, residual=fixed(e.residual), part=fixed(e.part)) for e in stated.equations),
        conditions=tuple(replace(c, residual=fixed(c.residual), mask=fixed(c.mask)) for c in stated.conditions),
        periodic=tuple(map(kept.index, stated.periodic)),
        exact={},
        guess={unknown: fixed(each) for unknown, each in stated.guess.items()},
        history={unknown: fixed(each) for unknown, each in stated.history.items()},
        shapes={name: fixed(each) for name, each in stated.shapes.items()},
    )
    return lower(own, choices._replace(maps=tuple(choices.maps[axis] for axis in kept)))
