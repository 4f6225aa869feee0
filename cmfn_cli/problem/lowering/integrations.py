"""The integrals that remain, as linear maps of local densities."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import EPSILON, placed
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.problem.lowering.rewriting import changed, located
from cmfn_cli.problem.lowering.separation import separated
from cmfn_cli.problem.lowering.variables import axis_of
from cmfn_cli.symbolic.distant import VARIABLE, Integral, Integration, Moved, Nonlocal, Over, dummies_in, outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.quadrature import product_weights
from cmfn_cli.symbolic.symbols import (
    Data,
    Expr,
    Pins,
    axes_in,
    constant_values,
    coordinate,
    has_constants,
    is_known,
    jets_in,
    nodes,
    normal,
    symbols_in,
)

_PROBES = 12  # points at which a kernel is tried
_VAST, _GENERIC = 0.1 / EPSILON, 0.37  # what 1/(1 - s) comes to at the end of a mapped interval; and a usual place


@dataclass(frozen=True)
class Integrations:
    domain: Domain
    constants: tuple[float, ...]  # values to try the kernels with
    place: Pins = ()  # of the condition that they stand in

    def __call__(self, expression: Expr) -> Expr:
        found = outermost(expression, (Integral, Over))
        return expression.xreplace(
            {node: (self._over if isinstance(node, Over) else self._along)(node) for node in found}
        )

    def _node(self, integration: Integration) -> Expr:
        if outermost(integration.density, (Moved,)) or dummies_in(integration.kernel) - {VARIABLE}:
            raise Refused("an inner integral's kernel may depend only on the variable of the integral around it")
        density = integration.density
        inner = {node: node.args[2] for node in outermost(density, (Nonlocal,))}
        outline = density.xreplace(inner)
        outline = outline.xreplace({jet.symbol: jet._replace(place=self.place).symbol for jet in jets_in(outline)})
        fixed = {symbol: sp.Rational(3, 7) for symbol in symbols_in(outline) if is_known(symbol)}
        others = frozenset().union(*map(symbols_in, (integration.kernel, *integration.bounds)))
        constants = sp.Add(*(symbol**2 for symbol in others if has_constants(symbol)))
        # A factor of its own, or the outline would cancel in u - integral(k*u).
        factor = 1 + sp.Rational(1 + zlib.crc32(str(integration).encode()), 2**32)
        return Nonlocal(Data(integration), VARIABLE, outline.xreplace(fixed) * (factor + constants))

    def _over(self, node: Expr) -> Expr:
        integrand, data, *variables = node.args
        running = [*map(coordinate, self.domain.space), *map(normal, self.domain.space)]
        outside = set(map(coordinate, self.domain.space)) & symbols_in(integrand)
        if outside:
            raise Refused("an integral over space cannot depend on the running point")
        factor, density = integrand.as_independent(*variables, as_Add=False)
        density = replace(self, place=())(density.xreplace(dict(zip(variables, running, strict=True))))
        return self(factor) * self._node(Integration(density, on=data.content.names))

    def _along(self, node: Expr) -> Expr:
        integrand, variable, *bounds = node.args
        axis, terms = axis_of(node), []
        if self.domain.region:
            raise Refused("on a region, an integral along one coordinate is not supported", "Write integral(EXPR).")
        for (kernel, density), factor in separated(integrand, variable, axis).items():
            if outermost(kernel, (Integral, Over)):
                raise Refused("an integral of a known function inside another integral is not supported")
            vast = self._vast_part(kernel, variable, axis or 0)
            density = replace(self, place=())((vast * density).xreplace({variable: coordinate(axis or 0)}))
            integration = Integration(density, axis or 0, (kernel / vast).xreplace({variable: VARIABLE}), tuple(bounds))
            terms.append(self(factor) * self._node(integration))
            self._check(integration)
        return sp.Add(*terms)

    def _vast_part(self, kernel: Expr, variable: Expr, axis: int) -> Expr:
        """The stretch of an infinite interval, unless the kernel's decay makes up for it: then the density must."""
        points = self.domain.sample(1).repeat(3, axis=0)
        low, high = self.domain.box[axis]
        places = np.array([low, high, low + _GENERIC * (high - low)])
        values = {**constant_values(self.constants), **dict.fromkeys(dummies_in(kernel), places[2]), variable: places}

        def is_vast(formula: Expr) -> bool:
            *ends, usual = np.abs(Evaluator(points)(formula, values))
            return any(0 < _VAST * usual < each < np.inf for each in ends)

        own = (each for each in sp.Mul.make_args(kernel) if symbols_in(each) == {variable})
        return sp.Mul(*filter(is_vast, own)) if is_vast(kernel) else sp.S.One

    def _check(self, own: Integration) -> None:
        assert own.axis is not None
        if any(map(dummies_in, own.bounds)):
            raise Refused("the bounds of an inner integral may depend only on the variable of the integral around it")
        points = placed(self.domain.sample(_PROBES), self.place)
        values = constant_values(self.constants)
        corners = np.vstack(
            [
                points,
                *(placed(points, [(k, end)]) for k in axes_in(sp.Tuple(*own.bounds)) for end in self.domain.box[k]),
            ]
        )
        reached = np.array(Evaluator(corners).many(own.bounds, values))
        low, high = self.domain.box[own.axis]
        slack = 1e-10 * (high - low)
        if own.density != 1 and not ((reached >= low - slack) & (reached <= high + slack)).all():
            raise Refused(
                "the integral reaches outside the domain", "Widen the domain, or limit the bounds with max and min."
            )
        span = np.array([reached.min(), reached.max()])
        if np.isnan(product_weights(own.kernel, own.bounds, own.axis, points, span, 4, values)[1]).any():
            remedy = "A singularity must be weaker than 1/s, and lie at a bound or at the running point."
            raise Refused("this integral does not converge, or its kernel is not real", remedy)


def _anchor(problem: Problem, condition: Condition) -> Pins:
    """A condition on integrals alone is the same anywhere along their axes."""
    domain = problem.domain
    found = outermost(condition.residual, (Integral, Over))
    pins = {pin for jet in jets_in(condition.residual) for pin in jet.place}
    for node in (inner for outer in found for kind in (Integral, Over) for inner in nodes(outer, kind)):
        if isinstance(node, Over):
            pins |= {(axis, float(domain.sample(50)[0, axis])) for axis in domain.space}
        elif (axis := axis_of(node)) is not None:
            pins.add((axis, domain.box[axis][0]))
    anchor = dict(sorted(pins))
    if set(anchor) & set(axes_in(condition.residual)):
        raise Refused("the condition does not say where it holds", "Give its place, or list it under 'equations'.")
    return tuple(anchor.items())


def with_integrations(problem: Problem) -> Problem:
    constants, conditions = (*problem.starts, 0.0, 0.0), []
    for condition in problem.conditions:
        if outermost(condition.residual, (Integral, Over)):
            is_alone = not condition.places and not condition.on
            with located(condition.place):
                place = _anchor(problem, condition) if is_alone else next(iter(condition.places), ())
            condition = changed(condition, Integrations(problem.domain, constants, place))
            condition = replace(condition, is_optional=is_alone)
        conditions.append(condition)
    equations = tuple(changed(each, Integrations(problem.domain, constants)) for each in problem.equations)
    return replace(problem, equations=equations, conditions=tuple(conditions))
