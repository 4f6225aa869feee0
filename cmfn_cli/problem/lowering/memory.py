"""Integrals that obey differential equations of their own become further unknowns, so that the problem stays local.

That holds for one up to the running point whose kernel's derivatives span a few functions, as exponentials, sines and
polynomials do; and for one across a rod that evolves in time. Such problems can be marched.
"""

from dataclasses import replace

import sympy as sp

from cmfn_cli.arrays import replaced
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Condition, Equation, Problem
from cmfn_cli.problem.lowering.rewriting import located, with_unknown
from cmfn_cli.problem.lowering.separation import separated
from cmfn_cli.problem.lowering.variables import axis_of
from cmfn_cli.symbolic.calculus import derivative, total
from cmfn_cli.symbolic.distant import VARIABLE, Integral, Moved, Over, local_jets, outermost
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.quadrature import Diverges, definite
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, at, axes_in, coordinate, jets_in, nodes, number, symbols_in

_MOST_KERNELS = 8  # that one kernel's derivatives may span


class _StaysNonlocal(Exception):
    pass


def with_running_integrals(problem: Problem) -> Problem:
    """All of them or none: one that stays would rule out a march anyway."""
    if not any(outermost(each.residual, (Integral,)) for each in problem.statements):
        return problem
    try:
        return _Closure(problem).closed()
    except _StaysNonlocal:
        return problem


