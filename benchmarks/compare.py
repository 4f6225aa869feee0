"""cmfn beside its peers: one run at a time, each in a fresh process."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import references
from cmfn_cli.results.canvas import PALETTE, new_figure, png, tidy

NAMES = {"cmfn": "cmfn", "deepxde": "DeepXDE", "neurodiffeq": "NeuroDiffEq", "skfem": "scikit-fem", "scipy": "SciPy"}
RUNS = {
    "laplace": {
        "cmfn": ["auto", "newton", "lbfgs,iterations=100", "lbfgs,iterations=200"],
        "deepxde": ["2000+800"],
        "neurodiffeq": ["1000"],
        "skfem": ["P2,7", "P4,3", "P4,5", "P4,6"],
    },
    "boundary_layer": {
        "cmfn": ["auto"],
        "deepxde": ["500+200"],
        "neurodiffeq": ["500"],
        "scipy": ["1e-6", "1e-11"],
    },
    "l_shape": {
        "cmfn": ["newton"],
        "deepxde": ["300+100"],
        "skfem": ["P2,5,12", "P4,3,12", "P4,4,14"],
    },
    "burgers": {
        "cmfn": ["auto,tolerance=1e-9"],
        "deepxde": ["500+200"],
        "neurodiffeq": ["500"],
        "scipy": ["2000", "8000"],
    },
    "robertson": {"cmfn": ["auto"], "deepxde": ["500+200"], "scipy": ["1e-6", "1e-12"]},
}


def measure(solver, problem, setting, points, truth):
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "points.npy", points)
        began = time.perf_counter()
        command = [sys.executable, "-m", "benchmarks.peers", solver, problem, setting, folder]
        with (Path(folder) / "log").open("w") as log:
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
        process = time.perf_counter() - began
        if status:
            sys.exit(f"{' '.join(command[3:6])} failed:\n{(Path(folder) / 'log').read_text()[-2000:]}")
        values, seconds = np.load(Path(folder) / "values.npy"), json.loads((Path(folder) / "seconds.json").read_text())
    truth = truth.reshape(len(points), -1)
    errors = np.sqrt(np.mean((values.reshape(truth.shape) - truth) ** 2, axis=0))
    figures = {"rms": errors.max(), "relative": (errors / np.sqrt(np.mean(truth**2, axis=0))).max()}
    figures |= {"solve": seconds, "process": process, "megabytes": usage.ru_maxrss / 1024}
    return {"problem": problem, "solver": solver, "setting": setting} | figures


def picture(rows):
    problems = list(dict.fromkeys(row["problem"] for row in rows))
    figure, axes = new_figure(2, 3, "Error against solve time: lower and further left is better", 3.9, 3.1)
    handles = {}
    for panel, problem in zip(axes.ravel(), problems, strict=False):
        for colour, marker, (solver, name) in zip(PALETTE, "osD^v", NAMES.items(), strict=False):
            if own := [
                (row["solve"], row["relative"]) for row in rows if (row["problem"], row["solver"]) == (problem, solver)
            ]:
                (handles[name],) = panel.loglog(*np.transpose(own), marker, color=colour)
        panel.set(title=problem, xlim=(1e-3, 1e3), ylim=(1e-17, 1e1))
        tidy(panel, "seconds", "relative L2 error")
    for panel in axes.ravel()[len(problems) :]:
        panel.axis("off")
    axes[-1, -1].legend(handles.values(), handles, loc="center", frameon=False)
    return png(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(RUNS))
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"))
    options, rows = parser.parse_args(), []
    lines = [
        "| problem | solver | setting | RMS error | relative | solve, s | process, s | peak MB |",
        "|---" * 8 + "|",
    ]
    print(*lines, sep="\n")
    for problem in options.problems:
        points, truth = getattr(references, problem)()
        for solver, setting in (
            (solver, setting) for solver, settings in RUNS[problem].items() for setting in settings
        ):
            rows.append(row := measure(solver, problem, setting, points, truth))
            form = "| {problem} | {name} | `{setting}` | {rms:.1e} | {relative:.1e} "
            form += "| {solve:.3g} | {process:.3g} | {megabytes:.0f} |"
            lines.append(form.format(**row, name=NAMES[solver]))
            print(lines[-1], flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "peers.md").write_text("\n".join(lines) + "\n")
    (options.out / "peers.png").write_bytes(picture(rows))


if __name__ == "__main__":
    main()
