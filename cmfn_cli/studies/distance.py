"""How results made elsewhere are judged: a network, by its distance from a checked solution; and what they miss."""

from collections.abc import Sequence

import numpy as np

from cmfn_cli.arrays import Array, lengths, rms
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED, Outcome, Stretch
from cmfn_cli.spaces.interface import Layout, Space
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.rows import Site
from cmfn_cli.spaces.sites import volume_site
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.space import TreeSpace
from cmfn_cli.studies.free_points import surfaces
from cmfn_cli.studies.lookout import Cells, Lookout
from cmfn_cli.studies.march.steps import grid_of
from cmfn_cli.trial.build import plain_trial

_SLIGHT = 1e-6  # the relative effect below which something narrow need not keep a network from training
_MOST_POINTS = 400_000  # of a grid with time, where a network would take long to evaluate


def _site(task: Task, mesh: Layout) -> Site:
    if isinstance(mesh, TreeMesh):
        return TreeSpace(task, mesh).quadrature()
    assert isinstance(mesh, Mesh)
    return volume_site(mesh.finer(), task.trial.domain)


def resolving_site(solved: Outcome, task: Task, most: int, generator: np.random.Generator) -> Site:
    """Points that resolve a solution and that it was not solved at, with shares that sum to 1."""
    sites = [(_site(task, stretch.mesh), lengths(stretch.mesh.box).prod()) for stretch in solved.stretches]
    points = np.vstack([site.points for site, _ in sites])
    measure = np.concatenate([s.measure * v for s, v in sites])
    if len(points) > most:
        chosen = generator.choice(len(points), most, replace=False)
        points, measure = points[chosen], measure[chosen]
    return Site(points, measure / measure.sum())


def distance(network: Outcome, reference: Outcome, task: Task) -> float:
    """The worst unknown's relative gap."""
    if not reference.stretches or reference.estimate >= NO_DIGITS:
        return NO_DIGITS
    site = resolving_site(reference, task, _MOST_POINTS, np.random.default_rng(0))
    points, measure = site.points, site.measure
    gaps, zero = list[Array | float](), (0,) * points.shape[1]
    for unknown in task.unknowns:
        ours, theirs = (each.fields.jets(unknown, points, [zero])[zero] for each in (network, reference))
        gaps.append(rms(ours - theirs, measure) / max(rms(theirs, measure), 1e-300))
    return float(min(np.nan_to_num(gaps, nan=UNBOUNDED).max(), UNBOUNDED))


def hides_something(space: Space) -> bool:
    """Whether the equations or the conditions have a feature too narrow for the points of one cell."""
    task, mesh = space.task, space.mesh
    assert isinstance(mesh, Mesh)
    points = task.problem.domain.sample(50)
    zero = (0,) * len(mesh.box)
    sizes = np.array([rms(function.jets(points, [zero])[zero]) for function in task.guess.functions])
    residuals = [*((each, None) for each in task.residuals), *((each.residual, each) for each in task.trial.fitted)]
    return bool(
        Lookout(task, task.guess, Cells.of(mesh), np.where(sizes > 0, sizes, 1.0)).unseen(residuals, _SLIGHT).witnesses
    )


def are_sound(problem: Problem, windows: Sequence[Stretch]) -> bool:
    """Whether windows that were marched without a search between their points can have missed nothing."""
    task = Task(problem, plain_trial(problem))
    if surfaces(problem) or problem.data or not all(isinstance(window.mesh, Mesh) for window in windows):
        return False
    scales = np.maximum(np.max([window.sizes for window in windows], axis=0), 1e-100)
    for window in windows:
        box = window.mesh.box
        met = [c for c in problem.conditions if all(box[k][0] <= at <= box[k][1] for k, at in c.places[0])]
        residuals = [*((each, None) for each in task.residuals), *((each.residual, each) for each in met)]
        if (
            Lookout(task, window.patch, Cells.of(grid_of(window)), scales)
            .unseen(residuals, problem.settings.tolerance)
            .witnesses
        ):
            return False
    return True
