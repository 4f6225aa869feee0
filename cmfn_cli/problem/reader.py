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
from cmfn_cli.geometry.frames import CARTESIAN
from cmfn_cli.problem import checks, settings
from cmfn_cli.problem.coordinates import as_intervals, check_ranges, intervals_of
from cmfn_cli.problem.declarations import bare_name, declare, eigenvalue_options, new_scope, read_axes
from cmfn_cli.problem.definition import Domain, Override, Problem, Spectrum
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.lowering.passes import lower
from cmfn_cli.problem.measurements import read_measurements
from cmfn_cli.problem.quantities import read_quantities
from cmfn_cli.problem.regions import interval, read_region, read_shapes
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.settings import PAPER_METHODS
from cmfn_cli.problem.sought import check_sought
from cmfn_cli.problem.statements import read_conditions, read_equations
from cmfn_cli.reading import document
from cmfn_cli.reading.document import Items, Node, Table, as_entries, as_options, as_text, place_of, required
from cmfn_cli.reading.notation import canonical
from cmfn_cli.reading.text import Text, decode, read_bytes
from cmfn_cli.symbolic.complex import is_complex
from cmfn_cli.symbolic.distant import is_local
from cmfn_cli.symbolic.symbols import IMAGINARY, Expr, Im, Re, coordinate, is_known, jets_in, nodes, uses_normal

ProblemSource = str | os.PathLike[str] | Mapping[str, Any]

