"""Files and `--set` lists, to the runs of a batch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from cmfn_cli import limits
from cmfn_cli.errors import InputError, Place
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results.files import folder_name


@dataclass(frozen=True)
class Job:
    """One run. It carries the problem as read, data included, so a worker needs none of our files."""

    label: str  # also its folder's name
    file: str
    parameters: dict[str, str]
    problem: Problem | InputError


def plan(files: Sequence[Path], sweep: Mapping[str, Sequence[str]], options: Mapping[str, Any]) -> list[Job]:
    if len(files) * math.prod(map(len, sweep.values())) > limits.SWEEP_RUNS:
        raise InputError(f"the batch has more than the limit of {limits.SWEEP_RUNS:,} runs", Place("--set"))
    jobs, taken = [], {"summary.csv", "summary.png"}
    for file, values in product(dict.fromkeys(files), product(*sweep.values())):
        parameters = dict(zip(sweep, values, strict=True))
        label = stem = folder_name("_".join([file.stem, *(f"{name}={value}" for name, value in parameters.items())]))
        copies = 1
        while label.lower() in taken:
            label, copies = f"{stem}-{copies + 1}", copies + 1
        taken.add(label.lower())
        try:
            jobs.append(Job(label, str(file), parameters, read_problem(file, parameters, options)))
        except InputError as error:
            jobs.append(Job(label, str(file), parameters, error))
    return jobs
