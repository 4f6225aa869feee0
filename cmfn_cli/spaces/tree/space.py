"""The tree of pieces as a space."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.contours import TooIntricate
from cmfn_cli.model.fields import evaluate
from cmfn_cli.model.tree import TreeSeries
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.spaces.cubature import Cubature
from cmfn_cli.spaces.interface import Basis, Evidence, Indicators, Space, Witness, weightiest
from cmfn_cli.spaces.product import extra_degree
from cmfn_cli.spaces.rows import Collocation, Rows, Site, Slopes
from cmfn_cli.spaces.seeds import Seed
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree import refinement
from cmfn_cli.spaces.tree.basis import TreeBasis
from cmfn_cli.spaces.tree.body import FINEST_ON_EDGES, OUTSIDE
from cmfn_cli.spaces.tree.curves import Curves
from cmfn_cli.spaces.tree.joints import TreeRows
from cmfn_cli.spaces.tree.materials import is_material_switch, material_formula
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.spaces.tree.oscillation import resolving
from cmfn_cli.spaces.tree.pieces import Pieces
from cmfn_cli.spaces.tree.plane import PlaneCut
from cmfn_cli.spaces.tree.quadrature import quadrature
from cmfn_cli.spaces.tree.rules import SPARE_POINTS
from cmfn_cli.spaces.tree.sheets import Sheets
from cmfn_cli.spaces.tree.weights import POLLUTION, TreeWeighting
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.intervals import steep_nodes
from cmfn_cli.symbolic.symbols import Expr, jets_in


class Degrees(NamedTuple):
    lowest: int  # of the first tree
    first: int  # and the highest that it may have
    highest: int
    for_systems: int
    step: int  # to the finer space


_DEGREES = {2: Degrees(6, 10, 14, 12, 2), 3: Degrees(4, 4, 7, 5, 1)}  # by the dimensions of space
_RADIANS_PER_DEGREE = 0.6  # of a free oscillation, that a leaf follows
_WITHIN = 5.0  # the most that the estimate of a smooth solution exceeds the errors within the leaves
_MOST_WITNESSES = 400  # cut toward in one round
_WITNESS_REACH = 8.0  # of a witness's box: the width of a leaf whose points are sure to see it
_SOURCE_SHARE = 0.3  # of the tolerance, left to the quadrature of the sources
_LEAP = 1e-4  # of the error: no more is asked of them in one round
_MOST_LEAVES = 200_000


class _Indicators(NamedTuple):
    """Names for the tree's list of them. After the first two, each has a value for each leaf."""

    overall: Array  # the relative error
    usual: Array  # the size of each equation's terms
    energy: Array
    left: Array
    error: Array
    pollution: Array
    tails: list[Array]

    @staticmethod
    def of(indicators: Indicators) -> "_Indicators":
        overall, usual, energy, left, error, pollution, *tails = indicators
        return _Indicators(overall, usual, energy, left, error, pollution, tails)


@lru_cache(8)
def _made(problem: Problem, domain: Domain, conditions: tuple[Condition, ...]) -> Curves | Sheets:
    try:
        return (Curves if len(domain.space) == 2 else Sheets)(material_formula(problem, domain), domain, conditions)
    except TooIntricate:
        cause = "a 'where' marks out more small parts, or a thinner one, than the limit of what can be traced"
        raise InputError(cause, problem.equations[0].place, "Give each edge its own inequality.") from None


def _body(task: Task) -> Curves | Sheets:
    return _made(task.problem, task.trial.domain, task.trial.fitted)


def _source(task: Task, residual: Expr, points: Array) -> tuple[Array, Array]:
    """What N must make good, which is the residual of G; and the material at each point."""
    materials = _body(task).material_at(points[:, task.trial.domain.space])
    return np.where(materials == OUTSIDE, np.nan, evaluate(residual, task.lifts, points, task.constants)), materials


