"""A task at the points of a mesh: residuals as functions of one long vector of derivatives, the state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Alpha, Array, placed, rms
from cmfn_cli.model.bases import GlobalBasis, Samples
from cmfn_cli.model.fields import Fields, Function, Patch, by_place
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.frontal import MOST_ENTRIES
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import TooLarge
from cmfn_cli.solver.sites import Site, condition_site, equation_site, volume_site
from cmfn_cli.solver.spaces import Space
from cmfn_cli.solver.task import Task
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, Pins, constant, jets_in
from cmfn_cli.trial.form import along

# How firmly each kind of row holds, against the equations' 1.
FITTED, HANDED, PINNED = 10.0, 100.0, 1e5


@dataclass
class Rows:
    """Residuals imposed at the same points."""

    residuals: list[Expr]
    site: Site
    firmness: float = 0.0  # 0 for the equations
    condition: Condition | None = None
    jets: dict[Jet, slice] = field(default_factory=dict)  # where each lies in the state
    spans: list[slice] = field(default_factory=list)  # where each residual lies in the vector of all

    @cached_property
    def evaluate(self) -> Evaluator:
        return Evaluator(self.site.points, self.site.normals)

    @cached_property
    def places(self) -> dict[tuple[int, Pins], list[Alpha]]:
        return by_place(self.jets)


def task_rows(task: Task, mesh: Mesh, inside: Site, pins: bool) -> list[Rows]:
    """The equations first, then every condition that the units do not meet by themselves."""
    problem, trial = task.problem, task.trial
    joints = [
        condition
        for interface in problem.interfaces
        if mesh.box[interface.axis][0] < interface.position < mesh.box[interface.axis][1]
        for condition in interface.conditions
    ]
    rows = [Rows(task.residuals, inside)]
    for conditions, firmness in ((trial.fitted, FITTED), (joints, FITTED), (trial.pins if pins else (), PINNED)):
        rows += [Rows([c.residual], condition_site(c, mesh, trial), firmness, c) for c in conditions]
    if task.handover and task.marched is not None:
        place, dimensions = ((task.marched, task.handover.position),), len(mesh.box)
        orders = problem.orders[:, task.marched]
        jets = [
            Jet(j, along(task.marched, order, dimensions), place) for j in task.unknowns for order in range(orders[j])
        ]
        rows.append(Rows([jet.symbol for jet in jets], volume_site(mesh, trial.domain, place), HANDED))
    return [each for each in rows if len(each.site.points)]


def lay_out(rows: list[Rows], unknowns: range) -> tuple[int, int]:
    """Gives each derivative and each residual its slice, and returns the two totals."""
    states = residuals = 0
    for each in rows:
        count, dimensions = each.site.points.shape
        values = [] if each.firmness else [Jet(unknown, (0,) * dimensions) for unknown in unknowns]
        for jet in sorted({*values, *(jet for residual in each.residuals for jet in jets_in(residual))}):
            each.jets[jet] = slice(states, states := states + count)
        each.spans = [slice(residuals, residuals := residuals + count) for _ in each.residuals]
    return states, residuals


class Collocation:
    """Residuals and their slopes at fixed points, for any fields."""

    def __init__(self, task: Task, mesh: Mesh, rows: list[Rows]) -> None:
        self.task, self.mesh, self.rows = task, mesh, rows
        self.inside = rows[0]
        self.state_size, self.row_count = lay_out(rows, task.unknowns)

    def state_of(self, fields: Fields) -> Array:
        state = np.empty(self.state_size)
        for rows in self.rows:
            for (unknown, place), alphas in rows.places.items():
                for alpha, values in fields.jets(unknown, placed(rows.site.points, place), alphas).items():
                    state[rows.jets[Jet(unknown, alpha, place)]] = values
        return state

    @cached_property
    def lift(self) -> Array:
        return self.state_of(self.task.lifts)

    def handed(self, fields: Fields) -> Array:
        """The values that the fields hand to this window, as a vector over all rows."""
        vector = np.zeros(self.row_count)
        for rows in self.rows:
            for residual, span in zip(rows.residuals, rows.spans, strict=True) if rows.firmness == HANDED else ():
                (jet,) = jets_in(residual)
                vector[span] = fields.jets(jet.unknown, rows.site.points, [jet.alpha])[jet.alpha]
        return vector

    @cached_property
    def _handed(self) -> Array | float:
        return self.handed(self.task.handover.fields) if self.task.handover else 0.0

    def evaluate(
        self, rows: Rows, expressions: Sequence[Expr], state: Array, constants: tuple[float, ...] = ()
    ) -> list[Array]:
        values = {constant(index): np.float64(value) for index, value in enumerate(constants or self.task.constants)}
        return rows.evaluate.many(expressions, values | {jet.symbol: state[span] for jet, span in rows.jets.items()})

    def residual(self, state: Array) -> Array:
        return (
            np.concatenate([v for rows in self.rows for v in self.evaluate(rows, rows.residuals, state)]) - self._handed
        )

    def constant_slope(self, state: Array, index: int) -> Array:
        """The residual's derivative with respect to a fitted constant or the eigenvalue."""
        slopes = ([partial(residual, constant(index)) for residual in rows.residuals] for rows in self.rows)
        return np.concatenate(
            [v for rows, each in zip(self.rows, slopes, strict=True) for v in self.evaluate(rows, each, state)]
        )

    def slopes(self, state: Array) -> list[list[dict[Jet, Array]]]:
        """For each set of rows and each residual, its derivative with respect to each jet."""
        found = []
        for rows in self.rows:
            wanted = [partial(residual, jet.symbol) for residual in rows.residuals for jet in jets_in(residual)]
            values = iter(self.evaluate(rows, wanted, state))
            found.append([{jet: next(values) for jet in jets_in(residual)} for residual in rows.residuals])
        return found

    def values(self, state: Array, unknown: int) -> Array:
        return state[self.inside.jets[Jet(unknown, (0,) * len(self.mesh.box))]]

    def sizes(self, state: Array) -> Array:
        """Each unknown's root mean square over the domain."""
        return np.array([rms(self.values(state, unknown), self.inside.site.measure) for unknown in self.task.unknowns])


