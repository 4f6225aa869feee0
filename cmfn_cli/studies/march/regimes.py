"""An ordinary system between events: each switch on the unknowns is held on one side, or slides along its surface.

Sliding follows Filippov (Differential Equations with Discontinuous Righthand Sides, 1988): the equations on the two
sides are mixed by a share, one more unknown, that keeps the switch at zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from cmfn_cli.solver.outcome import Fault
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, constant, contains, jets_in, number, symbols_in

BELOW, SLIDING, ABOVE = -1, 0, 1
CHATTER = Fault("unresolved", "no side of a switch suits the equations, and the solution cannot slide along it.")


@dataclass(frozen=True)
class Guard:
    """Positive while the regime holds. When it is not, the surface passes to the side named."""

    expression: Expr
    surface: Expr
    toward: int


@dataclass(frozen=True)
class Regime:
    sides: tuple[tuple[Expr, int], ...]  # for each surface that the equations reach
    residuals: tuple[Expr, ...]  # with one more for each surface slid along
    guards: tuple[Guard, ...]

    @property
    def sliding(self) -> list[Expr]:
        return [surface for surface, side in self.sides if side == SLIDING]


def sliding_warning(task: Task, surface: Expr, position: float) -> str:
    names = task.problem.names
    surface = surface.xreplace({constant(index): number(value) for index, value in enumerate(task.constants)})
    return (
        f"from {names.coordinates[task.marched or 0]} = {position:.8g} both sides of the switch at"
        f" {names.text(surface)} = 0 push the solution onto it, so it stays there while that lasts"
        " (Filippov's sliding solution)"
    )


@lru_cache(10_000)
def surface_of(switch: Expr) -> tuple[Expr, int]:
    """One form for all multiples of a switch, as x' and -2 x' are; and the sign of the multiple."""
    factor, rest = switch.as_coeff_Mul()
    terms = [term for term in sp.Add.make_args(rest) if jets_in(term)] or [rest]
    leading = min((term.as_coeff_Mul() for term in terms), key=lambda pair: sp.default_sort_key(pair[1]))[0]
    plain = sp.Add(*(term / leading for term in sp.Add.make_args(rest)))
    return plain.xreplace({one: sp.S.One for one in plain.atoms(sp.Float) if one == 1.0}), int(
        sp.sign(factor * leading)
    )


def frozen(expression: Expr, choose: Callable[[Expr], bool | None]) -> Expr:
    """Each `where` replaced by the branch chosen for its switch; one for which None is chosen stays."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = rebuilt(node) if contains(node, Where) else node
        return done[node]

    def rebuilt(node: Expr) -> Expr:
        if isinstance(node, Where):
            switch = visit(node.args[0])
            above = choose(switch) if symbols_in(switch) else bool(switch.evalf() > 0)
            return Where(switch, *map(visit, node.args[1:])) if above is None else visit(node.args[2 - above])
        parts = [visit(part) for part in node.args]
        if node.is_Pow and not node.exp.is_Integer and jets_in(parts[0]) and parts[0] != node.base:
            # A window may overshoot the event, where the root of a held branch would not be real.
            return Where(parts[0], parts[0] ** parts[1], (-parts[0]) ** parts[1])
        return node.func(*parts)

    return visit(expression)


def regime(residuals: Sequence[Expr], side_of: Callable[[Expr, int], int]) -> Regime:
    """`side_of` is asked once about each surface, and told the side on which its first `where` puts a zero."""
    sides: dict[Expr, int] = {}

    def mixed(residual: Expr, held: dict[Expr, int]) -> Expr:
        undecided: list[Expr] = []

        def choose(switch: Expr) -> bool | None:
            if undecided or not jets_in(switch):
                return None
            surface, sign = surface_of(switch)
            if surface not in sides:
                sides[surface] = side_of(surface, -sign)
            if side := held.get(surface, sides[surface]):
                return side * sign > 0
            undecided.append(surface)
            return None

        result = frozen(residual, choose)
        if not undecided:
            return result
        share = _share(undecided[0])
        above, below = (mixed(residual, held | {undecided[0]: side}) for side in (ABOVE, BELOW))
        return share * above + (1 - share) * below

    def _share(surface: Expr) -> Expr:
        sliding = [other for other, side in sides.items() if side == SLIDING]
        return Jet(len(residuals) + sliding.index(surface), (0,)).symbol

    equations = [mixed(residual, {}) for residual in residuals]
    guards = []
    for surface, side in sides.items():
        if side == SLIDING:
            equations.append(surface)
            guards += [Guard(_share(surface), surface, BELOW), Guard(1 - _share(surface), surface, ABOVE)]
        else:
            guards.append(Guard(side * surface, surface, -side))
    return Regime(tuple(sides.items()), tuple(equations), tuple(guards))
