"""The jump conditions that `where` inside a derivative and `delta` imply."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import sympy as sp

from cmfn_cli.arrays import EPSILON, Array, Box, placed, replaced, scattered
from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Condition, Equation, Flux, Interface, Problem, Transmission
from cmfn_cli.symbolic.calculus import expanded, partial
from cmfn_cli.symbolic.evaluate import Evaluator, value_of
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.piecewise import is_jump
from cmfn_cli.symbolic.switches import aligned_axis, distinct, factors, inner_roots
from cmfn_cli.symbolic.symbols import (
    Delta,
    Expr,
    Slope,
    Where,
    at,
    axes_in,
    contains,
    coordinate,
    is_known,
    jets_in,
    nodes,
    symbols_in,
)
from cmfn_cli.symbolic.zeros import are_apart, bracket

_HALVINGS = 45  # of a chord: its ends then still lie clear of the rounding of a switch
_SAME = 1e-9  # relative: a known function that changes by less across a curve is continuous there


def find_interfaces(equations: Sequence[Equation], problem: Problem) -> tuple[Interface, ...]:
    """Those on coordinate planes. `equations` still hold their unexpanded derivatives and deltas."""
    orders, box, names = problem.orders, problem.box, problem.names
    curved = problem.cut_axes if problem.cut_axes == problem.domain.space else ()
    planes = [plane for equation in equations for plane in _planes(equation, box, curved)]
    return tuple(
        interface_at(equations, orders[:, axis], box, names, axis, position)
        for axis, (low, high) in enumerate(box)
        for position in distinct([position for along, position in planes if along == axis], high - low)
    )


def impulse_warnings(equations: Sequence[Equation], problem: Problem) -> tuple[str, ...]:
    """A delta times what it makes jump has several usual meanings."""
    found = []
    for interface, equation in product(problem.interfaces, (e for e in equations if contains(e.residual, Delta))):
        axis = interface.axis
        load = _integrated(equation, problem.orders[:, axis], problem.box, axis, interface.position)[1]
        if any(jet.alpha[axis] >= interface.continuous[jet.unknown] for jet in jets_in(load)):
            found.append(
                f"{equation.place}: delta multiplies a value that jumps there, and takes the mean of its two sides."
                " If you mean the limit of a short pulse, write that pulse."
            )
    return tuple(dict.fromkeys(found))


def find_transmission(equations: Sequence[Equation], problem: Problem) -> Transmission | None:
    """What holds across a jump of any direction; None if no jump stands inside a derivative."""
    balances = []
    nested = dict[Expr, set[int]]()
    continuous = problem.orders.max(axis=1)
    for equation in (each for each in equations if contains(each.residual, Slope)):
        terms = []
        for axis in range(len(problem.box)):
            balance, _, inner = _integrated(equation, problem.orders[:, axis], problem.box, axis, np.nan)
            terms += [Flux(axis, coefficient, flux) for coefficient, flux in balance]
            for flux in inner:
                nested.setdefault(flux, set()).add(axis)
                if not jets_in(flux) and problem.has_curved_switches and _jumps(flux, problem.box):
                    raise InputError(
                        "no derivative of an unknown can balance the jump in this equation", equation.place
                    )
        balances.append(tuple(terms))
    for flux in [*(term.flux for terms in balances for term in terms), *nested]:
        for unknown in {jet.unknown for jet in jets_in(flux)}:
            highest = max(sum(jet.alpha) for jet in jets_in(flux) if jet.unknown == unknown)
            continuous[unknown] = min(continuous[unknown], _continuous_orders(unknown, highest, problem))
    fluxes = tuple((flux, tuple(sorted(axes))) for flux, axes in nested.items() if jets_in(flux))
    return Transmission(tuple(continuous.tolist()), tuple(balances), fluxes) if balances else None


def _continuous_orders(unknown: int, highest: int, problem: Problem) -> int:
    """A flux frees the derivative of an unknown that leads it, but not one that merely appears in it."""
    order = int(problem.orders[unknown].max())
    is_nested = order > 2 and highest >= order // 2
    return highest if highest == order - 1 or is_nested else order


def _beside_crossings(switch: Expr, starts: Array, ends: Array) -> tuple[Array, Array]:
    sides = Evaluator(starts)(switch) > 0
    crossing = sides != (Evaluator(ends)(switch) > 0)
    return bracket(
        lambda at: (Evaluator(at)(switch) > 0) == sides[crossing], starts[crossing], ends[crossing], _HALVINGS
    )


def _jumps(function: Expr, box: Box) -> bool:
    """Whether a known function is discontinuous across one of its switches."""
    starts = scattered(box, 2000)
    ends = scattered(box, 2000, skip=7919)
    size = np.nanmax(np.abs(Evaluator(starts)(function)))
    for switch in (node.args[0] for node in nodes(function, Where)):
        low, high = _beside_crossings(switch, starts, ends)
        if (np.abs(Evaluator(low)(function) - Evaluator(high)(function)) > _SAME * size).any():
            return True
    return False


def _planes(equation: Equation, box: Box, curved: tuple[int, ...]) -> Iterator[tuple[int, float]]:
    """A jump that depends on the `curved` axes alone may have any shape."""
    for slope in nodes(equation.residual, Slope):
        jumps = (node for node in nodes(expanded(slope.args[0]), Where) if is_jump(node))
        for switch in (part for node in jumps for part in factors(node.args[0])):
            if int(slope.args[1]) not in axes_in(switch) and not jets_in(switch):
                continue
            if (axis := aligned_axis(switch)) is not None:
                yield from ((axis, root) for root in inner_roots(switch, box))
            elif not is_known(switch) or not set(axes_in(switch)) <= set(curved):
                cause = (
                    "a jump inside a derivative needs a fixed place: a coordinate plane, or a curve or surface in space"
                )
                raise InputError(cause, equation.place, "Smooth the jump with tanh.")
    for delta in nodes(equation.residual, Delta):
        yield _load(delta, equation, box)[:2]


def _load(delta: Expr, equation: Equation, box: Box) -> tuple[int, float, float]:
    """A point load's axis, position and strength."""
    axis = aligned_axis(argument := delta.args[0])
    if axis is None or symbols_in(slope := partial(argument, coordinate(axis))):
        raise InputError("delta takes one coordinate minus a constant, as in delta(x - 0.5)", equation.place)
    position = -value_of(at(argument, ((axis, 0.0),))) / value_of(slope)
    if not box[axis][0] < position < box[axis][1]:
        raise InputError("the point load must lie inside the domain", equation.place, "At an end, make it a condition.")
    return axis, position, 1 / abs(value_of(slope))


