"""The keys that declare names: domain, unknowns, parameters, definitions, fit and eigenvalue."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from cmfn_cli import limits
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.geometry.frames import CARTESIAN, Frame
from cmfn_cli.problem import tensors
from cmfn_cli.problem.algebra import Refused, Value, is_own_argument, own_argument
from cmfn_cli.problem.coordinates import (
    default_space,
    geometry_doubt,
    intervals_of,
    numbered,
    parameter_doubt,
    read_frame,
    time_doubt,
    vector_name,
)
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.roots import root_of
from cmfn_cli.problem.scope import Scope, check_names
from cmfn_cli.problem.sought import ERROR, placeholder
from cmfn_cli.problem.tabulated import read_table
from cmfn_cli.reading.document import Items, Node, Table, as_entries, as_names, as_options, as_text, place_of, required
from cmfn_cli.reading.notation import canonical
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.piecewise import tabulated
from cmfn_cli.symbolic.symbols import Expr, coordinate

EIGENVALUE_KEYS = {"name": (), "count": ("number",), "near": ()}


def bare_name(text: Text) -> Text:
    """`u` from `u(x, t)`."""
    return text.part(0, text.value.index("(")) if re.fullmatch(r"[^(]+\(.*\)", text.value) else text


def _written_out(texts: list[Text], scope: Scope) -> list[Text]:
    """With each coordinate of `x1..x9`, or of the vector `x`."""
    named = ([text.sub("^.+", name) for name in scope.names_of(canonical(text.value))] for text in texts)
    return [each for text, own in zip(texts, named, strict=True) for each in own or numbered(text)]


def read_axes(node: Node, scope: Scope) -> tuple[int, ...]:
    plain = scope.coordinates
    coordinates = scope.names.coordinates
    axes = set()
    for text in _written_out(as_names(node, "a coordinate"), scope):
        if canonical(text.value) not in plain:
            raise text.error(f"'{text.value}' is not a coordinate", suggest(text.value, coordinates))
        axes.add(plain.index(canonical(text.value)))
    return tuple(sorted(axes))


def new_scope(keys: Mapping[str, Node], root: Node) -> Scope:
    """The coordinates, the unknowns and the constants that the solve finds."""
    domain = required(keys, "domain", root, "domain: {x: [0, 1]}")
    axes = [key for key, _ in intervals_of(domain)]
    vectors = {name: numbered(key) for key, _ in as_entries(domain, "a coordinate") if (name := vector_name(key))}
    headings = as_names(required(keys, "unknowns", root, "unknowns: [u]"), "an unknown")
    unknowns = list(map(bare_name, headings))
    in_space = default_space([text.value for text in axes]) if axes else ()
    for key, names, most in (("domain", in_space, limits.COORDINATES), ("unknowns", unknowns, limits.UNKNOWNS)):
        if not 0 < len(names) <= most:
            raise InputError(f"'{key}' needs from one name up to the limit of {most}", place_of(keys[key]))
    fitted = [key for key, _ in as_entries(keys.get("fit"), "a constant to fit")]
    constants = [key for key in fitted if not _arguments(key)]
    functions = list(map(bare_name, filter(_arguments, fitted)))
    functions += [name.sub("^.+", name.value + ERROR) for name in functions]
    if "eigenvalue" in keys:
        if fitted:
            raise InputError("'eigenvalue' and 'fit' cannot be used together", place_of(keys["eigenvalue"]))
        constants = [as_text(eigenvalue_options(keys["eigenvalue"])["name"], "the eigenvalue's name")]
    others = [
        entry for key in ("parameter", "definition", "table") for entry in as_entries(keys.get(f"{key}s"), f"a {key}")
    ]
    check_names([*axes, *unknowns, *constants, *functions, *(bare_name(key) for key, _ in others)])

    coordinates = [text.value for text in axes]
    spellings = Names(
        tuple(coordinates), tuple(text.value for text in unknowns), tuple(text.value for text in constants)
    )
    positions = {canonical(name.value): tuple(map(coordinate, map(axes.index, own))) for name, own in vectors.items()}
    taken = {canonical(bare_name(key).value) for key in [*axes, *unknowns, *fitted, *(key for key, _ in others)]}
    scope = Scope(spellings, in_space)
    scope.values |= {name: position for name, position in positions.items() if name not in taken}
    if stated_space := read_axes(keys["space"], scope) if "space" in keys else ():
        scope.space = stated_space
        scope.frame = Frame(CARTESIAN, stated_space)
    space = [scope.coordinates[axis] for axis in scope.space]
    scope.has_history = "history" in keys
    if not stated_space:
        scope.space_doubt = time_doubt(space)
        if "geometry" not in keys and (doubt := parameter_doubt(space)):
            scope.space_warning = place_of(domain), *doubt
    if "geometry" in keys:
        scope.frame = read_frame(keys["geometry"], scope.coordinates, scope.space)
    else:
        scope.space_doubt = scope.space_doubt or geometry_doubt(space)
    for heading in headings:
        if [canonical(text.value) for text in _written_out(_arguments(heading), scope)] not in ([], scope.coordinates):
            proper = f"{bare_name(heading).value}({', '.join(coordinates)})"
            remedy = "Every unknown takes all the coordinates, in the order of 'domain'."
            scope.warn(heading.place, f"{heading.value} is read as {proper}", remedy)
    return scope


def declare(keys: Mapping[str, Node], scope: Scope, changes: Mapping[str, Text], folder: Path) -> None:
    """Adds the tables, parameters and definitions, with `changes` in place of the parameters' own values."""
    parameters = as_entries(keys.get("parameters"), "a parameter")
    definitions = as_entries(keys.get("definitions"), "a definition")
    definitions += [(key, node) for key, node in parameters if _arguments(key)]
    values = {canonical(key.value): node for key, node in parameters if not _arguments(key)}
    for name, text in changes.items():
        if canonical(name) not in values:
            raise text.error(f"'{name}' is not a parameter of this problem", suggest(name, values) or "It has none.")
        values[canonical(name)] = text
    signatures = [_formals(heading, scope) for heading, _ in definitions]  # before other names could be taken for them
    sought = [
        (key, node, _formals(key, scope)) for key, node in as_entries(keys.get("fit"), "a fit") if _arguments(key)
    ]
    for heading, node, formals in sought:
        _declare_sought(heading, node, list(formals.values()), scope)
    _declare_tables(as_entries(keys.get("tables"), "a table"), scope, folder)
    for name, node in values.items():
        scope.defer(name, partial(_parameter, name, node, scope))
    for (heading, node), formals in zip(definitions, signatures, strict=True):
        name = canonical(bare_name(heading).value)
        scope.definitions[name] = tuple(formals.values())
        scope.defer(name, partial(_definition, name, formals, node, scope))
    for name in scope.declared():
        scope[name]


