"""Residuals at random points, for a network: no grid is needed, whatever the number of coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cmfn_cli.algebra.scaling import implied_sizes
from cmfn_cli.arrays import Array, lengths, placed, rms
from cmfn_cli.geometry import walks
from cmfn_cli.geometry.sampling import random_boundary
from cmfn_cli.model.fields import Fields, by_place, evaluate
from cmfn_cli.model.stencil import Stencil, stencil
from cmfn_cli.problem.boundary import applies, embedded
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.spaces.rows import WAVENUMBER, Site
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.calculus import partials
from cmfn_cli.symbolic.distant import Moved, Nonlocal, outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, Pins, constant_values, jets_in

_ON_CONDITIONS = 0.4  # points on all the fitted conditions together, for each one inside
_FIRST_POINTS = 2000  # that find the scales
_LEAST_SURPLUS, _MOST_SURPLUS = 3.0, 40.0  # points drawn for each that is kept
_WALKED = 2**14
_LEAST_POINTS = 20  # of one condition
_FIRMNESS = 1.5  # of the fitted conditions together, against the equations
_FLOOR = 0.1  # of a coefficient's mean: where it vanishes, its row must not grow without bound


def random_points(domain: Domain, count: int, generator: np.random.Generator) -> Array:
    """Uniform, and on a box more evenly spread than by chance (Sobol, 1967)."""
    from scipy.stats import qmc

    unit = qmc.Sobol(len(domain.box), rng=generator).random_base2(int(np.ceil(np.log2(count))))[:count]
    points = np.array(domain.box)[:, 0] + lengths(domain.box) * (unit + 2.0**-31)
    if domain.region:
        points[:, domain.space] = walks.random_points(domain.region, count, generator)
    return points


def holds(domain: Domain, points: Array) -> Array:
    """As `Domain.contains`, but strictly, and without the slopes that make that slow."""
    low, high = np.array(domain.box).T
    held = ((points >= low) & (points <= high)).all(axis=1)
    return held & walks.within(domain.region, points[:, domain.space]) if domain.region else held


def even(points: Array, normals: Array | None = None, share: float = 1.0) -> Site:
    return Site(points, np.full(len(points), share / max(len(points), 1)), normals)


def site_of(task: Task, condition: Condition, inside: Array, share: float, generator: np.random.Generator) -> Site:
    """Points where a condition holds, from some inside the domain."""
    domain = task.trial.domain
    if not condition.on:
        points = np.unique(placed(inside, condition.places[0]), axis=0)
        return even(points[Evaluator(points)(condition.mask) > 0], share=share)
    assert domain.region
    rim = random_boundary(domain.region, inside[:, domain.space], generator)
    kept = applies(condition, domain, rim.points, rim.normals)
    points = inside[generator.integers(len(inside), size=kept.sum())]
    points[:, domain.space] = rim.points[kept]
    return even(points, embedded(domain, rim.normals[kept], np.zeros(len(domain.box))), share)


@dataclass
class Sample:
    """Residuals at the same points."""

    task: Task
    residuals: Sequence[Expr]
    site: Site
    condition: Condition | None = None
    distant: Fields | None = None
    factors: Array = field(init=False)  # for each residual and point

    def __post_init__(self) -> None:
        self.factors = np.tile(np.sqrt(self.site.measure), (len(self.residuals), 1))
        self.places = by_place(jet for each in self.residuals for jet in jets_in(each))
        self.evaluate = Evaluator(self.site.points, self.site.normals)

    def jets_of(self, fields: Fields) -> dict[Jet, Array]:
        return {
            Jet(unknown, alpha, place): values
            for (unknown, place), alphas in self.places.items()
            for alpha, values in fields.jets(unknown, placed(self.site.points, place), alphas).items()
        }

    @cached_property
    def lifts(self) -> dict[Jet, Array]:
        return self.jets_of(self.task.lifts)

    @cached_property
    def stencils(self) -> dict[tuple[int, Pins], Stencil]:
        return {
            (unknown, place): stencil(self.task.trial.ansatz[unknown].form, placed(self.site.points, place), alphas)
            for (unknown, place), alphas in self.places.items()
        }

    @cached_property
    def known(self) -> dict[Expr, Array]:
        """The constants, integrals and delayed values."""
        constants = self.task.constants
        found = constant_values(constants)
        for node in (node for each in self.residuals for node in outermost(each, (Moved, Nonlocal))):
            assert self.distant
            found[node] = evaluate(node, self.distant, self.site.points, constants)
        return found

    def values(self, expressions: Sequence[Expr], jets: dict[Jet, Array]) -> list[Array]:
        return self.evaluate.many(expressions, self.known | {jet.symbol: each for jet, each in jets.items()})

    def strengths(self, fields: Fields) -> Array:
        """For each residual, unknown and point: the size of the terms that a smooth N of size 1 brings."""
        found = np.zeros((len(self.residuals), len(self.task.unknowns), len(self.site.points)))
        rates = WAVENUMBER / lengths(self.task.problem.box)
        jets = None
        reach = dict[Jet, Array]()
        for (unknown, place), terms in self.stencils.items():
            for (alpha, inner), factor in (entry for own in terms.values() for entry in own.items()):
                jet = Jet(unknown, alpha, place)
                reach[jet] = reach.get(jet, 0.0) + np.abs(factor) * np.prod(rates**inner)
        for row, residual in enumerate(self.residuals):
            slopes = list(partials(residual).values())
            jets = jets or (self.jets_of(fields) if any(map(jets_in, slopes)) else {})
            for jet, slope in zip(jets_in(residual), np.nan_to_num(np.abs(self.values(slopes, jets))), strict=True):
                found[row, jet.unknown] += (slope + _FLOOR * slope.mean()) * reach[jet]
        return found


class Sampler:
    """Draws the samples of one task. Its integrals and delays, if it has any, are taken from `distant`."""

    def __init__(self, task: Task, start: Fields, distant: Fields | None = None) -> None:
        self.task = task
        self.distant = distant
        self.generator = np.random.default_rng(task.problem.settings.seed)
        self.fitted = [
            each for each in (*task.trial.fitted, *task.problem.interface_conditions) if each.on or each.places
        ]
        self._spare = np.zeros((0, len(task.problem.box)))
        weights = Evaluator(points := self.points(_WALKED)).many(each.form.weight for each in task.trial.ansatz)
        self.mean_squares = np.mean(np.square(weights), axis=1)
        self.surplus = min(float(np.mean(self.density(points) ** 2)), _MOST_SURPLUS)
        self.surplus = self.surplus if self.surplus > _LEAST_SURPLUS else 1.0
        self.scales = _output_scales(task, self._unscaled(_FIRST_POINTS), start)

    def points(self, count: int) -> Array:
        """Fresh ones. A walk in a region costs nearly as much for few as for many, so it makes some to spare."""
        domain = self.task.trial.domain
        if len(self._spare) < count:
            self._spare = random_points(domain, max(count, _WALKED * bool(domain.region)), self.generator)
        points, self._spare = self._spare[:count], self._spare[count:]
        return points

    def density(self, points: Array) -> Array:
        """Of the measure in which residuals count: half uniform, and half where w lets N make an error."""
        squares = np.square(Evaluator(points).many(each.form.weight for each in self.task.trial.ansatz))
        return (1 + np.mean(squares / self.mean_squares[:, None], axis=0)) / 2

    def inside(self, count: int) -> Site:
        """About so many points, thinned out from more so as to follow the density."""
        pool = self.points(int(self.surplus * count))
        densities = self.density(pool)
        chances = np.minimum(densities / self.surplus, 1.0) if self.surplus > 1 else np.ones(len(pool))
        kept = self.generator.uniform(size=len(pool)) < chances
        return Site(pool[kept], (densities / chances)[kept] / len(pool))

    def _unscaled(self, count: int) -> list[Sample]:
        task, generator, fitted = self.task, self.generator, self.fitted
        found = [Sample(task, task.residuals, self.inside(count), distant=self.distant)]
        inside = self.points(count) if fitted else found[0].site.points
        for condition in fitted:
            own = generator.permutation(inside)[: max(int(_ON_CONDITIONS * count / len(fitted)), _LEAST_POINTS)]
            own = own if condition.mask == 1 else inside
            if len((site := site_of(task, condition, own, _FIRMNESS**2 / len(fitted), generator)).points):
                found.append(Sample(task, [condition.residual], site, condition, self.distant))
        return found

    def scaled(self, sample: Sample, fields: Fields) -> Sample:
        """With each row divided by the size of its terms."""
        sizes = np.einsum("j,ijk->ik", self.scales, sample.strengths(fields))
        sample.factors = np.sqrt(sample.site.measure) / np.where(sizes > 0, sizes, 1.0)
        return sample

    def draw(self, count: int, fields: Fields) -> list[Sample]:
        """The equations' first, with `count` points."""
        return [self.scaled(each, fields) for each in self._unscaled(count)]

    def unmet(self, drawn: Sequence[Sample]) -> Condition | None:
        """A condition that none of the points fell on."""
        met = [sample.condition for sample in drawn]
        return next((each for each in self.fitted if each not in met), None)

    def imitating(self, count: int, target: Fields) -> Sample:
        """Its residuals are the unknowns' distances from other functions."""
        site = even(self.points(count))
        zero = (0,) * len(self.task.problem.box)
        sample = Sample(self.task, [Jet(unknown, zero).symbol for unknown in self.task.unknowns], site)
        sample.lifts = {jet: sample.lifts[jet] - values for jet, values in sample.jets_of(target).items()}
        sample.factors /= self.scales[:, None]
        return sample


