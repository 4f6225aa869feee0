"""One unknown function, as a Chebyshev series with a prior that favours smoothness."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from cmfn_cli.algebra.evidence import Prior
from cmfn_cli.arrays import Array, Box, grid, rms
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.sought import of_own_arguments, uses
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.functions import Exp
from cmfn_cli.symbolic.series import Series, chebyshev_points, chebyshev_products
from cmfn_cli.symbolic.symbols import Expr, axes_in, jets_in, number

DEGREES = {1: (6, 12, 22, 36, 56), 2: (4, 8, 13, 19), 3: (3, 5, 8)}  # by the number of arguments
BROAD = 30.0  # the prior spread of a mean level or a constant, in its own sizes
_COARSE, _VARIATION = {1: 6, 2: 4, 3: 3}, 0.5  # a degree, by the number of arguments; a share of the size
_MARGIN = 0.03  # around the values that an argument was seen to take
# The prior spread of a term of degree k is amplitude * exp(-rate * k) * k^-power. Bounds, and where the search starts:
_AMPLITUDES = (-7.0, 4.0)
_RATES = (0.0, 2.5)
_POWERS = (1.0, 4.0)
SMOOTH, ROUGH, LARGE = (-1.0, 0.7, 1.0), (-1.0, 0.02, 1.5), (_AMPLITUDES[1], 0.02, 1.0)


@dataclass(frozen=True)
class Expansion:
    """start + unit * series; or, where the function must keep its sign, start * exp(series)."""

    name: str
    start: float
    box: Box
    is_logarithmic: bool
    unit: float
    degrees: Array  # a row for each term, the constant first
    coefficients: Array

    @staticmethod
    def first(problem: Problem, name: str, fields: Fields) -> "Expansion":
        box = argument_ranges(problem, name, fields)
        start = problem.functions[name]
        is_logarithmic = bool(start) and _leads(problem, name)
        constant = np.zeros((1, len(box)), dtype=int)
        return Expansion(
            name, start, box, is_logarithmic, 1.0 if is_logarithmic else abs(start) or 1.0, constant, np.zeros(1)
        )

    def table(self, points: Array, alpha: tuple[int, ...] | None = None) -> Array:
        """The series' derivative with respect to each coefficient."""
        return self.unit * chebyshev_products(points, self.box, self.degrees, alpha)

    def points(self, count: int) -> Array:
        return grid([chebyshev_points(ends, count) for ends in self.box])

    @property
    def series(self) -> Series:
        dense = np.zeros(self.degrees.max(axis=0) + 1)
        dense[tuple(self.degrees.T)] = self.unit * self.coefficients
        dense.flat[0] += 0.0 if self.is_logarithmic else self.start
        return Series(self.name, self.box, dense, (0,) * len(self.box))

    @property
    def formula(self) -> Expr:
        series = of_own_arguments(self.series)
        return number(self.start) * Exp(series) if self.is_logarithmic else series

    def at_level(self, level: int, box: Box) -> "Expansion":
        """Nearly the same function, with the degree of a level, on another box."""
        ladder = DEGREES[len(box)]
        degree = ladder[min(level, len(ladder) - 1)]
        degrees = grid([np.arange(degree + 1)] * len(box))
        own = replace(self, box=box, degrees=degrees[degrees.sum(axis=1) <= degree])
        points = own.points(degree + 1)
        return replace(own, coefficients=np.linalg.lstsq(own.table(points), self.table(points) @ self.coefficients)[0])

    def in_own_unit(self) -> "Expansion":
        """A function that starts at zero has no size until it has been fitted."""
        size = rms(self.series(*self.points(12).T))
        if self.is_logarithmic or not size:
            return self
        return replace(self, unit=size, coefficients=self.coefficients * self.unit / size)

    @property
    def prior(self) -> Prior:
        """Its scales are the amplitude's logarithm, a rate for each argument, and the power."""
        total = self.degrees.sum(axis=1)
        features = np.c_[np.ones(len(total)), -self.degrees, -np.log(np.maximum(total, 1))]
        bounds = np.array([_AMPLITUDES, *[_RATES] * len(self.box), _POWERS])
        return Prior(np.where(total, 0.0, np.log(BROAD)), features * (total > 0)[:, None], bounds)

    @property
    def coarse_spreads(self) -> Array:
        """Of a function that varies by a good share of its size, and independently, in a few places along each axis."""
        total = self.degrees.sum(axis=1) / _COARSE[len(self.box)]
        return _VARIATION / np.count_nonzero(total <= 1) ** 0.5 / np.maximum(total, 1.0) ** 3

    def scales(self, kind: tuple[float, float, float]) -> Array:
        return np.array([kind[0], *[kind[1]] * len(self.box), kind[2]])


def _leads(problem: Problem, name: str) -> bool:
    """Whether it is a factor of a second or higher derivative, as a conductivity is."""
    slopes = (
        partial(e.residual, jet.symbol) for e in problem.equations for jet in jets_in(e.residual) if sum(jet.alpha) > 1
    )
    return any(
        uses(slope, name) and slope.xreplace(dict.fromkeys(uses(slope, name), sp.S.Zero)) == 0 for slope in slopes
    )


def argument_values(problem: Problem, name: str, fields: Fields, constants: tuple[float, ...]) -> Array:
    """Wherever the function is used: a row for each point."""
    found = []
    for statement in problem.statements:
        for node in uses(statement.residual, name):
            points, normals = probes(problem, statement)
            if statement in problem.equations:  # the extremes of an unknown are often on the boundary
                points = np.vstack([points, *(probes(problem, each, 100)[0] for each in problem.conditions)])
            own = normals if len(normals) == len(points) else None
            found.append(np.stack([evaluate(each, fields, points, constants, own) for each in node.args[1:]], axis=1))
    values = np.vstack(found)
    return values[np.isfinite(values).all(axis=1)]


def argument_ranges(problem: Problem, name: str, fields: Fields, constants: tuple[float, ...] = ()) -> Box:
    values = argument_values(problem, name, fields, constants or problem.starts)
    box = []
    found = [node for each in problem.statements for node in uses(each.residual, name)]
    assert problem.data
    for index, own in enumerate(values.T):
        arguments = {node.args[1 + index] for node in found if not node.args[1 + index].is_number}
        argument = arguments.pop() if len(arguments) == 1 else sp.S.Zero
        if argument.is_Symbol and axes_in(argument):
            box.append(problem.box[axes_in(argument)[0]])
            continue
        for jet in jets_in(argument) if argument.is_Symbol and problem.view.is_plain else ():
            own = (
                own
                if any(jet.alpha) or jet.place
                else np.r_[
                    own, problem.data.value[(problem.data.unknown == jet.unknown) & ~problem.data.orders.any(axis=1)]
                ]
            )
        margin = _MARGIN * (np.ptp(own) or abs(own[0]) or 1.0)
        box.append((float(own.min() - margin), float(own.max() + margin)))
    return tuple(box)
