"""A run's error, from its gap to a companion that goes less accurately by steps and cells of its own."""

from collections.abc import Iterator

import numpy as np

from cmfn_cli.algebra.separable import across
from cmfn_cli.arrays import Array, gauss_between, grid, rms
from cmfn_cli.model.fields import Function, Piecewise
from cmfn_cli.model.legendre import locate, tables
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.sites import volume_site
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.run import Stuck
from cmfn_cli.studies.march.steps import Halt, grid_of
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.trial.form import Form

_TIMES = 5  # in each window at which a partial differential equation's two runs are compared


def on_grid(function: Function, positions: list[Array]) -> Array:
    """A function's values on a grid; for a plain series, axis by axis."""
    shape, parts = tuple(map(len, positions)), [part for term in function.terms for part in term.parts]
    if len(parts) != 1 or not isinstance(part := parts[0], Piecewise) or function.terms[0].form != Form():
        return function.jets(grid(positions), [(0,) * len(shape)])[(0,) * len(shape)].reshape(shape)
    matrices = []
    for edges, degree, places in zip(part.edges, part.degrees, positions, strict=True):
        matrix = np.zeros((len(places), len(edges) - 1, degree + 1))
        matrix[np.arange(len(places)), locate(edges, places)] = tables(edges, degree, places, [0])[0]
        matrices.append(matrix.reshape(len(places), -1))
    paired = part.coefficients.transpose([k for axis in range(len(shape)) for k in (axis, len(shape) + axis)])
    values = across(matrices, paired.reshape([matrix.shape[1] for matrix in matrices]))
    return values + Evaluator.on_grid(np.meshgrid(*positions, indexing="ij", sparse=True))(function.lift)


class Companion:
    """It is marched only as far as it is needed, and its old windows are let go."""

    def __init__(self, task: Task, stretches: Iterator[Stretch], direction: int) -> None:
        assert task.marched is not None
        self.task, self.axis, self.direction = task, task.marched, direction
        self._stretches = stretches
        self.latest: Stretch | None = None
        self.has_stopped = False
        self.local = np.zeros(len(task.unknowns))  # the sum of the errors that its windows were thought to make

    @property
    def position(self) -> float:
        return self.latest.mesh.box[self.axis][self.direction > 0] if self.latest else -self.direction * np.inf

    def reach(self, position: float) -> bool:
        """Marches on to a position. False if it stops short of that."""
        while not self.has_stopped and (position - self.position) * self.direction > 0:
            try:
                self.latest = next(self._stretches)
                self.local += self.latest.errors
            except (StopIteration, Stuck, Halt):
                self.has_stopped = True
        return (position - self.position) * self.direction <= 0

    def gap(self, stretch: Stretch) -> Array:
        """For each unknown, the root mean square of the difference over a window; inf if the companion stops short."""
        mesh, ordinary = grid_of(stretch), len(stretch.mesh.edges) == 1
        times, weights = gauss_between(mesh.edges[self.axis], mesh.degrees[self.axis] if ordinary else _TIMES)
        times, weights = times[:: self.direction], weights[:: self.direction]
        gaps, done = [], 0
        while done < len(times):
            if not self.reach(times[done]):
                return np.full(len(stretch.sizes), np.inf)
            count = int(np.sum((self.position - times[done:]) * self.direction >= 0))
            gaps.append(self._gaps_at(stretch, times[done : done + count]))
            done += count
        return np.array([rms(each, weights) for each in np.concatenate(gaps, axis=1)])

    def _gaps_at(self, stretch: Stretch, times: Array) -> Array:
        assert self.latest
        mesh, domain = grid_of(stretch), self.task.trial.domain
        pairs = list(zip(stretch.patch.functions, self.latest.patch.functions, strict=True))
        if domain.region:
            site, zero = volume_site(mesh, domain, ((self.axis, times[0]),)), (0,) * len(mesh.edges)
            points = np.tile(site.points, (len(times), 1))
            points[:, self.axis] = np.repeat(times, len(site.points))
            gaps = [np.subtract(*(each.jets(points, [zero])[zero] for each in pair)) for pair in pairs]
            return np.array([[rms(row, site.measure) for row in gap.reshape(len(times), -1)] for gap in gaps])
        rules = _space_rules(mesh, self.axis, times)
        measure = grid([weights for axis, (_, weights) in enumerate(rules) if axis != self.axis] or [np.ones(1)]).prod(
            axis=1
        )
        gaps = [np.subtract(*(on_grid(each, [nodes for nodes, _ in rules]) for each in pair)) for pair in pairs]
        rows = [np.moveaxis(gap, self.axis, 0).reshape(len(times), -1) for gap in gaps]
        return (
            np.abs(np.array(rows)[..., 0])
            if len(measure) == 1
            else np.array([[rms(r, measure) for r in each] for each in rows])
        )


def _space_rules(mesh: Mesh, axis: int, times: Array) -> list[tuple[Array, Array]]:
    rules = [gauss_between(edges, degree + 1) for edges, degree in zip(mesh.edges, mesh.degrees, strict=True)]
    rules[axis] = times, np.ones(len(times))
    return rules