def _output_scales(task: Task, drawn: Sequence[Sample], start: Fields) -> Array:
    """About how large each N must be: enough to meet what G alone leaves of the residuals, or to change G."""
    coupling, forcing = [], []
    for sample in drawn:
        coupling += list(sample.strengths(start).mean(axis=2))
        forcing += [np.abs(np.nan_to_num(each)).mean() for each in sample.values(sample.residuals, sample.lifts)]
    points = drawn[0].site.points
    zero = (0,) * len(task.problem.box)
    weights = np.array([rms(Evaluator(points)(each.form.weight)) for each in task.trial.ansatz])
    lifts, starts = (
        np.array([rms(each.jets(j, points, [zero])[zero]) for j in task.unknowns]) for each in (task.lifts, start)
    )
    with np.errstate(all="ignore"):
        needs = np.nan_to_num(np.array(forcing)[:, None] / coupling, posinf=0.0)
    equations = slice(len(task.residuals))
    implied = implied_sizes(np.array(coupling[equations]), np.array(forcing[equations]), starts / weights)
    found = np.maximum(implied, needs[equations.stop :].max(axis=0, initial=0.0))
    found = np.maximum(found, np.abs(starts - lifts) / weights)
    return np.where(found > 0, found, np.where(starts > 0, starts / weights, found.max() or 1.0))
