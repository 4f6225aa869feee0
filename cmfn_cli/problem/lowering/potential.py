"""Kirchhoff's potential takes the place of an unknown whose conductivity is a table of it.

Written out, div(k(u) grad u) has k'(u), which jumps at every row of the table. With w = ∫ k du it is laplacian(w).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, replaced
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.problem.settings import PAPER_METHODS
from cmfn_cli.symbolic.calculus import expanded, is_linear, partial
from cmfn_cli.symbolic.distant import Integral, Over, is_local, outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.piecewise import Tabulated, is_table, tabulated
from cmfn_cli.symbolic.splines import Spline
from cmfn_cli.symbolic.symbols import Data, Expr, Jet, Slope, Where, coordinate, jets_in, nodes, symbols_in

_STEP, _DEGREE = 1.1, 14  # of k² within one piece of the inverse, whose series then reaches rounding


class _Tables(NamedTuple):
    potential: Spline  # of the unknown
    square: Spline  # k², of the potential
    inverse: Spline  # the unknown, of the potential


def _held(knots: Array, coefficients: Array, first: list[float], last: list[float], table: int) -> Spline:
    """With a straight line beyond each end."""
    ends = np.zeros((2, coefficients.shape[1]))
    ends[:, :2] = first, last
    return Spline((knots,), (np.r_[knots[0], knots],), np.vstack([ends[0], coefficients, ends[1]]), 1, table)


def _tables(knots: Array, values: Array, table: int) -> _Tables:
    slopes = np.diff(values) / np.diff(knots)
    areas = np.r_[0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2)]

    def potential() -> Spline:
        pieces = np.c_[areas[:-1], values[:-1], slopes / 2]
        return _held(knots, pieces, [areas[0], values[0]], [areas[-1], values[-1]], table)

    areas -= potential()(0.0)  # so that the two vanish together, and their relative errors are alike
    square = _held(areas, np.c_[values[:-1] ** 2, 2 * slopes], [values[0] ** 2, 0], [values[-1] ** 2, 0], table + 1)
    counts = np.ceil(2 * np.abs(np.diff(np.log(values))) / math.log(_STEP)).astype(int).clip(1)
    own = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[own]
    heights = values[own] * (values[own + 1] / values[own]) ** shares
    starts = knots[own] + np.where(counts[own] > 1, (heights - values[own]) / np.where(slopes, slopes, 1.0)[own], 0.0)
    binomials = np.array([float(sp.binomial(sp.S.Half, n)) for n in range(1, _DEGREE + 1)])
    series = 2 / heights[:, None] * binomials * (2 * slopes[own] / heights**2)[:, None] ** np.arange(_DEGREE)
    edges = potential()(np.r_[starts, knots[-1]])
    inverse = _held(edges, np.c_[starts, series], [knots[0], 1 / values[0]], [knots[-1], 1 / values[-1]], table + 2)
    return _Tables(potential(), square, inverse)


def _conductivities(problem: Problem) -> dict[Expr, Jet]:
    """Tables of straight lines, of one unknown alone, that stand inside a derivative."""
    found = {}
    for slope in (node for each in problem.equations for node in nodes(each.residual, Slope)):
        for node in (each for each in nodes(slope, Where) if is_table(each) and isinstance(each.args[1], Tabulated)):
            (argument, *more), jets = node.args[1].args[1:], jets_in(node)
            is_plain = len(symbols_in(node)) == len(jets) == 1 and not any(jets[0].alpha) and is_linear(argument)
            if is_plain and not more and node.args[1].spline.coefficients.shape[-1] == 2:
                found[node] = jets[0]
    return found


def with_potentials(problem: Problem) -> Problem:
    is_local_enough = not any(outermost(each.residual, (Integral, Over)) for each in problem.statements)
    is_excluded = problem.overrides or problem.view.choices.is_complex or problem.settings.method in PAPER_METHODS
    for node, unknown in _conductivities(problem).items() if is_local_enough and not is_excluded else ():
        problem = _with_potential(problem, node, unknown) or problem
    return problem


def _with_potential(problem: Problem, node: Expr, unknown: Jet) -> Problem | None:
    """None unless that leaves no table of the unknown inside a derivative."""
    index = unknown.unknown
    zigzag = node.args[0]
    view = problem.view
    argument = zigzag.args[1]
    jets = {j for each in problem.statements for j in jets_in(each.residual)}
    scale = float(partial(argument, unknown.symbol))
    shift = float(argument.xreplace({unknown.symbol: 0}))
    knots = np.sort((zigzag.spline.origins[0] - shift) / scale)
    values = Evaluator(knots[:, None])(node.xreplace({unknown.symbol: coordinate(0)}))
    own = [jet for jet in jets if jet.unknown == index]
    if values.min() <= 0 or any(sum(jet.alpha) > 1 for jet in own) or view.columns[index].shape is not None:
        return None
    usual = float(np.exp(np.log(values).mean()))
    tables = _tables(knots, values / usual, len(problem.tables) + 3 * index)
    changes = {}
    for jet in own:
        value = jet._replace(alpha=unknown.alpha).symbol
        ratio = sp.sqrt(tabulated(tables.square, [value]))
        changes[node.xreplace({unknown.symbol: value})] = usual * ratio
        changes[value] = Tabulated(Data(tables.inverse), value)
        changes[jet.symbol] = jet.symbol / ratio if any(jet.alpha) else changes[value]
    equations = tuple(replace(each, residual=each.residual.xreplace(changes)) for each in problem.equations)
    inside = (
        each for equation in equations for slope in nodes(equation.residual, Slope) for each in nodes(slope, Where)
    )
    if any(jet.unknown == index for each in inside for jet in jets_in(each.args[0])):
        return None

    def potential(formulas: dict[int, Expr]) -> dict[int, Expr]:
        return formulas | {j: tabulated(tables.potential, [each]) for j, each in formulas.items() if j == index}

    column = replace(view.columns[index], shape=Tabulated(Data(tables.inverse), coordinate(0)))
    return replace(
        problem,
        names=replace(
            problem.names, unknowns=replaced(problem.names.unknowns, index, f"{problem.names.unknowns[index]}~")
        ),
        equations=tuple(replace(each, residual=_without_idle_slopes(each.residual)) for each in equations),
        conditions=tuple(_condition(each, index, tables.potential, changes) for each in problem.conditions),
        exact=potential(problem.exact),
        guess=potential(problem.guess),
        view=replace(view, columns=replaced(view.columns, index, column)),
    )


def _without_idle_slopes(residual: Expr) -> Expr:
    return residual.xreplace({node: expanded(node) for node in nodes(residual, Slope) if not node.atoms(Where)})


def _condition(condition: Condition, index: int, potential: Spline, changes: dict[Expr, Expr]) -> Condition:
    """A value, or a zero slope, stays as simple as it was."""
    (jet, *more), residual = condition.jets, condition.residual
    if not more and jet.unknown == index and is_local(residual) and is_linear(residual):
        datum = -residual.xreplace({jet.symbol: 0}) / partial(residual, jet.symbol)
        if not any(jet.alpha):
            return replace(condition, residual=jet.symbol - tabulated(potential, [datum]))
    is_homogeneous = is_linear(residual) and residual.xreplace({each.symbol: 0 for each in condition.jets}) == 0
    is_slope = all(each.unknown == index and any(each.alpha) for each in condition.jets) and len(condition.places) == 1
    return condition if is_homogeneous and is_slope else replace(condition, residual=residual.xreplace(changes))
