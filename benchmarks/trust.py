"""True against estimated error on seeded problems. Fails on a false `converged`, estimate or cause, or on a crash."""

import argparse
import csv
import os
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import yaml

import cmfn_cli
from benchmarks import judge
from benchmarks.families import FAMILIES, LEVELS, draw
from benchmarks.workers import as_finished
from cmfn_cli.results.canvas import PALETTE, new_figure, png, tidy

LINE = "{name:20} {status:17} tolerance {tolerance:.0e} estimate {estimate:7.1e} error {error:7.1e} {seconds:5.1f} s"
SECONDS = 10


@dataclass(frozen=True)
class Row:
    name: str
    status: str
    tolerance: float = np.nan
    estimate: float = np.nan
    error: float = np.nan
    floor: float = np.nan
    seconds: float = np.nan
    verdicts: str = ""  # empty if the result can be trusted
    message: str = ""
    within_one: float = np.nan  # the share of a fitted function that lies within one standard error of the truth
    within_two: float = np.nan

    def __str__(self):
        line = f"{LINE.format(**asdict(self))} {self.verdicts}".rstrip()
        return f"{line}\n    {self.message}" if self.verdicts and self.status != "converged" else line


def _crashed(family, level, message):
    return Row(f"{family}-{level}", "crashed", verdicts="CRASHED", message=message)


def with_data(case, folder):
    """The case's problem, with its tables and the data of a fit written to files in the folder."""

    def written(columns, suffix):
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{case.problem['name']}{suffix}.csv"
        np.savetxt(path, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")
        return str(path)

    files = {"data": written(case.data, "")} if case.data else {}
    files |= {"tables": {name: written(each, f"-{name}") for name, each in case.tables.items()}} if case.tables else {}
    return case.problem | files


def judged(case, seconds=SECONDS, **settings):
    """Solves a case, by the default method unless the settings name another, and judges the result."""
    began, deviations = time.perf_counter(), np.full(1, np.nan)
    try:
        with tempfile.TemporaryDirectory() as folder:
            solution = cmfn_cli.solve(with_data(case, Path(folder)), max_seconds=seconds, **settings)
    except cmfn_cli.InputError as refusal:
        status = judge.status_of_refusal(refusal)
        message = refusal.cause
        taken = time.perf_counter() - began
        estimate = error = np.nan
    else:
        status = solution.status
        message = solution.metrics["message"]
        taken = solution.metrics["seconds"]["solve"]
        estimate = solution.estimated_error
        error = judge.true_error(case, solution)
        deviations = judge.deviations(case, solution) if case.functions and solution.converged else deviations
    name = case.problem["name"]
    tolerance = case.problem["solver"]["tolerance"]
    verdicts = ", ".join(judge.verdicts(case, status, estimate, error, np.sqrt(np.mean(deviations**2))))
    shares = (np.mean(np.abs(deviations) < width) if np.isfinite(deviations).all() else np.nan for width in (1, 2))
    return Row(name, status, tolerance, estimate, error, case.floor, taken, verdicts, message, *shares)


def run(family, level, seed=0, seconds=SECONDS, is_round=False):
    try:
        return judged(draw(family, level, seed, is_round), seconds)
    except Exception as error:
        return _crashed(family, level, repr(error))


class _ProblemDumper(yaml.SafeDumper):
    """Never uses single quotes, in which primes would be doubled."""

    def choose_scalar_style(self):
        return super().choose_scalar_style().replace("'", '"')


def as_yaml(problem):
    return yaml.dump(problem, Dumper=_ProblemDumper, sort_keys=False, width=sys.maxsize)


def picture(rows):
    figure, ((axes,),) = new_figure(1, 1, f"{len(rows)} problems with known solutions", 6.0, 5.2)
    ends = np.array([1e-17, judge.WORST])
    axes.fill_between(ends, ends / 10, ends * 100, color="#e8eef4", label="a tenth to a hundred times the error")
    axes.loglog(ends, ends, color="grey", linewidth=0.8)
    for converged, label in ((True, "converged"), (False, "not converged")):
        pairs = [np.clip([row.error, row.estimate], *ends) for row in rows if (row.status == "converged") == converged]
        axes.scatter(*np.reshape(pairs, (-1, 2)).T, s=14, color=PALETTE[not converged], label=label, clip_on=False)
    axes.set(xlim=ends, ylim=ends)
    tidy(axes, "true relative error", "estimated error")
    axes.legend(frameon=False, loc="lower right")
    return png(figure)


def save(rows, folder):
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "trust.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(asdict(rows[0])))
        writer.writeheader()
        writer.writerows(map(asdict, rows))
    (folder / "trust.png").write_bytes(picture([row for row in rows if np.isfinite(row.error)]))


def summary(rows):
    yield f"{len(rows)} problems, {sum(row.status == 'converged' for row in rows)} converged"
    for verdict in ("FALSELY CONVERGED", "TOO HOPEFUL", "FALSE CAUSE", "CRASHED"):
        names = [row.name for row in rows if verdict in row.verdicts]
        yield f"{len(names)} {verdict.lower()} {' '.join(names)}".rstrip()
    ratios = np.array([row.estimate / row.error for row in rows if row.error > row.floor and row.estimate < 1])
    if len(ratios):
        yield f"{len(ratios)} have an error above their reference's and claim a digit. Their estimate over their error:"
        yield f"least {ratios.min():.2g}, median {np.median(ratios):.2g}, above 100 for {np.sum(ratios > 100)}"
    if banded := [(row.within_one, row.within_two) for row in rows if np.isfinite(row.within_one)]:
        one, two = np.mean(banded, axis=0)
        yield f"{len(banded)} fitted functions: {one:.0%} lies within one standard error, and {two:.0%} within two"


def _options():
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Families: {', '.join(FAMILIES)}.")
    parser.add_argument("families", nargs="*", help="all, unless some are named")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--round", action="store_true", help="draw round numbers, which coincide with cell edges")
    parser.add_argument("--levels", type=int, nargs="+", choices=range(LEVELS), default=range(LEVELS), metavar="LEVEL")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the time limit of each problem")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=Path("outputs/trust"))
    parser.add_argument("--show", metavar="FAMILY-LEVEL", help="print one problem as YAML; a fit's data go to --out")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    if options.show and options.show not in {f"{family}-{level}" for family in FAMILIES for level in range(LEVELS)}:
        parser.error("--show takes the name of a row, such as pulse-7")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


def main():
    options = _options()
    if options.show:
        family, level = options.show.split("-")
        print(as_yaml(with_data(draw(family, int(level), options.seed, options.round), options.out)), end="")
        return 0
    families = options.families or FAMILIES
    patience = 60 + 6 * options.seconds
    calls = [
        (family, level, options.seed, options.seconds, options.round) for family in families for level in options.levels
    ]
    finished = {}
    for call, row in as_finished(run, calls, options.jobs, patience):
        finished[call] = row or _crashed(*call[:2], f"the process died, or gave no answer in {patience:g} s")
        print(finished[call], flush=True)
    rows = [finished[call] for call in calls]
    save(rows, options.out)
    print(*summary(rows), sep="\n")
    return int(any(row.verdicts for row in rows))


if __name__ == "__main__":
    sys.exit(main())
