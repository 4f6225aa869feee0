"""A solution's values as a table."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cmfn_cli import limits
from cmfn_cli.arrays import Array, uniform_grid
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.region import SOLID
from cmfn_cli.studies.solution import Solution

_SCATTERED = 1000
_ROWS_AT_ONCE = 50_000


def grid_counts(solution: Solution, text: str | None = None) -> tuple[int, ...]:
    """Points along each axis, from text such as `101` or `101,51`."""
    dimensions = len(solution.coordinates)
    if text is None:
        return ({1: 1001, 2: 101, 3: 21, 4: 9, 5: 6, 6: 4}.get(dimensions, 3),) * dimensions
    parts = re.split(r"\s*[,x×]\s*", text.strip())
    if len(parts) not in (1, dimensions) or not all(re.fullmatch("0*[1-9][0-9]{0,17}", part) for part in parts):
        raise InputError(
            f"'{text}' is not a count of points", Place("--grid"), "Give one count, or one for each coordinate."
        )
    counts = tuple(map(int, parts)) * (dimensions // len(parts))
    if np.prod(counts, dtype=float) > limits.GRID_POINTS:
        raise InputError(f"the grid has more than the limit of {limits.GRID_POINTS:,} points", Place("--grid"))
    return counts


def grid_points(solution: Solution, text: str | None = None) -> Array:
    """By default, points all over a domain that a grid would be too large for, or would miss."""
    domain = solution.domain
    is_vast = len(domain.box) > limits.FEW_COORDINATES or (domain.region and len(domain.space) > SOLID)
    if text is None and is_vast:
        return domain.sample(_SCATTERED)
    return uniform_grid(solution.window, grid_counts(solution, text))


def values(solution: Solution, points: Array, mode: int | None = None, every_mode: bool = False) -> dict[str, Array]:
    """The unknowns' columns. With `every_mode`, an eigenvalue problem has u_1, u_2, ... after its first mode u."""
    columns = solution.columns() | solution.function_columns()
    table = {name: solution.at(expression, points, mode) for name, expression in columns.items()}
    for number in range(1, len(solution.eigenvalues) + 1) if every_mode and mode is None else ():
        table |= {f"{name}_{number}": column for name, column in values(solution, points, number).items()}
    return table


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
    pairs: list[tuple[str, Array]] = []
    for name, column in columns.items() if isinstance(columns, Mapping) else columns:
        is_real = not np.iscomplexobj(column)
        pairs += [(name, column)] if is_real else [(f"{name}_re", column.real), (f"{name}_im", column.imag)]
    yield csv_rows([[*names, *(name for name, _ in pairs)]])
    table = np.column_stack([points, *(column for _, column in pairs)])
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield "".join(",".join(map(repr, row)) + "\n" for row in table[start : start + _ROWS_AT_ONCE].tolist())
