"""A network's error, estimated without a grid.

It is the correction that one more Gauss-Newton step in a larger network would make, and what the residual that is left
could add to that. The residual is measured at fresh points, with its sampling error, and where those would miss it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cmfn_cli.algebra.scaling import VANISHING
from cmfn_cli.arrays import Array, rms
from cmfn_cli.geometry.strata import Stratum, chords, toward_kinks
from cmfn_cli.model.fields import Patch, Term
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.outcome import NO_DIGITS, Fault
from cmfn_cli.spaces.homogeneous import may_resonate
from cmfn_cli.spaces.rarities import rarities
from cmfn_cli.spaces.rows import Site
from cmfn_cli.spaces.scattered import Sample, Sampler, holds, site_of
from cmfn_cli.studies.many.resonance import NEARLY_SINGULAR, SINGULAR, Mode, weakest_mode
from cmfn_cli.symbolic.symbols import Jet
from cmfn_cli.training.response import response
from cmfn_cli.training.trainer import Trainer

_RICHER = 1.2  # the widths of the network that finds the correction, over the judged one's
_POINTS_PER_WEIGHT = 2.5
_RESIDUAL_DRAWS = 4  # each of as many points
_SAFETY = 1.5  # on the correction, as on a grid
_CONFIDENCE = 3.0  # standard errors
_RARE = 2e-3  # the share of the volume below which random points say too little of a set
_POINTS_PER_STRATUM, _CHORDS = 40, 300
_HIDDEN = 10.0  # the rare sets' squared residual over that of all the rest, at which they are the cause of a shortfall


class Verdict(NamedTuple):
    estimate: float
    fault: Fault | None = None  # to be named if training ends here
    is_final: bool = False  # whether more training cannot help


def _joined(sites: Sequence[Site]) -> Site:
    known = [each.normals for each in sites if each.normals is not None]
    normals = np.vstack(known) if known else None
    return Site(np.vstack([each.points for each in sites]), np.concatenate([each.measure for each in sites]), normals)


class Gridless:
    def __init__(self, sampler: Sampler, tolerance: float) -> None:
        self.tolerance = tolerance
        self._mode: Mode | None = None
        self.sampler, self.task, self.generator = sampler, sampler.task, sampler.generator

    def __call__(self, trainer: Trainer) -> Verdict:
        patch = trainer.patch()
        widths = [int(np.ceil(_RICHER * width)) for width in trainer.networks.widths]
        richer = trainer.grown(widths, self.generator)
        count = int(_POINTS_PER_WEIGHT * richer.networks.count / len(self.task.unknowns))
        drawn = [self.sampler.draw(count, patch) for _ in range(_RESIDUAL_DRAWS)]
        if missed := self.sampler.unmet(drawn[0]):
            return Verdict(NO_DIGITS, _too_small(missed), is_final=True)
        squares = np.concatenate([trainer.residual(each) ** 2 for each in drawn]) / _RESIDUAL_DRAWS
        plain = squares.sum() + _CONFIDENCE * squares.std() * len(squares) ** 0.5
        hidden, spot = max(self._hidden(trainer, patch), key=lambda each: each[0])
        usual = trainer.scales * np.sqrt(self.sampler.mean_squares)  # of w N
        values = self._values(patch, count, usual)
        found = response(richer, drawn[0], drawn[1], values)
        # The part of the residual that drives the most sensitive mode is known only to within its sampling error.
        gains = found.usual_gain + found.largest_gain / (count * len(self.task.unknowns)) ** 0.5
        estimate = float(np.max(_SAFETY * found.correction + gains * (plain + hidden) ** 0.5))
        estimate = estimate if np.isfinite(estimate) else NO_DIGITS
        # The relative change in an unknown, for an N of its usual size.
        reach = float(np.max(usual * np.linalg.norm(values.factors, axis=1)))
        if np.max(found.largest_gain) * SINGULAR > reach and plain < SINGULAR:
            return Verdict(NO_DIGITS, NEARLY_SINGULAR, is_final=True)
        if estimate <= self.tolerance and not self._mode and may_resonate(drawn[0], patch, trainer.scales):
            self._mode = weakest_mode(self.sampler, patch, trainer)
        if self._mode and self._mode.is_singular:
            return Verdict(NO_DIGITS, NEARLY_SINGULAR, is_final=True)
        estimate = max(estimate, reach * (plain + hidden) ** 0.5 / self._mode.residual) if self._mode else estimate
        return Verdict(
            estimate, diagnosis.stalled(self.task, estimate, None, spot) if hidden > _HIDDEN * plain else None
        )

    def _values(self, patch: Patch, count: int, usual: Array) -> Sample:
        """The unknowns, each over its size. That is taken low by its sampling error."""
        zero = (0,) * len(self.task.problem.box)
        values = [Jet(unknown, zero).symbol for unknown in self.task.unknowns]
        sample = Sample(self.task, values, self._uniform(count))
        site = self._uniform(_RESIDUAL_DRAWS * count)
        for unknown in self.task.unknowns:
            size = rms(own := patch.jets(unknown, site.points, [zero])[zero], site.measure)
            doubt = np.std((own / size) ** 2 * site.measure) * len(own) ** 0.5 if size else 0.0
            sample.factors[unknown] /= max(size / (1 + doubt), VANISHING * usual[unknown])
        return sample

    def _uniform(self, count: int) -> Site:
        site = self.sampler.inside(count)
        return Site(site.points, site.measure / self.sampler.density(site.points))

    def _hidden(self, trainer: Trainer, patch: Patch) -> Iterator[tuple[float, Array]]:
        """For each search: the squared residual that the rare strata hold, and where that is most."""
        domain = self.task.trial.domain
        searches = list(self._rare_samples)
        for function in patch.functions:
            starts = self.sampler.points(_CHORDS)
            ends = chords(starts, domain.box, partial(holds, domain) if domain.region else None, self.generator)
            strata = toward_kinks(*ends, partial(_value, function.terms[0]), self.generator)
            sites = [self._weighed(each.points, each.share) for each in strata if each.share < _RARE]
            searches.append(Sample(self.task, self.task.residuals, _joined(sites)))
        for sample in searches:
            squares = np.nan_to_num(trainer.residual([self.sampler.scaled(sample, patch)]) ** 2, nan=np.inf)
            yield float(squares.sum()), sample.site.points[squares.argmax() % len(sample.site.points)]

    @cached_property
    def _rare_samples(self) -> list[Sample]:
        """Where the formulas themselves are narrow. The network is never trained at these points."""
        task, found = self.task, []
        lifts = [ansatz.lift for ansatz in task.trial.ansatz]
        for condition in (None, *self.sampler.fitted):
            residuals = [condition.residual] if condition else task.residuals
            formulas = [*residuals, *([condition.mask] if condition else lifts)]
            for strata in rarities(formulas, task.trial.domain, self.generator):
                sites = [self._site(each, condition) for each in strata if each.share < _RARE]
                if sum(len(site.points) for site in sites):
                    found.append(Sample(task, residuals, _joined(sites), condition))
        return found

    def _site(self, stratum: Stratum, condition: Condition | None) -> Site:
        points = self.generator.permutation(stratum.points)[:_POINTS_PER_STRATUM]
        if condition:
            return site_of(self.task, condition, points, stratum.share, self.generator)
        return self._weighed(points, stratum.share)

    def _weighed(self, points: Array, share: float) -> Site:
        return Site(points, share * self.sampler.density(points) / len(points))


def _value(term: Term, points: Array) -> Array:
    zero = (0,) * points.shape[1]
    return term.reduced(points, [zero])[zero]


def _too_small(condition: Condition) -> Fault:
    return Fault(
        "unresolved", f"'{condition.text}' holds on too small a part of the boundary for random points to meet."
    )