def side_gap(ends: tuple[float, float]) -> float:
    """The offset that puts a place on one side of a plane across this interval."""
    return 8 * EPSILON * max(map(abs, ends))


def interface_at(
    equations: Sequence[Equation], orders: Array, box: Box, names: Names, axis: int, position: float
) -> Interface:
    gap = side_gap(box[axis])
    before, after = (((axis, position + side * gap),) for side in (-1, 1))
    conditions = []
    continuous = [max(int(order), 1) for order in orders]
    for equation in equations:
        balance, load, inner = _integrated(equation, orders, box, axis, position)
        for terms, extra in [(balance, load), *(([(sp.S.One, flux)], sp.S.Zero) for flux in inner)]:
            residual = sp.Add(
                (at(extra, before) + at(extra, after)) / 2,
                *((at(k, before) + at(k, after)) / 2 * (at(flux, after) - at(flux, before)) for k, flux in terms),
            )
            if jets_in(residual):
                text = f"jump condition at {names.coordinates[axis]} = {position:.12g}"
                conditions.append(Condition(text, equation.place, residual))
                for unknown in range(len(orders)):
                    found = [jet.alpha[axis] for _, flux in terms for jet in jets_in(flux) if jet.unknown == unknown]
                    continuous[unknown] = min(continuous[unknown], max(found, default=continuous[unknown]))
            elif not is_known(residual) or _is_sizeable(residual, [flux for _, flux in terms], box, (axis, position)):
                raise InputError("no derivative of an unknown can balance the jump in this equation", equation.place)
    return Interface(axis, position, tuple(continuous), tuple(conditions))


def _is_sizeable(jump: Expr, fluxes: list[Expr], box: Box, plane: tuple[int, float]) -> bool:
    points = scattered(box, 200)
    size = max((np.abs(Evaluator(points)(flux)).max() for flux in fluxes if is_known(flux)), default=0.0)
    return bool(np.abs(Evaluator(placed(points, [plane]))(jump)).max() > 1e-12 * size)


def _integrated(
    equation: Equation, orders: Array, box: Box, axis: int, position: float
) -> tuple[list[tuple[Expr, Expr]], Expr, list[Expr]]:
    """The equation integrated across the plane: (coefficient, flux) terms, the load, and the fluxes nested inside."""
    marks = {node: sp.Dummy() for kind in (Slope, Delta) for node in nodes(equation.residual, kind)}
    outer = equation.residual.xreplace(marks)
    singular = {mark: node for node, mark in marks.items() if mark in symbols_in(outer)}
    fluxes = {mark: node.args[0] for mark, node in singular.items() if isinstance(node, Slope) and node.args[1] == axis}
    for jet in jets_in(outer):
        if jet.alpha[axis] == orders[jet.unknown] > 0:
            fluxes[jet.symbol] = jet._replace(alpha=replaced(jet.alpha, axis, jet.alpha[axis] - 1)).symbol

    def coefficient(symbol: Expr) -> Expr:
        factor = partial(outer, symbol)
        if symbols_in(factor) & (set(singular) | set(fluxes)):
            cause = "the equation must be linear in delta and in the derivative of a jump"
            raise InputError(cause, equation.place, "Point sources in two or more dimensions are not supported.")
        return factor

    load = sp.S.Zero
    for mark, node in singular.items():
        if isinstance(node, Delta):
            along, place, strength = _load(node, equation, box)
            if along == axis and not are_apart(place, position, box[axis][1] - box[axis][0]):
                load += strength * coefficient(mark)
    inner = [node.args[0] for flux in fluxes.values() for node in nodes(flux, Slope) if node.args[1] == axis]
    return [(coefficient(symbol), expanded(flux)) for symbol, flux in fluxes.items()], load, list(map(expanded, inner))
