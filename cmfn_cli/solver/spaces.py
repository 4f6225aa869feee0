"""The units that go with a mesh."""

import numpy as np
import sympy as sp

from cmfn_cli.model.bases import Basis, CellBasis, GlobalBasis, low_degree_products
from cmfn_cli.model.fields import Units
from cmfn_cli.model.legendre import AxisUnits, axis_units
from cmfn_cli.model.network import fixed_units
from cmfn_cli.model.singular import PlaneTerms, SolidTerms, Varying, hole_units, vanishing_units, wedge_units
from cmfn_cli.problem.boundary import embedded
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.sites import GRID_DIMENSIONS, unit_count
from cmfn_cli.solver.task import Task
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, axes_in, jets_in, symbols_in
from cmfn_cli.trial.form import Form
from cmfn_cli.trial.singular import Hole

Space = list[list[Basis]]  # for each unknown

_CORNERS_AT_FULL_ORDER = 12


def is_gridded(task: Task) -> bool:
    return len(task.problem.box) <= GRID_DIMENSIONS or task.trial.domain.region is not None


def mesh_space(task: Task, mesh: Mesh) -> Space:
    return [[_smooth_basis(task, mesh, unknown), *singular_bases(task, mesh, unknown)] for unknown in task.unknowns]


def _smooth_basis(task: Task, mesh: Mesh, unknown: int) -> Basis:
    ansatz, domain, dimensions = task.trial.ansatz[unknown], task.trial.domain, len(mesh.box)
    if not is_gridded(task):
        count = unit_count(mesh)
        return GlobalBasis(
            (fixed_units(mesh.box, count, 1.2 / dimensions**0.5 * (count / 1000) ** 0.15, count),), ansatz.form
        )
    axes = tuple(_axis(task, mesh, unknown, axis) for axis in range(dimensions))
    if mesh.cells == 1 and domain.region:
        return CellBasis(axes, Form(ansatz.level), low_degree_products(axes, domain.space, 1))
    if mesh.cells == 1 and dimensions == 3:
        return CellBasis(axes, Form(), low_degree_products(axes, range(3), 2))
    return CellBasis(axes, Form(ansatz.level))


def _axis(task: Task, mesh: Mesh, unknown: int, axis: int) -> AxisUnits:
    edges = mesh.edges[axis]
    continuous = np.full(len(edges), max(task.problem.orders[unknown, axis], 1))
    for interface in task.problem.interfaces:
        if interface.axis == axis:
            continuous[1:-1][edges[1:-1] == interface.position] = interface.continuous[unknown]
    functionals = [
        functional for rule in task.trial.ansatz[unknown].rules if rule.axis == axis for functional in rule.functionals
    ]
    return axis_units(edges, mesh.degrees[axis], continuous.tolist(), functionals)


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
    wedges, space = trial.wedges[unknown] if trial.wedges else (), trial.domain.space
    others = [axis for axis in range(len(mesh.box)) if axis not in space]
    if len(others) > 1:
        return []
    share = min(1.0, _CORNERS_AT_FULL_ORDER / max(len(wedges) + len(trial.holes), 1)) ** 0.7 * (0.6 if others else 1)
    richness, laplacian = mesh.richness * share, _is_laplacian(problem)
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
    form, logarithms = trial.ansatz[unknown].form, list[PlaneTerms | SolidTerms]()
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
