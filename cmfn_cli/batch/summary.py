"""The table and the picture that cover a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.batch.plan import Job
from cmfn_cli.errors import InputError, printable
from cmfn_cli.results.tabulate import as_text, csv_rows
from cmfn_cli.studies.solution import Solution

_MOST_CURVES, _MOST_LABELS, _MOST_QUANTITIES = 12, 60, 7


@dataclass(frozen=True, eq=False)
class Entry:
    job: Job
    result: Solution | Exception | None  # None until it has ended
    skipped: bool = False

    @property
    def status(self) -> str:
        if isinstance(self.result, Exception):
            return "bad_input" if isinstance(self.result, InputError) else "failed"
        return self.result.status if self.result else "unfinished"

    @property
    def message(self) -> str:
        if isinstance(self.result, Solution):
            return str(self.result.metrics["message"])
        if self.result is None:
            return "the batch was stopped first. Run it again to go on."
        return str(self.result).split("\n")[0] if isinstance(self.result, InputError) else repr(self.result)


def _last(value: Any) -> Any:
    """Of a curve."""
    return value[-1] if isinstance(value, list) else value


def _row(entry: Entry) -> dict[str, Any]:
    metrics = entry.result.metrics if isinstance(entry.result, Solution) else {}
    errors = [error["relative_l2"] for error in metrics.get("errors", {}).values() if error["relative_l2"] is not None]
    own = {
        "status": entry.status,
        "estimated_error": metrics.get("estimated_error"),
        "relative_l2": max(errors, default=None),
        "seconds": metrics.get("seconds", {}).get("solve"),
        "folder": entry.job.label if metrics else "",
        "message": entry.message,
    }
    row = {"name": metrics.get("name", entry.job.label), "file": entry.job.file}
    row |= {name + "_value" * (name in own or name in row): value for name, value in entry.job.parameters.items()} | own
    for name, found in metrics.get("quantities", {}).items():
        label = name + "_quantity" * (name in row)
        parts = {
            label + key.removeprefix("value"): _last(found[key]) for key in ("value", "value_imag") if key in found
        }
        row |= parts | {f"{label}_error": found["estimated_error"]}
    for name, found in metrics.get("fitted", {}).items():
        row |= {f"fitted_{name}": found["value"], f"standard_error_{name}": found["standard_error"]}
    for key, suffix in (("eigenvalues", ""), ("eigenvalues_imag", "_imag")):
        row |= {f"eigenvalue_{number}{suffix}": value for number, value in enumerate(metrics.get(key, ()), 1)}
    return row


def table(entries: Sequence[Entry]) -> bytes:
    rows = list(map(_row, entries))
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells: list[list[Any]] = [header, *([row.get(name) for name in header] for row in rows)]
    return csv_rows(
        [as_text(printable(cell)) if isinstance(cell, str) else cell for cell in row] for row in cells
    ).encode()


def plot(entries: Sequence[Entry]) -> bytes:
    """Each run's estimated error and, for a sweep of one file, its quantities and its first unknown."""
    from cmfn_cli.results.canvas import PALETTE, new_panels, plain, png, tidy

    sweep = len({entry.job.file for entry in entries}) == 1
    names = [", ".join(map("=".join, entry.job.parameters.items())) * sweep or entry.job.label for entry in entries]
    results = [entry.result for entry in entries]
    solved = [(name, result) for name, result in zip(names, results, strict=True) if isinstance(result, Solution)]
    curves = solved[:: len(solved) // _MOST_CURVES + 1] if sweep else []
    title = f"{sum(entry.status == 'converged' for entry in entries)} of {len(entries)} converged"
    asked = list(dict.fromkeys(name for _, each in solved for name in each.metrics.get("quantities", ())))
    asked = asked[:_MOST_QUANTITIES] if sweep else []
    count = len(asked) + 1 + bool(curves)
    height = min(max(3.8, 0.26 * len(entries)), 14)
    figure, panels = new_panels(count, 3, title, 6.0 if count < 3 else 4.8, height)
    for axes, name in zip(panels, asked, strict=False):
        _quantity(axes, name, entries)
    panels = panels[len(asked) :]

    errors = [result.estimated_error if isinstance(result, Solution) else 1.0 for result in results]
    colours = [PALETTE[entry.status != "converged"] for entry in entries]
    panels[-1].scatter(np.clip(errors, 1e-17, 1), range(len(entries)), c=colours)
    panels[-1].set(xscale="log", ylim=(len(entries) - 0.5, -0.5))
    if len(entries) <= _MOST_LABELS:
        panels[-1].set_yticks(range(len(entries)), list(map(plain, names)))
    tidy(panels[-1], "estimated relative error (red: not converged)")

    for name, solution in curves:
        positions, values, label = _profile(solution)
        panels[0].plot(positions, values, label=plain(name))
        panels[0].legend(frameon=False, fontsize=9)
        tidy(panels[0], solution.coordinates[0], label)
    return png(figure)


def _quantity(axes: Any, name: str, entries: Sequence[Entry]) -> None:
    """Against the parameter with the most values, with a line for each set of the others; or each run's curve."""
    from cmfn_cli.results.canvas import PALETTE, plain, tidy

    runs = [
        (e.job.parameters, e.result.metrics["quantities"][name], e.status)
        for e in entries
        if isinstance(e.result, Solution)
    ]
    swept = max(runs[0][0], key=lambda key: len({given[key] for given, *_ in runs}), default="")
    lines, across = dict[str, list[tuple[Any, Any]]](), swept
    for given, found, status in runs:
        is_curve = "along" in found
        label = ", ".join(f"{key}={value}" for key, value in given.items() if is_curve or key != swept)
        if is_curve:
            ((across, positions),) = found["along"].items()
            lines[label] = list(zip(positions, found["value"], strict=True))
            continue
        lines.setdefault(label, []).append(point := (_position(given.get(swept, ""), runs, swept), found["value"]))
        if status != "converged" and found["value"] is not None:
            axes.plot(*point, "x", color=PALETTE[1], markersize=11)
    for label, points in list(lines.items())[:_MOST_CURVES]:
        ordered = sorted(points, key=lambda each: each[0]) if isinstance(points[0][0], float) else points
        positions, values = zip(*ordered, strict=True)
        axes.plot(positions, np.array(values, dtype=float), "o-" if across == swept else "-", label=plain(label))
    if len(lines) > 1:
        axes.legend(frameon=False, fontsize=8)
    tidy(axes, across, name)


def _position(text: str, runs: Sequence[tuple[dict[str, str], Any, str]], swept: str) -> float | str:
    """A number if every run has one; else the text, as in pi/2."""
    from cmfn_cli.results.canvas import plain

    try:
        return [float(text), *(float(given[swept]) for given, *_ in runs)][0]
    except (ValueError, KeyError):
        return plain(text)


def _profile(solution: Solution) -> tuple[Array, Array, str]:
    """The first unknown along the first coordinate, through the middle of the others."""
    (name, expression), *_ = solution.columns().items()
    points = np.tile(np.mean(solution.window, axis=1), (1000, 1))
    points[:, 0] = np.linspace(*solution.window[0], len(points))
    where = solution.names.of_point(points[0, 1:], tuple(range(1, points.shape[1])))
    return points[:, 0], solution.at(expression, points), f"{name} at {where}" if where else name
