"""One polynomial over a whole region, with singular terms for its corners and holes."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import lengths
from cmfn_cli.geometry import sampling
from cmfn_cli.spaces.bases import CellBasis, low_degree_products
from cmfn_cli.spaces.interface import Basis, Indicators, Space
from cmfn_cli.spaces.product import ProductSpace, extra_degree, single_cell
from cmfn_cli.spaces.rows import Site
from cmfn_cli.spaces.singular import singular_bases
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree.rules import for_share
from cmfn_cli.spaces.tree.space import TreeSpace
from cmfn_cli.trial.form import Form

# The first and the highest degree, by the dimensions of space and whether there are other coordinates to follow.
_DEGREES = {(2, False): (12, 42), (2, True): (10, 26), (3, False): (7, 19), (3, True): (5, 11)}
_HIGHEST_FOR_SYSTEMS = 30


def _degrees(task: Task) -> tuple[int, int]:
    space = task.trial.domain.space
    first, highest = _DEGREES[len(space), len(task.problem.box) > len(space) + (task.marched is not None)]
    highest = min(highest, _HIGHEST_FOR_SYSTEMS) if len(task.unknowns) > 1 else highest
    return first + extra_degree(task), highest + 2 * extra_degree(task)


@dataclass(frozen=True, eq=False)
class SpectralSpace(ProductSpace):
    @staticmethod
    def first(task: Task) -> "SpectralSpace":
        return SpectralSpace(task, single_cell(task, _degrees(task)[0]))

    def bases(self) -> list[list[Basis]]:
        found: list[list[Basis]] = []
        for unknown, ansatz in enumerate(self.task.trial.ansatz):
            axes = self.axes(unknown)
            smooth = CellBasis(axes, Form(ansatz.level), low_degree_products(axes, self.task.trial.domain.space, 1))
            found.append([smooth, *singular_bases(self.task, self.grid, unknown)])
        return found

    def quadrature(self) -> Site:
        domain = self.task.trial.domain
        if not domain.region or len(domain.space) < len(self.grid.box):
            return super().quadrature()
        if self.task.problem.plane:
            tree = TreeSpace.first(self.task).tree
            degrees = for_share(np.array(max(self.degrees)), (tree.leaves.widths / lengths(self.grid.box)).max(axis=1))
            site = TreeSpace(self.task, tree.with_degrees(degrees)).quadrature()
            return Site(site.points, site.measure * lengths(tree.box).prod() / lengths(self.grid.box).prod())
        points, weights = sampling.interior(domain.region, self.grid.edges, 2 * max(self.degrees) + 10, crowd=True)
        return Site(points, weights / np.prod(lengths(self.grid.box)))

    def refined(self, indicators: Indicators, kept: float) -> Space | None:
        return self.with_higher_degree(_degrees(self.task)[1])
