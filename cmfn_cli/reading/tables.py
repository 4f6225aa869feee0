"""CSV files as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cmfn_cli import limits
from cmfn_cli.arrays import Array
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.reading.notation import canonical
from cmfn_cli.reading.text import Text, decode, read_bytes

_DELIMITERS = (",", ";", "\t", "|", " ")
_BY_CERTAINTY = (";", "\t", "|", " ", ",")  # where several fit, the comma is a decimal one
_HEADER_SEARCH = 100
_MISSING = ("", "na", "n/a", "nan", "#n/a", "-", "null", "none")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_QUOTED = r'(?:^|(?<=[,;\t| ]))"(?:[^"\n]|"")*+'
_QUOTED_BREAK = re.compile(rf'(?m){_QUOTED}\n(?:[^"]|""){{0,5000}}+"(?=[,;\t| ]|$)(?:[^"\n]|"[^"]{{0,5000}}+")*+')
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Columns:
    values: dict[str, Array]  # nan where an optional value is missing
    file: str
    lines: list[str]
    rows: list[int]  # the line of each row, counted from 0
    header: int
    spare: tuple[str, ...] = ()  # the headings of columns of numbers that were not asked for

    def place(self, row: int | None = None) -> Place:
        line = self.header if row is None else self.rows[row]
        return Place(self.file, line + 1, 1, self.lines[line])


def _cells(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        plain = (re.sub(r"^\s*([#%])\s+", r"\1", line) for line in lines)
        return [
            [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] if '"' in line else line.split() for line in plain
        ]
    return [
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.split(delimiter)
        for line in lines
    ]


def _unbroken(content: str) -> str:
    """A line break within a quoted cell moves to the end of its row, so that every row keeps its line number."""
    if '"' not in content:
        return content
    return re.sub(_QUOTED_BREAK, lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), content)


def _label(cell: str) -> str:
    """A heading without a comment mark or a unit: `# t [s]` is t."""
    return canonical(re.sub(r"^\s*[#%]|\s*[\[(].*[\])]\s*$", "", cell).strip())


def _match(cells: list[str], wanted: Sequence[str]) -> dict[str, list[int]]:
    labels = [_label(cell) for cell in cells]
    names = [canonical(name) for name in wanted]
    lower = {label.lower() for label in labels}
    found = {}
    for name, plain in (pair for pair in zip(wanted, names, strict=True) if pair[1].lower() in lower):
        same = [index for index, label in enumerate(labels) if label == plain]
        loose = [index for index, label in enumerate(labels) if label.lower() == plain.lower() and label not in names]
        if columns := same or (loose if [other.lower() for other in names].count(plain.lower()) == 1 else []):
            found[name] = columns
    return found


def _header(lines: list[str], file: str, needed: Sequence[str], optional: Sequence[str]) -> tuple[int, str]:
    """The line and the delimiter under which most of the wanted names appear."""
    options = [
        (len(set(found) & set(needed)), len(found), delimiter != " ", len(cells) > 1, -line, -rank)
        for rank, delimiter in enumerate(_DELIMITERS)
        for line, cells in enumerate(_cells(lines[:_HEADER_SEARCH], delimiter))
        for found in [_match(cells, [*needed, *optional])]
    ]
    *_, line, rank = max(options)
    cells = _cells([lines[-line]], _DELIMITERS[-rank])[0]
    for name in needed:
        if name not in _match(cells, [*needed, *optional]):
            hint = suggest(name, map(_label, cells)).replace("Choose from", "It has")
            cause = f"no header names the column '{name}'"
            raise InputError(
                cause, Place(file, 1 - line, 1, lines[-line]), f"Head the columns {', '.join(needed)}. {hint}"
            )
    return -line, _DELIMITERS[-rank]


@contextmanager
def beside_problem(name: Text, folder: Path) -> Iterator[Path]:
    """A file that a problem names. An error that has no line of its own is placed at the name."""
    try:
        yield folder / name.value.replace("\\", "/")
    except InputError as error:
        if error.place and not error.place.line:
            raise name.error(f"{error.place}: {error.cause}", error.remedy) from None
        raise


@contextmanager
def _lines(path: Path) -> Iterator[list[str]]:
    try:
        yield _unbroken(decode(read_bytes(path, limits.TABLE_BYTES), str(path))).split("\n")
    except csv.Error as error:
        raise InputError(f"not a CSV file: {error}", Place(str(path))) from None


def read_columns(
    path: Path, needed: Sequence[str], optional: Sequence[str] = (), may_be_text: Sequence[str] = ()
) -> Columns:
    """Optional columns that `may_be_text` are passed over unless they hold numbers."""
    with _lines(path) as lines:
        header, delimiter = _header(lines, str(path), needed, optional)
        heading, *body = _cells(lines[header:], delimiter)
    heading = [""] * _has_row_names(heading, body, lines[header + 1 :], delimiter) + heading
    found = _match(heading, [*needed, *optional])
    first = next((row for row in body if "".join(row).strip()), [])
    cells = [first[index].strip() for columns in found.values() for index in columns if index < len(first)]
    if any(cell.lower() not in (*_MISSING, "1") for cell in cells) and not any(
        _is_number(c) and c != "1" for c in cells
    ):
        first.clear()  # it has the units
    numeric = {index for row in body[:_HEADER_SEARCH] for index, cell in enumerate(row) if _is_number(cell)}
    optional = [name for name in optional if name in found and (name not in may_be_text or found[name][0] in numeric)]
    asked = {index for columns in found.values() for index in columns}
    spare = tuple(cell.strip() for index, cell in enumerate(heading) if index in numeric - asked and _label(cell))
    return _columns(Columns({}, str(path), lines, [], header, spare), heading, body, delimiter, needed, optional)


def _has_row_names(heading: list[str], body: list[list[str]], lines: list[str], delimiter: str) -> bool:
    """As R writes them: each row begins with a cell that has no heading."""
    rows = [(row, line) for row, line in zip(body, lines, strict=True) if "".join(row).strip()]
    is_numbered = delimiter != "," and [row[0].strip() for row, _ in rows] == [str(k + 1) for k in range(len(rows))]
    is_named = is_numbered or all(line.lstrip().startswith('"') or not _is_number(row[0]) for row, line in rows)
    return bool(rows) and is_named and all(len(row) == len(heading) + 1 and row[-1].strip() for row, _ in rows)


def _is_number(cell: str) -> bool:
    plain = cell.strip().lstrip("'").replace("−", "-")
    return bool(_NUMBER.fullmatch(plain.replace(",", "."))) and not plain.endswith(",")


def _has_numbers(row: list[str]) -> bool:
    """Whether it is a row of a table, and no title or comment that mentions numbers."""
    numbers = sum(map(_is_number, row))
    filled = sum(bool(cell.strip()) for cell in row)
    return numbers > 1 and 2 * numbers >= filled and not row[0].lstrip().startswith(("#", "%"))


def read_numbers(path: Path) -> Columns:
    """Every column that has numbers, under its heading if there is one."""
    with _lines(path) as lines:
        options = [
            (sum(counts), -rank, next(line for line, count in enumerate(counts) if count))
            for rank, delimiter in enumerate(_BY_CERTAINTY)
            for counts in [list(map(_has_numbers, _cells(lines[:_HEADER_SEARCH], delimiter)))]
            if any(counts)
        ]
        if not options:
            raise InputError("no row has two numbers", Place(str(path), 1, 1, lines[0]), "Write rows as in: 300, 14.9")
        _, rank, first = max(options)
        delimiter = _BY_CERTAINTY[-rank]
        above = _cells(lines[:first], delimiter)
        body = _cells(lines[first:], delimiter)
    width = max(map(len, body[:_HEADER_SEARCH]))
    # Of two full rows of text, the second has the units.
    full = [line for line, row in enumerate(above) if len(body[0]) <= len(row) and sum(map(bool, map(_label, row))) > 1]
    has_units = full[-2:-1] == [first - 2] and not lines[first - 2].startswith("#")
    header = full[-1 - has_units] if full else None
    labels = [_label(cell) for cell in ([] if header is None else above[header])] + [""] * width
    heading = [label or f"column {index + 1}" for index, label in enumerate(labels[:width])]
    is_numeric = [any(index < len(row) and _is_number(row[index]) for row in body) for index in range(width)]
    is_numeric[0] &= header is None or bool(labels[0])  # else it numbers the rows
    wanted = [label for label, kept in zip(heading, is_numeric, strict=True) if kept]
    body = [row if header is None or row != above[header] else [] for row in body]
    table = _columns(Columns({}, str(path), lines, [], first - 1), heading, body, delimiter, (), wanted)
    return replace(table, header=first if header is None else header)


def _columns(
    table: Columns,
    heading: list[str],
    body: list[list[str]],
    delimiter: str,
    needed: Sequence[str],
    optional: Sequence[str],
) -> Columns:
    """Fills in a table whose body follows its header."""
    kept = [
        index
        for index, cells in enumerate(body)
        if "".join(cells).strip() and not cells[0].lstrip().startswith("#") and cells != heading
    ]
    table = replace(table, rows=[table.header + 1 + index for index in kept])
    if not kept:
        raise InputError("there are no rows under the header", table.place())
    body = [body[index] for index in kept]
    width = max(index for index, cell in enumerate(heading) if cell.strip()) + 1
    for row, cells in enumerate(body):
        if len(cells) > len(heading) and "".join(cells[width:]).strip():
            cause = "this row has more values than the header has names"
            raise InputError(cause, table.place(row), "With decimal commas, separate the columns by semicolons.")
    decimal_commas = delimiter != "," and any(
        re.fullmatch(r"\s*-?\d+,\d+\s*", cell) for cells in body[:1000] for cell in cells
    )
    for name, columns in _match(heading, [*needed, *optional]).items():
        if len(columns) > 1:
            raise InputError(f"two columns are named '{name}'", table.place(), "Rename or remove one.")
        column = [cells[columns[0]] if columns[0] < len(cells) else "" for cells in body]
        if decimal_commas and (
            grouped := [row for row, cell in enumerate(column) if "." in cell and _GROUPED.fullmatch(cell.strip())]
        ):
            cause = f"beside decimal commas, the point in '{column[grouped[0]]}' could be a thousands separator"
            raise InputError(cause, table.place(grouped[0]), "Write the numbers as in 1234.5.")
        table.values[name] = _numbers(column, name, name in needed, delimiter, table)
    return table


def _numbers(cells: list[str], name: str, needed: bool, delimiter: str, table: Columns) -> Array:
    try:
        if np.isfinite(values := np.array(cells, dtype=float)).all() and "_" not in "".join(cells):
            return values
    except ValueError:
        pass
    cells = [cell.strip().lstrip("'").replace("−", "-") for cell in cells]
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    # 1,234 could be either; a semicolon file, or any other value with a comma, settles it.
    if commas and (points or (delimiter != ";" and all(map(_GROUPED.fullmatch, commas)))):
        cause = f"the comma in '{commas[0]}' could be a decimal comma or a thousands separator"
        raise InputError(cause, table.place(cells.index(commas[0])), "Write the numbers as in 1234.5.")
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if _NUMBER.fullmatch(plain := cell.replace(",", ".")) and np.isfinite(float(plain)):
            values[row] = float(plain)
        elif needed or cell.lower() not in _MISSING:
            cause = f"'{cell[:40]}' under '{name}' is not a number" if cell else f"the value under '{name}' is missing"
            raise InputError(cause, table.place(row))
    return values
