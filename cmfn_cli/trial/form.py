"""The parts of a trial function u = G + w N."""

from dataclasses import dataclass

import sympy as sp

from cmfn_cli.symbolic.symbols import Expr, Pins

Functional = tuple[tuple[float, int, float], ...]  # a sum of (position, derivative order, coefficient)


@dataclass(frozen=True)
class Rule:
    """The conditions along one axis. Each polynomial gives 1 under its own functional and 0 under the others."""

    axis: int
    functionals: tuple[Functional, ...]
    polynomials: tuple[Expr, ...]


@dataclass(frozen=True)
class Pin:
    """A value fixed at one point; the profile is 1 there and upsets no other condition."""

    place: Pins
    profile: Expr


@dataclass(frozen=True)
class Form:
    """Turns any N into a function that satisfies the conditions with zero data: project, weigh, then pin."""

    weight: Expr = sp.S.One
    projections: tuple[Rule, ...] = ()
    pin: Pin | None = None


@dataclass(frozen=True)
class Ansatz:
    """One unknown's trial function."""

    lift: Expr = sp.S.Zero  # G
    form: Form = Form()
    rules: tuple[Rule, ...] = ()  # every axis's conditions, whether a factor of w or a projection
    level: Expr = sp.S.One  # the factor of w that vanishes on a region's boundary

    def fixed_derivatives(self, axis: int, position: float) -> int:
        """How many derivatives, from the zeroth on, the conditions fix at a position along an axis."""
        alone = {f[0][:2] for rule in self.rules if rule.axis == axis for f in rule.functionals if len(f) == 1}
        return next(order for order in range(len(alone) + 1) if (position, order) not in alone)