@dataclass(frozen=True, eq=False)
class TreeSpace(Space):
    tree: TreeMesh
    known: dict[str, Any] = field(default_factory=dict)  # what depends on the leaves alone, shared with the finer space

    @staticmethod
    def first(task: Task, seeds: Sequence[Seed] = (), phases: Array | None = None) -> "TreeSpace":
        """`phases` are those through which free oscillations turn along each axis."""
        box = task.problem.box
        body = _body(task)
        space = list(task.trial.domain.space)
        degree = int(np.clip(2 - 0.9 * np.log10(task.problem.settings.tolerance), *_DEGREES[len(space)][:2]))
        counts = np.ones(len(box)) if phases is None else phases / (_RADIANS_PER_DEGREE * degree)
        widths = (lengths(box) / np.clip(counts, 1, 40))[space]
        points = [*body.foci.points, *(np.full(len(space), position) for _, position, _ in seeds)]
        reaches = [*body.foci.widths]
        reaches += [np.where(np.array(space) == axis, 3 * width, np.inf) for axis, _, width in seeds]
        whole = TreeSpace(task, TreeMesh.whole(box, degree + extra_degree(task)))
        foci = Foci(*(np.reshape(each, (-1, len(space))) for each in (points, reaches)))
        return whole._cut(whole.tree.degrees, widths[None], foci, body.walls)

    @property
    def _axes(self) -> list[int]:
        return list(self.task.trial.domain.space)

    def _cut(self, degrees: Array, widths: Array, foci: Foci, walls: Boxes | None = None) -> "TreeSpace":
        return TreeSpace(self.task, self.tree.with_degrees(degrees).cut_along(self._axes, widths, foci, walls))

    @property
    def pieces(self) -> Pieces:
        if "pieces" not in self.known:
            self.known["pieces"] = Pieces(_body(self.task), self.tree)
        return self.known["pieces"]

    @property
    def mesh(self) -> TreeMesh:
        return self.tree

    @property
    def cells(self) -> Boxes:
        return self.tree.leaves

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(int(self.tree.degrees.max()) * (axis in self._axes) for axis in range(len(self.tree.box)))

    @property
    def patience(self) -> int:
        """A front gives no gain until the leaves have been halved down to its width."""
        return 8

    @cached_property
    def in_l1(self) -> tuple[int, ...]:
        """Where one unknown's data jump, another that balances its derivatives, as a pressure does, goes as 1/r."""
        orders = self.task.problem.orders[:, self._axes].max(axis=1)
        jumping = {jump.unknown for jump in self.task.trial.jumps}
        found = set()
        for jets in map(jets_in, self.task.residuals):
            if top := max((sum(jet.alpha) for jet in jets if jet.unknown in jumping), default=0):
                found |= {jet.unknown for jet in jets if sum(jet.alpha) == orders[jet.unknown] < top}
        return tuple(sorted(found - jumping))

    def cell_of(self, points: Array) -> Array:
        return self.tree.tree.leaf_of(points)

    def group_of(self, points: Array) -> Array:
        return self.pieces.partition.piece_of(points)

    def dissection(self) -> tuple[Array, Array]:
        return self.pieces.dissection

    def follows(self, switch: Expr) -> bool:
        return is_material_switch(switch, self.task.trial.domain.space)

    @property
    def _piece_degrees(self) -> Array:
        return self.tree.degrees[self.pieces.leaves]

    def rows(self) -> list[Rows]:
        return TreeRows(self.task, self.pieces, self._piece_degrees).rows()

    def bases(self) -> list[list[Basis]]:
        shared: dict[Any, Any] = {}
        parts = self.pieces.partition, self._piece_degrees, self.degrees
        return [[TreeBasis(*parts, ansatz.form, shared)] for ansatz in self.task.trial.ansatz]

    def weighting(self, table: Collocation, slopes: Slopes, residual: Array, scales: Array) -> TreeWeighting:
        return TreeWeighting(table, self.pieces, self._piece_degrees, slopes, scales)

    def quadrature(self) -> Site:
        cut = self.pieces.cut
        counts = self.tree.degrees + SPARE_POINTS + 1
        points, areas = (
            quadrature(cut, counts) if isinstance(cut, PlaneCut) else cut.interior(2 * counts[cut.parts.leaves])[:2]
        )
        return Site(self.pieces.body.placed(points), areas / lengths(self.tree.box)[self._axes].prod())

    @cached_property
    def cubature(self) -> Cubature:
        return Cubature(self.task.trial.domain, self.tree, self.pieces.body.material)

    def finer(self) -> "TreeSpace":
        return replace(self, tree=self.tree.with_degrees(self.tree.degrees + _DEGREES[len(self._axes)].step))

    def _by_leaf(self, values: Array) -> Array:
        return np.sqrt(np.bincount(self.pieces.leaves, values**2, self.tree.cells))

    def _tails(self, evidence: Evidence) -> list[Array]:
        """Of each whole piece along each axis: the finer solution's last terms that lie mostly along that axis."""
        squares = np.zeros((len(self._axes), self.pieces.count))
        for function, scale in zip(evidence.finer.functions, evidence.scales, strict=True):
            part = function.terms[0].parts[0]
            assert isinstance(part, TreeSeries)
            degrees = np.indices(part.coefficients.shape[1:]).reshape(len(self.tree.box), -1)[self._axes]
            energy = (part.coefficients.reshape(self.pieces.count, -1) / scale) ** 2 / (2 * degrees + 1).prod(axis=0)
            energy *= np.linalg.norm(degrees, axis=0) > self._piece_degrees[:, None] - 1
            squares += (degrees**2 / np.maximum((degrees**2).sum(axis=0), 1)) ** 4 @ energy.T
        return [self._by_leaf(np.sqrt(each) * self.pieces.is_whole) for each in squares]

    def indicators(self, evidence: Evidence | None) -> Indicators:
        if not evidence:
            filled = self._by_leaf(np.ones(self.pieces.count)).clip(max=1)
            unknown = np.zeros(len(self.task.residuals))
            return [np.ones(1), unknown, filled, 0.25 * filled, filled, filled, *(0 * filled for _ in self._axes)]
        weighting = evidence.weighting
        assert isinstance(weighting, TreeWeighting)
        energies = [self._by_leaf(weighting.energies(residual)) for residual in (evidence.before, evidence.after)]
        errors = weighting.cell_errors(evidence.before)
        squares = energies[0] ** 2
        # What the errors within the leaves do not explain, a slender body or a weak layer has magnified.
        unexplained = evidence.error - _WITHIN * np.linalg.norm(errors)
        pollution = squares * max(POLLUTION, unexplained / max(squares.sum(), 1e-300))
        overall = [np.array([evidence.error]), np.array(weighting.usual)]
        return [*overall, *energies, errors, pollution, *self._tails(evidence)]

    def refined(self, indicators: Indicators, kept: float) -> Space | None:
        named = _Indicators.of(indicators)
        degrees = _DEGREES[len(self._axes)]
        excess = named.overall[0] / self.task.problem.settings.tolerance
        tails = np.stack(named.tails, axis=1)
        signs = refinement.Signs(named.energy, named.left, named.error, named.pollution, tails, excess)
        highest = (degrees.for_systems if len(self.task.unknowns) > 1 else degrees.highest) + extra_degree(self.task)
        cuts = refinement.refined(self.tree, signs, self._axes, self.pieces.body.vertices, highest, degrees.step)
        return self._if_new(self._cut(*cuts)._resolving(indicators))

    def halved(self, evidence: Evidence, errors: Array) -> "TreeSpace | None":
        """Until these errors of its leaves might be within the evidence's, at the same degree."""
        total = float(np.linalg.norm(errors))
        vertices = self.pieces.body.vertices
        signs = refinement.at_fixed_degree(errors, np.stack(self._tails(evidence), axis=1), total / evidence.error)
        return self._if_new(self._cut(*refinement.refined(self.tree, signs, self._axes, vertices, 0)))

    def cut_at(self, witnesses: Sequence[Witness], indicators: Indicators) -> Space | None:
        chosen = weightiest(witnesses, _MOST_WITNESSES)
        points = np.array([each.point for each in chosen])
        widths = np.array([each.widths for each in chosen])
        widths = np.minimum(
            _WITNESS_REACH * widths, self.cells.widths[self.cell_of(points)] / (1 + np.isfinite(widths))
        )
        foci = Foci(points[:, self._axes], widths[:, self._axes].clip(FINEST_ON_EDGES * self.pieces.body.nudge))
        graded = self._cut(self.tree.degrees, np.full((self.tree.cells, len(self._axes)), np.inf), foci)
        return self._if_new(graded._resolving(indicators))

    def _resolving(self, indicators: Indicators) -> "TreeSpace":
        if self.task.marched is not None:  # its sources may move
            return self
        task = self.task
        tree = self.tree
        named = _Indicators.of(indicators)
        error = named.overall[0]
        aim = max(min(_SOURCE_SHARE * task.problem.settings.tolerance, error / 10), _LEAP * error)
        area = lengths(tree.box)[self._axes].prod()
        for residual, usual in zip(task.residuals, named.usual, strict=True):
            if usual and any(map(steep_nodes, (residual, *(ansatz.lift for ansatz in task.trial.ansatz)))):
                tree = resolving(tree, partial(_source, task, residual), self._axes, aim * usual * area)
        return TreeSpace(task, tree)

    def _if_new(self, other: "TreeSpace") -> "TreeSpace | None":
        same = other.tree.cells == self.tree.cells and (other.tree.degrees == self.tree.degrees).all()
        return None if same or other.tree.cells > _MOST_LEAVES else other

    def hot_spot(self, indicators: Indicators) -> Array | None:
        return self.cells.centres[_Indicators.of(indicators).error.argmax()]
