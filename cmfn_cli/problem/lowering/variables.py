"""Integrals in a normal form: along one axis, with the unknowns taken right at the variable; or over space."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.geometry.region import BOUNDARY, BOX, SOLID
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.conditions import named_sides
from cmfn_cli.problem.definition import Domain, Problem
from cmfn_cli.problem.integrals import definite_integral
from cmfn_cli.problem.lowering.rewriting import with_residuals
from cmfn_cli.problem.lowering.sides import faces
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.distant import Integral, Moved, Over, Pieces, outermost
from cmfn_cli.symbolic.symbols import Data, Expr, Pins, nodes, number, symbols_in

SIDE = "side "  # begins a piece's name that gives the axis and the end of a face of the box, as in "side 0 1"


def axis_of(node: Expr) -> int | None:
    """Along which an integral runs; None if its integrand has no unknown that varies with it."""
    positions = (each.position for each in nodes(node.args[0], Moved))
    return next((axis for each in positions for axis, at in enumerate(each) if node.args[1] in symbols_in(at)), None)


@dataclass(frozen=True)
class PlainVariables:
    domain: Domain
    boundary: list[Pins]  # the faces that make it up, on a plain box

    def __call__(self, expression: Expr) -> Expr:
        changes = {}
        for node in outermost(expression, (Integral, Over)):
            within = node.func(self(node.args[0]), *node.args[1:])
            changes[node] = self._over(within) if isinstance(within, Over) else _at_variable(within)
        return expression.xreplace(changes)

    def _face(self, name: str) -> list[Pins]:
        if name in (BOUNDARY, BOX):
            return self.boundary
        if name not in (sides := named_sides(self.domain)):
            known = [BOUNDARY, *sides, *(self.domain.region.names if self.domain.region else ())]
            raise Refused(f"'{name}' is not a side, or a shape of the region", suggest(name, known))
        return [sides[name]]

    def _over(self, node: Expr) -> Expr:
        integrand, data, *variables = node.args
        box, space, region, names = self.domain.box, self.domain.space, self.domain.region, data.content.names
        if len(space) == 1:
            position, normal = variables
            ends = [face[0][1] for name in names for face in self._face(name)]
            if not names:
                low, high = map(number, box[space[0]])
                return definite_integral(position, low, high, integrand)
            outward = (sp.Integer(1 if end == box[space[0]][1] else -1) for end in ends)
            pairs = zip(map(number, ends), outward, strict=True)
            return sp.Add(*(integrand.xreplace({position: end, normal: sign}) for end, sign in pairs))
        if names and region and len(space) > 2:
            raise Refused("an integral over the surface of a solid shape is not supported")
        if len(space) > SOLID and (region or names):
            raise Refused("beyond three dimensions, an integral over a region or a boundary is not supported")
        return Over(integrand, Data(Pieces(self.pieces(names))), *variables)

    def pieces(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The region's own names, and the faces of the box that the others stand for."""
        box, region = self.domain.box, self.domain.region
        own = [name for name in names if region and name in (BOUNDARY, *region.names)]
        others = (face[0] for name in names if name not in own for face in self._face(name))
        return tuple(dict.fromkeys([*own, *(f"{SIDE}{axis} {box[axis].index(end)}" for axis, end in others)]))


def _at_variable(node: Expr) -> Expr:
    """The integral of k(s) y(t - s) is that of k(t - s) y(s)."""
    if not isinstance(node, Integral):
        return node
    integrand, variable, *bounds = node.args
    places = {
        (axis, at) for each in nodes(integrand, Moved) for axis, at in enumerate(each.position) if at.has(variable)
    }
    if len(places) > 1:
        raise Refused("an integral over the unknowns at two places at once, as in y(s)*y(x - s), is not supported")
    position = places.pop()[1] if places else variable
    if position == variable:
        return node
    slope = partial(position, variable)
    origin = position.xreplace({variable: 0})
    if variable in symbols_in(slope):
        raise Refused("inside an integral, an unknown's argument must be linear in the variable")
    changed = integrand.xreplace({variable: (variable - origin) / slope, position: variable}) / slope
    low, high = (sp.expand_mul(origin + slope * bound) for bound in bounds)
    is_reversed = slope.is_number and slope < 0
    return Integral(-changed, variable, high, low) if is_reversed else Integral(changed, variable, low, high)


def with_plain_variables(problem: Problem) -> Problem:
    found = {node for each in problem.statements for kind in (Integral, Over) for node in nodes(each.residual, kind)}
    if len(found) > limits.INTEGRALS:
        raise InputError(f"there are more integrals than the limit of {limits.INTEGRALS}", problem.equations[0].place)
    if not found:
        return problem
    with np.errstate(all="ignore"):
        return with_residuals(problem, PlainVariables(problem.domain, faces(problem.domain, problem.periodic)))


def side_of(name: str) -> tuple[int, int]:
    """The axis and the end that a side's name gives."""
    axis, end = name.removeprefix(SIDE).split()
    return int(axis), int(end)
