"""The figures and claims of Liu, Yang and Cai (2019) beside ours, over five seeds."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml

import cmfn_cli

PROBLEMS = Path(__file__).resolve().parents[1] / "problems"
ERRORS = {
    "integral": 1.96e-4,
    "boundary_layer": 1e-5,
    "laplace": 2.8e-6,
    "convection_diffusion": 8.57e-4,
    "poisson": 2.6e-5,
}
DECAY, RISE = "exp(-x)", "1 - exp(-x)"
# label -> problem, method, trial
RUNS = {f"{name} {method}": (name, method, None) for name in ERRORS for method in ("lbfgs", "auto")} | {
    "own trial": ("integral", "lbfgs", {"G": DECAY, "w": RISE}),
    "flat G": ("integral", "lbfgs", {"G": "1", "w": RISE}),
    "straight w": ("integral", "lbfgs", {"G": DECAY, "w": "x"}),
    "pinned slope": ("boundary_layer", "lbfgs", {"w": "x^2*(1 - x)"}),
    "penalty": ("laplace", "penalty", None),
}


def derivative_errors(solution):
    """The boundary layer's derivatives one to eight: largest error over largest value."""
    x = np.linspace(0, 1, 201)
    exact = "2*C/(1 + exp(C*(x - 1)/nu)) - C"
    pairs = [
        [solution.evaluate(f"diff({function}, x, {order})", x) for function in ("u", exact)] for order in range(1, 9)
    ]
    return [np.abs(ours - true).max() / np.abs(true).max() for ours, true in pairs]


def _rms(values):
    return np.sqrt(np.mean(values**2))


def run(label, seed):
    name, method, trial = RUNS[label]
    problem = yaml.load((PROBLEMS / f"{name}.yaml").read_text(), yaml.BaseLoader) | ({"trial": trial} if trial else {})
    solution = cmfn_cli.solve(problem, method=method, seed=seed)
    figures = {"rms": next(iter(solution.metrics["errors"].values()))["rms"]}
    figures["violation"] = max(condition["max_violation"] for condition in solution.metrics["conditions"])
    if name == "boundary_layer":
        figures["derivatives"] = max(derivative_errors(solution))
    if label == "own trial":
        x = np.linspace(0.001, 10, 2000)
        error = solution.evaluate("y - 1 - sin(x)", x)
        figures["growth"] = _rms(error[1000:]) / _rms(error[:1000])
    if label == "laplace lbfgs":
        x, y = np.meshgrid(*[np.linspace(0.005, 0.995, 100)] * 2)
        error = solution.evaluate(f"(T - ({problem['exact']}))/(x*(1 - x)*y*(1 - y))", x, y)
        rim = np.maximum(np.abs(x - 0.5), np.abs(y - 0.5)) > 0.45
        figures["rim"] = _rms(error[rim]) / _rms(error[~rim])
    return figures


def table(results):
    def of(label, key="rms"):
        return np.array([figures[key] for figures in results[label]])

    def row(what, theirs, values, holds):
        return (
            f"| {what} | {theirs} | {np.median(values):.2g} | {np.max(values):.2g} | {'yes' if holds else '**no**'} |"
        )

    lines = ["| figure | paper | ours, median | ours, worst | reproduced |", "|---" * 5 + "|"]
    for name, error in ERRORS.items():
        lines += [
            row(f"{name}, `{m}`: RMS error", error, of(f"{name} {m}"), of(f"{name} {m}").max() < error)
            for m in ("lbfgs", "auto")
        ]
    flat = of("flat G") / of("own trial")
    straight = of("straight w") / of("own trial")
    pinned = of("pinned slope") / of("boundary_layer lbfgs")
    rim = of("laplace lbfgs", "rim")
    growth = of("own trial", "growth")
    penalty, missed = of("penalty"), of("penalty", "violation")
    lines += [
        row(
            "integral with the paper's G and w: RMS error",
            ERRORS["integral"],
            of("own trial"),
            of("own trial").max() < ERRORS["integral"],
        ),
        row("1. error with `G = 1`, as a multiple", "about 2", flat, 1.5 <= np.median(flat) <= 3),
        row("1. error with `w = x`, as a multiple", "about 10", straight, 5 <= np.median(straight) <= 20),
        row("2. error with `w = x²(1 - x)`, as a multiple", "ruinous", pinned, np.median(pinned) > 100),
        *(
            row(
                f"3. derivatives 1 to 8, `{m}`: worst relative error",
                "they follow",
                v := of(f"boundary_layer {m}", "derivatives"),
                np.median(v) < 0.1,
            )
            for m in ("lbfgs", "auto")
        ),
        row("4. penalty on Laplace: RMS error", 1.6e-3, penalty, 1.6e-4 < np.median(penalty) < 1.6e-2),
        row(
            "4. its error, as a multiple of `lbfgs`'s",
            570,
            penalty / of("laplace lbfgs"),
            np.median(penalty / of("laplace lbfgs")) > 57,
        ),
        row("4. its largest miss on the boundary", "visible", missed, np.median(missed) > 1e-3),
        row("5. Laplace: error of N near the boundary over that inside", "above 1", rim, np.median(rim) > 1),
        row("5. integral: error in the second half over the first", "no growth", growth, np.median(growth) < 1.5),
    ]
    return "\n".join(lines) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("outputs/paper"))
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # one process for each core
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rounds = [{label: pool.submit(run, label, seed) for label in RUNS} for seed in range(options.seeds)]
        options.out.mkdir(parents=True, exist_ok=True)
        for count in range(1, options.seeds + 1):
            text = table({label: [futures[label].result() for futures in rounds[:count]] for label in RUNS})
            (options.out / "paper.md").write_text(f"Over {count} seed(s):\n\n{text}")
            print(f"seed {count} of {options.seeds} done", flush=True)
    print(text, end="")


if __name__ == "__main__":
    main()
