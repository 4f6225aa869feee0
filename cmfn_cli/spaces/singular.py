"""The singular terms that go with one polynomial over a region."""

import numpy as np
import sympy as sp

from cmfn_cli.model.fields import Units
from cmfn_cli.model.singular import PlaneTerms, SolidTerms, Varying, hole_units, vanishing_units, wedge_units
from cmfn_cli.problem.boundary import embedded
from cmfn_cli.problem.definition import Problem
from cmfn_cli.spaces.bases import GlobalBasis
from cmfn_cli.spaces.interface import Basis
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, axes_in, jets_in, symbols_in
from cmfn_cli.trial.form import Form
from cmfn_cli.trial.singular import Hole

_CORNERS_AT_FULL_ORDER = 12


def _is_laplacian(problem: Problem) -> bool:
    """Whether harmonic singular terms are nearly all that the equation needs."""
    (first, *more), space = problem.equations, problem.domain.space
    return not more and all(
        sum(jet.alpha) == sum(jet.alpha[axis] for axis in space) == 2
        and not symbols_in(partial(first.residual, jet.symbol))
        for jet in jets_in(first.residual)
    )


def singular_bases(task: Task, mesh: Mesh, unknown: int) -> list[Basis]:
    problem, trial = task.problem, task.trial
    wedges = trial.wedges[unknown] if trial.wedges else ()
    space = trial.domain.space
    others = [axis for axis in range(len(mesh.box)) if axis not in space]
    if len(others) > 1:
        return []
    share = min(1.0, _CORNERS_AT_FULL_ORDER / max(len(wedges) + len(trial.holes), 1)) ** 0.7 * (0.6 if others else 1)
    richness = mesh.richness * share
    laplacian = _is_laplacian(problem)
    units: list[PlaneTerms | SolidTerms] = []
    for wedge in wedges:
        lowest = None
        if len(problem.equations) > 1:
            pinned = any(np.allclose([dict(c.places[0])[axis] for axis in space], wedge.point) for c in trial.pins)
            jumps = any(
                other.jumps for each in trial.wedges for other in each if np.array_equal(other.point, wedge.point)
            )
            lowest = 1 if pinned else -1 if jumps and problem.orders[unknown].max() < 2 else 0
        mixed = 0 if laplacian and wedge.simple else min(richness / 4, 7)
        units.append(wedge_units(wedge, space, max(richness / 2, 2), mixed, lowest))
    form = trial.ansatz[unknown].form
    logarithms = list[PlaneTerms | SolidTerms]()
    for hole in trial.holes:
        units.append(hole_units(hole, space, int(richness * 0.8), 1 if laplacian else int(min(richness / 5, 7))))
        if (rim := _rim_factor(task, unknown, hole)) != 1:
            logarithms.append(vanishing_units(hole, space, int(min(richness / 3, 7))))
    bases: list[Basis] = []
    for group, weight in ((units, form.weight), (logarithms, form.weight / rim if logarithms else 1)):
        chosen: list[Units] = [
            Varying(each, others[0], mesh.edges[others[0]][[0, -1]], mesh.degrees[others[0]]) if others else each
            for each in group
            if each.count
        ]
        if chosen:
            bases.append(GlobalBasis(tuple(chosen), Form(weight, form.projections)))
    return bases


def _rim_factor(task: Task, unknown: int, hole: Hole) -> Expr:
    """The factor of w that vanishes on a round hole in the plane, or 1."""
    if len(hole.point) == 2:
        turns = np.array([0.3, 1.9, 4.4])
        rim = Evaluator(embedded(task.trial.domain, hole.point + hole.radius * np.c_[np.cos(turns), np.sin(turns)]))
        for factor in sp.Mul.make_args(task.trial.ansatz[unknown].level):
            if axes_in(factor) and np.abs(rim(factor)).max() < 1e-13:
                return factor
    return sp.S.One
