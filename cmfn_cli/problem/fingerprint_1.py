"""The fingerprint in files of format 1. It hashed a `repr`, whose text is frozen here, letter for letter."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, Box
from cmfn_cli.geometry.region import Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon, Shape
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.interfaces import interface_at
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.calculus import expanded
from cmfn_cli.symbolic.canonical import parts
from cmfn_cli.symbolic.evaluate import Evaluator, value_of
from cmfn_cli.symbolic.piecewise import kink_factor
from cmfn_cli.symbolic.switches import aligned_axis, factors
from cmfn_cli.symbolic.symbols import Delta, Expr, Slope, Where, at, nodes
from cmfn_cli.symbolic.zeros import bisect

# The keys of the canonical form that this text covers. A problem with any other was never saved in format 1.
COVERED = frozenset(
    {"coordinates", "unknowns", "constants", "box", "space", "region", "equations", "conditions"}
    | {"guess", "trial", "eigenvalues", "starts", "data"}
)

# sympy prints a function's class name, and orders terms by it and by whether `nargs` is set.
_FUNCTIONS = {
    word: type(name, (sp.Function,), {"nargs": operands} if operands else {})
    for word, name, operands in (
        ("where", "Where", 3),
        ("derivative", "Slope", 2),
        ("delta", "Delta", 1),
        ("exp", "Exp", 1),
        ("gamma", "Gamma", None),
        ("polygamma", "Polygamma", None),
        ("atan2", "Atan2", None),
    )
}
_PREFIXES = {"coordinate": "#", "normal": "!", "constant": "$"}
_CACHED = 200_000
_PROBES = 4001


def digests(problem: Problem) -> Iterator[str]:
    """The last bits of an interface's position were hashed too, and they depend on how its root is found."""
    yield _digest(problem, problem.interface_conditions)
    if problem.interfaces:
        yield _digest(problem, _joints_as_they_were(problem))


def _joints_as_they_were(problem: Problem) -> list[Condition]:
    scope = Scope(problem.names, problem.domain.space, problem.vocabulary)
    box = problem.box
    joints = list[Condition]()
    written = [
        replace(each, residual=Reading(Text.given(each.text, "equations"), scope).residuals()[0])
        for each in problem.equations
    ]
    fluxes = [expanded(slope.args[0]) for each in written for slope in nodes(each.residual, Slope)]
    jumps = [node for flux in fluxes for node in nodes(flux, Where) if kink_factor(node) is None]
    switches = {part for node in jumps for part in factors(node.args[0])}
    loads = {node.args[0] for each in written for node in nodes(each.residual, Delta)}
    for interface in problem.interfaces:
        axis, position = interface.axis, interface.position
        roots = [root for switch in switches if aligned_axis(switch) == axis for root in _roots(switch, box, axis)]
        if any(aligned_axis(load) == axis and value_of(at(load, ((axis, position),))) == 0 for load in loads):
            roots.append(position)
        position = min((r for r in roots if abs(r - position) <= 1e-12 * np.ptp(box[axis])), default=position)
        joints += interface_at(written, problem.orders[:, axis], box, problem.names, axis, position).conditions
    return joints


def _roots(switch: Expr, box: Box, axis: int) -> list[float]:
    """The search of format 1, with its numbers."""

    def values(positions: Array) -> Array:
        return Evaluator(np.repeat(positions[:, None], len(box), axis=1))(switch)

    probes = np.linspace(*box[axis], _PROBES)
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values(probes)))) != 0)[:50]
    probes = np.unique(np.concatenate([probes, *(np.linspace(probes[i], probes[i + 2], _PROBES) for i in turns)]))
    signs = values(probes) > 0
    flips = np.flatnonzero(signs[1:] != signs[:-1])
    return bisect(lambda middle: (values(middle) > 0) == signs[flips], probes[flips], probes[flips + 1], 60).tolist()


def _digest(problem: Problem, joints: list[Condition]) -> str:
    names, domain, spectrum, data = problem.names, problem.domain, problem.spectrum, problem.data
    conditions = (*problem.conditions, *joints)
    columns = data and (data.points, data.unknown, data.value, data.stated_sigma)
    eigenvalues = f"Spectrum(count={spectrum.count}, near={spectrum.near})" if spectrum else "None"
    texts = [
        f"Names(coordinates={_tuple(names.coordinates)}, unknowns={_tuple(names.unknowns)},"
        f" constants={_tuple(names.constants)})",
        f"Domain(box={_tuple(domain.box)}, space={_tuple(domain.space)}, region={_region(domain.region)})",
        repr([_source(equation.residual) for equation in problem.equations]),
        repr([(_source(each.residual), tuple(each.on), _source(each.mask)) for each in conditions]),
        repr([(unknown, _source(formula)) for unknown, formula in sorted(problem.guess.items())]),
        repr([(key, _source(override.expression)) for key, override in sorted(problem.overrides.items())]),
        f"({eigenvalues}, {_tuple(problem.starts)})",
        repr(columns and [None if column is None else column.tobytes() for column in columns]),
    ]
    return hashlib.sha256(f"[{', '.join(texts)}]".encode()).hexdigest()


def _joined(texts: list[str]) -> str:
    return f"({', '.join(texts)}{',' * (len(texts) == 1)})"


def _tuple(items: Iterable[Any]) -> str:
    return _joined([_tuple(item) if isinstance(item, tuple | list) else repr(item) for item in items])


def _region(region: Region | None) -> str:
    if region is None:
        return "None"
    shapes = _joined([_shape(shape) for shape in region.shapes])
    formula = region.formula if isinstance(region.formula, int) else _tuple(region.formula)
    return f"Region(names={_tuple(region.names)}, shapes={shapes}, formula={formula}, bounds={_tuple(region.bounds)})"


def _shape(shape: Shape) -> str:
    match shape:
        case Ball():
            return f"Ball(center={_tuple(shape.center)}, radius={shape.radius})"
        case Block():
            return f"Block(bounds={_tuple(shape.bounds)})"
        case Polygon():
            return f"Polygon(vertices={_tuple(shape.vertices)})"
        case Implicit():
            return f"Implicit(function={sp.sstr(_as_it_was(shape.function))}, bounds={_tuple(shape.bounds)})"
    return "a later kind of shape, which matches no saved text"


def _source(expression: Expr) -> str:
    return str(sp.srepr(_as_it_was(expression)))


@lru_cache(_CACHED)
def _as_it_was(expression: Expr) -> Expr:
    """The expression with our symbols and functions under the names that they had."""
    (word, *details), _ = parts(expression)
    if word in _PREFIXES:
        return sp.Symbol(f"{_PREFIXES[word]}{details[0]}")
    if word == "unknown":
        unknown, orders, place = details
        return sp.Symbol(f"@{unknown};{','.join(map(str, orders))};{','.join(f'{a}={v!r}' for a, v in place)}")
    if not expression.args or word == "nan":
        return expression
    function = expression.func if expression.func is sp.gamma else _FUNCTIONS.get(word, expression.func)
    return function(*map(_as_it_was, expression.args), evaluate=False)
