"""Every zero of an expression, however narrow, by interval branch and bound."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.symbolic.boxes import Boxes, blamed_axes
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.functions import Atan2
from cmfn_cli.symbolic.intervals import Enclosure, Range, coordinate_ranges
from cmfn_cli.symbolic.piecewise import is_jump
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, coordinate, nodes

_HALVINGS = 60  # take an interval to the last bit
_FINEST = 1e-18  # of an axis; beside zero, floating point alone would allow hundreds of cuts more
_OVERLAP = 1e-3  # of a box, on each side: a zero on its edge, as round periods put there, must not hang on rounding
_MOST_BOXES = 20_000  # at once, in the search for a pole


class TooManySwitches(Exception):
    """The expression changes sign more often than the limit, or is zero but for rounding."""


def bracket(same_as_low: Callable[[Array], Array], low: Array, high: Array, halvings: int) -> tuple[Array, Array]:
    """Close on both sides of where a test flips between each low and high, which may be numbers or points."""
    for _ in range(halvings if len(low) else 0):
        middle = (low + high) / 2
        stays = np.reshape(same_as_low(middle), (-1, *[1] * (low.ndim - 1)))
        low = np.where(stays, middle, low)
        high = np.where(stays, high, middle)
    return low, high


def bisect(same_as_low: Callable[[Array], Array], low: Array, high: Array, halvings: int = _HALVINGS) -> Array:
    """Where a test flips between each low and high, to rounding."""
    low, high = bracket(same_as_low, low, high, halvings)
    return (low + high) / 2


def centred_range(expression: Expr, boxes: Boxes) -> tuple[Range, list[Range]]:
    """The enclosure, tightened by the mean-value form so that terms which cancel do not widen it; and its slopes."""
    enclose = Enclosure(coordinate_ranges(*boxes))
    axes = axes_in(expression)
    plain = enclose(expression)
    slopes = [enclose(partial(expression, coordinate(axis))) for axis in axes]
    jumps = [enclose(node.args[0]).straddles for node in nodes(expression, Where) if is_jump(node)]
    for angle in nodes(expression, Atan2):  # its branch cut
        across, along = map(enclose, angle.args)
        jumps.append((along.low < 0) & (across.low < 0) & (across.high >= 0))
    with np.errstate(all="ignore"):
        reach = sum(slope.magnitude * boxes.widths[:, axis] / 2 for axis, slope in zip(axes, slopes, strict=True))
        smooth = ~np.any(np.broadcast_arrays(plain.width > 1e300, *jumps), axis=0)
        middle = np.where(smooth, Evaluator(boxes.centres)(expression), np.nan)
        tight = plain._replace(low=np.fmax(plain.low, middle - reach), high=np.fmin(plain.high, middle + reach))
    return tight, [Range(np.where(smooth, s.low, -np.inf), np.where(smooth, s.high, np.inf)) for s in slopes]


def _turns_at_zero(values_at: Callable[[Array], Array]) -> bool:
    before, at, after = np.sign(values_at(np.array([-1e-300, 0.0, 1e-300])))
    return bool(at == 0 or before != after)


@lru_cache(4096)
def sign_changes(switch: Expr, box: Box) -> tuple[float, ...]:
    """The places strictly inside the box where a function of one coordinate changes sign."""
    (axis,) = axes_in(switch)
    (low, high), along = box[axis], np.arange(len(box)) == axis

    def values_at(positions: Array) -> Array:
        return Evaluator(np.repeat(positions[:, None], len(box), axis=1))(switch)

    # Probes are added until the switch has one sign, or is monotone, between each and the next.
    whole = pending = Boxes.of(box)
    probes = [np.array([low, high])]
    while pending.size:
        if pending.size > limits.SWITCHES:
            raise TooManySwitches
        pending = pending.split(np.tile(along, (pending.size, 1)))[0]
        probes.append(pending.low[:, axis])
        margin = _OVERLAP * pending.widths
        wider = Boxes(np.maximum(pending.low - margin, whole.low), np.minimum(pending.high + margin, whole.high))
        value, (slope,) = centred_range(switch, wider)
        room = pending.divisible[:, axis] & (pending.widths[:, axis] > _FINEST * (high - low))
        pending = pending.take(value.straddles & (slope.least == 0) & room)
    positions = np.unique(np.concatenate(probes))
    signs = values_at(positions) > 0
    flips = np.flatnonzero(signs[1:] != signs[:-1])
    if len(flips) > limits.SWITCHES:
        raise TooManySwitches
    roots = bisect(lambda middle: (values_at(middle) > 0) == signs[flips], positions[flips], positions[flips + 1])
    if low < 0 < high and _turns_at_zero(values_at):  # which halving never quite reaches
        roots[np.abs(roots) < _FINEST * (high - low)] = 0.0
    # A switch that is exactly zero at an end changes sign there, and not a little way in.
    zeros = np.array([low, high])[values_at(np.array([low, high])) == 0]
    return tuple(r for r in roots.tolist() if low < r < high and all(are_apart(r, end, high - low) for end in zeros))


def are_apart(first: float, second: float, length: float) -> bool:
    """Whether two positions on an axis of this length differ by more than the rounding of a formula."""
    return abs(first - second) > 1e-13 * abs(first) + 2e-15 * length


def hazards(expression: Expr) -> Iterator[Expr]:
    """Functions that are zero wherever the expression may have a pole, a kink or a branch cut."""
    for node in nodes(expression):
        if not axes_in(node):
            continue
        if node.is_Pow and not (node.exp.is_Integer and node.exp >= 0):
            yield node.base
        elif node.func in (sp.log, sp.bessely, sp.besselk):
            yield node.args[-1]
        elif node.func in (sp.asin, sp.acos, sp.acosh, sp.atanh):
            yield 1 - node.args[0] ** 2
        elif node.func in (sp.tan, sp.cot):
            yield sp.sin(2 * node.args[0])
        elif node.func is Atan2:
            yield node.args[0] ** 2 + Where(node.args[1], node.args[1] ** 2, 0)


def may_vanish_inside(expression: Expr, box: Box) -> bool:
    """False only if the expression keeps clear of zero, except at the sides of the box."""
    if not axes_in(expression):
        return False
    whole, margin = Boxes.of(box), 1e-6 * lengths(box)
    pending = Boxes(whole.low + margin, whole.high - margin)
    while pending.size <= _MOST_BOXES:
        value = centred_range(expression, pending)[0]
        doubtful = np.broadcast_to(value.least == 0, pending.size)
        if not doubtful.any():
            return False
        axes = (blamed_axes(value.spread, pending) & (pending.widths > 1e-12 * lengths(box)))[doubtful]
        if not axes.any(axis=1).all():
            return True
        pending = pending.take(doubtful).split(axes)[0]
    return True
