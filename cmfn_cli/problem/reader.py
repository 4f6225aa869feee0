"""A problem file, or a mapping of the same form, to a Problem."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cmfn_cli import limits
from cmfn_cli.arrays import lengths
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.problem import checks, settings
from cmfn_cli.problem.checks import check_switches
from cmfn_cli.problem.conditions import periodic_conditions, read_condition, uses_normal
from cmfn_cli.problem.coordinates import as_intervals
from cmfn_cli.problem.counting import check_counts
from cmfn_cli.problem.declarations import bare_name, declare, eigenvalue_options, new_scope, read_axes
from cmfn_cli.problem.definition import Condition, Domain, Equation, Override, Problem, Spectrum
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.interfaces import find_interfaces, find_transmission
from cmfn_cli.problem.measurements import read_measurements
from cmfn_cli.problem.regions import interval, read_region
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.slits import with_slits
from cmfn_cli.reading import document
from cmfn_cli.reading.document import Items, Node, Table, as_entries, as_options, as_text, place_of, required
from cmfn_cli.reading.notation import canonical
from cmfn_cli.reading.text import Text, decode, read_bytes
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import Delta, Expr, constant, contains, has_constants, is_known, jets_in, symbols_in

ProblemSource = str | os.PathLike[str] | Mapping[str, Any]

_KEYS = {
    "name": ("title",),
    "description": (),
    "domain": ("coordinates",),
    "unknowns": ("functions",),
    "equations": ("pde", "ode", "governing equations", "differential equations"),
    "conditions": (
        "constraints",
        "boundary conditions",
        "initial conditions",
        "bc",
        "ic",
        "boundary",
        "initial",
        "boundary values",
        "initial values",
        "boundary and initial conditions",
        "initial and boundary conditions",
    ),
    "parameters": ("constants", "params"),
    "definitions": (),
    "exact": ("exact solution", "analytic solution", "analytical solution", "solution"),
    "guess": ("initial guess", "guesses"),
    "trial": (),
    "periodic": (),
    "space": (),
    "geometry": (),
    "shapes": (),
    "region": (),
    "fit": (),
    "data": (),
    "eigenvalue": (),
    "solver": ("settings", "options"),
}
_FRAMES = 1600  # Python's usual 1,000 do not reach the stated limits on nesting


def read_problem(
    source: ProblemSource,
    parameters: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    on_limit: Callable[[float], None] = lambda _: None,
) -> Problem:
    """`parameters` and `options` replace the file's parameters and settings. `on_limit` hears `max_seconds` early."""
    if isinstance(source, Mapping):
        path, content = Path("problem"), _as_yaml(source)
    else:
        path = Path(source)
        content = decode(read_bytes(path, limits.FILE_BYTES), str(path))
    changes = {name: _assigned(name, str(value)) for name, value in (parameters or {}).items()}
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _FRAMES))
    try:
        return _problem(document.load(str(path), content), path, changes, options or {}, on_limit)
    except RecursionError:
        raise InputError("the problem is nested too deeply", Place(str(path), 1, 1)) from None


def _assigned(name: str, value: str) -> Text:
    return Text.given(f"{name}={value}", "--set").part(len(name) + 1)


