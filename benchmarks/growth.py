"""How time and memory grow with ten times the work, what a second core gains, and how long a small solve takes."""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

import numpy as np

import cmfn_cli
from benchmarks import scalable
from benchmarks.processes import rounded, timed

PROBLEMS = Path(__file__).resolve().parents[1] / "problems"
# What grows, the problem, its two sizes, and the tolerance.
SOLVES = [
    ("unknowns: waves along each side of a square", scalable.waves, (6, 19), 1e-6),
    ("unknowns: waves along each side of a cube", scalable.block, (4, 9), 1e-6),
    ("span of a pendulum", scalable.pendulum, (100, 1000), 1e-9),
    ("span of a driven plate", scalable.driven_plate, (5, 50), 1e-5),
    ("holes in a plate", scalable.perforated, (6, 60), 1e-5),
    ("dimensions of a ball", scalable.ball, (10, 100), 1e-3),
]
LARGE = [
    ("tree: 60 holes", scalable.perforated(60), 1e-5),
    ("grid: a cube with 9 waves along each side", scalable.block(9), 1e-6),
    ("network: a ball of 100 dimensions", scalable.ball(100), 1e-3),
]
EVALUATION = """
import sys, time, numpy, cmfn_cli
solution, points = cmfn_cli.load(sys.argv[1]), numpy.random.default_rng(0).random((2, int(sys.argv[2])))
began = time.perf_counter()
solution(*points)
print(time.perf_counter() - began)
"""


def solved(folder, problem, tolerance, *options):
    """The solve's seconds and the process's peak megabytes."""
    (path := folder / "problem.yaml").write_text(json.dumps(problem))
    options += ("--out", folder / "out", "--tol", tolerance, "--no-plots")
    process = timed("-m", "cmfn_cli", "solve", path, *options)
    return json.loads((folder / "out" / "metrics.json").read_text())["seconds"]["solve"], process.megabytes


def growth(folder):
    def through_python(count):
        process = timed("-c", EVALUATION, folder / "laplace", count)
        return float(process.output), process.megabytes

    def through_eval(count):
        table = folder / "points.csv"
        np.savetxt(table, np.random.default_rng(0).random((count, 2)), "%.9f", ",", header="x,y", comments="")
        return timed("-m", "cmfn_cli", "eval", folder / "laplace", "--points", table)[1:]

    def row(label, sizes, figures):
        (small, _), (large, megabytes) = figures
        times = f"{rounded(small)} | {rounded(large)} | {large / small:.1f}"
        return f"| {label} | {sizes[0]:,} to {sizes[1]:,} | {times} | {megabytes:.0f} |"

    yield "| what grows | by | from, s | to, s | ratio | peak MB |\n" + "|---" * 6 + "|"
    for label, problem, sizes, tolerance in SOLVES:
        yield row(label, sizes, [solved(folder, problem(size), tolerance) for size in sizes])
    cmfn_cli.solve(PROBLEMS / "laplace.yaml", out=folder / "laplace", plots=False, method="newton")
    for label, run in (("points given to a `Solution`", through_python), ("rows for `cmfn eval`", through_eval)):
        yield row(label, sizes := (10**5, 10**6), map(run, sizes))


def cores(folder):
    yield "| space | one core, s | two, s | gain |\n" + "|---" * 4 + "|"
    for label, problem, tolerance in LARGE:
        one, two = (solved(folder, problem, tolerance, "--threads", count)[0] for count in (1, 2))
        yield f"| {label} | {rounded(one)} | {rounded(two)} | {one / two:.2f} |"


def processes(folder):
    yield "| whole process, median of five | without plots, s | with, s |\n" + "|---" * 3 + "|"
    for name, *options in (["thin_layer"], ["laplace", "--method", "adapt"], ["laplace"]):
        command = ("-m", "cmfn_cli", "solve", PROBLEMS / f"{name}.yaml", "--out", folder / "out", *options)
        times = (statistics.median(timed(*command, *more).seconds for _ in range(5)) for more in (["--no-plots"], []))
        yield f"| `{' '.join([name, *options])}` | {' | '.join(map(rounded, times))} |"


def main():
    tables = {each.__name__: each for each in (growth, cores, processes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().tables:
            for line in tables[name](Path(folder)):
                print(line, flush=True)
            print()


if __name__ == "__main__":
    main()