@dataclass(frozen=True)
class Sampled:
    """One basis of one unknown, at the points of some rows."""

    unknown: int
    place: Pins
    columns: slice
    samples: Samples


class System(Collocation):
    """Adds units, so that the state is G's plus a linear function of their output weights."""

    def __init__(self, task: Task, mesh: Mesh, space: Space) -> None:
        has_cells = not all(isinstance(basis, GlobalBasis) for bases in space for basis in bases)
        super().__init__(
            task,
            mesh,
            task_rows(task, mesh, equation_site(mesh, task.trial), pins=has_cells or bool(task.trial.wedges)),
        )
        self.space, self.count = space, 0
        self.columns = [[slice(self.count, self._grow(basis.count)) for basis in bases] for bases in space]
        dense = [sum(basis.count for basis in bases if isinstance(basis, GlobalBasis)) for bases in space]
        stored = sum(dense[jet.unknown] * len(rows.site.points) for rows in self.rows for jet in rows.jets)
        if stored > MOST_ENTRIES / 2:
            raise TooLarge
        self.stored = stored
        self.sampled = [list(self._sample(rows)) for rows in self.rows]

    def _grow(self, count: int) -> int:
        self.count += count
        return self.count

    def _sample(self, rows: Rows) -> Iterator[Sampled]:
        for (unknown, place), alphas in rows.places.items():
            for basis, columns in zip(self.space[unknown], self.columns[unknown], strict=True):
                with np.errstate(all="ignore"):
                    yield Sampled(unknown, place, columns, basis.at(placed(rows.site.points, place), alphas))

    def apply(self, weights: Array) -> Array:
        """The state of the bulk terms alone."""
        state = np.zeros(self.state_size)
        for rows, sampled in zip(self.rows, self.sampled, strict=True):
            for each in sampled:
                for alpha, values in each.samples.apply(weights[each.columns]).items():
                    state[rows.jets[Jet(each.unknown, alpha, each.place)]] += values
        return state

    def patch(self, weights: Array, lifted: bool = True) -> Patch:
        functions = []
        for ansatz, bases, columns in zip(self.task.trial.ansatz, self.space, self.columns, strict=True):
            terms = tuple(basis.term(weights[span]) for basis, span in zip(bases, columns, strict=True))
            functions.append(Function(ansatz.lift, terms) if lifted else Function(terms=terms))
        return Patch(tuple(functions))
