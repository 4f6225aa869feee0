"""The Python interface. The command line is a thin layer on it."""

import os
import time
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.reader import ProblemSource
from cmfn_cli.reading.text import Text
from cmfn_cli.results import folder as result_folder
from cmfn_cli.results import store
from cmfn_cli.results.cuts import read_cut
from cmfn_cli.results.handover import handed_over
from cmfn_cli.solver.monitor import Progress
from cmfn_cli.studies import solution as plain
from cmfn_cli.studies.entry import solve_problem
from cmfn_cli.studies.timely import read_in_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str]

_PLOTTING_SECONDS = 4.0  # of max_seconds, kept for the pictures


class Solution(plain.Solution):
    """With the ways to look at it and to keep it."""

    @staticmethod
    def of(solution: plain.Solution) -> "Solution":
        return Solution(**{each.name: getattr(solution, each.name) for each in fields(solution)})

    def plot(self, *expressions: str, at: Mapping[str, float] | None = None, mode: int | None = None) -> "Figure":
        """A Matplotlib figure of the unknowns, or of expressions; `at` holds some coordinates."""
        from cmfn_cli.results.picture import figure_of, scene_of

        cut = read_cut(self, {name: Text.given(str(value), "at") for name, value in (at or {}).items()})
        return figure_of(scene_of(self, expressions, cut, mode))

    def save(self, folder: Folder) -> None:
        """Writes the solution, its metrics and its table, for `load` and the commands."""
        result_folder.write(Path(folder), result_folder.own_files(self))

    def _repr_html_(self) -> str:
        from cmfn_cli.results.notebook import as_html

        return as_html(self)


def solve(
    problem: ProblemSource,
    *,
    parameters: Mapping[str, float | str] | None = None,
    out: Folder | None = None,
    plots: bool = True,
    resume: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Solution:
    """Solves a problem file, or a mapping with the same keys.

    `parameters` replace the problem's own, and `settings` those under its `solver` key, such as `tolerance`,
    `threads` or `max_memory` (bytes, or a text like "4G"). Files are written only if `out` names a folder.
    Bad input raises `InputError`. A solve that falls short returns its best result, so check `converged`.
    """
    began = time.perf_counter()
    if resume and out is None:
        raise InputError("resume needs the result folder, given as out")
    read = read_in_time(problem, parameters, settings, began)
    solution = run(read, None if out is None else Path(out), plots, resume, progress, began)
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    return solution


def run(
    problem: Problem, out: Path | None, plots: bool, resume: bool, progress: Progress | None, began: float
) -> Solution:
    """Solves a problem that has been read. After Ctrl-C it saves and returns the best result so far."""
    if out is None:
        return Solution.of(solve_problem(problem, progress, spent=time.perf_counter() - began).solution)
    result_folder.prepare(out)
    saved = resume and any((out / name).exists() for name in (store.CHECKPOINT, store.SOLUTION))
    earlier = handed_over(store.load(out, to_resume=True), problem) if saved else None
    reserve = min(_PLOTTING_SECONDS * plots, problem.settings.max_seconds / 2)
    checkpoint = result_folder.checkpointer(out)
    solved = solve_problem(problem, progress, earlier, checkpoint, time.perf_counter() - began + reserve)
    result_folder.save(out, solved, plots, began)
    return Solution.of(solved.solution)


def load(folder: Folder) -> Solution:
    """Opens the solution in a result folder."""
    return Solution.of(store.load(Path(folder)))
