"""True against estimated error on the manufactured problems. Fails if any result is falsely called converged."""

import argparse
import csv
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import cmfn_cli
from benchmarks import manufactured
from cmfn_cli.arrays import gauss_between, grid, rms
from cmfn_cli.results.canvas import PALETTE, new_figure, png, tidy

LINE = "{name:20} {status:16} tolerance {tolerance:.0e} estimate {estimate:.1e} error {error:.1e} {seconds:5.1f} s"
FLOOR = 1e-11  # below this, rounding in the exact formula itself can decide the comparison


def true_error(solution, exact):
    """Relative L2 error by Gauss rules on uniform cells, graded ends and the solution's own cells together."""
    rules = []
    plane = len(solution.coordinates) > 1
    for axis, (low, high) in enumerate(solution.domain.box):
        ends = (high - low) * 0.5 ** np.arange(4, 30 if plane else 46, 2 if plane else 1)
        own = np.unique(np.concatenate([[low], *(stretch.mesh.edges[axis] for stretch in solution.outcome.stretches)]))
        own = own[:: len(own) // (60 if plane else 5000) + 1]
        edges = np.unique([*np.linspace(low, high, 31 if plane else 3001), *(low + ends), *(high - ends), *own])
        rules.append(gauss_between(edges, 5 if plane else 11))
    points, weights = grid([nodes for nodes, _ in rules]), grid([weights for _, weights in rules]).prod(axis=1)
    inside = solution.domain.contains(points)
    values, truth = solution(*points[inside].T), solution.evaluate(exact, *points[inside].T)
    return rms(np.nan_to_num(values) - truth, weights[inside]) / rms(truth, weights[inside])


def run(family, level, seed=0, seconds=15):
    problem = manufactured.problem(family, level, seed)
    solution = cmfn_cli.solve(problem, method="newton" if level % 4 else "auto", max_seconds=seconds)
    return {
        "name": problem["name"],
        "status": solution.status,
        "tolerance": problem["solver"]["tolerance"],
        "estimate": solution.estimated_error,
        "error": true_error(solution, problem["exact"]),
        "seconds": solution.metrics["seconds"]["solve"],
    }


def is_falsely_converged(row):
    return row["status"] == "converged" and row["error"] > row["tolerance"]


def is_too_hopeful(row):
    return row["error"] > max(10 * row["estimate"], FLOOR)


def picture(rows):
    figure, ((axes,),) = new_figure(1, 1, f"{len(rows)} manufactured problems", 6.0, 5.2)
    ends = np.array([1e-17, 1e3])
    axes.fill_between(ends, ends / 10, ends * 100, color="#e8eef4", label="a tenth to a hundred times the error")
    axes.loglog(ends, ends, color="grey", linewidth=0.8)
    for converged, label in ((True, "converged"), (False, "not converged")):
        pairs = [
            np.clip([row["error"], row["estimate"]], *ends)
            for row in rows
            if (row["status"] == "converged") == converged
        ]
        axes.scatter(*np.reshape(pairs, (-1, 2)).T, s=14, color=PALETTE[not converged], label=label, clip_on=False)
    axes.set(xlim=ends, ylim=ends)
    tidy(axes, "true relative error", "estimated error")
    axes.legend(frameon=False, loc="lower right")
    return png(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("outputs/trust"))
    options = parser.parse_args()
    families = [
        family for family in manufactured.FAMILIES if family.__name__ in options.families or not options.families
    ]
    rows = []
    with ProcessPoolExecutor() as pool:
        for future in [
            pool.submit(run, family, level, options.seed) for family in families for level in range(manufactured.LEVELS)
        ]:
            rows.append(row := future.result())
            flags = " FALSELY CONVERGED" * is_falsely_converged(row) + " TOO HOPEFUL" * is_too_hopeful(row)
            print(LINE.format(**row) + flags, flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    with (options.out / "trust.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    (options.out / "trust.png").write_bytes(picture(rows))
    ratios = np.array([row["estimate"] / row["error"] for row in rows if row["error"] > FLOOR and row["estimate"] < 1])
    false, hopeful = sum(map(is_falsely_converged, rows)), sum(map(is_too_hopeful, rows))
    converged = sum(row["status"] == "converged" for row in rows)
    print(f"{len(rows)} problems, {converged} converged, {false} falsely; {hopeful} estimates too hopeful")
    print(f"{len(ratios)} have an error above {FLOOR} and claim a digit. Their estimate over their error:")
    print(f"least {ratios.min():.2g}, median {np.median(ratios):.2g}, above 100 for {np.sum(ratios > 100)}")
    return bool(false or hopeful)


if __name__ == "__main__":
    sys.exit(main())
