"""Where expressions jump or kink."""

from collections.abc import Iterable

from cmfn_cli.arrays import Array, Box
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, is_known, is_of_coordinates, nodes, symbols_in
from cmfn_cli.symbolic.zeros import are_apart, sign_changes


def aligned_axis(switch: Expr) -> int | None:
    """The one coordinate that the switch depends on, if there is just one."""
    plain = is_of_coordinates(switch)
    return axes_in(switch)[0] if plain and len(axes_in(switch)) == 1 else None


def factors(switch: Expr) -> list[Expr]:
    """The parts whose signs decide the switch: x*y > 0 changes across two coordinate planes."""
    return (
        [part for part in switch.args if symbols_in(part)] if switch.is_Mul and len(axes_in(switch)) > 1 else [switch]
    )


def inner_roots(switch: Expr, box: Box) -> list[float]:
    """Where a switch of one coordinate changes sign, leaving out what only rounding puts inside the box."""
    low, high = box[axes_in(switch)[0]]
    return [root for root in sign_changes(switch, box) if all(are_apart(root, end, high - low) for end in (low, high))]


def aligned_breaks(expression: Expr, box: Box) -> list[tuple[int, float]]:
    """Each (axis, position) at which the expression switches along a coordinate plane."""
    switches = dict.fromkeys(part for node in nodes(expression, Where) for part in factors(node.args[0]))
    return [
        (axis, root)
        for switch in switches
        if (axis := aligned_axis(switch)) is not None
        for root in inner_roots(switch, box)
    ]


def distinct(values: Iterable[float], length: float) -> tuple[float, ...]:
    """Sorted, with values that differ only by rounding merged."""
    kept: list[float] = []
    for value in sorted(values):
        if not kept or are_apart(value, kept[-1], length):
            kept.append(value)
    return tuple(kept)


def switches_at(expression: Expr, points: Array) -> bool:
    """Whether the expression takes both branches of some switch among the points."""
    evaluate = Evaluator(points)
    values = (evaluate(node.args[0]) for node in nodes(expression, Where) if is_known(node.args[0]))
    return any((value > 0).any() and (value <= 0).any() for value in values)
