"""Lines and planes through a solution: some coordinates are given, as numbers or in terms of the others."""

import logging
from collections.abc import Mapping

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.errors import suggest
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.reading.notation import canonical
from cmfn_cli.reading.text import Text
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.evaluate import Evaluator, value_of
from cmfn_cli.symbolic.symbols import Expr, axes_in, symbols_in

Cut = dict[int, Expr]


def read_cut(solution: Solution, given: Mapping[str, Text]) -> Cut:
    """A vector of coordinates gives them all one value."""
    scope, cut, values = solution.scope(), Cut(), []
    for name, text in given.items():
        if (plain := canonical(name)) not in scope.coordinates and not scope.names_of(plain):
            raise text.error(f"'{name}' is not a coordinate", suggest(name, solution.coordinates))
        reading = Reading(text, scope)
        value = reading.bound_of(reading.tree)
        if len(axes_in(value)) < len(symbols_in(value)):
            raise text.error("a cut may depend only on the other coordinates")
        values.append(value)
        own = dict.fromkeys(map(scope.coordinates.index, scope.names_of(plain) or [plain]), value)
        cut = own | cut if scope.names_of(plain) else cut | own
    for text, value in zip(given.values(), values, strict=True):
        if set(axes_in(value)) & set(cut):
            raise text.error("a cut may depend only on the coordinates that it leaves free")
    for doubt in scope.warnings:
        logging.getLogger(__name__).warning("warning: %s", doubt)
    return cut


def held_values(cut: Cut) -> dict[int, float] | None:
    """None if it is oblique."""
    return None if any(map(symbols_in, cut.values())) else {axis: value_of(value) for axis, value in cut.items()}


def on_cut(cut: Cut, points: Array) -> Array:
    moved = points.copy()
    moved[:, list(cut)] = np.reshape(Evaluator(points).many(cut.values()), (len(cut), len(points))).T
    return moved
