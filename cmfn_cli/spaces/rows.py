"""Residuals at points, as functions of one long vector of derivatives: the state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.algebra.scaling import implied_sizes
from cmfn_cli.arrays import Alpha, Array, Box, lengths, placed, rms
from cmfn_cli.model.fields import Fields, by_place
from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.calculus import partial, partials
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, Pins, constant, constant_values, jets_in

WAVENUMBER = 3.0  # a smooth function changes by about its own size over a third of a length
SOURCE_GAIN = 4.0  # the error that a source causes, over its integral relative to the equation's terms
NEGLIGIBLE = 1e-6  # of its implied size: an unknown this small does not yet have a scale of its own
Slopes = list[list[dict[Jet, Array]]]  # for each set of rows and residual, its derivative with respect to each jet


@dataclass(frozen=True)
class Site:
    points: Array
    measure: Array  # each point's share of the box, or of the face
    normals: Array | None = None

    def only(self, kept: Array) -> "Site":
        return Site(self.points[kept], self.measure[kept], None if self.normals is None else self.normals[kept])


class Rule(NamedTuple):
    """An integral's values at some points, from those of its density at a site."""

    site: Site
    weights: Any  # a sparse matrix with a row for each distinct value
    spread: Array  # which of those each point has
    doubt: Array  # how far the sum of each row may be off


class Sum(NamedTuple):
    rows: "Rows"  # whose one residual is the density
    rule: Rule


@dataclass
class Rows:
    """Residuals imposed at the same points. The equations' come first among a space's rows."""

    residuals: Sequence[Expr]
    site: Site
    condition: Condition | None = None
    is_far_side: bool = False  # of a joint: its residuals are added to those of the rows before it
    jets: dict[Jet, slice] = field(default_factory=dict)  # where each lies in the state
    spans: list[slice] = field(default_factory=list)  # where each residual lies in the vector of all
    sums: dict[Expr, Sum] = field(default_factory=dict)  # for the integrals in its residuals

    def with_inner(self) -> list["Rows"]:
        """Itself, and those of its integrals."""
        return [self, *(rows for each in self.sums.values() for rows in each.rows.with_inner())]

    @cached_property
    def evaluate(self) -> Evaluator:
        return Evaluator(self.site.points, self.site.normals)

    @cached_property
    def places(self) -> dict[tuple[int, Pins], list[Alpha]]:
        return by_place(self.jets)


class Sizes(NamedTuple):
    """Of each unknown."""

    actual: Array
    implied: Array  # at which it would matter beside the others
    scales: Array  # the first, or where that says nothing, the second


def strength(slopes: Mapping[Jet, Array], scales: Array, widths: Array) -> Array:
    """How large the terms of a residual are for unknowns of these sizes that vary over these widths."""
    terms = (
        np.abs(slope) * scales[..., jet.unknown] * np.prod((WAVENUMBER / widths) ** jet.alpha, axis=-1)
        for jet, slope in slopes.items()
    )
    return reduce(np.add, terms, np.zeros(()))


