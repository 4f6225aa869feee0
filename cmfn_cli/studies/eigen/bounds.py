"""A value beyond the spectrum's bounded end, from the coefficients of the equations and conditions alone.

A mode can lie below the least of the potential only by decaying away from something that feeds it: a Robin side,
a point interaction, a drift, a coupling. Each sets a rate of decay, and the operator's size at that rate is the bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.spaces.interface import Space
from cmfn_cli.spaces.rows import WAVENUMBER, Collocation, Rows, strength
from cmfn_cli.spaces.seeds import Seed
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.distant import localised
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Jet, constant, jets_in

_MARGIN = 103.7  # times the operator's size; enough for a mode in a sharp corner, and no round number's eigenvalue


class Bound(NamedTuple):
    side: float  # 1 if the spectrum lies above the value, -1 if below
    value: float


def _decay_rate(problem: Problem, condition: Condition) -> float:
    """How fast a mode that this condition feeds may decay away from it; 0 if it feeds none."""
    points, normals = probes(problem, condition, 200)
    evaluate = Evaluator(points, normals)
    jets = jets_in(condition.residual)
    places = [position for place in condition.places for _, position in place]
    by_order: dict[int, Array] = {}
    # Only for one second-order equation do the signs say whether a mode is fed.
    is_plain = problem.orders.shape[0] == 1 and problem.orders.max() == 2
    for jet in jets:
        inward = -normals
        for axis, position in jet.place:
            middle = np.mean(places) if len(places) > 1 else np.mean(problem.box[axis])
            inward[:, axis] = np.sign(position - middle) * (1 if len(places) > 1 else -1)
        slope = evaluate(
            partial(localised(condition.residual), jet.symbol), dict.fromkeys(map(constant, (0, 1)), np.float64(0))
        )
        term = slope * np.prod((-inward) ** np.array(jet.alpha), axis=1)
        by_order[sum(jet.alpha)] = by_order.get(sum(jet.alpha), 0.0) + (term if is_plain else np.abs(slope))
    top = max(by_order)
    ratios = [(order, by_order[order] / by_order[top]) for order in by_order if order < top]
    rates = [np.nan_to_num(-r if is_plain else r, posinf=0.0).clip(0) ** (1 / (top - order)) for order, r in ratios]
    return float(max((rate.max(initial=0.0) for rate in rates), default=0.0))


def _feeding(problem: Problem) -> list[tuple[Condition, float]]:
    rates = [
        (condition, _decay_rate(problem, condition))
        for condition in (*problem.conditions, *problem.interface_conditions)
    ]
    return [(condition, rate) for condition, rate in rates if rate]


def bound_layers(problem: Problem) -> list[Seed]:
    """Where such modes live, so that the first mesh can hold them."""
    return [(axis, position, 1 / rate) for c, rate in _feeding(problem) for axis, position in c.places[0]]


def _sign_on_short_waves(slopes: dict[Jet, Array]) -> float:
    terms = [
        (sum(jet.alpha), np.median(slope))
        for jet, slope in slopes.items()
        if slope.any() and not np.any(np.mod(jet.alpha, 2))
    ]
    top = max((order for order, _ in terms), default=0)
    return float(np.sign(sum(slope for order, slope in terms if order == top)) * (-1) ** (top // 2))


def spectral_bound(space: Space) -> Bound:
    task, box, site = space.task, space.mesh.box, space.rows()[0].site
    spans = lengths(box)
    tables = (
        Collocation(replace(task, constants=(v, 0.0)), box, [Rows(list(map(localised, task.residuals)), site)])
        for v in (0.0, 1.0)
    )
    at_zero, at_one = (table.slopes(np.zeros(table.state_size))[0] for table in tables)
    pairs = zip(at_zero, at_one, strict=True)
    rows = [(fixed, {jet: slope - one[jet] for jet, slope in fixed.items()}) for fixed, one in pairs]
    rows = [(fixed, scaled) for fixed, scaled in rows if any(slope.any() for slope in scaled.values())]
    if not rows:
        return Bound(1.0, -_MARGIN)
    side = -1.0 if _sign_on_short_waves(rows[0][0]) * _sign_on_short_waves(rows[0][1]) < 0 else 1.0
    rate = sum(rate for _, rate in _feeding(task.problem))
    return Bound(side, side * min(_row_bound(fixed, scaled, side, rate, spans) for fixed, scaled in rows))


def _row_bound(fixed: dict[Jet, Array], scaled: dict[Jet, Array], side: float, rate: float, spans: Array) -> float:
    """As in Gershgorin's theorem: the least of an equation's own potential, less the size of its other terms."""
    own = max(scaled, key=lambda jet: np.abs(scaled[jet]).max())
    top = max(sum(jet.alpha) for jet in fixed)
    leading = sum(np.abs(slope) for jet, slope in fixed.items() if sum(jet.alpha) == top)
    for jet, slope in fixed.items():
        if 0 < sum(jet.alpha) < top:
            rate = max(rate, float(np.nanmedian(np.abs(slope) / leading)) ** (1 / (top - sum(jet.alpha))))
    ones = np.ones(1 + max(jet.unknown for jet in fixed))
    widths = spans / (1 + rate * spans / WAVENUMBER)
    mass = strength(scaled, ones, widths)
    bending = {jet: slope for jet, slope in fixed.items() if any(jet.alpha)} or fixed
    unit = float(np.median(strength(bending, ones, widths) / mass))
    plain = {jet: slope for jet, slope in fixed.items() if not any(jet.alpha)}
    coupling = strength({jet: slope for jet, slope in plain.items() if jet != own}, ones, widths) / mass
    potential = (side * plain[own] / scaled[own] if own in plain else 0 * mass) - coupling
    least = float(min(potential[np.isfinite(potential)], default=0.0))
    return least - _MARGIN * (unit if 0 < unit < np.inf else 1.0)
