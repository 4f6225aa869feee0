"""cmfn beside its peers: one run at a time, each in a fresh process on one core."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import references
from benchmarks.peers.runs import NAMES, RUNS
from benchmarks.processes import rounded, timed
from cmfn_cli.results.canvas import PALETTE, new_figure, png, tidy

ERRORS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
REPEATS, BRIEF = 3, 5.0  # a process under so many seconds is run again, and the median counts
ROW = "| {problem} | {name} | `{setting}` | {error:.1e} | {solve:.3g} | {process:.3g} | {megabytes:.0f} |"


def relative_error(problem, points, values, truth):
    """In the L2 norm, for the worst unknown."""
    truth = truth.reshape(len(points), -1)
    weights = references.weights(problem, points)
    return np.sqrt(weights @ (values.reshape(truth.shape) - truth) ** 2 / (weights @ truth**2)).max()


def measure(solver, problem, setting, points, truth):
    runs = []
    with tempfile.TemporaryDirectory() as name:
        np.save((folder := Path(name)) / "points.npy", points)
        while not runs or (len(runs) < REPEATS and runs[0]["process"] < BRIEF):
            process = timed("-m", "benchmarks.peers", solver, problem, setting, folder, threads=1)
            runs.append(json.loads((folder / "seconds.json").read_text()) | {"process": process.seconds})
        error = relative_error(problem, points, np.load(folder / "values.npy"), truth)
    row = {"problem": problem, "name": NAMES[solver], "setting": setting, "error": error}
    return row | {key: np.median([run[key] for run in runs]) for key in runs[0]} | {"megabytes": process.megabytes}


def least_times(rows):
    """For each problem and solver, the shortest of its runs that reached each error."""
    yield "| problem | solver | " + " | ".join(f"{error:.0e}".replace("-0", "-") for error in ERRORS) + " | best |"
    yield "|---" * (len(ERRORS) + 3) + "|"
    for problem, name in dict.fromkeys((row["problem"], row["name"]) for row in rows):
        own = [row for row in rows if (row["problem"], row["name"]) == (problem, name)]
        times = [min((row["solve"] for row in own if row["error"] <= error), default=0) for error in ERRORS]
        cells = [rounded(seconds) if seconds else "" for seconds in times]
        best = min(own, key=lambda row: row["error"])
        yield f"| {problem} | {name} | {' | '.join(cells)} | {best['error']:.0e} in {rounded(best['solve'])} |"


def picture(rows):
    problems = list(dict.fromkeys(row["problem"] for row in rows))
    figure, axes = new_figure(3, 4, "Error against solve time: lower and further left is better", 3.2, 2.7)
    handles = {}
    for panel, problem in zip(axes.ravel(), problems, strict=False):
        for colour, marker, name in zip(PALETTE, "osD^vPX", NAMES.values(), strict=False):
            if own := [
                (row["solve"], row["error"]) for row in rows if (row["problem"], row["name"]) == (problem, name)
            ]:
                (handles[name],) = panel.loglog(*np.transpose(own), marker, color=colour)
        panel.set(title=problem, xlim=(1e-4, 1e4), ylim=(1e-17, 1e1))
        tidy(panel, "seconds", "relative L2 error")
    for panel in axes.ravel()[len(problems) :]:
        panel.axis("off")
    axes[-1, -1].legend(handles.values(), handles, loc="center", frameon=False)
    return png(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(RUNS))
    parser.add_argument("--solvers", nargs="+", choices=NAMES, default=list(NAMES))
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"))
    options, rows = parser.parse_args(), []
    heading = ["| problem | solver | setting | error | solve, s | process, s | peak MB |", "|---" * 7 + "|"]
    print(*heading, sep="\n")
    for problem in options.problems:
        points, truth = getattr(references, problem)()
        for solver in options.solvers:
            for setting in RUNS[problem].get(solver, ()):
                rows.append(measure(solver, problem, setting, points, truth))
                print(ROW.format(**rows[-1]), flush=True)
    print("", *least_times(rows), sep="\n")
    options.out.mkdir(parents=True, exist_ok=True)
    lines = [*heading, *(ROW.format(**row) for row in rows), "", *least_times(rows)]
    (options.out / "peers.md").write_text("\n".join(lines) + "\n")
    (options.out / "peers.png").write_bytes(picture(rows))


if __name__ == "__main__":
    main()
