"""A boundary-value problem that switches on its unknowns: the places where it does are found with the solution.

With those places fixed, the equations are smooth in between and switch at known positions, which the mesh follows.
The places are then moved to where the solution really crosses, with Anderson's acceleration.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cmfn_cli.algebra.anderson import Anderson
from cmfn_cli.arrays import Array, gauss_between, lengths, rms
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.events import Along, crowded_edges
from cmfn_cli.solver.outcome import Fault, Outcome
from cmfn_cli.solver.task import Task
from cmfn_cli.studies.march.regimes import Regime, regime, surface_of
from cmfn_cli.studies.march.start import constants_of
from cmfn_cli.symbolic.symbols import Expr, Where, coordinate, jets_in, nodes, number
from cmfn_cli.symbolic.zeros import TooManySwitches

_MOST_MOVES = 60
_PATIENCE = 12  # moves without halving the mismatch
_NOISE = 1e-12  # of a switch's largest size: a smaller excursion is not a crossing
_SAFETY = 3.0  # an error in the solution moves its crossings, and so comes back
_PARTS = 24  # of each cell, on which its polynomial is nearly quadratic
_UNSETTLED = Fault("unresolved", "the places where the equation switches did not settle. Give a 'guess', or smooth it.")


def surfaces(problem: Problem) -> list[Expr]:
    switches = (node.args[0] for equation in problem.equations for node in nodes(equation.residual, Where))
    return list(dict.fromkeys(surface_of(switch)[0] for switch in switches if jets_in(switch)))


def _edges(task: Task, outcome: Outcome) -> Array:
    return outcome.stretches[0].mesh.edges[0] if outcome.stretches else np.array(task.problem.box[0])


def _crossings(task: Task, outcome: Outcome) -> tuple[Array, list[Regime]]:
    """The places where the solution changes regime, and the regimes between them."""
    edges, constants, found = crowded_edges(_edges(task, outcome), _PARTS), constants_of(task), []
    for surface in surfaces(task.problem):
        along = Along(surface, outcome.fields, constants)
        positions, signs = along.signs(edges, _NOISE * np.abs(along(edges)).max())
        positions, signs = positions[signs != 0], signs[signs != 0]
        found += [along.root(*positions[flip : flip + 2]) for flip in np.flatnonzero(signs[1:] != signs[:-1])]
    places, regimes = [], list[Regime]()
    for low, high in pairwise([edges[0], *np.unique(found), edges[-1]]):
        inner = low + (high - low) * np.linspace(0.1, 0.9, 9)

        def side_of(surface: Expr, at_zero: int, inner: Array = inner) -> int:
            values = Along(surface, outcome.fields, constants)(inner)
            return int(np.sign(values[np.abs(values).argmax()])) or at_zero

        held = regime(task.residuals, side_of)
        if not regimes or held.residuals != regimes[-1].residuals:
            places.append(low)
            regimes.append(held)
    return np.array(places[1:]), regimes


def _with_places(problem: Problem, places: Array, regimes: list[Regime]) -> Problem:
    def pieced(index: int, first: int, last: int) -> Expr:
        if first == last:
            return regimes[first].residuals[index]
        middle = (first + last) // 2
        above, below = pieced(index, middle + 1, last), pieced(index, first, middle)
        return Where(coordinate(0) - number(places[middle]), above, below)

    equations = (replace(each, residual=pieced(index, 0, len(places))) for index, each in enumerate(problem.equations))
    return replace(problem, equations=tuple(equations))


def _gap(task: Task, first: Outcome, second: Outcome) -> float:
    points, weights = gauss_between(np.union1d(_edges(task, first), _edges(task, second)), _PARTS)
    values = [[each.fields.jets(j, points[:, None], [(0,)])[0,] for each in (first, second)] for j in task.unknowns]
    return max(rms(new - old, weights) / max(rms(new, weights), 1e-300) for new, old in values)


def with_free_points(task: Task, rough: Outcome, solve: Callable[[Problem, Fields], Outcome], wish: float) -> Outcome:
    """From a rough solution, or a guess. `solve` takes a problem that is smooth between known places, and a start."""
    length, best, latest = float(lengths(task.problem.box)[0]), replace(rough, fault=_UNSETTLED), rough
    mixer, mismatches = Anderson(), list[float]()
    try:
        places, regimes = _crossings(task, rough)
        for _ in range(_MOST_MOVES):
            before, latest = latest, solve(_with_places(task.problem, places, regimes), latest.fields)
            if not latest.estimate < 0.1:
                break
            crossed, found = _crossings(task, latest)
            if [each.residuals for each in found] != [each.residuals for each in regimes]:
                mixer, mismatches, places, regimes = Anderson(), [], crossed, found
                continue
            mismatches.append(float(np.abs(crossed - places).sum()) / length)
            # The last move shows what moving the places does; what is left to move is no larger.
            moved = _gap(task, latest, before) if len(mismatches) > 1 else np.inf if mismatches[-1] else 0.0
            if (estimate := _SAFETY * (latest.estimate + moved + mismatches[-1])) < best.estimate:
                best = replace(latest, estimate=estimate, fault=latest.fault or _UNSETTLED)
            stalled = min(mismatches[-_PATIENCE:]) > 0.5 * min(mismatches[:-_PATIENCE], default=np.inf)
            if moved + mismatches[-1] <= max(wish, 3 * latest.estimate) or stalled:
                break
            mixed = mixer.step(places, crossed - places)
            is_ordered = (np.diff(np.r_[task.problem.box[0][0], mixed, task.problem.box[0][1]]) > 0).all()
            places = mixed if is_ordered else crossed
    except TooManySwitches:
        pass
    return best