def _declare_sought(heading: Text, node: Node, formals: list[Expr], scope: Scope) -> None:
    name = canonical(bare_name(heading).value)
    if len(formals) > limits.FITTED_ARGUMENTS:
        raise heading.error(f"the function has more arguments than the limit of {limits.FITTED_ARGUMENTS}")
    if len(scope.functions) >= limits.FITTED_FUNCTIONS:
        raise heading.error(f"there are more functions to fit than the limit of {limits.FITTED_FUNCTIONS}")

    def function() -> Expr:
        scope.functions[name] = Reading(as_text(node, f"the start of {name}"), scope).number()
        return placeholder(name, scope.functions[name], formals)

    scope.functions[name] = 0.0
    scope.values[name + ERROR] = placeholder(name + ERROR, np.nan, formals)
    scope.definitions[name] = scope.definitions[name + ERROR] = tuple(formals)
    scope.defer(name, function)


def _declare_tables(entries: list[tuple[Text, Node]], scope: Scope, folder: Path) -> None:
    if len(entries) > limits.TABLES:
        raise entries[-1][0].error(f"there are more tables than the limit of {limits.TABLES}")
    for index, (heading, node) in enumerate(entries):
        spline, covered = read_table(bare_name(heading), _arguments(heading), node, folder, index)
        name = canonical(bare_name(heading).value)
        arguments = list(map(own_argument, range(len(covered.box))))
        scope.definitions[name] = tuple(arguments)
        scope.values[name] = tabulated(spline, arguments)
        scope.tables.append(covered)


def eigenvalue_options(node: Node) -> dict[str, Node]:
    options = {"name": node} if isinstance(node, Text) else as_options(node, "'eigenvalue'", EIGENVALUE_KEYS)
    required(options, "name", node, "eigenvalue: {name: E, count: 5}")
    return dict(options)


def _arguments(heading: Text) -> list[Text]:
    """`x` and `t` from `u(x, t)`."""
    if bare_name(heading) is heading:
        return []
    return heading.part(heading.value.index("(") + 1, len(heading.value) - 1).split(",")


def _formals(heading: Text, scope: Scope) -> dict[str, Expr]:
    """An argument is a coordinate, an unknown or its derivative, a fitted constant, or else the function's own."""
    formals = {}
    for index, text in enumerate(_written_out(_arguments(heading), scope)):
        name = canonical(text.value)
        if name in formals:
            raise text.error(f"the argument '{text.value}' is given twice", "Give each its own name.")
        if scope.stem(name):
            formals[name] = Reading(text, scope).expression()
        else:
            check_names([text])
            formals[name] = own_argument(index)
    return formals


def _definition(name: str, formals: Mapping[str, Expr], node: Node, scope: Scope) -> Value:
    own = {formal: symbol for formal, symbol in formals.items() if is_own_argument(symbol)}
    return _value(node, f"the definition of {name}", scope.within(own) if own else scope)


def _value(node: Node, what: str, scope: Scope) -> Value:
    """A list of YAML's own is a vector too."""
    if not isinstance(node, Items) or not node.items:
        return Reading(as_text(node, what), scope).value()
    try:
        return tensors.listed([_value(item, what, scope) for item in node.items], scope.frame)
    except Refused as refusal:
        raise InputError(refusal.cause, place_of(node), refusal.remedy) from None


def _parameter(name: str, node: Node, scope: Scope) -> Value:
    if isinstance(node, Table):
        return root_of(name, node, scope)
    # A parameter that varies is a definition under the wrong key, and means the same.
    return _value(node, f"the value of {name}", scope)