KEYS = {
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
    "tables": (),
    "history": (),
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
    "quantities": ("quantity", "outputs"),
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
    lists = [entry for entry in root.entries if document.proper_key(entry[0], "a problem", KEYS) == "conditions"]
    keys = as_options(replace(root, entries=tuple(e for e in root.entries if e not in lists)), "a problem", KEYS)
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
    with suppress(InputError):  # it may depend on a parameter, and any mistake is reported below
        on_limit(settings.time_limit(_given_settings(keys, options), new_scope(keys, root)))
    for as_complex in (False, True):  # only once all is read is it known whether abs(u) is a modulus
        scope = new_scope(keys, root)
        scope.is_complex = as_complex
        try:
            declare(keys, scope, changes, path.parent)
            on_limit(settings.time_limit(_given_settings(keys, options), scope))
            stated = _stated(keys, root, scope, path, options)
            if stated.is_complex == as_complex:
                problem = lower(stated)
                break
        except InputError as error:
            error.warnings = tuple(scope.warnings)
            raise
    warnings = (*scope.warnings, *problem.warnings, *checks.exact_warnings(problem, place_of(keys.get("exact", root))))
    return replace(problem, warnings=warnings, stated=replace(stated, warnings=warnings))


def _given_settings(keys: Mapping[str, Node], options: Mapping[str, Any]) -> dict[str, Node]:
    given = as_options(keys["solver"], "'solver'", settings.KEYS) if "solver" in keys else {}
    for key, value in options.items():
        if value is not None:
            proper = document.proper_key(Text.given(key, "option"), "'solver'", settings.KEYS)
            given[proper] = Text.given(str(value).strip("[()]"), "--" + key.replace("_", "-"))
    return given


def _stated(keys: Mapping[str, Node], root: Node, scope: Scope, path: Path, options: Mapping[str, Any]) -> Problem:
    intervals = intervals_of(keys["domain"])
    box = tuple(interval(node, scope, key.value, may_be_infinite=True) for key, node in intervals)
    check_ranges(scope.frame, box, [node for _, node in intervals])
    scope.tolerance = 1e-10 * min((each for each in lengths(box)[list(scope.space)] if each < np.inf), default=1.0)
    required(keys, "equations", root, "equations: [u_xx = 0]")
    shapes = read_shapes(keys.get("shapes"), scope, box)
    equations = read_equations(keys, scope, shapes)
    has_parts = any(equation.part != 1 for equation in equations)
    if "shapes" in keys and "region" not in keys and not has_parts:
        remedy = "Say how the shapes combine, as in: region: box - hole"
        raise InputError("'region' is missing", place_of(keys["shapes"]), remedy)
    region = read_region(keys["region"], shapes) if "region" in keys else None
    domain = Domain(box, scope.space, region, scope.frame if scope.frame.geometry != CARTESIAN else None)
    given = settings.read_settings(asked := _given_settings(keys, options), scope)
    texts = document.as_statements(keys.get("conditions"), "a condition")
    places = {key: place_of(node) for key, node in keys.items()}
    places["conditions"] = places.get("conditions", places["equations"])
    places["constants"] = places.get("fit") or places.get("eigenvalue") or places["equations"]
    problem = Problem(
        name=as_text(keys["name"], "the name").value if "name" in keys else path.stem,
        description=as_text(keys["description"], "the description").value if "description" in keys else "",
        names=scope.names,
        domain=domain,
        equations=equations,
        conditions=tuple(each for text in texts for each in read_conditions(text, scope, domain, shapes)),
        settings=given,
        vocabulary=scope.vocabulary(),
        periodic=read_axes(keys["periodic"], scope) if "periodic" in keys else (),
        exact=_formulas(keys.get("exact"), scope, "exact"),
        guess=_formulas(keys.get("guess"), scope, "guess"),
        history=_formulas(keys.get("history"), scope, "history"),
        overrides=_overrides(keys["trial"], scope) if "trial" in keys else {},
        shapes={name: shapes.indicator(Text.given(name, "")) for name in shapes.declared if has_parts},
        tables=tuple(scope.tables),
        places=places,
        parameters=tuple(bare_name(key).value for key, _ in as_entries(keys.get("parameters"), "a parameter")),
        functions=scope.functions,
        given_settings=frozenset(asked),
        uses_space=scope.space_used,
    )
    spectrum = _spectrum(keys["eigenvalue"], scope) if "eigenvalue" in keys else None
    problem = replace(problem, spectrum=spectrum)
    problem = replace(problem, is_complex=scope.is_complex or _is_complex(problem))
    if "quantities" in keys and problem.is_complex == scope.is_complex:
        quantities, vocabulary = read_quantities(keys["quantities"], scope, domain)
        problem = replace(problem, quantities=quantities, vocabulary=vocabulary)
    return _with_fit(problem, keys, scope, path.parent)


def _is_complex(problem: Problem) -> bool:
    residuals = [each.residual for each in problem.statements]
    takes_parts = any(jets_in(node) for each in residuals for kind in (Re, Im) for node in nodes(each, kind))
    is_near_complex = bool(problem.spectrum and (problem.spectrum.near or 0j).imag)
    formulas = [*residuals, *problem.guess.values(), *problem.history.values()]
    return takes_parts or is_near_complex or any(map(is_complex, formulas))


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
    if not is_local(expression):
        raise text.error(f"in {what}, an integral must be a constant")
    if not is_known(expression.xreplace({IMAGINARY: coordinate(0)})) or uses_normal(expression):
        raise text.error(f"{what} may use only coordinates, parameters and definitions of them")
    return expression


def _formulas(node: Node | None, scope: Scope, what: str) -> dict[int, Expr]:
    return {
        unknown: _formula(value, scope, what)
        for unknown, value in (_by_unknown(node, scope, what) if node else {}).items()
    }


def _overrides(node: Node, scope: Scope) -> dict[tuple[int, str], Override]:
    direct = len(scope.names.unknowns) == 1 and not any(isinstance(v, Table) for _, v in as_entries(node, "'trial'"))
    return {
        (unknown, part): Override(_formula(value, scope, part), place_of(value))
        for unknown, table in ({0: node} if direct else _by_unknown(node, scope, "trial")).items()
        for part, value in as_options(table, "'trial'", {"G": (), "w": ()}).items()
    }


def _with_fit(problem: Problem, keys: Mapping[str, Node], scope: Scope, folder: Path) -> Problem:
    if not problem.is_direct and problem.settings.method in PAPER_METHODS:
        sought = "constants" if problem.names.constants else "functions"
        cause = f"the method {problem.settings.method} cannot find {sought}"
        raise InputError(cause, problem.places["constants"], "Use auto.")
    if ("fit" in keys) != ("data" in keys):
        raise InputError("'fit' and 'data' go together", place_of(keys.get("fit") or keys["data"]), "Add the other.")
    if "fit" not in keys:
        return problem
    if problem.is_direct:
        raise InputError("'fit' names nothing to fit", place_of(keys["fit"]), "Give it a name and a start, as in k: 1.")
    check_sought(problem)
    entries = [(key, node) for key, node in as_entries(keys["fit"], "a constant to fit") if bare_name(key) is key]
    starts = tuple(Reading(as_text(node, f"the start of {key.value}"), scope).number() for key, node in entries)
    return replace(
        problem, starts=starts, data=read_measurements(as_text(keys["data"], "the data file"), folder, problem, scope)
    )


def _spectrum(node: Node, scope: Scope) -> Spectrum:
    options = eigenvalue_options(node)
    count = settings.whole_number(options["count"], scope, "count", 1, limits.EIGENVALUES) if "count" in options else 1
    near = Reading(as_text(options["near"], "near"), scope).complex_number() if "near" in options else None
    return Spectrum(count, near if near is None or near.imag else near.real)
