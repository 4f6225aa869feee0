"""Where cells must be small from the start, because a coarse mesh would not even notice what is there."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, Box, lengths, scattered
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.task import Task
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.extremes import PROBES, minima
from cmfn_cli.symbolic.functions import Exp
from cmfn_cli.symbolic.switches import aligned_axis, factors, sign_changes
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, is_known, jets_in, nodes, symbols_in

Seed = tuple[int, float, float]  # axis, position and width

_NARROW = 1 / 60  # of the axis


def narrow_features(problem: Problem) -> list[Seed]:
    """Bumps and steps in the coefficients, sources and data. Each lies where some function's argument is least."""
    residuals = [equation.residual for equation in problem.equations] + [
        c.residual for c in problem.conditions if not c.on
    ]
    candidates = dict.fromkeys(node for residual in residuals for node in nodes(residual) if _can_be_narrow(node))
    return [seed for node in list(candidates)[:200] for seed in _features(node, problem.box)]


def _can_be_narrow(node: Expr) -> bool:
    if isinstance(node, Where):
        return is_known(node.args[0]) and aligned_axis(node.args[0]) is None and len(axes_in(node.args[0])) in PROBES
    steep = (node.is_Function and node.func not in (sp.sin, sp.cos)) or (
        node.is_Pow and not (node.exp.is_Integer and 0 < node.exp < 50)
    )
    return bool(steep) and len(axes_in(node)) == len(symbols_in(node)) and len(axes_in(node)) in PROBES


@lru_cache(1000)
def _features(node: Expr, box: Box) -> list[Seed]:
    argument = next(part for part in node.args if axes_in(part))
    if isinstance(node, Where):  # a small island of one branch surrounds an extreme of the switch
        node, targets = Where(argument, 1, 0), [argument, -argument]
    else:
        targets = [-(argument**2)] if node.is_Pow and node.exp.is_positive and node.exp >= 50 else [argument**2]
    spots = [spot for target in targets for spot in minima(target, box)]
    return [seed for spot in spots for seed in _widths(node, spot, box)]


def _widths(node: Expr, spot: Array, box: Box) -> Iterator[Seed]:
    offsets = 2.0 ** -np.arange(1, 31)
    for axis in axes_in(node):
        low, high = box[axis]
        line = np.tile(spot, (2 * len(offsets) + 1, 1))
        line[1:, axis] = np.clip(spot[axis] + (high - low) * np.r_[offsets, -offsets], low, high)
        values = Evaluator(line)(node)
        if node.func in (sp.cosh, sp.sinh):  # these make a bump only as divisors
            values = 1 / (1 + np.abs(values))
        if not np.isfinite(values[0]):
            continue
        if node.func in (sp.exp, Exp):  # growth to one side is half of a step, as in 1/(1 + exp(x/eps))
            values = np.minimum(values, 2 * values[0])
        change = np.nan_to_num(np.abs(values[1:] - values[0])).reshape(2, -1).max(axis=0)
        if change.max() > 0 and 1e-8 < (width := offsets[change >= 0.4 * change.max()].min()) < _NARROW:
            yield axis, float(spot[axis]), float(width * (high - low))


def junctions(problem: Problem) -> list[Seed]:
    """Where interfaces cross, the solution is singular."""
    crossing = len({interface.axis for interface in problem.interfaces}) > 1
    return [
        (each.axis, each.position, 0.02 * lengths(problem.box)[each.axis]) for each in problem.interfaces if crossing
    ]


def layers(task: Task, start: Fields) -> list[Seed]:
    """Where the highest derivative has a small coefficient, a layer may cling to an end or to a turning point."""
    problem, seeds = task.problem, []
    if task.marched is not None or task.trial.domain.region:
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
    phases, points = np.zeros(len(box)), task.trial.domain.sample(200)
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
    slopes = (partial(residual, jet.symbol) for jet in jets_in(residual))
    return [
        root
        for slope in slopes
        for part in factors(slope)
        if aligned_axis(part) == axis
        for root in sign_changes(part, box)[:20]
    ]


def _layer_width(task: Task, residual: Expr, start: Fields, axis: int, spot: float) -> float:
    """The least distance from the spot over which a lower derivative's term outweighs the highest's."""
    box, top = task.problem.box, max(jets_in(residual), key=lambda jet: jet.alpha[axis])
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


def graded(ends: tuple[float, float], fixed: list[float], seeds: list[tuple[float, float]]) -> Array:
    """Edges at the fixed positions, and ever further apart around each (position, width)."""
    low, high = ends
    edges = [low, high, *(position for position in fixed if low < position < high)]
    wanted = [
        (reach, position + side * reach)
        for position, width in seeds
        for reach in (2 * width * 3.0**step for step in range(30))
        for side in (-1, 1)
        if reach < 0.3 * (high - low)
    ]
    wanted += [(width, position) for position, width in seeds]
    for reach, position in sorted(wanted):
        if low < position < high and np.abs(np.array(edges) - position).min() > 0.4 * reach:
            edges.append(position)
    return np.sort(edges)
