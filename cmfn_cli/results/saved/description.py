"""A whole Solution, to and from its description in format 2."""

import json
import math
from typing import Any

from cmfn_cli.problem.algebra import Value
from cmfn_cli.problem.fingerprint import SCHEMES
from cmfn_cli.results.saved.entries import Damaged, Entry, Json, Source, Unknown, Writer, real
from cmfn_cli.results.saved.expressions import ExpressionList, read_expressions
from cmfn_cli.results.saved.functions import PatchList, read_cover, read_patches, write_cover
from cmfn_cli.results.saved.resume import read_resume, write_resume
from cmfn_cli.results.saved.shapes import read_domain, write_domain
from cmfn_cli.solver.outcome import Fault, Outcome
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.names import Names

FORMAT = 2


def as_json(description: Json) -> bytes:
    """NumPy's scalars are written as plain numbers."""
    return json.dumps(description, separators=(",", ":"), default=lambda scalar: scalar.item()).encode()


def describe_functions(solution: Solution, patches: PatchList, out: Writer) -> Json:
    """The sections that give the unknowns' values, but for the expressions, which `out` gathers."""
    return {
        "format": FORMAT,
        "coordinates": solution.coordinates,
        "unknowns": solution.unknowns,
        "domain": write_domain(solution.domain, out),
        "solution": write_cover(solution.outcome.fields, patches, out),
        "modes": [patches.add(mode) for mode in solution.outcome.modes],
        "patches": patches.take(),
    }


def describe(solution: Solution) -> tuple[Json, bytes]:
    """The description, and the numbers of its arrays."""
    expressions, outcome = ExpressionList(), solution.outcome
    out = Writer(expressions.add)
    patches = PatchList(out)
    description = describe_functions(solution, patches, out) | {
        "constants": solution.names.constants,
        "constant_values": [real(value) for value in outcome.constants],
        "definitions": {name: _write_definition(value, out) for name, value in solution.vocabulary.items()},
        "estimated_error": real(outcome.estimate),
        "metrics": solution.metrics,
        "fingerprint": solution.fingerprint,
        "resume": write_resume(outcome, patches, out),
        "expressions": expressions.nodes,
    }
    return description, out.numbers()


def rebuild(description: Json, numbers: bytes, to_resume: bool) -> Solution:
    """A section `resume` that cannot be read is an error only for whoever is about to resume."""
    root = Entry(description, source := Source(numbers))
    names = Names(root["coordinates"].texts(least=1), root["unknowns"].texts(least=1), root["constants"].texts())
    dimensions, unknowns = len(names.coordinates), len(names.unknowns)
    source.formulas = read_expressions(root["expressions"], names)
    patches = read_patches(root["patches"], dimensions, unknowns)
    modes, values = tuple(item.pick(patches) for item in root["modes"].items()), root["constant_values"].reals()
    enough = len(values) >= len(modes) and (not values or len(values) >= len(names.constants))
    root.require(enough, "lacks the value of a constant")
    metrics, fingerprint = _read_metrics(root["metrics"]), root["fingerprint"].text()
    outcome = Outcome(
        read_cover(root["solution"], dimensions, patches),
        root["estimated_error"].real(),
        None if metrics["status"] == "converged" else Fault(metrics["status"], metrics["message"]),
        constants=values,
        modes=modes,
    )
    try:
        outcome = read_resume(root["resume"], outcome, dimensions, unknowns, patches)
        if fingerprint.partition(":")[0] not in SCHEMES:
            raise Unknown("a kind of fingerprint")
    except (Damaged, Unknown):
        if to_resume:
            raise
    vocabulary = {name: _read_definition(item) for name, item in root["definitions"].named().items()}
    return Solution(names, read_domain(root["domain"], dimensions), vocabulary, outcome, metrics, fingerprint)


def _write_definition(value: Value, out: Writer) -> Any:
    return [out.formula(component) for component in value] if isinstance(value, tuple) else out.formula(value)


def _read_definition(entry: Entry) -> Value:
    if isinstance(entry.value, list):
        return tuple(item.formula(math.inf) for item in entry.items())
    return entry.formula(math.inf)


def _read_metrics(entry: Entry) -> Json:
    """They are passed on as they are, so only those that cmfn itself looks up are checked."""
    for key in ("name", "status", "message", "version"):
        entry[key].text()
    for key in ("settings", "seconds"):
        entry[key].table()
    entry["eigenvalues"].items()
    for table, keys in (("errors", ("max", "relative_l2")), ("fitted", ("value", "standard_error"))):
        for number in (row[key] for row in entry[table].named().values() for key in keys):
            number.require(number.value is None or type(number.value) in (int, float), "is not a number")
    return entry.value
