"""How the user's unknowns and coordinates follow from the solver's."""

import math

import numpy as np

from cmfn_cli.geometry.maps import AxisMap
from cmfn_cli.problem.view import Choices, Column, View
from cmfn_cli.results.saved.entries import Entry, Json, Writer

_HIGHEST_GROWTH = 12


def write_view(view: View, functions: int, out: Writer) -> Json:
    maps, is_complex, may_grow = view.choices
    return {
        "functions": functions,
        "complex": is_complex,
        "may_grow": may_grow,
        "periodic": view.periodic,
        "maps": [own and {"centre": own.centre, "scale": own.scale} for own in maps],
        "columns": [
            {
                "function": each.unknown,
                "growth": each.growth,
                "part": None if each.part is None else out.formula(each.part),
                "shape": None if each.shape is None else out.formula(each.shape),
            }
            for each in view.columns
        ],
    }


def _read_map(entry: Entry, ends: tuple[float, float]) -> AxisMap | None:
    is_open = math.isinf(ends[0]), math.isinf(ends[1])
    entry.require((entry.value is not None) == any(is_open), "does not suit its interval")
    if entry.value is None:
        return None
    centre, scale = entry["centre"].real(), entry["scale"].real()
    entry.require(math.isfinite(centre) and 0 < scale < math.inf, "is not a map")
    return AxisMap(is_open, centre, scale)


def _read_column(entry: Entry, functions: int, dimensions: int) -> Column:
    triples = (item.items(3) for item in entry["growth"].items())
    growth = tuple((a.index(dimensions), b.index(_HIGHEST_GROWTH), c.index(_HIGHEST_GROWTH)) for a, b, c in triples)
    part, shape = entry.optional("part"), entry.optional("shape")
    formulas = part.formula(dimensions) if part else None, shape.formula(1) if shape else None
    return Column(entry["function"].index(functions), growth, *formulas)


def read_view(root: Entry, box: tuple[tuple[float, float], ...], unknowns: int) -> tuple[View, int]:
    """And how many functions a patch has. Before format 3 those were the user's unknowns."""
    if not (entry := root.optional("view")):
        root.require(np.isfinite(box).all(), "has an infinite interval without its map")
        return View(tuple(map(Column, range(unknowns))), Choices((None,) * len(box))), unknowns
    functions = entry["functions"].integer(1)
    is_complex = entry["complex"].value is True
    maps = tuple(_read_map(item, ends) for item, ends in zip(entry["maps"].items(len(box)), box, strict=True))
    columns = (_read_column(item, functions, len(box)) for item in entry["columns"].items(unknowns * (1 + is_complex)))
    spans = tuple(high - low for low, high in (own.ends if own else ends for own, ends in zip(maps, box, strict=True)))
    choices = Choices(maps, is_complex, entry["may_grow"].value is True)
    return View(tuple(columns), choices, spans, entry["periodic"].indices(len(box))), functions
