"""The fingerprint in files of format 1. It hashed a `repr`, whose text is frozen here, letter for letter."""

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import sympy as sp

from cmfn_cli.geometry.region import Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon, Shape
from cmfn_cli.problem.definition import Problem
from cmfn_cli.symbolic.canonical import parts
from cmfn_cli.symbolic.symbols import Expr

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


def digest(problem: Problem) -> str:
    names, domain, spectrum, data = problem.names, problem.domain, problem.spectrum, problem.data
    conditions = (*problem.conditions, *problem.joints)
    columns = data and (data.points, data.unknown, data.value, data.sigma)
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
