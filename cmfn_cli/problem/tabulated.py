"""The `tables` key: CSV files as functions."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmfn_cli import limits
from cmfn_cli.arrays import Array, Box
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.reading.document import Node, Table, as_options, as_text, required
from cmfn_cli.reading.notation import canonical
from cmfn_cli.reading.tables import Columns, beside_problem, read_numbers
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.splines import Spline

TABLE_KEYS = {"file": ("data", "path"), "interpolation": ("kind", "method")}
INTERPOLATIONS = ("linear", "cubic")


@dataclass(frozen=True)
class TableRange:
    """What a warning needs, should the solution leave it."""

    name: str
    place: Place
    box: Box


def read_table(name: Text, given: Sequence[Text], node: Node, folder: Path, index: int) -> tuple[Spline, TableRange]:
    """`given` are the arguments in a heading such as `k(T)`."""
    options = as_options(node, "a table", TABLE_KEYS) if isinstance(node, Table) else {"file": node}
    file = as_text(required(options, "file", node, "{file: steel.csv, interpolation: cubic}"), "the table's file")
    kind = as_text(options["interpolation"], "the interpolation") if "interpolation" in options else None
    if kind and kind.value.lower() not in INTERPOLATIONS:
        raise kind.error(f"'{kind.value}' is not a known interpolation", suggest(kind.value, INTERPOLATIONS))
    with beside_problem(file, folder) as path:
        table = read_numbers(path)
    knots, values = _on_grid(table, *_chosen(table, name, given))
    spline = _interpolant(knots, values, kind is not None and kind.value.lower() == "cubic", index)
    return spline, TableRange(name.value, name.place, tuple((float(each[0]), float(each[-1])) for each in knots))


def _chosen(table: Columns, name: Text, given: Sequence[Text]) -> tuple[list[str], str]:
    """The arguments' columns and the values'. A file may hold several tables, each under its own name."""
    labels = list(table.values)
    wanted = [canonical(each.value) for each in given]
    is_named = canonical(name.value) in labels
    value = canonical(name.value) if is_named else labels[-1]
    others = [label for label in labels if label != value]
    if not others:
        raise InputError("a table needs two columns of numbers", table.place(), "Put the arguments first.")
    if wanted and set(wanted) <= set(others):
        others = wanted
    elif is_named and others[1:]:
        repeats = len(np.unique(table.values[others[0]])) < len(table.rows)
        others = others[: 1 + repeats] if not _is_grid(table, others) else others
    if len(others) > limits.TABLE_ARGUMENTS:
        cause = f"the table has more arguments than the limit of {limits.TABLE_ARGUMENTS}"
        raise InputError(cause, table.place(), f"Name the columns to use, as in '{name.value}({others[0]}): ...'.")
    if wanted and len(wanted) != len(others):
        raise name.error(
            f"the table has {len(others)} argument(s), not {len(wanted)}", f"They are {', '.join(others)}."
        )
    return others, value


def _is_grid(table: Columns, labels: Sequence[str]) -> bool:
    return math.prod(len(np.unique(table.values[label])) for label in labels) == len(table.rows)


def _on_grid(table: Columns, arguments: list[str], label: str) -> tuple[list[Array], Array]:
    rows = np.flatnonzero(np.isfinite(table.values[label]))
    for name in arguments:
        if np.isnan(column := table.values[name][rows]).any():
            raise InputError(f"the value under '{name}' is missing", table.place(rows[np.isnan(column).argmax()]))
    knots, places = zip(*(np.unique(table.values[name][rows], return_inverse=True) for name in arguments), strict=True)
    shape = tuple(map(len, knots))
    if min(shape) < 2:
        raise InputError(f"a table needs two or more values of {arguments[np.argmin(shape)]}", table.place())
    if math.prod(shape) > 2 * len(rows):
        remedy = "Give a row for each combination of them. If one is a spare column, remove it."
        raise InputError(f"the columns {' and '.join(arguments)} do not form a grid", table.place(), remedy)
    if max(shape) > limits.TABLE_KNOTS or math.prod(shape) > limits.TABLE_VALUES:
        most = f"{limits.TABLE_KNOTS:,} values of an argument, and {limits.TABLE_VALUES:,} in all"
        raise InputError(f"the table is beyond the limit of {most}", table.place(), "Thin it out.")
    values = np.full(shape, np.nan)
    given = table.values[label][rows]
    values[places] = given
    if (clash := values[places] != given).any():
        cause = f"another row has the same {' and '.join(arguments)}, and a different value"
        raise InputError(cause, table.place(rows[clash.argmax()]), "For a step, use where(...), or part the rows.")
    if np.isnan(values).any():
        gap = zip(arguments, knots, np.argwhere(np.isnan(values))[0], strict=True)
        where = ", ".join(f"{name} = {own[index]:.12g}" for name, own, index in gap)
        raise InputError(f"the grid has no value at {where}", table.place(), "Give a row for each combination.")
    return list(knots), values


def _pieces(knots: Array, values: Array, is_cubic: bool) -> Array:
    """Along the first axis: the pieces, then their rising powers. Beyond the ends the last values are held."""
    if is_cubic:
        from scipy.interpolate import CubicSpline

        inner = np.moveaxis(CubicSpline(knots, values).c[::-1], 0, 1)
    else:
        inner = np.stack([values[:-1], (np.diff(values, axis=0).T / np.diff(knots)).T], axis=1)
    held = np.zeros((2, *inner.shape[1:]))
    held[:, 0] = values[[0, -1]]
    return np.concatenate([held[:1], inner, held[1:]])


def _interpolant(knots: list[Array], values: Array, is_cubic: bool, index: int) -> Spline:
    for own in knots:
        values = np.moveaxis(_pieces(own, values, is_cubic), (0, 1), (-2, -1))
    order = itertools.chain(range(0, values.ndim, 2), range(1, values.ndim, 2))
    origins = tuple(np.r_[own[0], own] for own in knots)
    return Spline(tuple(knots), origins, np.ascontiguousarray(values.transpose(*order)), 1, index)
