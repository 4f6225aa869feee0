"""The solver's settings, from the file's `solver` table and from options."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cmfn_cli import limits
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.document import Node, as_names, as_text, place_of
from cmfn_cli.reading.text import Text

_MOST_ON_A_GRID = 4  # coordinates; with more, a total of points is scattered
PAPER_METHODS = ("lbfgs", "penalty")  # which train by L-BFGS and nothing else
METHODS = ("adapt", "auto", "lbfgs", "network", "newton", "penalty")
ACTIVATIONS = ("tanh", "sigmoid", "sin")
NETWORK_KEYS = frozenset(("hidden", "activation", "points", "iterations"))
_LEAST_MEMORY = 2**20  # a smaller number has surely lost its unit
KEYS = {
    "method": (),
    "tolerance": ("tol",),
    "max_seconds": ("time limit",),
    "seed": (),
    "hidden": ("layers",),
    "activation": (),
    "points": (),
    "iterations": (),
    "device": (),
    "max_memory": ("memory", "memory limit"),
    "threads": (),
}


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    tolerance: float = 1e-6
    max_seconds: float = 600.0
    seed: int = 0
    hidden: tuple[int, ...] = (20, 20)
    activation: str = "tanh"
    points: tuple[int, ...] = ()  # along each axis; chosen by the solver if empty
    iterations: int | None = None
    device: str = "auto"
    max_memory: int | None = None  # bytes; by default half of what is free
    threads: int | None = None  # by default one for each core

    @property
    def may_train(self) -> bool:
        return self.method not in ("adapt", "newton")


def whole_number(node: Node, scope: Scope, what: str, low: int, high: int) -> int:
    text = as_text(node, what)
    value = Reading(text, scope).number()
    if value != int(value) or value < low:
        raise text.error(f"{what} must be a whole number, at least {low}")
    if value > high:
        raise text.error(f"{what} is beyond the limit of {high:,}")
    return int(value)


def _choice(node: Node, what: str, choices: tuple[str, ...]) -> str:
    text = as_text(node, what)
    word = text.value.lower().replace("-", "")
    if word not in choices and not (what == "device" and re.fullmatch(r"cuda:[0-9]{1,3}", word)):
        raise text.error(f"'{text.value}' is not a known {what}", suggest(word, choices))
    return word


def _sizes(node: Node, scope: Scope, what: str, low: int) -> tuple[int, ...]:
    parts: list[Text] = [part for text in as_names(node, what) for part in text.split(r"(?<=\d)\s*[x×]\s*(?=\d)")]
    if not parts:
        raise InputError(f"{what} is empty", place_of(node))
    return tuple(whole_number(part, scope, what, low, limits.POINTS_TIMES_UNITS) for part in parts)


def _bytes(text: Text) -> int:
    amount = re.fullmatch(r"(?i)(\d{1,15}\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?", text.value)
    size = int(float(amount[1]) * 1024 ** " kmgt".index((amount[2] or " ").lower())) if amount else 0
    if size < _LEAST_MEMORY:
        raise text.error("max_memory must be a size of 1M or more", "Write it as in: 4G, or 500M.")
    return size


def read_settings(given: Mapping[str, Node], scope: Scope) -> Settings:
    values: dict[str, Any] = {}
    for key, node in given.items():
        if key in ("tolerance", "max_seconds"):
            values[key] = Reading(as_text(node, key), scope).number()
            if values[key] <= 0 or (key == "tolerance" and values[key] >= 1):
                raise InputError(f"{key} must be above 0" + " and below 1" * (key == "tolerance"), place_of(node))
        elif key in ("seed", "iterations"):
            values[key] = whole_number(node, scope, key, 0, 2**32 - 1)
        elif key == "max_memory":
            values[key] = _bytes(as_text(node, key))
        elif key == "threads":
            values[key] = whole_number(node, scope, key, 1, limits.THREADS)
        elif key in ("hidden", "points"):
            values[key] = _sizes(node, scope, key, 1 if key == "hidden" else 2)
        else:
            choices = {"method": METHODS, "activation": ACTIVATIONS, "device": ("auto", "cpu", "cuda")}
            values[key] = _choice(node, key, choices[key])
    dimensions = len(scope.coordinates)
    if len(points := values.get("points", ())) == 1 and dimensions <= _MOST_ON_A_GRID:
        values["points"] = (max(2, round(points[0] ** (1 / dimensions))),) * dimensions
    elif len(points) not in (0, 1, dimensions):
        raise InputError("points takes a total, or one count for each coordinate", place_of(given["points"]))
    settings = Settings(**values)
    _check_memory(settings, given, len(scope.names.unknowns))
    return settings


def time_limit(given: Mapping[str, Node], scope: Scope) -> float:
    return read_settings({key: node for key, node in given.items() if key == "max_seconds"}, scope).max_seconds


def _check_memory(settings: Settings, given: Mapping[str, Node], unknowns: int) -> None:
    if len(settings.hidden) > limits.LAYERS:
        raise InputError(f"there are more layers than the limit of {limits.LAYERS}", place_of(given["hidden"]))
    points = 1 if settings.points else 1000
    for count in settings.points:
        points *= count
    load = max(points, max(settings.hidden) * 10) * sum(settings.hidden) * unknowns
    if load > limits.POINTS_TIMES_UNITS:
        cause = f"points times units is {load:,}, beyond the limit of {limits.POINTS_TIMES_UNITS:,} that memory allows"
        raise InputError(cause, place_of(given.get("points") or given["hidden"]), "Leave both out, and cmfn chooses.")
