"""The residuals at a tensor space's points, at several times at once: those are every array's first axis."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.spaces.rows import strength
from cmfn_cli.spaces.tensor.space import GridSite, TensorSpace, time_order
from cmfn_cli.spaces.tensor.values import in_slabs, with_known_parts
from cmfn_cli.symbolic.calculus import partials
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, Pins, constant_values, jets_in

Slopes = Sequence[Sequence[Mapping[Jet, Array]]]  # for each site and residual, at the site's points
Values = list[dict[Expr, Array]]  # for each site, of every symbol in its residuals
Coefficients = Callable[[int, int], Array]  # of an unknown's derivative of some order along the march


def columns(space: TensorSpace, positions: Sequence[Array], times: Array, place: Pins = ()) -> list[Array]:
    """Each coordinate, shaped to broadcast over the times and then the axes of space."""
    first, *others = np.meshgrid(times, *positions, indexing="ij", sparse=True)
    by_axis = dict(zip(space.axes, others, strict=True)) | {k: np.full((1,) * first.ndim, at) for k, at in place}
    return [by_axis.get(axis, first) for axis in range(len(space.task.problem.box))]


class _SiteRows:
    def __init__(self, space: TensorSpace, site: GridSite, residuals: Sequence[Expr], times: Array) -> None:
        self.site, self.space, self._times = site, space, times
        self.residuals, known = with_known_parts(tuple(residuals))
        jets = {jet for residual in residuals for jet in jets_in(residual)}
        if not site.condition:
            jets |= {Jet(unknown, (0,) * len(space.task.problem.box)) for unknown in space.task.unknowns}
        self.lifts: dict[Jet, Array | None] = {}  # G's share of each derivative
        for place in {jet.place for jet in jets}:
            own = sorted(jet for jet in jets if jet.place == place)
            self.lifts |= zip(own, self._lifts(own, place), strict=True)
        values = in_slabs(columns(space, site.positions, times), lambda evaluate: evaluate.many(known.values()))
        self.given = dict(zip(known, values, strict=True))
        self.given |= constant_values(space.task.constants)

    def _lifts(self, jets: list[Jet], place: Pins) -> list[Array | None]:
        ansatz = self.space.task.trial.ansatz
        if all(ansatz[jet.unknown].lift == 0 for jet in jets):
            return [None] * len(jets)

        def work(evaluate: Evaluator) -> list[Array]:
            return [evaluate.derivatives(ansatz[jet.unknown].lift, [jet.alpha])[jet.alpha] for jet in jets]

        found = in_slabs(columns(self.space, self.site.positions, self._times, place), work)
        return [each if each.any() else None for each in found]


class GridRows:
    def __init__(self, space: TensorSpace, equations: Sequence[Expr], times: Array) -> None:
        self.space = space
        self.times = times
        self._evaluate = Evaluator(np.zeros((1, 0)))
        self._sites = [
            _SiteRows(space, site, [site.condition.residual] if site.condition else equations, times)
            for site in space.sites
        ]

    def _sampled(self, rows: _SiteRows, jet: Jet, coefficients: Coefficients) -> Array:
        sampled = self.space.sample(rows.site, jet, coefficients(jet.unknown, time_order(self.space.task, jet)))
        return sampled if (lift := rows.lifts[jet]) is None else sampled + lift

    def value_of(self, unknown: int, coefficients: Coefficients) -> Array:
        """At the equations' points."""
        return self._sampled(self._sites[0], Jet(unknown, (0,) * len(self.space.task.problem.box)), coefficients)

    def values(self, coefficients: Coefficients) -> Values:
        return [
            rows.given
            | {j.symbol: self._sampled(rows, j, coefficients) for j in {j for r in rows.residuals for j in jets_in(r)}}
            for rows in self._sites
        ]

    def residuals(self, values: Values) -> list[Array]:
        return [
            np.broadcast_to(residual, (len(self.times), *rows.site.shape))
            for rows, given in zip(self._sites, values, strict=True)
            for residual in self._evaluate.many(rows.residuals, given)
        ]

    def slopes(self, values: Values) -> Slopes:
        """Each residual's derivative with respect to each jet. They have only the axes that they vary along."""

        def shaped(slope: Array) -> Array:
            slope = np.where(np.isfinite(slope), slope, 0.0)  # as of sqrt(u) at zero
            return slope.reshape(slope.shape if slope.ndim > 1 else (1,) * (len(self.space.axes) + 1))

        found = []
        for rows, given in zip(self._sites, values, strict=True):
            wanted = [slope for residual in rows.residuals for slope in partials(residual).values()]
            each = iter(self._evaluate.many(wanted, given))
            found.append([{jet: shaped(next(each)) for jet in jets_in(residual)} for residual in rows.residuals])
        return found

    def times_slopes(self, slopes: Slopes, change: Coefficients) -> list[Array]:
        """The change in each residual, to first order."""
        space, found = self.space, []
        for site, residuals in zip(space.sites, slopes, strict=True):
            jets = {jet for by_jet in residuals for jet in by_jet}
            sampled = {jet: space.sample(site, jet, change(jet.unknown, time_order(space.task, jet))) for jet in jets}
            sums = (reduce(np.add, (slope * sampled[jet] for jet, slope in each.items())) for each in residuals)
            found += [np.broadcast_to(each, (len(self.times), *site.shape)) for each in sums]
        return found

    def imbalance(self, values: Values, slopes: Slopes, scales: Array) -> float:
        """The constant that a pin has left in an equation, relative to its terms."""
        spans, sizes = lengths(self.space.task.problem.box), []
        for residual, by_jet in zip(self.residuals(values), slopes[0], strict=False):
            terms = strength({jet: np.abs(slope).mean() for jet, slope in by_jet.items()}, scales, spans)
            sizes.append(self.space.root_mean_square(residual).max() / max(float(terms), 1e-300))
        return float(max(sizes))


def averaged(slopes: Slopes, weights: Array) -> Slopes:
    """Over the times."""

    def mean(slope: Array) -> Array:
        return slope[0] if len(slope) == 1 else (weights @ slope.reshape(len(slope), -1)).reshape(slope.shape[1:])

    return [[{jet: mean(slope) for jet, slope in each.items()} for each in rows] for rows in slopes]
