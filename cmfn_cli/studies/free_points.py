"""A boundary-value problem that switches on its unknowns: the places where it does are found with the solution.

With those places fixed, the equations are smooth in between and switch at known positions, which the mesh follows.
Newton's method then moves the places until each switch is zero at its own.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, gauss_between, rms
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.events import Along, crowded_edges
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, Fault, Outcome
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.regimes import regime, surface_of
from cmfn_cli.symbolic.symbols import Expr, Where, constant_values, coordinate, jets_in, nodes, number
from cmfn_cli.symbolic.zeros import TooManySwitches

_MOST_PATTERNS = 12  # orders of regimes along the interval that are tried
_MOST_MOVES = 25
_SHORTEST_MOVE = 1e-3
_NUDGE = 1e-6  # of the nearest interval, for the slopes of the switches with respect to the places
_SHRINK = 0.7  # the most of an interval between places that one move may take away
_NOISE = 1e-12  # of a switch's largest size: a smaller excursion is not a crossing
_RIPPLES, _MOST_RIPPLES = 3.0, 0.2  # times the estimate; and the share of a switch that they may be
_SAFETY = 3.0  # an error in the solution moves its crossings, and so comes back
_SETTLED = 1e-10  # of the interval: a move below this that no longer contracts is rounding
_PARTS = 24  # of each cell, on which its polynomial is nearly quadratic
_UNSETTLED = Fault("unresolved", "the places where the equation switches did not settle. Give a 'guess', or smooth it.")


def surfaces(problem: Problem) -> list[Expr]:
    switches = (node.args[0] for equation in problem.equations for node in nodes(equation.residual, Where))
    return list(dict.fromkeys(surface_of(switch)[0] for switch in switches if jets_in(switch)))


def _edges(task: Task, outcome: Outcome) -> Array:
    return outcome.stretches[0].mesh.edges[0] if outcome.stretches else np.array(task.problem.box[0])


class _Pattern(NamedTuple):
    """The places where the solution changes regime, the switch that does so at each, and the regimes between."""

    places: Array
    switches: list[Expr]
    regimes: list[tuple[Expr, ...]]


def _clear_of_ripples(along: Along, edges: Array, estimate: float) -> Along:
    """A rough solution ripples about a stiff bed that it rests on. With the switch shifted, that is one contact."""
    values = along(edges)
    depth, height = -values.min(), values.max()
    ripples = min(_RIPPLES * estimate, _MOST_RIPPLES) * max(depth, height)
    if not 0 < min(depth, height) < ripples:
        return along
    return Along(along.expression + number(np.sign(depth - height) * ripples), along.fields, along.constants)


def _pattern(task: Task, outcome: Outcome, known: _Pattern | None = None) -> _Pattern:
    """The `known` places count too, since a switch may stay at zero between two of them, as in a dead core."""
    noise = max(_NOISE, outcome.estimate if known and outcome.estimate < LOOSEST else 0.0)
    noises, switches = {}, {}
    edges = crowded_edges(_edges(task, outcome), _PARTS)
    constants = constant_values(task.constants)
    found = dict[float, Expr]()
    for surface in surfaces(task.problem):
        along = Along(surface, outcome.fields, constants)
        switches[surface] = along = along if known else _clear_of_ripples(along, edges, outcome.estimate)
        noises[surface] = noise * np.abs(along(edges)).max()
        positions, signs = along.signs(edges, noises[surface])
        positions, signs = positions[signs != 0], signs[signs != 0]
        found |= {along.root(*positions[flip : flip + 2]): surface for flip in np.flatnonzero(signs[1:] != signs[:-1])}
    for place, surface in zip(known.places, known.switches, strict=True) if known else ():
        if all(abs(place - other) > _NUDGE * np.ptp(edges) for other in found):
            found[place] = surface
    places, regimes = [], list[tuple[Expr, ...]]()
    for low, high in pairwise([edges[0], *sorted(found), edges[-1]]):
        inner = low + (high - low) * np.linspace(0.1, 0.9, 9)

        def side_of(surface: Expr, at_zero: int, inner: Array = inner) -> int:
            values = switches[surface](inner)
            farthest = values[np.abs(values).argmax()]
            return int(np.sign(farthest)) if abs(farthest) > noises[surface] else at_zero

        if (held := regime(task.residuals, side_of).residuals) not in regimes[-1:]:
            places.append(low)
            regimes.append(held)
    return _Pattern(np.array(places[1:]), [found[place] for place in places[1:]], regimes)


def _with_places(problem: Problem, places: Array, regimes: list[tuple[Expr, ...]]) -> Problem:
    def pieced(index: int, first: int, last: int) -> Expr:
        if first == last:
            return regimes[first][index]
        middle = (first + last) // 2
        above = pieced(index, middle + 1, last)
        below = pieced(index, first, middle)
        return Where(coordinate(0) - number(places[middle]), above, below)

    equations = (replace(each, residual=pieced(index, 0, len(places))) for index, each in enumerate(problem.equations))
    return replace(problem, equations=tuple(equations))


def _gap(task: Task, first: Outcome, second: Outcome) -> float:
    points, weights = gauss_between(np.union1d(_edges(task, first), _edges(task, second)), _PARTS)
    values = [[each.fields.jets(j, points[:, None], [(0,)])[0,] for each in (first, second)] for j in task.unknowns]
    return max(rms(new - old, weights) / max(rms(new, weights), 1e-300) for new, old in values)


Solve = Callable[[Problem, Fields], Outcome]


def _settled(task: Task, pattern: _Pattern, start: Fields, solve: Solve, aim: float) -> tuple[Outcome, _Pattern]:
    """The solution with this pattern whose switches vanish at its places. The last move bounds what is left to move."""
    low, high = task.problem.box[0]

    def solved(places: Array, start: Fields) -> tuple[Outcome, Array]:
        found = solve(_with_places(task.problem, places, pattern.regimes), start)
        values = (Along(switch, found.fields, constant_values(task.constants)) for switch in pattern.switches)
        return found, np.array([along(place[None])[0] for along, place in zip(values, places, strict=True)])

    def failed(outcome: Outcome) -> tuple[Outcome, _Pattern]:
        return replace(outcome, estimate=NO_DIGITS), pattern._replace(places=pattern.places[:0], switches=[])

    places, moved, left = pattern.places, 0.0, 0.0
    latest, misfits = solved(places, start)
    for _ in range(_MOST_MOVES if len(places) and latest.estimate < 0.1 else 0):
        intervals = np.diff(np.r_[low, places, high])
        nudges = np.diag(_NUDGE * np.minimum(intervals[:-1], intervals[1:]))
        slopes = np.array([(solved(places + nudge, latest.fields)[1] - misfits) / nudge.sum() for nudge in nudges]).T
        if not np.isfinite(slopes).all() or misfits[~slopes.any(axis=1)].any():  # no move could mend those
            return failed(latest)
        inverse = np.linalg.pinv(slopes)
        move = -inverse @ misfits
        length = min(1.0, _SHRINK / max((-np.diff(np.r_[0, move, 0]) / intervals).max(), 1e-300))
        while length > _SHORTEST_MOVE:
            following, values = solved(places + length * move, latest.fields)
            if np.linalg.norm(inverse @ values) <= max(float(np.linalg.norm(move)), _SETTLED * (high - low)):
                break
            length /= 2
        else:
            return failed(latest)
        moved = _gap(task, following, latest)
        left = float(np.abs(inverse @ values).sum())
        contraction = min(left / max(length * np.abs(move).sum(), 1e-300), 1.0)
        places = places + length * move
        latest = following
        misfits = values
        if (moved := moved * (contraction if length == 1 else 1.0)) + left / (high - low) <= max(aim, latest.estimate):
            break
        if contraction > 0.5 and left < _SETTLED * (high - low):
            break
    estimate = _SAFETY * (latest.estimate + moved + left / (high - low))
    return replace(latest, estimate=estimate), pattern._replace(places=places)


def unsettled(rough: Outcome) -> Outcome:
    """A solution whose mesh does not follow its switches, with an estimate that allows for their misplacement."""
    return replace(rough, estimate=min(_SAFETY * rough.estimate, NO_DIGITS), fault=_UNSETTLED)


def with_free_points(task: Task, rough: Outcome, solve: Solve, aim: float) -> Outcome:
    """From a rough solution, or a guess. `solve` takes a problem that is smooth between known places, and a start."""
    latest = rough
    with suppress(TooManySwitches):
        pattern = _pattern(task, rough)
        for _ in range(_MOST_PATTERNS):
            latest, tried = _settled(task, pattern, latest.fields, solve, aim)
            if not latest.stretches:
                break
            pattern = _pattern(task, latest, tried)
            if pattern.regimes == tried.regimes and latest.estimate < max(rough.estimate, 1e-9):
                is_short = latest.estimate > task.problem.settings.tolerance
                return replace(latest, fault=latest.fault or _UNSETTLED) if is_short else latest
    return unsettled(rough)