class _Closure:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.equations = list[Equation]()
        self.conditions = list[Condition]()
        self._known: dict[tuple[Expr, ...], Expr] = {}
        self._source: Equation | Condition = problem.equations[0]

    def closed(self) -> Problem:
        if self.problem.has_parts or self.problem.domain.region or self.problem.spectrum:
            raise _StaysNonlocal
        equations = [replace(each, residual=self._residual(each)) for each in self.problem.equations]
        conditions = [self._placed(each, self._residual(each)) for each in self.problem.conditions]
        return replace(
            self.problem, equations=(*equations, *self.equations), conditions=(*conditions, *self.conditions)
        )

    def _residual(self, statement: Equation | Condition) -> Expr:
        self._source = statement
        with located(statement.place):
            return self._local(statement.residual)

    def _placed(self, condition: Condition, residual: Expr) -> Condition:
        """An integral across the rod is the same anywhere on it."""
        if residual == condition.residual:
            return condition
        if len(self.problem.box) == 1 or any(jet.place for jet in jets_in(condition.residual) if not condition.places):
            raise _StaysNonlocal
        axis = self.problem.domain.space[0]
        place = condition.places[0] if condition.places else ((axis, self.problem.box[axis][1]),)
        if not local_jets(condition.residual) and axis in axes_in(residual):
            raise _StaysNonlocal
        return replace(condition, residual=at(residual, place), is_optional=not condition.places)

    def _local(self, expression: Expr) -> Expr:
        return expression.xreplace({node: self._integral(node) for node in outermost(expression, (Integral, Over))})

    def _integral(self, node: Expr) -> Expr:
        if isinstance(node, Over):
            raise _StaysNonlocal
        integrand, variable, low, high = node.args
        axis = next((each for each in (axis_of(node), *axes_in(high), *axes_in(low)) if each is not None), None)
        if axis is None:
            raise _StaysNonlocal
        terms = []
        for (kernel, density), factor in separated(integrand, variable, axis).items():
            density = self._local(density.xreplace({variable: coordinate(axis)}))
            kernel = kernel.xreplace({variable: VARIABLE})
            if any(jet.place for jet in jets_in(density)):
                raise _StaysNonlocal
            is_running = symbols_in(low) or symbols_in(high)
            terms.append(factor * (self._running if is_running else self._across)(kernel, density, axis, low, high))
        return sp.Add(*terms)

    def _new(self) -> Jet:
        self.problem, unknown = with_unknown(
            self.problem, f"integral{len(self.problem.names.unknowns) - len(self.problem.view.columns) + 1}"
        )
        return unknown

    def _add(self, unknown: Jet, axis: int, slope: Expr, condition: Expr, position: float) -> None:
        text = f"an integral in {self._source.text}"
        place = self._source.place
        rate = unknown._replace(alpha=replaced(unknown.alpha, axis, 1)).symbol
        self.equations.append(Equation(text, place, rate - slope))
        self.conditions.append(Condition(text, place, at(condition, ((axis, position),))))

    def _across(self, kernel: Expr, density: Expr, axis: int, low: Expr, high: Expr) -> Expr:
        """The running integral, and an unknown that carries its last value along the rod."""
        problem, ends = self.problem, self.problem.box[axis]
        is_rod = len(problem.box) == 2 and problem.domain.space == (axis,) and problem.orders[:, 1 - axis].any()
        if not is_rod or axis in axes_in(kernel) or not ends[0] <= value_of(low) < value_of(high) <= ends[1]:
            raise _StaysNonlocal
        if (key := (kernel, density, low, high)) not in self._known:
            slope = kernel.xreplace({VARIABLE: coordinate(axis)}) * density
            for bound, end, side in ((low, ends[0], 1), (high, ends[1], -1)):
                slope = slope if value_of(bound) == end else Where(side * (coordinate(axis) - bound), slope, 0)
            running = self._new()
            self._add(running, axis, slope, running.symbol, ends[0])
            self._known[key] = (whole := self._new()).symbol
            self._add(whole, axis, sp.S.Zero, whole.symbol - running.symbol, ends[1])
        return self._known[key]

    def _running(self, kernel: Expr, density: Expr, axis: int, low: Expr, high: Expr) -> Expr:
        if not symbols_in(high):
            return -self._running(kernel, density, axis, high, low)
        if (key := (kernel, density, low, high)) in self._known:
            return self._known[key]
        here, start = coordinate(axis), self.problem.box[axis][0]
        lags = [here - bound for bound in (low, high) if symbols_in(bound)]
        is_smooth = not any(axis in axes_in(node.args[0]) for node in nodes(kernel, Where))
        if any(map(symbols_in, lags)) or not is_smooth or (any(lags) and not self.problem.history):
            raise _StaysNonlocal
        if not symbols_in(low) and not start <= (start := value_of(low)) <= self.problem.box[axis][1]:
            raise _StaysNonlocal
        if sum(known[1:] == key[1:] for known in self._known) >= _MOST_KERNELS:
            raise _StaysNonlocal
        unknown = self._new()
        self._known[key] = unknown.symbol
        terms = []
        for bound, sign in ((low, -1), (high, 1)):
            if symbols_in(bound):
                there = Moved(density, *replaced(tuple(map(coordinate, range(len(self.problem.box)))), axis, bound))
                terms.append(sign * kernel.xreplace({VARIABLE: bound}) * there)
        for term in sp.Add.make_args(total(kernel, axis)):
            factor, other = term.as_independent(VARIABLE, as_Add=False)
            terms.append(factor * self._running(other, density, axis, low, high) if term != 0 else term)
        if (slope := sp.Add(*terms)).has(sp.zoo, sp.nan):
            raise _StaysNonlocal
        first = self._at_start(kernel, density, axis, low, high, start) if any(lags) else 0
        self._add(unknown, axis, slope, unknown.symbol - first, start)
        return unknown.symbol

    def _at_start(self, kernel: Expr, density: Expr, axis: int, low: Expr, high: Expr, start: float) -> Expr:
        """What an integral over the recent past has from the history."""
        history = self.problem.history
        earlier = {j.symbol: derivative(history[j.unknown], j.alpha) for j in jets_in(density) if j.unknown in history}
        integrand = density.xreplace(earlier).xreplace({coordinate(axis): VARIABLE}) * at(kernel, ((axis, start),))
        if symbols_in(integrand) - {VARIABLE}:
            raise Refused("an integral over the past needs a real history of its unknowns that depends on time alone")
        try:
            return number(definite(integrand, *(at(bound, ((axis, start),)) for bound in (low, high))))
        except Diverges:
            raise Refused("the integral over the history does not converge, or is not real") from None
