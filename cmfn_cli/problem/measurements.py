"""The data that constants are fitted to."""

from pathlib import Path

import numpy as np

from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Measurements, Problem
from cmfn_cli.reading.tables import beside_problem, read_columns
from cmfn_cli.reading.text import Text


def read_measurements(name: Text, folder: Path, problem: Problem) -> Measurements:
    """A complex unknown has a column for each of its parts."""
    names = problem.names.in_parts() if problem.is_complex else problem.names
    spreads = [label for label in ("sigma", *(f"sigma_{u}" for u in names.unknowns)) if label not in names.unknowns]
    with beside_problem(name, folder) as path:
        table = read_columns(path, names.coordinates, [*names.unknowns, *spreads])
    points = np.stack([table.values[axis] for axis in names.coordinates], axis=1)
    if not (inside := problem.domain.contains(points)).all():
        raise InputError("this point is outside the domain", table.place(int(inside.argmin())))
    weighted = any(label in table.values for label in spreads)
    parts = []
    for index, unknown in enumerate(names.unknowns):
        rows = np.flatnonzero(np.isfinite(table.values.get(unknown, [])))
        label = f"sigma_{unknown}" if f"sigma_{unknown}" in table.values else "sigma"
        sigma = table.values.get(label, np.full(len(points), np.nan if weighted else 1.0))[rows]
        if not (sigma > 0).all():
            raise InputError(f"sigma for {unknown} must be a positive number", table.place(rows[np.argmin(sigma > 0)]))
        if len(rows):
            parts.append((points[rows], np.full(len(rows), index), table.values[unknown][rows], sigma))
    if sum(len(part[0]) for part in parts) < (count := len(names.constants) + len(problem.functions)):
        cause = (
            f"{count} constant(s){' and function(s)' * bool(problem.functions)} need at least as many measured values"
        )
        raise InputError(cause, table.place(), f"Add a column headed by an unknown: {', '.join(names.unknowns)}.")
    where, which, value, spread = map(np.concatenate, zip(*parts, strict=True))
    return Measurements(where, which, value, spread if weighted else None)
