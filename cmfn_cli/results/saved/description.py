"""A whole Solution, to and from its description in format 3. Format 2 lacks some of its keys, and no more."""

import json
import math
from typing import Any

from cmfn_cli.model.family import Family
from cmfn_cli.model.fields import Patch, Windows
from cmfn_cli.problem.algebra import Value
from cmfn_cli.problem.fingerprint import SCHEMES
from cmfn_cli.results.saved.entries import Damaged, Entry, Json, Source, Unknown, Writer, real
from cmfn_cli.results.saved.expressions import ExpressionList, read_expressions
from cmfn_cli.results.saved.functions import PatchList, read_cover, read_patches, write_cover
from cmfn_cli.results.saved.resume import read_resume, write_resume
from cmfn_cli.results.saved.shapes import read_domain, write_domain
from cmfn_cli.results.saved.view import read_view, write_view
from cmfn_cli.solver.outcome import Fault, Outcome
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.names import Names

FORMAT = 3


def as_json(description: Json) -> bytes:
    """NumPy's scalars are written as plain numbers."""
    return json.dumps(description, separators=(",", ":"), default=lambda scalar: scalar.item()).encode()


def describe_functions(solution: Solution, patches: PatchList, out: Writer) -> Json:
    """The sections that give the unknowns' values, but for the expressions, which `out` gathers."""
    fields = solution.outcome.fields
    first = fields.patches[0] if isinstance(fields, Windows) else fields
    assert isinstance(first, Patch | Family)
    return {
        "format": FORMAT,
        "view": write_view(solution.view, len(first.functions if isinstance(first, Patch) else first.lifts), out),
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
    out = expressions.out
    patches = PatchList(out)
    description = describe_functions(solution, patches, out) | {
        "constants": solution.names.constants,
        "constant_values": [real(value) for value in outcome.constants],
        "imaginary_parts": [real(value) for value in outcome.imaginary],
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
    dimensions = len(names.coordinates)
    source.formulas = read_expressions(root["expressions"], names)
    domain = read_domain(root["domain"], dimensions)
    view, unknowns = read_view(root, domain.box, len(names.unknowns))
    imaginary = tuple(item.real() for item in root.listed("imaginary_parts"))
    patches = read_patches(root["patches"], dimensions, unknowns)
    modes = tuple(item.pick(patches) for item in root["modes"].items())
    values = root["constant_values"].reals()
    enough = len(values) >= len(modes) and (not values or len(values) >= len(names.constants))
    root.require(enough and len(imaginary) in (0, len(values)), "lacks the value of a constant")
    metrics = _read_metrics(root["metrics"])
    fingerprint = root["fingerprint"].text()
    outcome = Outcome(
        read_cover(root["solution"], dimensions, unknowns, patches),
        root["estimated_error"].real(),
        None if metrics["status"] == "converged" else Fault(metrics["status"], metrics["message"]),
        constants=values,
        modes=modes,
        imaginary=imaginary,
    )
    try:
        outcome = read_resume(root["resume"], outcome, dimensions, unknowns, patches)
        if fingerprint.partition(":")[0] not in SCHEMES:
            raise Unknown("a kind of fingerprint")
    except (Damaged, Unknown):
        if to_resume:
            raise
    vocabulary = {name: _read_definition(item) for name, item in root["definitions"].named().items()}
    return Solution(names, domain, vocabulary, outcome, metrics, fingerprint, view)


def _write_definition(value: Value, out: Writer) -> Any:
    return [_write_definition(item, out) for item in value] if isinstance(value, tuple) else out.formula(value)


def _read_definition(entry: Entry, levels: int = 2) -> Value:
    if isinstance(entry.value, list) and levels:
        return tuple(_read_definition(item, levels - 1) for item in entry.items())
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
