"""The `cmfn` command. Each command imports what it needs, so that help and mistakes are answered at once."""

import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from cmfn_cli.cli import arguments, display, process
from cmfn_cli.errors import InputError, Place, TooSlowToRead
from cmfn_cli.version import __version__

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

ProblemFile = Annotated[Path, typer.Argument(metavar="FILE", help="The problem, a YAML file.", readable=False)]
ResultFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that 'cmfn solve' wrote.", readable=False)]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Replace a parameter.")]
Method = Annotated[str | None, typer.Option(metavar="NAME", help="auto, adapt, newton, network, lbfgs or penalty.")]
Tolerance = Annotated[str | None, typer.Option("--tol", metavar="ERROR", help="The relative error to reach (1e-6).")]
Seed = Annotated[str | None, typer.Option(metavar="N", help="Seed for the network's weights (0).")]
Device = Annotated[str | None, typer.Option(metavar="NAME", help="Where to train: auto, cpu or cuda.")]
MaxSeconds = Annotated[str | None, typer.Option(metavar="S", help="Stop a solve after this long (600).")]
MaxMemory = Annotated[str | None, typer.Option(metavar="SIZE", help="Such as 4G (half of what is free).")]
Threads = Annotated[str | None, typer.Option(metavar="N", help="How many cores to use (all).")]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Write no pictures.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and failures.")]
Grid = Annotated[str | None, typer.Option(metavar="N", help="Points along each axis: 101, or 101,51.")]
Expressions = Annotated[list[str] | None, typer.Option("--expr", metavar="TEXT", help="Such as u_xx; may be repeated.")]
CutAt = Annotated[list[str] | None, typer.Option("--at", metavar="x=0.5", help="Hold some coordinates.")]
Mode = Annotated[int | None, typer.Option(metavar="K", help="Which eigenfunction, counted from 1.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cmfn {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve differential equations written as in a textbook, with a true statement of the error."""


@app.command()
def solve(
    file: ProblemFile,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder (outputs/NAME).")] = None,
    set_: Set = None,
    method: Method = None,
    tol: Tolerance = None,
    seed: Seed = None,
    device: Device = None,
    max_seconds: MaxSeconds = None,
    max_memory: MaxMemory = None,
    threads: Threads = None,
    no_plots: NoPlots = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the metrics instead of the summary.")] = False,
    quiet: Quiet = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the state saved in the result folder.")] = False,
) -> None:
    """Solve a problem, and write the solution, its metrics, plots and a report."""
    began = time.perf_counter()
    from cmfn_cli.studies.timely import read_in_time

    options = {"method": method, "tol": tol, "seed": seed, "device": device, "max_seconds": max_seconds}
    options |= {"max_memory": max_memory, "threads": threads}
    problem = read_in_time(file, arguments.assignments(set_), options, began)
    arguments.check_device(problem.settings.device)
    from cmfn_cli import api
    from cmfn_cli.results.folder import default_folder

    out = out or default_folder(problem.name)
    with display.progress(quiet, began) as progress:
        solution = api.run(problem, out, not no_plots, resume, progress, began)
    if as_json:
        print(json.dumps(solution.metrics, indent=2))
    elif not quiet:
        display.say(*display.summary(solution.metrics, out))
    display.warn(*solution.metrics["warnings"])
    if not solution.converged:
        display.complain(display.verdict(solution.metrics))
        raise typer.Exit(INTERRUPTED if solution.status == "interrupted" else NOT_CONVERGED)


@app.command()
def check(
    file: ProblemFile,
    set_: Set = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the domain and its conditions, as a PNG.")
    ] = None,
) -> None:
    """Validate a problem, and print it as understood, with G and w."""
    import numpy as np

    from cmfn_cli.problem.reader import read_problem
    from cmfn_cli.results import files
    from cmfn_cli.results.explanation import describe
    from cmfn_cli.spaces.task import Task
    from cmfn_cli.studies.many.choice import check_supported
    from cmfn_cli.studies.posedness import check_inflow
    from cmfn_cli.studies.quantities.checks import check_quantities
    from cmfn_cli.trial.build import build_trials
    from cmfn_cli.trial.override import with_overrides

    problem = read_problem(file, arguments.assignments(set_))
    check_supported(problem)
    check_quantities(problem)
    first = build_trials(problem)[0]
    trial, warnings = with_overrides(problem, first)
    if not problem.spectrum:
        with np.errstate(all="ignore"):
            check_inflow(Task(problem, first, problem.starts))
    display.say(*describe(problem, trial))
    display.warn(*problem.warnings, *warnings)
    if plot:
        from cmfn_cli.results.sketch import sketch

        if plot.suffix.lower() != ".png":
            raise InputError("the picture is a PNG file", Place(str(plot)), "End its name with .png.")
        files.publish(plot.parent, {plot.name: sketch(problem)})


@app.command("eval")
def evaluate(
    folder: ResultFolder,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Points, a column for each coordinate.")
    ] = None,
    at: Annotated[list[str] | None, typer.Option(metavar="x=0.5,y=0.2", help="A point; with --grid, a cut.")] = None,
    grid: Grid = None,
    expr: Expressions = None,
    mode: Mode = None,
) -> None:
    """Print a solution, or any expression of it, as CSV."""
    from cmfn_cli.results import store, tabulate
    from cmfn_cli.results.wording import in_words

    solution = store.load(folder)
    expressions = solution.read_all(expr or (), "--expr")
    places = arguments.points(solution, points, at, grid)
    columns = [
        *tabulate.values(solution, places, mode).items(),
        *((text, solution.at(e, places, mode)) for text, e in expressions),
    ]
    sys.stdout.writelines(tabulate.csv_chunks(solution.coordinates, places, columns))
    for text, expression in (each for each in expressions if solution.is_one_number(each[1])):
        display.complain(f"{text} is {in_words(solution.estimate(expression, mode).as_metrics())}")
    if outside := int((~solution.domain.contains(places)).sum()):
        display.warn(f"{outside} of {len(places)} points lie outside the region or domain, and give nan")
    display.warn_unless_converged(solution.metrics)


