"""What does the work: each kind of N alone, on the same problems, against their closed forms."""

import argparse
from contextlib import suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cmfn_cli
from benchmarks.paper import PROBLEMS
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.studies.many.choice import family_axes
from cmfn_cli.studies.measures import errors_against_exact
from cmfn_cli.studies.networks import Networks
from cmfn_cli.trial.build import build_trials

NAMES = ("boundary_layer", "laplace", "thin_layer", "fin_family", "exit_time")
UNREACHED = 1e-13  # a tolerance that makes each go as far as it can


def _worst(errors):
    return max(each["relative_l2"] for each in errors.values())


def _by_method(path, method, seconds, tolerance):
    metrics = cmfn_cli.solve(path, method=method, max_seconds=seconds, tolerance=tolerance).metrics
    return _worst(metrics["errors"]), metrics["seconds"]["solve"]


def lbfgs_alone(path, seconds):
    return None if read_problem(path).is_beyond_grids else _by_method(path, "lbfgs", seconds, UNREACHED)


def all_weights(path, seconds):
    return _by_method(path, "network", seconds, 1e-7 if read_problem(path).is_beyond_grids else UNREACHED)


def fixed_units(path, seconds):
    if (problem := read_problem(path)).domain.region:
        return None
    monitor = Monitor(seconds)
    with np.errstate(all="ignore"), threadpool_limits(1, user_api="blas"):
        fields = Networks(problem, build_trials(problem)[0], monitor, str).widened(None).fields
    return _worst(errors_against_exact(problem, fields)), monitor.stages[0].seconds


def polynomials(path, seconds):
    if (problem := read_problem(path)).is_beyond_grids:
        return _by_method(path, "adapt", seconds, 1e-5) if family_axes(problem) else None
    return _by_method(path, "adapt", seconds, UNREACHED)


SPACES = {
    "L-BFGS alone": lbfgs_alone,
    "all weights": all_weights,
    "fixed units": fixed_units,
    "polynomials": polynomials,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15, help="the time limit of each solve")
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"))
    options = parser.parse_args()
    lines = [f"| problem | {' | '.join(SPACES)} |", "|---" * (1 + len(SPACES)) + "|"]
    for name in NAMES:
        cells = []
        for solve in SPACES.values():
            cells.append("")
            with suppress(cmfn_cli.InputError):
                if found := solve(PROBLEMS / f"{name}.yaml", options.seconds):
                    cells[-1] = f"{found[0]:.0e} in {found[1]:.2g} s"
        lines.append(f"| `{name}` | {' | '.join(cells)} |")
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "spaces.md").write_text("\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
