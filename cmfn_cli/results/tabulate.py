"""A solution's values as a table."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cmfn_cli import limits
from cmfn_cli.arrays import Array, uniform_grid
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.region import SOLID
from cmfn_cli.results.cuts import Cut, on_cut
from cmfn_cli.studies.solution import Solution

_USUAL_COUNTS = {1: 1001, 2: 101, 3: 21, 4: 9, 5: 6, 6: 4}  # by the number of coordinates
_SCATTERED = 1000
_ROWS_AT_ONCE = 50_000


def grid_counts(solution: Solution, text: str | None = None, cut: Cut | None = None) -> tuple[int, ...]:
    """Points along each axis, from text such as `101` or `101,51`. A cut has one along each that it gives."""
    free = [axis for axis in range(len(solution.coordinates)) if axis not in (cut or {})]
    parts = re.split(r"\s*[,x×]\s*", (text or str(_USUAL_COUNTS.get(len(free), 3))).strip())
    if (
        text == ""
        or len(parts) not in (1, len(free))
        or not all(re.fullmatch("0*[1-9][0-9]{0,17}", part) for part in parts)
    ):
        remedy = f"Give one count, or one for each {'free ' * bool(cut)}coordinate."
        raise InputError(f"'{text}' is not a count of points", Place("--grid"), remedy)
    counts = dict(zip(free, itertools.cycle(map(int, parts))))
    if text and math.prod(counts.values()) > limits.GRID_POINTS:
        raise InputError(f"the grid has more than the limit of {limits.GRID_POINTS:,} points", Place("--grid"))
    return tuple(counts.get(axis, 1) for axis in range(len(solution.coordinates)))


def grid_points(solution: Solution, text: str | None = None, cut: Cut | None = None) -> Array:
    """By default, points all over a domain that a grid would be too large for, or would miss."""
    domain, cut = solution.domain, cut or {}
    is_vast = len(domain.box) - len(cut) > limits.FEW_COORDINATES or (
        domain.region and len(set(domain.space) - set(cut)) > SOLID
    )
    if text is None and is_vast:
        return on_cut(cut, domain.sample(_SCATTERED))
    counts = grid_counts(solution, text, cut)
    points = np.zeros((math.prod(counts), len(counts)))
    free = [axis for axis in range(len(counts)) if axis not in cut]
    if free:
        points[:, free] = uniform_grid(tuple(solution.window[axis] for axis in free), [counts[axis] for axis in free])
    return on_cut(cut, points)


def values(solution: Solution, points: Array, mode: int | None = None, every_mode: bool = False) -> dict[str, Array]:
    """The unknowns' columns. With `every_mode`, an eigenvalue problem has u_1, u_2, ... after its first mode u."""
    columns = solution.columns() | solution.function_columns()
    table = {name: solution.at(expression, points, mode) for name, expression in columns.items()}
    for number in range(1, len(solution.eigenvalues) + 1) if every_mode and mode is None else ():
        table |= {f"{name}_{number}": column for name, column in values(solution, points, number).items()}
    return table


def real_columns(columns: Iterable[tuple[str, Array]]) -> list[tuple[str, Array]]:
    """A complex one becomes two."""
    pairs: list[tuple[str, Array]] = []
    for name, column in columns:
        pairs += (
            [(f"{name}_re", column.real), (f"{name}_im", column.imag)] if np.iscomplexobj(column) else [(name, column)]
        )
    return pairs


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", cell)
    return "'" + cell if re.match(r"\s*[-=+@]|[\t\r]", cell) and not is_number else cell


def csv_rows(rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def csv_chunks(
    names: Sequence[str], points: Array, columns: Mapping[str, Array] | Sequence[tuple[str, Array]]
) -> Iterator[str]:
    """Numbers are written with all their digits, and a complex column as two."""
    pairs = real_columns(columns.items() if isinstance(columns, Mapping) else columns)
    yield csv_rows([[*names, *(name for name, _ in pairs)]])
    table = np.column_stack([points, *(column for _, column in pairs)])
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield "".join(",".join(map(repr, row)) + "\n" for row in table[start : start + _ROWS_AT_ONCE].tolist())
