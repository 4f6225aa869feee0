"""Materials: the parts of the domain in each of which the equations' known switches stay on one side."""

import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy as sp

from cmfn_cli.geometry.shapes import Slit
from cmfn_cli.problem.definition import Domain, Problem
from cmfn_cli.symbolic.canonical import digest
from cmfn_cli.symbolic.piecewise import kink_factor
from cmfn_cli.symbolic.switches import aligned_axis, factors
from cmfn_cli.symbolic.symbols import (
    Expr,
    Where,
    axes_in,
    contains,
    coordinate,
    is_of_coordinates,
    nodes,
    number,
)

_MOST_BRANCHES = 64  # of one switch; with more, it is traced as a whole


def is_material_switch(switch: Expr, axes: tuple[int, ...]) -> bool:
    return is_of_coordinates(switch) and set(axes_in(switch)) <= set(axes)


def _outermost(expression: Expr, axes: tuple[int, ...]) -> Iterator[Expr]:
    seen, waiting = set(), [expression]
    while waiting:
        if (node := waiting.pop()) not in seen and contains(node, Where):
            seen.add(node)
            if isinstance(node, Where) and is_material_switch(node.args[0], axes):
                yield node
            else:
                waiting += node.args


def _with_sides_apart(switch: Expr, above: Expr, below: Expr) -> Expr:
    """The two sides of a band, a < f < b or |f| < c, may share a leaf, but must not share a polynomial."""
    if isinstance(above, Where) and (switch + above.args[0]).is_number:
        return Where(switch, above, below + 1)
    kink, *more = list(nodes(switch, Where)) or [None]
    if (
        more
        or not kink
        or kink.args[1] + kink.args[2] != 0
        or not (middle := switch.xreplace({kink: sp.S.Zero})).is_number
    ):
        return Where(switch, above, below)
    side = Where(kink.args[0], 1, 0)
    return Where(switch, above, below + side) if middle > 0 else Where(switch, above + side, below)


@lru_cache(10_000)
def _number(expression: Expr, salt: str, axes: tuple[int, ...]) -> Expr:
    """A formula whose value is a different whole number for each different set of branches taken."""
    if isinstance(expression, Where) and is_material_switch(expression.args[0], axes):
        switch = expression.args[0]
        above, below = (_number(branch, salt, axes) for branch in expression.args[1:])
        return _with_sides_apart(switch, above, below) if aligned_axis(switch) is None else Where(switch, above, below)
    own = zlib.crc32((salt + digest(expression)).encode())
    return sp.Add(own, *(_number(node, salt + digest(node)[:8], axes) for node in _outermost(expression, axes)))


def _slit_sides(slits: list[Slit], space: tuple[int, ...]) -> Iterator[Expr]:
    """The tree is cut along a slit that follows an axis; any other makes two materials of its two sides."""
    x, y = map(coordinate, space)
    for start, end in (side for slit in slits for side in slit.sides() if (side[0] != side[1]).all()):
        yield number(end[0] - start[0]) * (y - number(start[1])) - number(end[1] - start[1]) * (x - number(start[0]))


def material_of(formulas: Sequence[Expr], axes: tuple[int, ...]) -> Expr:
    outer = dict.fromkeys(node for each in formulas for node in _outermost(each, axes))
    return sp.Add(*(_number(node, digest(node), axes) for node in outer))


def material_formula(problem: Problem, domain: Domain) -> Expr:
    axes = domain.space
    shapes = domain.region.shapes if domain.region else ()
    formulas = [*(each.residual for each in problem.equations), *(part for c in problem.contacts for part in c.parts)]
    slits = [shape for shape in shapes if isinstance(shape, Slit)]
    sides = [Where(each, 1, 0) for each in _slit_sides(slits, axes)] if slits else []
    return material_of([*formulas, *sides], axes)


def _smooth_branches(switch: Expr) -> list[Expr]:
    """|f| < c has its zeros among those of f < c and -f < c, which are traced with ease however close they lie."""
    done, waiting = list[Expr](), [switch]
    while waiting and len(done) + len(waiting) <= _MOST_BRANCHES:
        each = waiting.pop()
        if kinks := [node for node in nodes(each, Where) if kink_factor(node) is not None]:
            waiting += [each.xreplace({kinks[0]: branch}) for branch in kinks[0].args[1:]]
        elif axes_in(each):
            done.append(each)
    return [switch] if waiting else done


def switches_in(formula: Expr, axes: tuple[int, ...]) -> list[Expr]:
    """The functions on whose zeros a material formula can change."""
    found: dict[Expr, None] = {}
    waiting, seen = [formula], set[Expr]()
    while waiting:
        for node in set(_outermost(waiting.pop(), axes)) - seen:
            seen.add(node)
            found |= dict.fromkeys(part for each in _smooth_branches(node.args[0]) for part in factors(each))
            waiting += node.args[1:]
    return sorted(found, key=digest)
