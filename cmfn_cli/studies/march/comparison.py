"""A run's error, from its gap to a companion that goes less accurately by steps and cells of its own."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from cmfn_cli.arrays import Array, gauss_between, rms
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.spaces.rows import Site
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tensor.values import on_grid
from cmfn_cli.studies.march.run import Stuck
from cmfn_cli.studies.march.steps import Halt, grid_of

_TIMES = 5  # in each window at which a partial differential equation's two runs are compared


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

    def gap(self, stretch: Stretch, site: Site | None) -> Array:
        """For each unknown, the root mean square of the difference over a window; inf if the companion stops short."""
        count = _TIMES if len(stretch.mesh.box) > 1 else grid_of(stretch).degrees[self.axis]
        times, weights = gauss_between(np.array(stretch.mesh.box[self.axis]), count)
        times = times[:: self.direction]
        weights = weights[:: self.direction]
        gaps, done = [], 0
        while done < len(times):
            if not self.reach(times[done]):
                return np.full(len(stretch.sizes), np.inf)
            count = int(np.sum((self.position - times[done:]) * self.direction >= 0))
            gaps.append(self._gaps_at(stretch, site, times[done : done + count]))
            done += count
        return np.array([rms(each, weights) for each in np.concatenate(gaps, axis=1)])

    def _gaps_at(self, stretch: Stretch, site: Site | None, times: Array) -> Array:
        assert self.latest
        patches = (stretch.patch, self.latest.patch)
        zero = (0,) * len(stretch.mesh.box)
        if site:
            points = np.tile(site.points, (len(times), 1))
            measure = site.measure
            points[:, self.axis] = np.repeat(times, len(site.points))
            gaps = [np.subtract(*(each.jets(j, points, [zero])[zero] for each in patches)) for j in self.task.unknowns]
        else:
            mesh = grid_of(stretch)
            rules = [gauss_between(edges, degree + 1) for edges, degree in zip(mesh.edges, mesh.degrees, strict=True)]
            rules[self.axis] = times, np.ones(1)
            positions = [nodes for nodes, _ in rules]
            measure = reduce(np.multiply.outer, (w for _, w in rules)).ravel()
            gaps = [np.subtract(*(on_grid(each, j, positions) for each in patches)) for j in self.task.unknowns]
            gaps = [np.moveaxis(gap, self.axis, 0) for gap in gaps]
        if len(measure) == 1:
            return np.abs(gaps).reshape(len(gaps), -1)
        return np.array([[rms(row, measure) for row in gap.reshape(len(times), -1)] for gap in gaps])
