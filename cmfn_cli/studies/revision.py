"""What a file leaves open and only a solve can tell: the scale of an infinite interval, and whether modes are real."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import Array, alpha_along
from cmfn_cli.geometry.maps import AxisMap
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.lowering.far_field import rounded
from cmfn_cli.problem.lowering.observed import observed
from cmfn_cli.problem.lowering.passes import lower
from cmfn_cli.problem.view import Choices
from cmfn_cli.solver.outcome import NO_DIGITS, Outcome
from cmfn_cli.studies.eigen.study import COMPLEX
from cmfn_cli.studies.many.choice import family_axes
from cmfn_cli.studies.observation import Columns
from cmfn_cli.symbolic.symbols import Jet

ROUGH = 1e-2  # the tolerance of the solves that only find the scale
_TELLING = 0.2  # an error up to which they can
_MOST_REVISIONS = 6
_REACH = 2.0  # the scale, in distances within which half of a solution's change takes place
_CLOSE = 3.0  # the ratio within which one scale is as good as another
_OTHER_SCALES = (30.0, 1 / 30, 1000.0)  # factors on the first, for when that shows nothing
_LINES, _POINTS = 12, 2000  # across the other coordinates, and along each


def revised(problem: Problem, choices: Choices) -> Problem:
    return problem if choices == problem.view.choices else lower(problem.as_stated, choices)


def with_fitting_maps(problem: Problem, solve_roughly: Callable[[Problem], Outcome]) -> Problem:
    """The error is weighted by the map, so that must put half of each interval where the solution changes."""
    if not any(problem.view.choices.maps) or (problem.is_beyond_grids and family_axes(problem)):
        return problem
    first = problem.view.choices
    growing = problem.view.choices._replace(may_grow=True)
    found, error = _fitted(problem, first, solve_roughly)
    if error > ROUGH and not problem.spectrum and revised(problem, growing).view.columns != problem.view.columns:
        found, error = min((found, error), _fitted(problem, growing, solve_roughly), key=lambda each: each[1])
    for factor in _OTHER_SCALES:
        if error >= _TELLING:
            maps = tuple(own and replace(own, scale=rounded(factor * own.scale)) for own in first.maps)
            found, error = _fitted(problem, first._replace(maps=maps), solve_roughly)
    return found if error < _TELLING else problem


def _fitted(problem: Problem, first: Choices, solve_roughly: Callable[[Problem], Outcome]) -> tuple[Problem, float]:
    """The last revision that had a telling solution, and the error of that."""
    latest, found = revised(problem, first), (problem, NO_DIGITS)
    earlier: Outcome | None = None
    for _ in range(_MOST_REVISIONS):
        outcome = solve_roughly(latest)
        if outcome.fault is COMPLEX:
            return latest, 0.0
        if not outcome.modes and (not outcome.stretches or outcome.estimate >= NO_DIGITS):
            break  # but modes move toward their place even before they have a digit
        if earlier and not outcome.modes and _loses_far_field(found[0], earlier, latest, outcome):
            break
        if outcome.estimate < _TELLING:
            found, earlier = (latest, outcome.estimate), outcome
        choices = latest.view.choices
        maps = tuple(own and _fitting(latest, outcome, axis, own) for axis, own in enumerate(choices.maps))
        if maps == choices.maps:
            break
        latest = revised(problem, choices._replace(maps=maps))
    return found


def _loses_far_field(wide: Problem, seen: Outcome, narrow: Problem, outcome: Outcome) -> bool:
    """Whether a map of a smaller scale gives another solution where the last had its points."""
    pairs = zip(wide.view.choices.maps, narrow.view.choices.maps, strict=True)
    if not any(old and new and new.scale < old.scale for old, new in pairs):
        return False
    points = wide.view.outer(wide.domain.sample(_POINTS // 10))
    before, after = (np.array(list(_columns(*each, points))) for each in ((wide, seen), (narrow, outcome)))
    return bool((np.median(np.abs(after - before), axis=1) > _TELLING * np.abs(before).mean(axis=1).max()).any())


def _columns(problem: Problem, outcome: Outcome, points: Array) -> Iterator[Array]:
    """At the user's points; zero where one does not exist."""
    zero = (0,) * len(problem.box)
    for index, column in enumerate(problem.view.columns):
        inner, exists = problem.view.located(index, points)
        yield np.where(exists, column.values(outcome.fields.jets(column.unknown, inner, [zero])[zero], inner), 0.0)


def _changes(problem: Problem, fields: Fields, axis: int, positions: Array) -> Array:
    """Between each two positions, as shares of the whole. Of a column that grows, its slope's change counts."""
    view, total = problem.view, np.zeros(len(positions) - 1)
    lines = problem.domain.sample(_LINES if len(problem.box) > 1 else 1)
    points = np.repeat(lines, len(positions), axis=0)
    points[:, axis] = np.tile(positions, len(lines))
    step = 1 + view.choices.is_complex
    for unknown, column in enumerate(view.columns[::step]):
        order = max((max(powers) for own, *powers in column.growth if own == axis), default=0)
        value = Jet(unknown, alpha_along(axis, order, len(problem.box))).symbol
        parts = observed(value, problem.as_stated.domain, view, (), False)
        values = [evaluate(part, Columns(fields, view), points).reshape(len(lines), -1) for part in parts]
        changes = np.nan_to_num(np.linalg.norm(np.diff(values), axis=0)).sum(axis=0)
        if changes.sum() > 1e-6 * np.nanmax(np.abs(values)):
            total += changes / changes.sum()
    return total


def _fitting(problem: Problem, outcome: Outcome, axis: int, own: AxisMap) -> AxisMap:
    edges = np.unique(np.concatenate([stretch.mesh.edges[axis] for stretch in outcome.stretches]))
    detail = np.interp(np.linspace(0, len(edges) - 1, min(20 * len(edges), _POINTS)), np.arange(len(edges)), edges)
    positions = np.union1d(np.linspace(*own.ends, _POINTS // 4), detail)[1:-1]
    changes = np.sum(
        [_changes(problem, fields, axis, positions) for fields in outcome.modes or [outcome.fields]], axis=0
    )
    if not changes.sum() > 0:
        return own
    places = own.outer((positions[1:] + positions[:-1]) / 2)
    quartiles = np.quantile(places, [0.25, 0.75], weights=changes, method="inverted_cdf")
    centre = float(quartiles.mean()) if all(own.is_open) else own.centre
    scale = _REACH * float(np.quantile(np.abs(places - centre), 0.5, weights=changes, method="inverted_cdf"))
    if not scale or (1 / _CLOSE < scale / own.scale < _CLOSE and abs(centre - own.centre) < scale):
        return own
    scale = rounded(scale)
    return AxisMap(own.is_open, round(2 * centre / scale) * scale / 2 if all(own.is_open) else centre, scale)
