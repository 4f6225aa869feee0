"""Whether a value given at a single point has to carry a load.

In two dimensions or more, an equation of second order feels nothing at one point, so such a value can only choose
among solutions that the rest leaves free. If sources and fluxes do not balance, least squares hides the excess in ever
smaller cells. Fredholm's alternative finds it wherever it lies: it is the residual's share along that which a
uniform source would leave.
"""

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.spaces.rows import strength

_GAIN = 10.0  # the relative imbalance of the fluxes, over the uniform source relative to the equation's terms


def _count_pins(linear: Linearised) -> int:
    orders = linear.system.task.problem.orders
    dimensions = len(linear.system.box)
    pins = (rows for rows in linear.system.rows if rows.condition and len(rows.condition.pinned) == dimensions > 1)
    return sum(all(orders[jet.unknown].max() <= 2 for jet in rows.jets) for rows in pins)


def incompatibility(linear: Linearised, left: Array) -> float:
    """The relative change in the data that would make them fit. `left` is the least residual."""
    if not (count := _count_pins(linear)):
        return 0.0
    system, weights = linear.system, linear.weighting.weights
    sources = np.zeros((len(system.inside.spans), system.row_count))
    for source, span, slopes in zip(sources, system.inside.spans, linear.terms[0], strict=True):
        terms = strength(slopes, linear.scales, lengths(system.box))
        source[span] = 1 / np.average(1 / np.maximum(terms, 1e-300), weights=system.inside.site.measure)
    responses = linear.solve(*-sources)
    remains = [weights(each + linear.times(system.apply(own))) for each, own in zip(sources, responses, strict=True)]
    shares = [np.linalg.norm(own) / max(linear.norm(each), 1e-300) for each, own in zip(sources, remains, strict=True)]
    unmet = np.stack([remains[index] for index in np.argsort(shares)[-count:]], axis=1)
    return _GAIN * float(np.linalg.norm(np.linalg.lstsq(unmet, weights(left))[0]))
