"""How many digits each hard kind of problem gets: the tolerance falls by tens, until a solve does not converge."""

import argparse
from pathlib import Path

import yaml

import cmfn_cli
from benchmarks import scalable
from benchmarks.paper import PROBLEMS
from benchmarks.processes import rounded

HARD = Path(__file__).parent / "problems" / "hard"
MOST_DIGITS = 8


def problems():
    found = {path.stem: yaml.safe_load(path.read_text()) for path in sorted(HARD.glob("*.yaml"))}
    found |= {name: yaml.safe_load((PROBLEMS / f"{name}.yaml").read_text()) for name in ("gray_scott", "fin_family")}
    return found | {"ball": scalable.ball(100) | {"description": "a nonlinear problem in a ball of 100 dimensions"}}


def row(problem, seconds):
    met, ending = "none |", ""
    for digits in range(1, MOST_DIGITS + 1):
        solution = cmfn_cli.solve(problem, tolerance=10.0**-digits, max_seconds=seconds)
        if not solution.converged:
            ending = f"`{solution.status}`"
            break
        met = f"1e-{digits} | {rounded(solution.metrics['seconds']['solve'])}"
    return f"| {problem['description']} | {met} | {ending} |"


def main():
    hard = problems()
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Problems: {', '.join(hard)}.")
    parser.add_argument("names", nargs="*", default=list(hard), help="all, unless some are named")
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each solve")
    options = parser.parse_args()
    if unknown := set(options.names) - set(hard):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print("| problem | least tolerance met | in, s | a tenth of that ends as |\n" + "|---" * 4 + "|")
    for name in options.names:
        print(row(hard[name], options.seconds), flush=True)


if __name__ == "__main__":
    main()
