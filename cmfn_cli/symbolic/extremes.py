"""Where expressions are least, and where they stop being smooth without any `where`."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, Box, grid, lengths, scattered, uniform_grid
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.functions import Atan2
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, nodes

PROBES = {1: 4001, 2: 121, 3: 31}  # along each axis, by the number of coordinates


def minima(target: Expr, box: Box) -> Iterator[Array]:
    """The lowest local minima of a function of up to three coordinates."""
    axes = axes_in(target)
    counts = [PROBES[len(axes)] if axis in axes else 1 for axis in range(len(box))]
    points = uniform_grid(box, counts)
    values = np.nan_to_num(Evaluator(points)(target), nan=np.inf).reshape(counts)
    lowest = np.ones(counts, dtype=bool)
    for axis in axes:
        steps = np.diff(values, axis=axis, prepend=np.inf, append=np.inf)
        lowest &= (np.delete(steps, -1, axis) < 0) & (np.delete(steps, 0, axis) >= 0)
    found = np.flatnonzero(lowest)
    found = found[np.argsort(values.ravel()[found])]
    # Many minima in several dimensions are a ridge, for which one point stands.
    for index in found[: 40 if len(axes) == 1 else 8 if len(found) <= 8 else 1]:
        spot, reach = points[index], lengths(box) / counts * np.isin(np.arange(len(box)), axes)
        for _ in range(16):
            near = np.clip(
                spot + reach * grid([np.linspace(-1, 1, 9 if count > 1 else 1) for count in counts]), *np.array(box).T
            )
            spot, reach = near[np.nan_to_num(Evaluator(near)(target), nan=np.inf).argmin()], reach / 4
        yield spot


def hazards(expression: Expr) -> Iterator[Expr]:
    """Functions that are zero wherever the expression may have a pole, a kink or a branch cut."""
    for node in nodes(expression):
        if not axes_in(node):
            continue
        if node.is_Pow and not (node.exp.is_Integer and node.exp >= 0):
            yield node.base
        elif node.func in (sp.log, sp.bessely, sp.besselk):
            yield node.args[-1]
        elif node.func in (sp.asin, sp.acos, sp.acosh, sp.atanh):
            yield 1 - node.args[0] ** 2
        elif node.func in (sp.tan, sp.cot):
            yield sp.sin(2 * node.args[0])
        elif node.func is Atan2:
            yield node.args[0] ** 2 + Where(node.args[1], node.args[1] ** 2, 0)


def vanishes_inside(hazard: Expr, box: Box) -> bool:
    if len(axes := list(axes_in(hazard))) not in PROBES:
        return False
    spots = np.reshape(list(minima(hazard**2, box)), (-1, len(box)))
    margins = np.minimum(spots - np.array(box)[:, 0], np.array(box)[:, 1] - spots) / lengths(box)
    typical = np.median(np.abs(Evaluator(scattered(box, 200))(hazard)))
    return bool((np.abs(Evaluator(spots[(margins[:, axes] > 1e-6).all(axis=1)])(hazard)) <= 1e-11 * typical).any())
