"""The data that constants and functions are fitted to."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cmfn_cli.arrays import Alpha, Array, rms
from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Measurements, Problem
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.tables import Columns, beside_problem, read_columns
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Jet

_SIGMAS = ("sigma", "std", "sd", "stdev", "stddev", "stderr", "err", "error", "uncertainty")
_HIGHEST_ORDER = 2  # of a derivative that a column may hold


def _observables(names: Names) -> Iterator[tuple[str, Jet]]:
    """Each heading that an unknown, or a derivative of one, may have."""
    axes = range(len(names.coordinates))
    for index, unknown in enumerate(names.unknowns):
        for order in range(_HIGHEST_ORDER + 1):
            for along in itertools.product(axes, repeat=order):
                jet = Jet(index, tuple(map(along.count, axes)))
                letters = "".join(names.coordinates[k] for k in along)
                yield unknown + f"_{letters}" * bool(order), jet
                yield from [(unknown + "'" * order, jet)] * (order > 0 and len(axes) == 1)
                yield from [(f"d{unknown}/d{letters}", jet)] * (order == 1)


def _own_sigmas(heading: str) -> list[str]:
    return [label for word in _SIGMAS for label in (f"{word}_{heading}", f"{heading}_{word}")]


def _sigma(table: Columns, labels: list[str]) -> str | None:
    if len(found := [label for label in labels if label in table.values]) > 1:
        raise InputError(f"both '{found[0]}' and '{found[1]}' could be the standard error", table.place(), "Keep one.")
    return found[0] if found else None


def read_measurements(name: Text, folder: Path, problem: Problem, scope: Scope) -> Measurements:
    """A complex unknown has a column for each of its parts."""
    names = problem.names.in_parts() if problem.is_complex else problem.names
    observables = dict(reversed(list(_observables(names))))
    taken = {*names.coordinates, *observables}
    spreads = [label for label in (*_SIGMAS, *itertools.chain(*map(_own_sigmas, observables))) if label not in taken]
    with beside_problem(name, folder) as path:
        table = read_columns(path, names.coordinates, [*observables, *spreads], may_be_text=_SIGMAS[1:])
    points = np.stack([table.values[axis] for axis in names.coordinates], axis=1)
    if not (inside := problem.domain.contains(points)).all():
        raise InputError("this point is outside the domain", table.place(int(inside.argmin())))
    is_weighted = any(label in table.values for label in spreads)
    used = set(names.coordinates)
    parts: list[tuple[Array, ...]] = []
    for heading in sorted(observables.keys() & table.values.keys(), key=observables.__getitem__):
        jet = observables[heading]
        rows = np.flatnonzero(np.isfinite(table.values[heading]))
        shared = [] if any(jet.alpha) else [word for word in _SIGMAS if word in spreads]  # it has the unknown's units
        label = _sigma(table, [each for each in _own_sigmas(heading) if each in spreads])
        label = label or _sigma(table, ["sigma"] if "sigma" in shared and "sigma" in table.values else shared)
        if is_weighted and not label and any(jet.alpha):
            scope.warn(
                table.place(), f"the column '{heading}' is not used, as it has no sigma", f"Add 'sigma_{heading}'."
            )
            used.add(heading)
            continue
        sigma = (table.values[label] if label else np.full(len(points), np.nan if is_weighted else 1.0))[rows]
        if not (sigma > 0).all():
            raise InputError(f"sigma for {heading} must be a positive number", table.place(rows[np.argmin(sigma > 0)]))
        used |= {heading, label or heading}
        own = np.full(len(rows), jet.unknown), np.tile(jet.alpha, (len(rows), 1))
        parts += [(points[rows], *own, table.values[heading][rows], sigma)] * bool(len(rows))
    if unused := [*(label for label in table.values if label not in used), *table.spare]:
        remedy = f"A fit reads {', '.join(names.unknowns)}, derivatives such as {_example(names)}, and sigma."
        scope.warn(
            table.place(),
            f"the column{'s' * bool(unused[1:])} {', '.join(map(repr, unused[:8]))} will not be used",
            remedy,
        )
    if sum(len(part[0]) for part in parts) < (count := len(names.constants) + len(problem.functions)):
        cause = (
            f"{count} constant(s){' and function(s)' * bool(problem.functions)} need at least as many measured values"
        )
        raise InputError(cause, table.place(), f"Add a column headed by an unknown: {', '.join(names.unknowns)}.")
    where, which, orders, value, spread = map(np.concatenate, zip(*parts, strict=True))
    if is_weighted:
        return Measurements(where, which, orders, value, spread)
    return Measurements(where, which, orders, value, _relative_noise(which, orders, value), states_noise=False)


def _example(names: Names) -> str:
    alpha: Alpha = (1, *[0] * (len(names.coordinates) - 1))
    return names.of_jet(Jet(0, alpha))


def _relative_noise(which: Array, orders: Array, values: Array) -> Array:
    """A derivative has other units than its unknown, so it weighs by its size beside the values'."""
    found, is_value = np.ones(len(values)), ~orders.any(axis=1)
    usual = rms(values[is_value]) if is_value.any() else rms(values)
    for kind in np.unique(kinds := np.c_[which, orders], axis=0):
        if kind[1:].any():
            rows = (kinds == kind).all(axis=1)
            found[rows] = (rms(values[rows]) or usual or 1.0) / (usual or 1.0)
    return found
