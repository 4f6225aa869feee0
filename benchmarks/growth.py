"""How time and memory grow with ten times the time span, the points, and the rows given to `eval`."""

import tempfile
from pathlib import Path

import numpy as np

import cmfn_cli
from benchmarks.processes import timed

LAPLACE = Path(__file__).resolve().parents[1] / "problems" / "laplace.yaml"
MILLION = """
import sys, time, numpy, cmfn_cli
solution, points = cmfn_cli.load(sys.argv[1]), numpy.random.default_rng(0).random((2, int(sys.argv[2])))
began = time.perf_counter()
solution(*points)
print(time.perf_counter() - began)
"""


def oscillator(span):
    problem = {
        "domain": {"t": [0, span]},
        "unknowns": "u",
        "equations": "u'' + sin(u) = 0",
        "conditions": ["u(0) = 1", "u'(0) = 0"],
    }
    solution = cmfn_cli.solve(problem, method="newton")
    assert solution.converged
    return solution.metrics["seconds"]["solve"], None


def training(points):
    solution = cmfn_cli.solve(LAPLACE, method="lbfgs", points=points, iterations=100)
    return solution.metrics["stages"][0]["seconds"], None


def main():
    with tempfile.TemporaryDirectory() as folder:
        cmfn_cli.solve(LAPLACE, out=folder, plots=False)

        def through_python(count):
            printed, _, megabytes = timed("-c", MILLION, folder, count)
            return float(printed), megabytes

        def through_eval(count):
            table = Path(folder) / "points.csv"
            np.savetxt(table, np.random.default_rng(0).random((count, 2)), "%.9f", ",", header="x,y", comments="")
            return timed("-m", "cmfn_cli", "eval", folder, "--points", table)[1:]

        print("| what grows | from | seconds | at ten times | ratio | peak MB |\n" + "|---" * 6 + "|")
        for label, run, size in (
            ("time span of a pendulum", oscillator, 100),
            ("points, for 100 L-BFGS iterations on Laplace", training, 1000),
            ("points given to a `Solution`", through_python, 100_000),
            ("rows given to `cmfn eval`, whole process", through_eval, 100_000),
        ):
            (small, _), (large, megabytes) = run(size), run(10 * size)
            peak = round(megabytes) if megabytes else ""
            print(f"| {label} | {size:,} | {small:.2f} | {large:.2f} | {large / small:.1f} | {peak} |", flush=True)


if __name__ == "__main__":
    main()
