"""Where expressions jump or kink."""

from collections.abc import Callable

import numpy as np

from cmfn_cli.arrays import Array, Box
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, is_known, nodes, symbols_in

_PROBES = 4001


def bisect(same_as_low: Callable[[Array], Array], low: Array, high: Array, halvings: int = 60) -> Array:
    """Where a test flips between each low and high, to rounding."""
    for _ in range(halvings if len(low) else 0):
        middle = (low + high) / 2
        stays = same_as_low(middle)
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    return (low + high) / 2


def aligned_axis(switch: Expr) -> int | None:
    """The one coordinate that the switch depends on, if there is just one."""
    return axes_in(switch)[0] if is_known(switch) and len(axes_in(switch)) == 1 else None


def factors(switch: Expr) -> list[Expr]:
    """The parts whose signs decide the switch: x*y > 0 changes across two coordinate planes."""
    return (
        [part for part in switch.args if symbols_in(part)] if switch.is_Mul and len(axes_in(switch)) > 1 else [switch]
    )


def sign_changes(switch: Expr, box: Box) -> list[float]:
    """The places strictly inside the box where a function of one coordinate changes sign."""
    low, high = box[axes_in(switch)[0]]

    def values(positions: Array) -> Array:
        return Evaluator(np.repeat(positions[:, None], len(box), axis=1))(switch)

    probes = np.linspace(low, high, _PROBES)
    # An interval narrower than the probes' spacing still surrounds an extreme value.
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values(probes)))) != 0)[:50]
    probes = np.unique(np.concatenate([probes, *(np.linspace(probes[i], probes[i + 2], _PROBES) for i in turns)]))
    signs = values(probes) > 0
    flips = np.flatnonzero(signs[1:] != signs[:-1])
    roots = bisect(lambda middle: (values(middle) > 0) == signs[flips], probes[flips], probes[flips + 1])
    margin = 1e-12 * (high - low)
    return [float(root) for root in roots if low + margin < root < high - margin]


def aligned_breaks(expression: Expr, box: Box) -> list[tuple[int, float]]:
    """Each (axis, position) at which the expression switches along a coordinate plane."""
    switches = dict.fromkeys(part for node in nodes(expression, Where) for part in factors(node.args[0]))
    return [
        (axis, root)
        for switch in switches
        if (axis := aligned_axis(switch)) is not None
        for root in sign_changes(switch, box)
    ]


def distinct(values: list[float], length: float) -> tuple[float, ...]:
    """Sorted, with values that differ only by rounding merged."""
    kept: list[float] = []
    for value in sorted(values):
        if not kept or value - kept[-1] > 1e-12 * length:
            kept.append(value)
    return tuple(kept)


def switches_at(expression: Expr, points: Array) -> bool:
    """Whether the expression takes both branches of some switch among the points."""
    evaluate = Evaluator(points)
    values = (evaluate(node.args[0]) for node in nodes(expression, Where) if is_known(node.args[0]))
    return any((value > 0).any() and (value <= 0).any() for value in values)