class Collocation:
    """Residuals and their slopes at fixed points, for any fields. Unknowns in `in_l1` are measured in that norm."""

    def __init__(self, task: Task, box: Box, rows: list[Rows], in_l1: tuple[int, ...] = ()) -> None:
        self.task = task
        self.box = box
        self.rows = rows
        self.inside = rows[0]
        self.in_l1 = in_l1
        self.state_size = self.row_count = 0
        self.every_rows = [*rows, *(inner for each in rows for inner in each.with_inner()[1:])]
        for each in self.every_rows:
            count = len(each.site.points)
            values = [Jet(unknown, (0,) * len(box)) for unknown in task.unknowns if each is self.inside]
            for jet in sorted({*values, *(jet for residual in each.residuals for jet in jets_in(residual))}):
                each.jets[jet] = slice(self.state_size, self.state_size + count)
                self.state_size += count
        for before, each in zip([None, *rows], rows, strict=False):
            count = len(each.site.points)
            starts = self.row_count + count * np.arange(len(each.residuals))
            each.spans = before.spans if before and each.is_far_side else [slice(a, a + count) for a in starts]
            self.row_count = each.spans[-1].stop

    def state_of(self, fields: Fields) -> Array:
        state = np.empty(self.state_size)
        for rows in self.every_rows:
            for (unknown, place), alphas in rows.places.items():
                for alpha, values in fields.jets(unknown, placed(rows.site.points, place), alphas).items():
                    state[rows.jets[Jet(unknown, alpha, place)]] = values
        return state

    @cached_property
    def lift(self) -> Array:
        return self.state_of(self.task.lifts)

    def evaluate(
        self, rows: Rows, expressions: Sequence[Expr], state: Array, constants: tuple[float, ...] = ()
    ) -> list[Array]:
        values = constant_values(constants or self.task.constants)
        values |= {jet.symbol: state[span] for jet, span in rows.jets.items()}
        for node, (inner, rule) in rows.sums.items():
            values[node] = (rule.weights @ self.evaluate(inner, inner.residuals, state, constants)[0])[rule.spread]
        return rows.evaluate.many(expressions, values)

    def _stacked(self, expressions: list[Sequence[Expr]], state: Array) -> Array:
        vector = np.zeros(self.row_count)
        for rows, each in zip(self.rows, expressions, strict=True):
            for span, values in zip(rows.spans, self.evaluate(rows, each, state), strict=True):
                vector[span] += values
        return vector

    def residual(self, state: Array) -> Array:
        return self._stacked([rows.residuals for rows in self.rows], state)

    def constant_slope(self, state: Array, index: int) -> Array:
        """The residual's derivative with respect to a fitted constant or the eigenvalue."""
        return self._stacked([[partial(each, constant(index)) for each in rows.residuals] for rows in self.rows], state)

    def slopes(self, state: Array) -> Slopes:
        found = []
        for rows in self.rows:
            wanted = [slope for residual in rows.residuals for slope in partials(residual).values()]
            values = iter(self.evaluate(rows, wanted, state))
            found.append([{jet: next(values) for jet in jets_in(residual)} for residual in rows.residuals])
        return found

    def values(self, state: Array, unknown: int) -> Array:
        return state[self.inside.jets[Jet(unknown, (0,) * len(self.box))]]

    def norm(self, values: Array, unknown: int) -> float:
        measure = self.inside.site.measure
        return float(np.average(np.abs(values), weights=measure)) if unknown in self.in_l1 else rms(values, measure)

    def sizes(self, state: Array) -> Array:
        """Each unknown's root mean square over the domain."""
        return np.array([self.norm(self.values(state, unknown), unknown) for unknown in self.task.unknowns])

    def implied(self, slopes: list[dict[Jet, Array]], residual: Array, sizes: Array) -> Array:
        """The size at which each unknown would start to matter in some equation; 0 if nothing says."""
        coupling = np.zeros((len(sizes),) * 2)
        measure = self.inside.site.measure
        ones = np.ones(len(sizes))
        for row, each in enumerate(slopes):
            for jet, slope in each.items():
                mean = np.average(np.abs(slope), weights=measure)
                coupling[row, jet.unknown] += strength({jet: mean}, ones, lengths(self.box))
        forcing = [np.average(np.abs(residual[span]), weights=measure) for span in self.inside.spans]
        return implied_sizes(coupling, np.array(forcing), sizes)

    def scales(self, state: Array, slopes: Slopes, residual: Array) -> Sizes:
        actual, view = self.sizes(state), self.task.problem.view
        for pair in np.reshape([each.unknown for each in view.columns], (-1, 2)) if view.choices.is_complex else ():
            actual[pair] = np.hypot(*self.sizes(state)[pair])  # either part may be ever so small beside the other
        implied = self.implied(slopes[0], residual, actual)
        scales = np.where(actual > NEGLIGIBLE * implied, actual, implied)
        return Sizes(actual, implied, np.where(scales > 0, np.maximum(scales, 1e-120), scales.max() or 1.0))