@app.command()
def export(
    folder: ResultFolder,
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .npz, .vtu, .pvd, .py or .pt2 file.")],
    grid: Grid = None,
    mode: Mode = None,
    expr: Expressions = None,
    at: CutAt = None,
) -> None:
    """Write a solution for other programs."""
    from cmfn_cli.results import export, store

    solution = store.load(folder)
    export.export(solution, to, grid, mode, expr or (), arguments.one_cut(solution, at))
    display.say(f"Wrote {to}")
    display.warn_unless_converged(solution.metrics)


@app.command()
def plot(
    folder: ResultFolder,
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file, or a .gif over time.")],
    expr: Expressions = None,
    at: CutAt = None,
    mode: Mode = None,
) -> None:
    """Draw a solution, or any expression of it."""
    from cmfn_cli.results import picture, store

    solution = store.load(folder)
    picture.draw(picture.scene_of(solution, expr or (), arguments.one_cut(solution, at), mode), to)
    display.say(f"Wrote {to}")
    display.warn_unless_converged(solution.metrics)


@app.command()
def schema() -> None:
    """Print a JSON Schema of the problem file, for editors."""
    from cmfn_cli.problem.schema import schema

    print(json.dumps(schema(), indent=2))


@app.command()
def batch(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The problems.", readable=False)],
    set_: Annotated[list[str] | None, typer.Option("--set", metavar="NAME=A,B,C", help="Sweep a parameter.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Holds a folder for each run.")] = Path("outputs/batch"),
    jobs: Annotated[int | None, typer.Option(metavar="N", min=1, help="Local processes (one for each core).")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a dask.distributed cluster.")] = None,
    method: Method = None,
    tol: Tolerance = None,
    seed: Seed = None,
    device: Device = None,
    max_seconds: MaxSeconds = None,
    max_memory: MaxMemory = None,
    threads: Threads = None,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
) -> None:
    """Solve many files, or one for many values of its parameters."""
    from cmfn_cli.batch.plan import plan
    from cmfn_cli.batch.runner import run_batch

    options = {"method": method, "tol": tol, "seed": seed, "device": device, "max_seconds": max_seconds}
    options |= {"max_memory": max_memory, "threads": threads}
    planned = plan(files, arguments.sweep(set_), options)
    entries = run_batch(planned, out, not no_plots, jobs, scheduler, lambda entry: display.batch_line(entry, quiet))
    statuses = [entry.status for entry in entries]
    if not quiet:
        display.say(f"{statuses.count('converged')} of {len(entries)} converged; see {out / 'summary.csv'}")
    if set(statuses) != {"converged"}:
        raise typer.Exit(BAD_INPUT if set(statuses) == {"bad_input"} else NOT_CONVERGED)


@app.command()
def new(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]", help="The example to write.")] = None,
) -> None:
    """List the examples, or write one here as a starting point."""
    from cmfn_cli.cli import examples

    display.say(*(examples.write(example) if example else examples.listing()))


def main() -> None:
    process.tune()
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    before = (
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if threading.current_thread() is threading.main_thread()
        else None
    )
    try:
        app(prog_name="cmfn")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(NOT_CONVERGED if isinstance(error, TooSlowToRead) else BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except MemoryError:
        display.complain("out of memory. Ask for fewer points or a larger tolerance.")
        sys.exit(NOT_CONVERGED)
    except OSError as error:
        display.complain(f"{error.filename or 'the output'}: {error.strerror}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the final flush would fail again
        sys.exit(BAD_INPUT)
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
