"""Runs a batch, and keeps what is already done."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cmfn_cli.batch import summary, workers
from cmfn_cli.batch.plan import Job
from cmfn_cli.batch.summary import Entry
from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.fingerprint import is_fingerprint_of
from cmfn_cli.results import files, folder, store
from cmfn_cli.studies.measures import errors_against_exact
from cmfn_cli.studies.revision import revised
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.canonical import digest
from cmfn_cli.version import __version__

_RESOURCES = ("max_memory", "threads")  # a run that was not stopped gives the same result with any
_SUMMARY_SECONDS = 1.0
_STOPPED = ("interrupted", "unfinished", "time_limit", "memory_limit")


def _same_settings(saved: Mapping[str, Any], problem: Problem) -> bool:
    before = {key: tuple(value) if isinstance(value, list) else value for key, value in saved.items()}
    return all(before.get(key) == value for key, value in asdict(problem.settings).items() if key not in _RESOURCES)


def _finished(problem: Problem, path: Path, plots: bool) -> Solution | None:
    """The saved result, if solving again could only repeat it."""
    if not all((path / name).exists() for name in ["metrics.json", store.SOLUTION, *["solution.png"] * plots]):
        return None
    try:
        solution = store.load(path)
    except InputError:
        return None
    metrics = solution.metrics
    if not is_fingerprint_of(solution.fingerprint, problem) or not _same_settings(metrics["settings"], problem):
        return None
    asked = {name: digest(own.expression)[:16] for name, own in problem.quantities.items()}
    if asked != {name: own.get("digest") for name, own in metrics.get("quantities", {}).items()}:
        return None
    if solution.status in _STOPPED or metrics["version"] != __version__:  # even its verdict may have been wrong
        return None
    before, now = (
        [error["max"] or 0.0 for error in errors.values()]
        for errors in (
            metrics["errors"],
            errors_against_exact(revised(problem, solution.view.choices), solution.outcome.fields),
        )
    )
    unchanged = len(before) == len(now) and all(
        abs(a - b) <= 1e-3 * a + 1e-14 for a, b in zip(before, now, strict=True)
    )
    return solution if unchanged or not solution.converged else None


def _kept(result: workers.Result, path: Path) -> Solution | Exception | None:
    """A run that was stopped has no files."""
    if isinstance(result, Exception):
        return result
    if not result:
        return None
    folder.write(path, result)
    return store.load(path)


def _entries(
    jobs: Sequence[Job], out: Path, plots: bool, processes: int | None, scheduler: str | None
) -> Generator[Entry, None, None]:
    waiting: dict[str, Problem] = {}
    for job in jobs:
        try:
            if isinstance(job.problem, InputError):
                raise job.problem
            if solution := _finished(job.problem, out / job.label, plots):
                yield Entry(job, solution, skipped=True)
            else:
                folder.prepare(out / job.label)
                waiting[job.label] = job.problem
        except InputError as error:
            yield Entry(job, error)
    by_label = {job.label: job for job in jobs}
    results = (
        workers.on_cluster(waiting, plots, scheduler) if scheduler else workers.locally(waiting, plots, processes, out)
    )
    with closing(results):
        for label, result in results:
            try:
                yield Entry(by_label[label], _kept(result, out / label))
            except InputError as error:
                yield Entry(by_label[label], error)


def _summarise(entries: list[Entry], out: Path, plots: bool) -> None:
    made = {"summary.csv": summary.table(entries)} | ({"summary.png": summary.plot(entries)} if plots else {})
    files.publish(out, made, stale=r"summary\.png")


def run_batch(
    jobs: Sequence[Job],
    out: Path,
    plots: bool,
    processes: int | None,
    scheduler: str | None,
    report: Callable[[Entry], None],
) -> list[Entry]:
    files.check_writable(out, ["summary.csv", "summary.png"])
    entries = {job.label: Entry(job, None) for job in jobs}
    saved = -_SUMMARY_SECONDS
    try:
        with closing(_entries(jobs, out, plots, processes, scheduler)) as finished:
            for entry in finished:
                entries[entry.job.label] = entry
                report(entry)
                if time.monotonic() - saved > _SUMMARY_SECONDS:  # so that even a kill leaves one
                    with suppress(InputError):
                        _summarise(list(entries.values()), out, plots=False)
                    saved = time.monotonic()
    finally:
        _summarise(listed := list(entries.values()), out, plots)
    return listed
