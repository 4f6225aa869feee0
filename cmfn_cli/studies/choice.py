"""The one place that picks a space: the cheapest that may serve first, and the most general last."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.errors import InputError
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, TEN_DIGITS, Outcome
from cmfn_cli.solver.rounds import Round, solve_in
from cmfn_cli.solver.stopping import ROUNDING_LEVEL, Goal
from cmfn_cli.spaces import seeds
from cmfn_cli.spaces.features import FeatureSpace
from cmfn_cli.spaces.grid import GridSpace
from cmfn_cli.spaces.interface import Layout, Space
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.product import ProductSpace
from cmfn_cli.spaces.sites import GRID_DIMENSIONS
from cmfn_cli.spaces.spectral import SpectralSpace
from cmfn_cli.spaces.task import Task, breaks
from cmfn_cli.spaces.tensor.collocated import CollocatedSpace, can_collocate
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.space import TreeSpace
from cmfn_cli.studies.collocation import collocate
from cmfn_cli.trial.build import Trial

_SOLID = (3, 4)  # coordinates, with which only a grid without matrices is quick
# Basis functions, by whether it is plane: up to here a grid is cheaper than a tree, even if it wastes most of them.
_SMALL_GRID = {True: 6000, False: 2500}
_STRIP = 3  # cells across: in such a grid the cuts waste nothing
_GRID_GAIN = 10.0  # in one round, at which a larger grid still earns its cost
_NO_PROMISE = 0.3  # the error at which one polynomial is not tried again with a higher degree
_ROUNDS_AHEAD = 2  # within which it must promise to reach the error wanted, at its latest rate
_CONCLUSIVE = (
    "no_solution",
    "not_unique",
    "rounding_limit",
    "complex_eigenvalues",
)  # another space would not change these


@dataclass(frozen=True)
class Candidate:
    """A trial function, with the kind of space that goes with it."""

    task: Task
    index: int  # among the problem's trial functions
    wanted: float  # the error at which no other is tried
    is_last: bool
    is_collocated: bool = False  # on a grid without matrices

    def solve_in(self, space: Space, start: Fields, last: Round | None, goal: Goal, monitor: Monitor) -> Round | None:
        if isinstance(space, CollocatedSpace):
            return collocate(space, start, last, goal, monitor)
        return solve_in(space, start, goal, monitor)

    def first(self, start: Fields, known: Sequence[seeds.Seed] = ()) -> Space:
        task = self.task
        if self.is_collocated:
            return CollocatedSpace.first(task, start, known)
        if task.trial.is_local:
            return TreeSpace.first(task, [*known, *seeds.layers(task, start)], seeds.radians(task, start))
        if task.trial.domain.region:
            return SpectralSpace.first(task)
        if len(task.problem.box) - (task.marched is not None) > GRID_DIMENSIONS:
            return FeatureSpace.first(task)
        return GridSpace.first(task, start, known)

    def resumed(self, mesh: Layout) -> Space | None:
        """The space of a saved mesh; None if this trial function no longer goes with such a one."""
        if isinstance(mesh, TreeMesh):
            return TreeSpace(self.task, mesh) if self.task.trial.is_local else None
        space = self.first(self.task.lifts)
        if (
            isinstance(mesh, Mesh)
            and isinstance(space, ProductSpace)
            and (isinstance(space, GridSpace) or mesh.cells == 1)
        ):
            return replace(space, grid=mesh)
        return None

    def admits(self, space: Space, latest: Round, before: Round | None) -> bool:
        """Where the tree could take over, a grid is kept while it is small, or its difficulties follow the axes."""
        if self.is_collocated:
            return latest.kept < 1  # else it may be singular
        if self.is_last:
            return True
        if not isinstance(space, GridSpace):
            gain = before.estimate / max(latest.estimate, ROUNDING_LEVEL) if before else np.inf
            is_in_reach = gain > max(latest.estimate / self.wanted, 1.0) ** (1 / _ROUNDS_AHEAD)
            return not latest.witnesses and latest.estimate < _NO_PROMISE and is_in_reach
        mesh = space.mesh
        count = len(self.task.unknowns) * np.prod(np.multiply(mesh.shape, mesh.degrees))
        gains = before is not None and before.estimate > _GRID_GAIN * latest.estimate and not latest.witnesses
        is_plane = len(mesh.shape) == 2
        return bool(count <= _SMALL_GRID[is_plane] or (is_plane and min(mesh.shape) <= _STRIP) or gains)


def is_hopeless(problem: Problem, trial: Trial, start: Fields) -> bool:
    """Whether one polynomial, or a grid, is sure to be beaten by the tree."""
    task = Task(problem, trial, problem.starts or (0.0, 0.0))
    if len(problem.box) > 2 and not trial.domain.region:
        return problem.has_curved_switches
    if not trial.domain.region:
        return len({interface.axis for interface in problem.interfaces}) > 1 or problem.has_curved_switches
    is_cornered_system = len(trial.wedges) > 1 and any(trial.wedges)  # the singular terms are a single equation's
    has_breaks = any(breaks(replace(problem, conditions=()))) or problem.has_curved_switches
    return bool(is_cornered_system or has_breaks or seeds.layers(task, start))


def candidates(problem: Problem, trials: list[Trial], constants: tuple[float, ...], goal: Goal) -> list[Candidate]:
    tasks = [Task(problem, trial, constants) for trial in trials]
    indices = [k for k, trial in enumerate(trials) if not trial.is_local or len(trial.domain.space) == len(problem.box)]
    if not trials[-1].is_local or len(trials) - 1 not in indices:
        if not indices or (problem.transmission and problem.has_curved_switches and trials[-1].is_local):
            cause = "slits, curved interfaces and intricate shapes need plain initial values, and no impulses in time"
            raise InputError(cause, problem.equations[0].place, "Give each unknown's value at the start.")
    else:
        indices = [k for k in indices if trials[k].is_local or not is_hopeless(problem, trials[k], tasks[k].lifts)]
        if trials[0].wedges and not problem.domain.region:  # what defeats corner terms defeats a grid too
            indices = [k for k in indices if trials[k].domain.region]
    found = []
    for index in indices:
        # A trial function that ignores corners must give ten digits, as the next would.
        ignores_corners = not any(trials[index].wedges) and any(any(later.wedges) for later in trials[index + 1 :])
        wants_more = ignores_corners and not goal.is_stated
        wanted = max(min(goal.tolerance, TEN_DIGITS), goal.aim) if wants_more else goal.tolerance
        found.append(Candidate(tasks[index], index, wanted, index == indices[-1]))
    if len(problem.box) in _SOLID and problem.is_direct and can_collocate(tasks[0]):
        found.insert(0, Candidate(tasks[0], 0, goal.tolerance, False, is_collocated=True))
    return found


def best_of(options: list[Candidate], solve: Callable[[Candidate, Outcome | None], Outcome], first: int = 0) -> Outcome:
    """Tries each candidate from the `first` trial function on, until one serves. `solve` hears the best so far."""
    outcomes: list[Outcome] = []
    for candidate in [each for each in options if each.index >= first] or options[-1:]:
        best = min(outcomes, key=lambda outcome: outcome.estimate, default=None)
        outcomes.append(latest := solve(candidate, best))
        # Singular terms can be nearly dependent, so on a region only the last space may name a cause.
        may_conclude = candidate.is_last or not (candidate.task.trial.domain.region or candidate.is_collocated)
        if may_conclude and latest.fault and latest.fault.status in _CONCLUSIVE and latest.estimate >= NO_DIGITS:
            return latest
        if candidate.is_collocated and latest.estimate < LOOSEST:  # it goes as far as any other would
            break
        if latest.estimate <= candidate.wanted or (may_conclude and latest.fault is diagnosis.ROUNDING):
            break
    return min(reversed(outcomes), key=lambda outcome: outcome.estimate)
