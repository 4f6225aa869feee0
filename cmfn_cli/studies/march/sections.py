"""The spaces in which a march fits its stages, and how each follows the solution."""

from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from cmfn_cli.arrays import Array, replaced
from cmfn_cli.spaces.interface import Evidence, Layout, Space
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.product import ProductSpace, extra_degree
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.space import TreeSpace
from cmfn_cli.studies.march.accuracy import Accuracy

_TREE_DEGREES = {2: (5, 9), 3: (2, 4)}  # the least and the most, by the dimensions of space
_MERGED_ERROR = 60.0  # times that in its parts, about
_WORTH_MERGING = 0.8  # of the leaves may remain, to repay new factors


class Sections(Protocol):
    def first(self, earlier: Layout | None) -> Space:
        """The companion's; the run takes the finer space of each."""

    def at(self, base: Space, ends: Array) -> Space:
        """With its points between these ends, and constant along the march."""

    def during(self, space: Space, ends: Array, stages: int) -> Layout: ...

    def replayed(self, base: Space, mesh: Layout) -> Space | None:
        """None if the space is the same."""

    def refined(self, base: Space, space: Space, evidence: Evidence, misfits: Array, slack: float) -> Space | None:
        """If the error is over `slack` times that of the evidence. `misfits` are the cells' errors at the start."""

    def coarsened(self, base: Space, errors: Array, allowed: float) -> Space | None: ...


class _Products:
    """A grid is refined as it goes. One polynomial cannot tell where it is too coarse, and is refined between runs."""

    def __init__(self, space: ProductSpace, accuracy: Accuracy) -> None:
        assert space.task.marched is not None
        self.space, self.axis = space, space.task.marched
        for _ in range(0 if space.indicators(None) else accuracy.rank):
            self.space = cast(ProductSpace, self.space.refined([], 0.0)) or self.space

    def first(self, earlier: Layout | None) -> Space:
        return self.space

    def _mesh(self, space: Space, ends: Array, degree: int) -> Mesh:
        grid = cast(ProductSpace, space).grid.with_edges(self.axis, ends)
        return replace(grid, degrees=replaced(grid.degrees, self.axis, degree))

    def at(self, base: Space, ends: Array) -> Space:
        return replace(cast(ProductSpace, base), grid=self._mesh(base, ends, 0))

    def during(self, space: Space, ends: Array, stages: int) -> Layout:
        return self._mesh(space, ends, stages)

    def replayed(self, base: Space, mesh: Layout) -> Space | None:
        assert isinstance(base, ProductSpace) and isinstance(mesh, Mesh)
        same = (replaced(mesh.degrees, self.axis, 0), mesh.shape) == (base.degrees, base.grid.shape)
        return None if same else replace(base, grid=mesh)

    def refined(self, base: Space, space: Space, evidence: Evidence, misfits: Array, slack: float) -> Space | None:
        indicators = space.indicators(evidence)
        is_rough = np.linalg.norm([*map(np.linalg.norm, indicators)]) > slack * evidence.error
        return base.refined(indicators, 0.0) if is_rough else None

    def coarsened(self, base: Space, errors: Array, allowed: float) -> Space | None:
        return None


class _Trees:
    """Leaves are halved where the error is, and merged again, though never beyond those of the first tree."""

    def __init__(self, space: TreeSpace, accuracy: Accuracy) -> None:
        assert space.task.marched is not None
        self.space, self.axis = space, space.task.marched
        least, most = _TREE_DEGREES[len(space.task.trial.domain.space)]
        self.degree = int(np.clip(accuracy.points - 2 * (not accuracy.perturbed), least, most)) + extra_degree(
            space.task
        )

    def _on(self, mesh: TreeMesh, degree: int) -> TreeSpace:
        return TreeSpace(self.space.task, TreeMesh(self.space.tree.box, mesh.tree, np.full(mesh.cells, degree)))

    def first(self, earlier: Layout | None) -> Space:
        return self._on(earlier if isinstance(earlier, TreeMesh) else self.space.tree, self.degree)

    def at(self, base: Space, ends: Array) -> Space:
        return base

    def during(self, space: Space, ends: Array, stages: int) -> Layout:
        mesh = cast(TreeSpace, space).tree
        return replace(mesh, box=replaced(mesh.box, self.axis, tuple(map(float, ends))))

    def replayed(self, base: Space, mesh: Layout) -> Space | None:
        assert isinstance(base, TreeSpace) and isinstance(mesh, TreeMesh)
        same = mesh.tree is base.tree.tree and mesh.degrees[0] == base.tree.degrees[0]
        return None if same else self._on(mesh, int(mesh.degrees[0]))

    def refined(self, base: Space, space: Space, evidence: Evidence, misfits: Array, slack: float) -> Space | None:
        assert isinstance(space, TreeSpace)
        errors = np.hypot(evidence.weighting.cell_errors(evidence.before), misfits)
        if np.linalg.norm(errors) <= slack * evidence.error or not (finer := space.halved(evidence, errors)):
            return None
        return self._on(finer.tree, self.degree)

    def coarsened(self, base: Space, errors: Array, allowed: float) -> Space | None:
        mesh = cast(TreeSpace, base).tree
        is_idle = _MERGED_ERROR * errors * np.sqrt(np.count_nonzero(errors)) < allowed
        merged = mesh.merged(is_idle, self.space.tree, len(self.space.task.trial.domain.space))
        return self._on(merged, self.degree) if merged.cells <= _WORTH_MERGING * mesh.cells else None


def sections_of(space: Space, accuracy: Accuracy) -> Sections:
    return _Trees(space, accuracy) if isinstance(space, TreeSpace) else _Products(cast(ProductSpace, space), accuracy)
