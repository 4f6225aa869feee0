"""The result folder."""

import json
import logging
import re
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.fingerprint import is_fingerprint_of
from cmfn_cli.results import files, store, tabulate
from cmfn_cli.results.handover import handed_over
from cmfn_cli.studies.entry import Solved
from cmfn_cli.studies.solution import Solution

ANIMATION = "animation.gif"
PLOTS = ("solution", "quantities", "cells", "residual", "history", "errors", "fit", "functions", "streamlines")
_NAMES = [
    store.SOLUTION,
    store.CHECKPOINT,
    "metrics.json",
    "solution.csv",
    "report.html",
    ANIMATION,
    *(f"{plot}.png" for plot in PLOTS),
]


def default_folder(name: str) -> Path:
    return Path("outputs") / files.folder_name(name)


def prepare(folder: Path) -> None:
    files.check_writable(folder, _NAMES)


def save_checkpoint(folder: Path, solution: Solution) -> None:
    files.publish(folder, {store.CHECKPOINT: store.to_bytes(solution)})


def checkpointer(folder: Path) -> Callable[[Solution], None]:
    """A checkpoint that cannot be written is no reason to give up the solve. The user is told once."""
    causes = set[str]()

    def save(solution: Solution) -> None:
        try:
            save_checkpoint(folder, solution)
        except InputError as error:
            if error.cause not in causes:
                logging.getLogger(__name__).warning("warning: no checkpoint was written to %s: %s", folder, error.cause)
            causes.add(error.cause)

    return save


def unfinished(folder: Path, problem: Problem) -> Solution | None:
    """The checkpoint of this problem, if there is one."""
    try:
        earlier = store.load(folder / store.CHECKPOINT, to_resume=True)
    except InputError:
        return None
    return handed_over(earlier, problem) if is_fingerprint_of(earlier.fingerprint, problem) else None


def own_files(solution: Solution) -> dict[str, bytes]:
    """Those that the solution alone gives. The metrics come last, so that they describe no file that is missing."""
    points = tabulate.grid_points(solution)
    points = points[solution.domain.contains(points)]
    table = tabulate.csv_chunks(solution.coordinates, points, tabulate.values(solution, points, every_mode=True))
    metrics = json.dumps(solution.metrics, indent=2, allow_nan=False) + "\n"
    return {
        store.SOLUTION: store.to_bytes(solution),
        "solution.csv": "".join(table).encode(),
        "metrics.json": metrics.encode(),
    }


def contents(solved: Solved, plots: bool, began: float) -> dict[str, bytes]:
    """Every file of the result."""
    from cmfn_cli.results.report import report

    pictures = dict[str, bytes]()
    slides = list[tuple[str, bytes]]()
    made = dict[str, bytes]()
    if plots:
        from cmfn_cli.results.frames import frames, gif
        from cmfn_cli.results.plots import all_plots
        from cmfn_cli.results.scene import Scene

        with np.errstate(all="ignore"):
            pictures = all_plots(solved, scene := Scene(solved.solution))
            shown = frames(scene)
        slides = [(frame.label, frame.png()) for frame in shown]
        made = {f"{name}.png": each for name, each in pictures.items()}
        made |= {ANIMATION: gif(shown)} if shown and scene.space[1:] else {}
    made["report.html"] = report(solved, pictures, slides).encode(errors="replace")
    solved.solution.metrics["seconds"]["total"] = time.perf_counter() - began
    return made | own_files(solved.solution)


def write(folder: Path, made: dict[str, bytes]) -> None:
    files.publish(
        folder,
        {name: content for name, content in made.items() if name in _NAMES},
        stale="|".join(map(re.escape, _NAMES)),
    )


def save(folder: Path, solved: Solved, plots: bool, began: float) -> None:
    solution = solved.solution
    try:
        # An interrupted solve does not displace a finished result.
        if solution.status == "interrupted" and (folder / store.SOLUTION).exists() and _is_converged(folder):
            save_checkpoint(folder, solution)
        else:
            write(folder, contents(solved, plots and solution.status != "interrupted", began))
    except KeyboardInterrupt:
        save_checkpoint(folder, solution)
        raise


def _is_converged(folder: Path) -> bool:
    try:
        return store.load(folder).converged
    except InputError:
        return False
