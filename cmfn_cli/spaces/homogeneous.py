"""The linearised equations and conditions with zero data, at random points: what a resonant mode nearly meets."""

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.model.fields import Fields
from cmfn_cli.spaces.rows import WAVENUMBER
from cmfn_cli.spaces.scattered import Sample
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import Jet, constant, jets_in

_WEAK = 0.4  # terms that feed the solution with less than this share of the derivatives' strength cannot resonate


def _slopes(sample: Sample, fields: Fields) -> list[dict[Jet, Array]]:
    jets = sample.jets_of(fields)
    return [
        dict(zip(jets_in(each), sample.values([partial(each, jet.symbol) for jet in jets_in(each)], jets), strict=True))
        for each in sample.residuals
    ]


def homogeneous(sample: Sample, fields: Fields, only_values: bool = False) -> Sample:
    """Linearised at the fields, and weighted as the sample is. With `only_values`, derivatives are left out."""
    known, residuals = dict(sample.known), []
    for slopes in _slopes(sample, fields):
        terms = []
        for jet, slope in slopes.items():
            known[symbol := constant(len(known))] = np.nan_to_num(slope) * (not only_values or not any(jet.alpha))
            terms.append(symbol * jet.symbol)
        residuals.append(sp.Add(*terms))
    found = Sample(sample.task, residuals, sample.site, sample.condition)
    found.known, found.factors = known, sample.factors
    found.lifts = {jet: np.zeros(len(sample.site.points)) for jet in sample.lifts}
    return found


def may_resonate(drawn: list[Sample], fields: Fields, scales: Array) -> bool:
    """False where the terms without derivatives only damp, or are weak beside those with them."""
    inside, *others = drawn
    problem = inside.task.problem
    rates = WAVENUMBER / lengths(problem.box)
    times = [k for k in range(len(problem.box)) if k not in problem.domain.space]
    if problem.is_steady and any(len({any(jet.alpha) for jet in jets_in(each.residuals[0])}) > 1 for each in others):
        return True  # a Robin condition can feed it too
    for slopes in _slopes(inside, fields):
        leading = [jet for jet in slopes if any(jet.alpha[k] for k in times)] or [
            jet for jet in slopes if any(jet.alpha)
        ]
        if not leading:
            continue
        top = max(leading, key=lambda jet: sum(jet.alpha))
        sign = np.sign(slopes[top]) * (1 if any(top.alpha[k] for k in times) else (-1) ** (sum(top.alpha) // 2))
        held = not problem.is_steady or not others  # else the derivatives cost a constant nothing
        strength = held * sum(np.abs(slopes[jet]) * np.prod(rates**jet.alpha) * scales[jet.unknown] for jet in leading)
        feeding = sum(
            (-sign * slope if jet.unknown == top.unknown else np.abs(slope)) * scales[jet.unknown]
            for jet, slope in slopes.items()
            if not any(jet.alpha)
        )
        if np.any(feeding > _WEAK * strength):
            return True
    return False
