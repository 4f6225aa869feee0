"""Where cells must be small from the start, because a coarse mesh would not even notice what is there."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths, scattered
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.spaces.interface import Witness
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.calculus import partial, partials
from cmfn_cli.symbolic.switches import aligned_axis, factors
from cmfn_cli.symbolic.symbols import Expr, jets_in, symbols_in
from cmfn_cli.symbolic.zeros import TooManySwitches, sign_changes

Seed = tuple[int, float, float]  # axis, position and width

_NARROW = 1 / 60  # of the axis
_MOST_TURNING_POINTS = 20  # only a head start: the estimate finds the layers at any others


def at_witnesses(witnesses: Iterable[Witness]) -> list[Seed]:
    return [
        (axis, float(position), float(width))
        for witness in witnesses
        for axis, (position, width) in enumerate(zip(witness.point, witness.widths, strict=True))
        if np.isfinite(width)
    ]


def layers(task: Task, start: Fields) -> list[Seed]:
    """Where the highest derivative has a small coefficient, a layer may cling to an end or to a turning point."""
    problem, seeds = task.problem, []
    if task.marched is not None or problem.domain.region:
        return []
    for (axis, (low, high)), residual in product(enumerate(problem.box), task.residuals):
        if max(jet.alpha[axis] for jet in jets_in(residual)) < 2:
            continue
        spots = [] if axis in problem.periodic else [low, high]
        for spot in spots + _turning_points(residual, problem.box, axis):
            if (width := _layer_width(task, residual, start, axis, spot)) < _NARROW * (high - low):
                seeds.append((axis, spot, 2 * width))
    return seeds


def radians(task: Task, start: Fields) -> Array:
    """The phase through which free oscillations turn along each axis. Cells must follow them, or miss a resonance."""
    box = task.problem.box
    phases = np.zeros(len(box))
    points = task.problem.domain.sample(200)
    for residual in task.residuals if task.marched is None else ():
        for jet in jets_in(residual):
            value = jet._replace(alpha=(0,) * len(box)).symbol
            if (order := max(jet.alpha)) == sum(jet.alpha) and order in (2, 4) and value in symbols_in(residual):
                ratio = evaluate(
                    partial(residual, value) / partial(residual, jet.symbol), start, points, task.constants
                )
                wavenumbers = np.nan_to_num(ratio * (3 - order), posinf=0.0).clip(0) ** (1 / order)
                axis = jet.alpha.index(order)
                phases[axis] = max(phases[axis], np.quantile(wavenumbers, 0.8) * lengths(box)[axis])
    return phases


def _turning_points(residual: Expr, box: Box, axis: int) -> list[float]:
    slopes = partials(residual).values()
    parts = [part for slope in slopes for part in factors(slope) if aligned_axis(part) == axis]
    try:
        return [root for part in parts for root in sign_changes(part, box)[:_MOST_TURNING_POINTS]]
    except TooManySwitches:
        return []


def _layer_width(task: Task, residual: Expr, start: Fields, axis: int, spot: float) -> float:
    """The least distance from the spot over which a lower derivative's term outweighs the highest's."""
    box = task.problem.box
    top = max(jets_in(residual), key=lambda jet: jet.alpha[axis])
    spans = lengths(box)
    distances = spans[axis] * 0.5 ** np.arange(2, 40)
    points = np.tile(scattered(box, 5), (len(distances), 1))
    points[:, axis] = np.repeat(spot + distances * (1 if spot < np.mean(box[axis]) else -1), 5)
    sizes = np.zeros((top.alpha[axis] + 1, len(distances)))
    for jet in jets_in(residual):
        if jet.unknown == top.unknown:
            across = np.prod(np.delete(spans ** -np.array(jet.alpha), axis))
            slope = np.abs(evaluate(partial(residual, jet.symbol), start, points, task.constants))
            sizes[jet.alpha[axis]] += across * np.median(slope.reshape(-1, 5), axis=1) / distances ** jet.alpha[axis]
    outweighed = sizes[:-1].max(axis=0) > sizes[-1]
    # Outweighed at every distance is a singular point, such as 2/r has, and not a layer.
    return float(distances[np.argmin(outweighed) - 1]) if outweighed[0] and not outweighed.all() else np.inf