def _as_yaml(mapping: Mapping[str, Any]) -> str:
    def plain(value: Any, depth: int) -> Any:
        if depth > limits.YAML_DEPTH:
            raise InputError(f"the nesting is deeper than the limit of {limits.YAML_DEPTH}")
        if isinstance(value, Mapping):
            return {str(key): plain(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(item, depth + 1) for item in value]
        return "" if value is None else str(value)

    return yaml.safe_dump(plain(mapping, 0), default_style='"', sort_keys=False, allow_unicode=True, width=10**9)


def _top_level(root: Node) -> dict[str, Node]:
    """The file's keys; boundary and initial conditions, given apart, become one list."""
    if not isinstance(root, Table):
        raise InputError("a problem file is a table of keys such as 'domain:'", place_of(root), "See: cmfn new laplace")
    lists = [entry for entry in root.entries if document.proper_key(entry[0], "a problem", _KEYS) == "conditions"]
    keys = as_options(replace(root, entries=tuple(e for e in root.entries if e not in lists)), "a problem", _KEYS)
    if lists:
        statements = [text for _, node in lists for text in document.as_statements(node, "a condition")]
        keys["conditions"] = Items(tuple(statements), lists[0][0])
    return keys


def _problem(
    root: Node, path: Path, changes: Mapping[str, Text], options: Mapping[str, Any], on_limit: Callable[[float], None]
) -> Problem:
    keys = _top_level(root)
    if "domain" in keys:
        keys["domain"] = as_intervals(keys["domain"])
    scope = new_scope(keys, root)
    with suppress(InputError):  # it may depend on a parameter, and any mistake is reported below
        on_limit(settings.time_limit(_given_settings(keys, options), new_scope(keys, root)))
    try:
        declare(keys, scope, changes)
        on_limit(settings.time_limit(_given_settings(keys, options), scope))
        problem = _statements(keys, root, scope, path, options)
    except InputError as error:
        error.warnings = tuple(scope.warnings)
        raise
    return replace(problem, warnings=(*scope.warnings, *problem.warnings))


def _given_settings(keys: Mapping[str, Node], options: Mapping[str, Any]) -> dict[str, Node]:
    given = as_options(keys["solver"], "'solver'", settings.KEYS) if "solver" in keys else {}
    for key, value in options.items():
        if value is not None:
            proper = document.proper_key(Text.given(key, "option"), "'solver'", settings.KEYS)
            given[proper] = Text.given(str(value).strip("[()]"), "--" + key.replace("_", "-"))
    return given


def _statements(keys: Mapping[str, Node], root: Node, scope: Scope, path: Path, options: Mapping[str, Any]) -> Problem:
    box = tuple(interval(node, scope, key.value) for key, node in as_entries(keys["domain"], "a coordinate"))
    scope.tolerance = 1e-10 * float(lengths(box)[list(scope.space)].min())
    written = _equations(required(keys, "equations", root, "equations: [u_xx = 0]"), scope, keys)
    problem = Problem(
        name=as_text(keys["name"], "the name").value if "name" in keys else path.stem,
        description=as_text(keys["description"], "the description").value if "description" in keys else "",
        names=scope.names,
        domain=Domain(box, scope.space, read_region(keys.get("shapes"), keys.get("region"), scope, box)),
        equations=tuple(replace(each, residual=scope.differentiate.flatten(each.residual)) for each in written),
        conditions=(),
        settings=settings.read_settings(_given_settings(keys, options), scope),
        vocabulary=scope.vocabulary(),
        has_point_loads=any(contains(each.residual, Delta) for each in written),
        periodic=read_axes(keys["periodic"], list(scope.names.coordinates)) if "periodic" in keys else (),
    )
    check_switches(written, box)
    problem = with_slits(problem, _conditions(problem, keys, scope))
    check_switches(problem.conditions, box)
    problem = replace(
        problem,
        interfaces=find_interfaces(written, problem),
        transmission=find_transmission(written, problem),
        exact=_formulas(problem, keys.get("exact"), scope, "exact"),
        guess=_formulas(problem, keys.get("guess"), scope, "guess"),
        overrides=_overrides(keys["trial"], scope) if "trial" in keys else {},
    )
    for equation in problem.equations:
        checks.check_finite(problem, equation.residual, equation.place)
    check_counts(problem, place_of(keys.get("conditions") or keys["equations"]), scope.space_used)
    for condition in problem.conditions:
        checks.check_finite(problem, condition.residual, condition.place, condition)
    problem = _with_constants(problem, keys, scope, path.parent)
    return replace(problem, warnings=tuple(checks.exact_warnings(problem, place_of(keys.get("exact", root)))))


def _equations(node: Node, scope: Scope, keys: Mapping[str, Node]) -> list[Equation]:
    equations = []
    for text in document.as_statements(node, "an equation"):
        residual, *more = Reading(text, scope).residuals()
        if more:
            raise text.error("an equation has one '='", "Start each equation on its own line, after a dash.")
        if not jets_in(scope.differentiate.flatten(residual)):
            raise text.error("the equation has no unknown in it")
        if any(jet.place for jet in jets_in(residual)) or uses_normal(residual):
            cause = "a value at a place, or a normal derivative, belongs under 'conditions'"
            raise text.error(cause, "If a bracket after an unknown is a factor, write * before it.")
        equations.append(Equation(text.value, text.place, residual))
    unknowns = scope.names.unknowns
    if len(equations) != len(unknowns):
        cause = f"there are {len(equations)} equation(s) for {len(unknowns)} unknown(s)"
        raise InputError(cause, place_of(node), "Give one equation for each unknown.")
    used = {jet.unknown for equation in equations for jet in jets_in(scope.differentiate.flatten(equation.residual))}
    if unused := [name for index, name in enumerate(unknowns) if index not in used]:
        raise InputError(f"'{unused[0]}' is in no equation", place_of(keys["unknowns"]))
    return equations


def _conditions(problem: Problem, keys: Mapping[str, Node], scope: Scope) -> list[Condition]:
    domain = problem.domain
    sides = tuple(axis for axis in domain.space if axis not in problem.periodic and problem.orders[:, axis].any())
    conditions = []
    for text in document.as_statements(keys.get("conditions"), "a condition"):
        conditions += read_condition(text, scope, domain, sides)
    for axis in problem.periodic:
        place = place_of(keys["periodic"])
        if domain.region and axis in domain.space:
            raise InputError("a coordinate of a region cannot be periodic", place)
        conditions += periodic_conditions(axis, problem.orders[:, axis].tolist(), scope, problem.box, place)
    return conditions


def _by_unknown(node: Node, scope: Scope, what: str) -> dict[int, Node]:
    unknowns = [canonical(name) for name in scope.names.unknowns]
    if isinstance(node, Text) and len(node.split("=")) != 2:
        if len(unknowns) > 1:
            raise node.error(f"say which unknown each {what} is for", f"Write {what}: {{{unknowns[0]}: ...}}")
        return {0: node}
    found = {}
    for key, value in as_entries(node, f"'{what}'"):
        if (name := canonical(bare_name(key).value)) not in unknowns:
            raise key.error(f"'{key.value}' is not an unknown", suggest(key.value, unknowns))
        found[unknowns.index(name)] = value
    return found


def _formula(node: Node, scope: Scope, what: str) -> Expr:
    text = as_text(node, what)
    expression = Reading(text, scope).smooth()
    if not is_known(expression) or uses_normal(expression):
        raise text.error(f"{what} may use only coordinates, parameters and definitions of them")
    return expression


def _formulas(problem: Problem, node: Node | None, scope: Scope, what: str) -> dict[int, Expr]:
    formulas = {}
    for unknown, value in _by_unknown(node, scope, what).items() if node else ():
        formulas[unknown] = _formula(value, scope, what)
        checks.check_finite(problem, formulas[unknown], place_of(value))
    return formulas


def _overrides(node: Node, scope: Scope) -> dict[tuple[int, str], Override]:
    direct = len(scope.names.unknowns) == 1 and not any(isinstance(v, Table) for _, v in as_entries(node, "'trial'"))
    return {
        (unknown, part): Override(_formula(value, scope, part), place_of(value))
        for unknown, table in ({0: node} if direct else _by_unknown(node, scope, "trial")).items()
        for part, value in as_options(table, "'trial'", {"G": (), "w": ()}).items()
    }


def _with_constants(problem: Problem, keys: Mapping[str, Node], scope: Scope, folder: Path) -> Problem:
    """Adds what a fit or an eigenvalue problem needs."""
    statements: list[Equation | Condition] = [*problem.equations, *problem.conditions, *problem.joints]
    used = frozenset().union(*(symbols_in(statement.residual) for statement in statements))
    owner = keys.get("fit") or keys.get("eigenvalue")
    for index, name in enumerate(problem.names.constants):
        if owner and constant(index) not in used:
            raise InputError(f"'{name}' is in no equation or condition", place_of(owner))
    if owner and problem.settings.method in ("lbfgs", "penalty"):
        raise InputError(f"the method {problem.settings.method} cannot find constants", place_of(owner), "Use auto.")
    if "eigenvalue" in keys:
        return replace(problem, spectrum=_spectrum(problem, statements, keys["eigenvalue"], scope))
    if ("fit" in keys) != ("data" in keys):
        raise InputError("'fit' and 'data' go together", place_of(keys.get("fit") or keys["data"]), "Add the other.")
    if "fit" not in keys:
        return problem
    entries = as_entries(keys["fit"], "a constant to fit")
    starts = tuple(Reading(as_text(node, f"the start of {key.value}"), scope).number() for key, node in entries)
    return replace(
        problem, starts=starts, data=read_measurements(as_text(keys["data"], "the data file"), folder, problem)
    )


def _spectrum(problem: Problem, statements: list[Equation | Condition], node: Node, scope: Scope) -> Spectrum:
    name = problem.names.constants[0]
    for statement in statements:
        if not problem.linear or has_constants(partial(statement.residual, constant(0))):
            raise InputError(f"an eigenvalue problem must be linear in the unknowns and in {name}", statement.place)
        if statement.residual.xreplace({jet.symbol: 0 for jet in jets_in(statement.residual)}) != 0:
            raise InputError(
                "in an eigenvalue problem, zero must satisfy every equation and condition", statement.place
            )
    options = eigenvalue_options(node)
    count = settings.whole_number(options["count"], scope, "count", 1, limits.EIGENVALUES) if "count" in options else 1
    return Spectrum(count, Reading(as_text(options["near"], "near"), scope).number() if "near" in options else None)
