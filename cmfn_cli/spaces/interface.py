"""What the solver asks of a space. To add one, answer these, and name it in `studies/choice.py`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cmfn_cli.algebra.moments import RowWeights
from cmfn_cli.arrays import Alpha, Array, Box
from cmfn_cli.model.fields import Fields, Patch, Term
from cmfn_cli.model.jets import Jets
from cmfn_cli.spaces.cubature import Cubature, Integrable
from cmfn_cli.spaces.rows import Collocation, Rows, Site, Slopes, Sum
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.distant import integrals_in
from cmfn_cli.symbolic.symbols import Expr


class Samples(Protocol):
    """A basis at some points."""

    def apply(self, coefficients: Array) -> Jets: ...

    def blocks(self, groups: list[Array], factors: Mapping[Alpha, Array]) -> Iterator[tuple[Array, Array]]:
        """For each group of points: the functions that reach it, and there their derivatives times the factors."""


class Basis(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def is_dense(self) -> bool:
        """Whether every basis function reaches every point."""

    def at(self, points: Array, alphas: Sequence[Alpha]) -> Samples: ...

    def term(self, coefficients: Array) -> Term: ...


class Weighting(Protocol):
    """How much each row counts."""

    weights: RowWeights

    def imbalance(self, residual: Array) -> float:
        """The relative error due to a residual that the basis cannot reduce."""

    def cell_errors(self, residual: Array) -> Array:
        """For each cell, the error that its share of a residual causes."""

    def damping(self, rows: Rows, points: Array) -> Array | float:
        """Less than 1 where a residual has little effect."""


class Layout(Protocol):
    """What is saved of a space, so that a solve can be resumed."""

    @property
    def box(self) -> Box: ...

    @property
    def edges(self) -> tuple[Array, ...]:
        """Along each axis, where cells begin and end."""

    @property
    def cells(self) -> int: ...


class Witness(NamedTuple):
    """A point between the samples at which the residual is far above theirs."""

    point: Array
    widths: Array  # of the box in which it was found; inf along the axes that were not cut
    effect: float


class Evidence(NamedTuple):
    """What a solve in the finer space showed."""

    finer: Patch
    error: float  # relative, as estimated
    scales: Array  # of the unknowns
    weighting: Weighting
    before: Array  # the residual there of this space's solution
    after: Array  # and of the finer one


Indicators = list[Array]  # larger where refinement is needed; only the space that made them knows what each means


@dataclass(frozen=True, eq=False)
class Space(ABC):
    """A finite set of functions for N, with the points at which it is to meet a task."""

    task: Task

    @property
    @abstractmethod
    def mesh(self) -> Layout: ...

    @property
    @abstractmethod
    def cells(self) -> Boxes: ...

    @property
    @abstractmethod
    def degrees(self) -> tuple[int, ...]:
        """The highest along each axis."""

    @property
    @abstractmethod
    def patience(self) -> int:
        """Rounds of refinement that may pass without gain while the error is still large."""

    @property
    def in_l1(self) -> tuple[int, ...]:
        """The unknowns that have shown no finite L2 norm."""
        return ()

    @abstractmethod
    def cell_of(self, points: Array) -> Array: ...

    def group_of(self, points: Array) -> Array:
        """Points of one group are reached by the same basis functions."""
        return self.cell_of(points)

    @abstractmethod
    def dissection(self) -> tuple[Array, Array]:
        """The place of each group in a nested dissection, and the depth of the cut after each place."""

    def follows(self, switch: Expr) -> bool:
        """Whether the functions may break wherever this switch changes sign, even inside a cell."""
        return False

    @abstractmethod
    def rows(self) -> list[Rows]: ...

    @abstractmethod
    def bases(self) -> list[list[Basis]]:
        """For each unknown."""

    @abstractmethod
    def weighting(self, table: Collocation, slopes: Slopes, residual: Array, scales: Array) -> Weighting: ...

    @abstractmethod
    def quadrature(self) -> Site:
        """A rule that integrates the squares of its functions, with weights that are shares of the box."""

    @property
    @abstractmethod
    def cubature(self) -> Cubature:
        """For the integrals in a problem."""

    def integrable(self, fields: Fields) -> Fields:
        return Integrable(fields, self.cubature) if self.task.problem.integrals else fields

    def with_sums(self, rows: Rows, constants: tuple[float, ...]) -> Rows:
        """The rows, given the rules for their integrals."""
        for node in dict.fromkeys(node for residual in rows.residuals for node in integrals_in(residual)):
            rule = self.cubature.rule(node.integration, rows.site.points, constants)
            rows.sums[node] = Sum(self.with_sums(Rows([node.integration.density], rule.site), constants), rule)
        return rows

    @abstractmethod
    def finer(self) -> "Space":
        """The same cells with more functions and other points, to check a solution against."""

    @abstractmethod
    def indicators(self, evidence: Evidence | None) -> Indicators:
        """Without evidence, the same everywhere."""

    @abstractmethod
    def refined(self, indicators: Indicators, kept: float) -> "Space | None":
        """`kept` is the share of the residual that the finer space left. None if this is the last of its kind."""

    def cut_at(self, witnesses: Sequence[Witness], indicators: Indicators) -> "Space | None":
        """Graded toward what its points missed; None if it cannot be."""
        return None

    def hot_spot(self, indicators: Indicators) -> Array | None:
        """Where the error is largest, if it can say."""
        return None


def weightiest(witnesses: Sequence[Witness], most: int) -> list[Witness]:
    """One witness for each feature. Those below a ten-thousandth of the first are mostly its tails, and can wait."""
    chosen: list[Witness] = []
    points, reaches = np.zeros((2, 0, len(witnesses[0].point) if witnesses else 0))
    for witness in sorted(witnesses, key=lambda each: -each.effect):
        if len(chosen) == most or (chosen and witness.effect < 1e-4 * chosen[0].effect):
            break
        if not (np.abs(witness.point - points) < reaches).all(axis=1).any():
            chosen.append(witness)
            points = np.vstack([points, witness.point])
            reaches = np.vstack([reaches, 4 * witness.widths])
    return chosen
