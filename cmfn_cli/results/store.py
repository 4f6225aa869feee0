"""The saved solution: arrays and one JSON description in a zip file. Reading it runs no code."""

import io
import json
import re
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.region import Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon
from cmfn_cli.model.fields import Combination, Function, Patch, Piecewise, Term, Windows
from cmfn_cli.model.network import Network
from cmfn_cli.model.singular import PlaneTerms, SolidTerms, Varying
from cmfn_cli.problem.definition import Domain
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.outcome import Fault, Outcome, Stretch
from cmfn_cli.solver.solution import Solution
from cmfn_cli.symbolic.functions import NUMERIC, RECIPROCALS
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Delta, Slope, Where, size
from cmfn_cli.trial.form import Form, Pin, Rule

FORMAT = 1
SOLUTION, CHECKPOINT = "solution.cmfn", "checkpoint.cmfn"

# These classes' names and fields are the format. Changing one needs a new FORMAT and a migration.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Solution, Names, Domain, Region, Ball, Block, Polygon, Implicit, Outcome, Fault, Stretch, Mesh, Windows),
        *(Patch, Function, Term, Form, Rule, Pin, Combination, Piecewise, Network, PlaneTerms, SolidTerms, Varying),
    )
}
_OPERATIONS = {kind.__name__: kind for kind in (sp.Add, sp.Mul, sp.Pow, Where, Slope, Delta, *NUMERIC, *RECIPROCALS)}
_CONSTANTS = {"pi": sp.pi, "E": sp.E, "nan": sp.nan}
_SYMBOL = re.compile(r"[#!$%][0-9]+|@[0-9]+;[0-9,]+;[-+0-9.e=,]*")
_LARGEST_EXPRESSION = 50_000_000


class _Writer:
    """Lists every object after its parts, and each only once."""

    def __init__(self) -> None:
        self.entries: list[Any] = []
        self.numbers = io.BytesIO()
        self._seen: dict[Any, int] = {}

    def add(self, item: Any) -> Any:
        if isinstance(item, np.generic):
            item = item.item()
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, tuple | list):
            return [self.add(part) for part in item]
        key = item if isinstance(item, sp.Basic) else ("object", id(item))
        if key not in self._seen:
            entry = self._entry(item)
            self._seen[key] = len(self.entries)
            self.entries.append(entry)
        return {"ref": self._seen[key]}

    def _entry(self, item: Any) -> list[Any]:
        if isinstance(item, np.ndarray):
            code = {"f": "<f8", "i": "<i8", "c": "<c16"}[item.dtype.kind]
            entry = ["array", code, item.shape, self.numbers.tell()]
            self.numbers.write(item.astype(code).tobytes())
            return entry
        if isinstance(item, dict):
            return ["table", {key: self.add(value) for key, value in item.items()}]
        if is_dataclass(item):
            named = [field.name for field in fields(item) if field.name != "metrics"]
            return [type(item).__name__, {name: self.add(getattr(item, name)) for name in named}]
        if item.is_Symbol:
            return ["symbol", item.name]
        if item.is_Rational:
            return ["ratio", item.p, item.q]
        if item.is_Float:
            return ["float", float(item)]
        if item.func.__name__ not in _OPERATIONS:
            return ["constant", str(item) if str(item) in _CONSTANTS else "nan"]
        return [item.func.__name__, self.add(item.args)]


def to_bytes(solution: Solution) -> bytes:
    writer, buffer = _Writer(), io.BytesIO()
    writer.add(solution)
    with zipfile.ZipFile(buffer, "w") as archive:
        description = {"format": FORMAT, "metrics": solution.metrics, "objects": writer.entries}
        archive.writestr("solution.json", json.dumps(description), zipfile.ZIP_DEFLATED)
        archive.writestr("numbers.bin", writer.numbers.getvalue())
    return buffer.getvalue()


def _resolved(value: Any, objects: list[Any]) -> Any:
    if isinstance(value, list):
        return tuple(_resolved(part, objects) for part in value)
    return objects[value["ref"]] if isinstance(value, dict) else value


def _object(entry: list[Any], objects: list[Any], numbers: bytes, metrics: dict[str, Any]) -> Any:
    kind, first, *rest = entry
    if kind == "array" and first in ("<f8", "<i8", "<c16"):
        return np.frombuffer(numbers, first, int(np.prod(rest[0])), rest[1]).reshape(rest[0])
    if kind == "symbol" and _SYMBOL.fullmatch(first):
        return sp.Symbol(first)
    if kind == "ratio":
        return sp.Rational(int(first), int(rest[0]))
    if kind in ("float", "constant"):
        return sp.Float(float(first)) if kind == "float" else _CONSTANTS[first]
    if kind in _OPERATIONS:
        # sympy would run a string given as an argument, and would work out 9^9^9^9.
        arguments = _resolved(first, objects)
        if not all(isinstance(part, sp.Basic) for part in arguments) or sum(map(size, arguments)) > _LARGEST_EXPRESSION:
            raise ValueError(kind)
        return _OPERATIONS[kind](*arguments, evaluate=False)
    parts = {name: _resolved(value, objects) for name, value in first.items()}
    if kind == "table":
        return parts
    expressions = [parts[name] for name in ("lift", "weight", "profile", "function") if name in parts]
    expressions += parts.get("polynomials", ())
    for value in parts.get("vocabulary", {}).values():
        expressions += value if isinstance(value, tuple) else [value]
    if not all(isinstance(expression, sp.Basic) for expression in expressions):
        raise ValueError(kind)
    return _CLASSES[kind](**parts, **({"metrics": metrics} if kind == "Solution" else {}))


def _read(path: Path) -> Solution:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.SOLUTION_BYTES:
            raise InputError(
                f"the solution is larger than the limit of {limits.SOLUTION_BYTES:,} bytes", Place(str(path))
            )
        description = json.loads(archive.read("solution.json"))
        if description["format"] > FORMAT:
            cause = f"the solution is in format {description['format']}, newer than this cmfn's format {FORMAT}"
            raise InputError(cause, Place(str(path)), "Upgrade cmfn.")
        numbers, objects = archive.read("numbers.bin"), list[Any]()
    for entry in description["objects"]:
        objects.append(_object(entry, objects, numbers, description["metrics"]))
    solution: Solution = objects[-1]
    solution(solution.domain.sample(3).T[0] if len(solution.coordinates) == 1 else solution.domain.sample(3))
    repr(solution)
    return solution


def load(folder: Path, prefer_checkpoint: bool = False) -> Solution:
    """The solution in a result folder, or its checkpoint if no solve there has finished."""
    names = (CHECKPOINT, SOLUTION) if prefer_checkpoint else (SOLUTION, CHECKPOINT)
    try:
        path = next((path for path in (*(folder / name for name in names), folder) if path.is_file()), None)
    except OSError:
        path = None
    if path is None or path.suffix in (".yaml", ".yml"):
        raise InputError(
            "there is no saved solution here", Place(str(folder)), "Give the folder that 'cmfn solve' wrote."
        )
    try:
        return _read(path)
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail in any way at all
        cause = f"the saved solution is damaged or unreadable ({type(error).__name__})"
        raise InputError(cause, Place(str(path)), "Delete it and solve again.") from None
