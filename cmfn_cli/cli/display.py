"""What the commands print. Results go to stdout; progress, warnings and failures to stderr."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmfn_cli.errors import printable
from cmfn_cli.results.wording import in_words

if TYPE_CHECKING:
    from cmfn_cli.batch.summary import Entry
    from cmfn_cli.solver.monitor import Progress

_SECONDS_BETWEEN_LINES = 2.0
_REFRESHES = 4  # of the live line in a second, by a thread of its own


def say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def complain(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        complain(f"warning: {warning}")


def verdict(metrics: Mapping[str, Any]) -> str:
    return f"not converged ({metrics['status']}): {metrics['message']}"


def warn_unless_converged(metrics: Mapping[str, Any]) -> None:
    if metrics["status"] != "converged":
        warn(f"this solution is {verdict(metrics)}")


class _ProgressLine:
    """The latest step, after the time that has passed when it is shown."""

    def __init__(self, began: float) -> None:
        self._began, self._step = began, "starting"

    def hear(self, stage: str, iteration: int, loss: float, detail: str) -> None:
        """An estimate of the error says more than the loss, and goes before it, since a terminal cuts the line."""
        parts = [f"iteration {iteration:<5} loss {loss:.1e}", detail]
        self._step = f"{stage:7} {'  '.join(parts[::-1] if 'estimated error' in detail else parts)}".rstrip()

    def __str__(self) -> str:
        return printable(f"{time.perf_counter() - self._began:6.1f} s  {self._step}")

    def __rich__(self) -> Any:
        from rich.text import Text

        return Text(str(self), no_wrap=True, overflow="ellipsis")


@contextmanager
def progress(quiet: bool, began: float) -> Iterator[Progress | None]:
    """One live line on a terminal; in a log, a plain line for each stage and then every few seconds."""
    line = _ProgressLine(began)
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live

        with Live(line, console=Console(stderr=True), refresh_per_second=_REFRESHES, transient=True):
            yield line.hear
    else:
        printed: dict[str, float] = {}

        def log(stage: str, iteration: int, loss: float, detail: str) -> None:
            if time.monotonic() - printed.get(stage, -_SECONDS_BETWEEN_LINES) >= _SECONDS_BETWEEN_LINES:
                printed[stage] = time.monotonic()
                line.hear(stage, iteration, loss, detail)
                complain(str(line))

        yield log


def _figure(value: float | None, style: str = ".1e") -> str:
    return "unknown" if value is None else format(value, style)


def summary(metrics: Mapping[str, Any], out: Path) -> list[str]:
    estimate = f"{metrics['estimated_error']:.1e} relative" if metrics["estimated_error"] < 1 else "no digit is sure"
    rows = [(name, in_words(found)) for name, found in metrics["quantities"].items()]
    rows += [("estimated error", f"{estimate} (tolerance {metrics['tolerance']:g})")]
    for name, error in metrics["errors"].items():
        rows.append((f"true error of {name}", f"{_figure(error['relative_l2'])} relative, {_figure(error['rms'])} RMS"))
    for name, found in metrics["fitted"].items():
        rows.append(
            (name, f"{_figure(found['value'], '.10g')} (standard error {_figure(found['standard_error'], '.2g')})")
        )
    for name, found in metrics.get("functions", {}).items():
        if found:
            sizes = f"size {found['size']:.3g} (standard error {_figure(found['standard_error'], '.2g')})"
            rows.append((f"{name}({', '.join(found['arguments'])})", f"fitted, of {sizes}"))
    parts = zip_longest(metrics["eigenvalues"], metrics.get("eigenvalues_imag", ()))
    for number, (real, imaginary) in enumerate(parts, 1):
        rows.append((f"eigenvalue {number}", _figure(real, ".12g") + (f" {imaginary:+.12g}i" if imaginary else "")))
    for how in ("exact", "fitted"):
        if violations := [entry["max_violation"] for entry in metrics["conditions"] if entry["enforced"] == how]:
            worst = None if None in violations else max(violations)
            rows.append((f"{how} conditions", f"{len(violations)}, violated by at most {_figure(worst)}"))
    rows.append(("N is", metrics["explanation"]))
    rows.append(("time", f"{metrics['seconds']['solve']:.1f} s to solve, {metrics['seconds']['total']:.1f} s in all"))
    rows.append(("results", str(out)))
    width = max(len(label) for label, _ in rows)
    heading = "converged" if metrics["status"] == "converged" else f"NOT CONVERGED ({metrics['status']})"
    return [f"{metrics['name']}: {heading}", *(f"  {label:{width}}  {text}" for label, text in rows)]


def batch_line(entry: Entry, quiet: bool) -> None:
    if entry.status != "converged":
        complain(f"{entry.job.label}: {entry.status}: {entry.message}")
    elif not quiet and entry.result and not isinstance(entry.result, Exception):
        say(
            f"{entry.job.label}: converged, estimated error {entry.result.estimated_error:.1e}"
            + " (skipped: unchanged)" * entry.skipped
        )
