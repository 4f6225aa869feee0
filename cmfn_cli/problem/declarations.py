"""The keys that declare names: domain, unknowns, parameters, definitions, fit and eigenvalue."""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.problem.algebra import Value
from cmfn_cli.problem.document import Node, Table, as_entries, as_names, as_options, as_text, place_of, required
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.notation import canonical
from cmfn_cli.problem.scope import Scope, check_names
from cmfn_cli.problem.text import Text
from cmfn_cli.symbolic import calculus
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, number, symbols_in

EIGENVALUE_KEYS = {"name": (), "count": ("number",), "near": ()}


def bare_name(text: Text) -> Text:
    """`u` from `u(x, t)`."""
    return text.part(0, text.value.index("(")) if re.fullmatch(r"[^(]+\(.*\)", text.value) else text


def read_axes(node: Node, coordinates: list[str]) -> tuple[int, ...]:
    plain, axes = [canonical(name) for name in coordinates], set()
    for text in as_names(node, "a coordinate"):
        if canonical(text.value) not in plain:
            raise text.error(f"'{text.value}' is not a coordinate", suggest(text.value, coordinates))
        axes.add(plain.index(canonical(text.value)))
    return tuple(sorted(axes))


def declare(keys: Mapping[str, Node], root: Node, changes: Mapping[str, Text]) -> Scope:
    """Every declared name, with `changes` in place of the parameters' own values."""
    axes = [key for key, _ in as_entries(required(keys, "domain", root, "domain: {x: [0, 1]}"), "a coordinate")]
    unknowns = list(map(bare_name, as_names(required(keys, "unknowns", root, "unknowns: [u]"), "an unknown")))
    for key, names, most in (("domain", axes, limits.COORDINATES), ("unknowns", unknowns, limits.UNKNOWNS)):
        if not 0 < len(names) <= most:
            raise InputError(f"'{key}' needs from one name up to the limit of {most}", place_of(keys[key]))
    constants = [key for key, _ in as_entries(keys.get("fit"), "a constant to fit")]
    if "eigenvalue" in keys:
        if constants:
            raise InputError("'eigenvalue' and 'fit' cannot be used together", place_of(keys["eigenvalue"]))
        constants = [as_text(eigenvalue_options(keys["eigenvalue"])["name"], "the eigenvalue's name")]
    parameters = as_entries(keys.get("parameters"), "a parameter")
    definitions = as_entries(keys.get("definitions"), "a definition")
    check_names(
        [*axes, *unknowns, *constants, *(key for key, _ in parameters), *(bare_name(k) for k, _ in definitions)]
    )

    coordinates = [text.value for text in axes]
    space = tuple(axis for axis, name in enumerate(coordinates) if name != "t") or (0,)
    if "space" in keys:
        space = read_axes(keys["space"], coordinates) or space
    scope = Scope(Names(*(tuple(text.value for text in group) for group in (axes, unknowns, constants))), space)
    values = {canonical(key.value): node for key, node in parameters}
    for name, text in changes.items():
        if canonical(name) not in values:
            raise text.error(f"'{name}' is not a parameter of this problem", suggest(name, values) or "It has none.")
        values[canonical(name)] = text
    for name, node in values.items():
        scope.defer(name, partial(_parameter, name, node, scope))
    for heading, node in definitions:
        scope.defer(canonical(bare_name(heading).value), partial(_definition, heading, node, scope))
    for name in scope.declared():
        scope[name]
    return scope


def eigenvalue_options(node: Node) -> dict[str, Node]:
    options = {"name": node} if isinstance(node, Text) else as_options(node, "'eigenvalue'", EIGENVALUE_KEYS)
    required(options, "name", node, "eigenvalue: {name: E, count: 5}")
    return dict(options)


def _definition(key: Text, node: Node, scope: Scope) -> Value:
    name = bare_name(key)
    if name is not key:
        formals = key.part(key.value.index("(") + 1, len(key.value) - 1).split(",")
        symbols = tuple(Reading(formal, scope).expression() for formal in formals)
        if not all(symbol.is_Symbol for symbol in symbols):
            raise key.error("a definition's arguments must be coordinates or unknowns")
        scope.formals[canonical(name.value)] = symbols
    return Reading(as_text(node, f"the definition of {name.value}"), scope).value()


def _parameter(name: str, node: Node, scope: Scope) -> Expr:
    if isinstance(node, Table):
        return _root(name, node, scope)
    # A parameter that varies is a definition under the wrong key, and means the same.
    return Reading(as_text(node, f"the value of {name}"), scope).expression()


def _root(name: str, node: Table, scope: Scope) -> Expr:
    """Newton's method, damped, from the value it is said to be near."""
    options = as_options(node, "a parameter", {"root": (), "near": ()})
    example = "{root: x = cos(x), near: 0.7}"
    text = as_text(required(options, "root", node, example), "the equation")
    value = Reading(as_text(required(options, "near", node, example), "near"), scope).number()
    scope.values[name] = unknown = sp.Symbol("?root")
    reading = Reading(text, scope)
    residual = scope.differentiate.flatten(reading.residuals()[0] if "=" in text.value else reading.expression())
    if symbols_in(residual) != {unknown}:
        raise text.error(f"the equation must contain {name}, and otherwise only constants")
    evaluate, slope = Evaluator(np.zeros((1, 0))), calculus.partial(residual, unknown)

    def at(expression: Expr, position: float) -> np.float64:
        return evaluate(expression, {unknown: np.float64(position)})[0]

    with np.errstate(all="ignore"):
        for _ in range(200):
            step = at(residual, value) / at(slope, value) if at(residual, value) else 0.0
            if abs(step) <= 1e-14 * abs(value):
                return number(value - step)
            shorter = (step / 2**halvings for halvings in range(30))
            if (step := next((s for s in shorter if abs(at(residual, value - s)) < abs(at(residual, value))), 0)) == 0:
                break
            value -= step
    raise text.error(f"no root for {name} was found", "Give a closer value under 'near'.")
