"""An infinite interval is mapped onto a finite one, and an unknown that grows there is divided by its growth."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cmfn_cli.arrays import replaced
from cmfn_cli.errors import InputError
from cmfn_cli.geometry import mapped
from cmfn_cli.geometry.maps import AxisMap
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.problem.lowering.far_field import bounded, first_map, without_overflow
from cmfn_cli.problem.lowering.rewriting import located
from cmfn_cli.symbolic.calculus import is_linear, partial
from cmfn_cli.symbolic.distant import Integral, Moved, Over, is_local
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import Delta, Expr, Jet, Slope, at, axes_in, coordinate, jets_in, number, symbols_in

Powers = tuple[int, int]  # with which an unknown grows toward the lower and the upper end


@dataclass
class Mapping:
    """Rewrites expressions for one infinite axis."""

    own: AxisMap
    axis: int
    space: tuple[int, ...]
    growth: dict[int, Powers]
    variables: set[Expr] = field(default_factory=set)  # of integration, that run along it
    _done: dict[Expr, Expr] = field(default_factory=dict)

    def __call__(self, node: Expr) -> Expr:
        if node not in self._done:
            self._done[node] = self._mapped(node)
        return self._done[node]

    def known(self, formula: Expr) -> Expr:
        return self(without_overflow(formula, self.own, self.axis))

    def position(self, place: Expr) -> Expr:
        if place == coordinate(self.axis) or place in self.variables:
            return place
        if symbols_in(place):
            return mapped.inverse(self.own, self(place))
        return number(float(self.own.inner(np.array(value_of(place)))))

    def _mapped(self, node: Expr) -> Expr:
        axis, here = self.axis, coordinate(self.axis)
        if node == here or node in self.variables:
            return mapped.outer(self.own, node)
        if isinstance(node, Moved):
            return self._unknown(node.jet, node.position)
        if node.is_Symbol and (jets := jets_in(node)):
            pins = dict(jets[0].place)
            return self._unknown(
                jets[0], [number(pins[k]) if k in pins else coordinate(k) for k in range(len(jets[0].alpha))]
            )
        if isinstance(node, Slope) and node.args[1] == axis:
            return mapped.rate(self.own, here) * Slope(self(node.args[0]), axis)
        if isinstance(node, Delta) and axes_in(node) == (axis,):
            if symbols_in(slope := partial(node.args[0], here)):
                raise Refused("delta takes one coordinate minus a constant, as in delta(x - 0.5)")
            root = self.position(-at(node.args[0], ((axis, 0.0),)) / slope)
            return mapped.rate(self.own, root) / abs(slope) * Delta(here - root)
        if isinstance(node, Integral | Over):
            return self._integral(node)
        return node.func(*map(self, node.args)) if symbols_in(node) and node.args else node

    def _integral(self, node: Expr) -> Expr:
        integrand, *rest = node.args
        if isinstance(node, Over) and self.axis in self.space:
            index = self.space.index(self.axis)
            variable = rest[1 + index]
            normal = rest[1 + len(self.space) + index]
            self.variables.add(variable)
            stretch = 1 / mapped.rate(self.own, variable)
            return Over(
                self(integrand) * (stretch * (1 - normal**2) + normal**2 if rest[0].content.names else stretch), *rest
            )
        if isinstance(node, Over) or not any(each.position[self.axis] == rest[0] for each in integrand.atoms(Moved)):
            return node.func(*map(self, node.args))
        self.variables.add(variable := rest[0])
        return Integral(self(integrand) / mapped.rate(self.own, variable), variable, *map(self.position, rest[1:]))

    def _unknown(self, jet: Jet, position: list[Expr] | tuple[Expr, ...]) -> Expr:
        inner = self.position(position[self.axis])
        powers = self.growth.get(jet.unknown, (0, 0))
        if position[self.axis].is_infinite:
            formula = self._at_infinity(jet, powers, int(inner))
        else:
            formula = mapped.derivative_along(self.own, powers, jet, self.axis, inner)
        there = replaced(tuple(position), self.axis, inner)
        return formula.xreplace({each.symbol: Moved(each.symbol, *there) for each in jets_in(formula)})

    def _at_infinity(self, jet: Jet, powers: Powers, side: int) -> Expr:
        """Beyond the power with which it grows, every derivative of a function that the map resolves tends to zero."""
        power, order = powers[side > 0], jet.alpha[self.axis]
        if order < power:
            raise Refused("this has no value at infinity, since another condition makes it grow without bound")
        reach = side * self.own.scale / (2 if all(self.own.is_open) else 1)
        factor = math.factorial(power) / reach**power / 2 ** powers[side < 0] if order == power else 0
        return number(factor) * jet._replace(alpha=replaced(jet.alpha, self.axis, 0)).symbol


def _growth(problem: Problem, axis: int, own: AxisMap) -> dict[int, Powers]:
    """A slope at infinity makes an unknown grow. With `may_grow`, so does the lack of a value there."""
    found, valued = dict[int, list[int]](), set[tuple[int, int]]()
    for condition in problem.conditions:
        far = [(jet, int(at > 0)) for jet in condition.jets for k, at in jet.place if k == axis and math.isinf(at)]
        valued |= {(jet.unknown, side) for jet, side in far}
        if len(far) == 1 and is_local(condition.residual) and is_linear(condition.residual):
            (jet, side), residual = far[0], condition.residual
            if residual.xreplace({jet.symbol: 0}) != 0:
                powers = found.setdefault(jet.unknown, [0, 0])
                powers[side] = max(powers[side], jet.alpha[axis])
    for unknown in range(len(problem.names.unknowns)) if problem.view.choices.may_grow else ():
        for side in (side for side in (0, 1) if own.is_open[side] and (unknown, side) not in valued):
            found.setdefault(unknown, [0, 0])[side] = 1
    return {unknown: (powers[0], powers[1]) for unknown, powers in found.items()}


def _decaying(problem: Problem, axis: int) -> Problem:
    """A mode vanishes at infinity, whether that is said or not."""
    conditions = list(problem.conditions)
    for end, column in ((end, each) for end in problem.box[axis] if math.isinf(end) for each in problem.view.columns):
        jet = Jet(column.unknown, (0,) * len(problem.box), ((axis, end),))
        if not any(other.unknown == jet.unknown and other.place == jet.place for c in conditions for other in c.jets):
            text = f"{problem.names.of_jet(jet)} = 0"
            conditions.append(Condition(text, problem.equations[0].place, jet.symbol, is_optional=True))
    return replace(problem, conditions=tuple(conditions))


def on_finite_box(problem: Problem) -> Problem:
    for axis in (axis for axis, ends in enumerate(problem.box) if math.isinf(ends[1] - ends[0])):
        if axis in problem.periodic or (problem.history and axis not in problem.domain.space):
            cause = "an infinite interval cannot be periodic, or have delays"
            raise InputError(cause, problem.equations[0].place, "Give it two ends.")
        problem = _along(_decaying(problem, axis) if problem.spectrum and not problem.has_parts else problem, axis)
    return problem


def _along(problem: Problem, axis: int) -> Problem:
    view = problem.view
    names = problem.names
    here = coordinate(axis)
    own = view.choices.maps[axis] or first_map(problem, axis)
    change = Mapping(own, axis, problem.domain.space, growth := _growth(problem, axis, own))
    equations, conditions = [], []
    for equation in problem.equations:
        with located(equation.place):
            residual = change.known(bounded(problem, equation.residual, own, axis))
            equations.append(replace(equation, residual=residual, part=change(equation.part)))
    for condition in problem.conditions:
        with located(condition.place):
            residual = change.known(condition.residual)
            if not jets_in(residual) and residual != 0:
                raise Refused("this cannot hold at infinity, where the derivatives in it tend to zero")
        conditions += [replace(condition, residual=residual, mask=change(condition.mask))] * (residual != 0)

    def formulas(given: dict[int, Expr]) -> dict[int, Expr]:
        return {j: change.known(each) / mapped.growing(growth.get(j, (0, 0)), here) for j, each in given.items()}

    columns = tuple(
        replace(each, growth=(*each.growth, (axis, *growth[each.unknown]))) if each.unknown in growth else each
        for each in view.columns
    )
    inner = replaced(names.coordinates, axis, f"{names.coordinates[axis]}~")
    return replace(
        problem,
        names=replace(names, coordinates=inner, mapped=(*names.mapped, (axis, names.coordinates[axis], own.shown))),
        domain=replace(problem.domain, box=replaced(problem.box, axis, own.ends)),
        equations=tuple(equations),
        conditions=tuple(conditions),
        exact=formulas(problem.exact),
        guess=formulas(problem.guess),
        volume=change(problem.volume) / mapped.rate(own, here),
        view=replace(view, columns=columns, choices=view.choices._replace(maps=replaced(view.choices.maps, axis, own))),
    )
