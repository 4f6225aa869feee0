"""Are there as many conditions as the equations' order asks for?"""

from collections.abc import Sequence

import numpy as np

from cmfn_cli.arrays import Array, placed, scattered
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.sampling import surface
from cmfn_cli.problem.boundary import applies, pieces
from cmfn_cli.problem.coordinates import time_name
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.structure import structural_order
from cmfn_cli.symbolic.symbols import generic_values, jets_in, symbols_in


def check_counts(problem: Problem, place: Place, space_used: bool) -> None:
    """`space_used` says that an operator or a boundary depends on which coordinates are space."""
    region_axes = problem.domain.space if problem.domain.region else ()
    for axis in range(len(problem.box)):
        if axis not in region_axes:
            _check_axis(problem, axis, place, space_used)
    if region_axes:
        _check_region(problem, place)


def _space_note(problem: Problem, axis: int) -> str:
    verb = "is not" if axis in problem.domain.space else "is"
    name = problem.names.coordinates[axis]
    return f" If {name} {verb} a space coordinate, list those that laplacian and 'boundary' act on under 'space'."


def _is_singular(problem: Problem, axis: int) -> bool:
    """Whether the leading coefficient vanishes at an end, where boundedness may then stand for a condition."""
    low, high = problem.box[axis]
    points = scattered(problem.box, 64)
    for equation in problem.equations:
        jets = jets_in(equation.residual)
        top = max(jet.alpha[axis] for jet in jets)
        values = generic_values(equation.residual)
        slopes = [partial(equation.residual, jet.symbol) for jet in jets]
        leading = [jet.alpha[axis] == top for jet in jets]
        if (
            top == 1
            and len(problem.box) > 1
            and any(symbols_in(s) for s, lead in zip(slopes, leading, strict=True) if lead)
        ):
            return True  # which side needs the condition depends on the direction of the flow
        for end, inward in ((low, high - low), (high, low - high)):
            near, nearer = (
                np.abs(Evaluator(placed(points, [(axis, end + gap * inward)])).many(slopes, values)).max(axis=1)
                for gap in (1e-6, 1e-9)
            )
            if nearer[leading].max() < 0.1 * near[leading].max() or (nearer > 10 * near).any():
                return True
    return False


def _check_axis(problem: Problem, axis: int, place: Place, space_used: bool) -> None:
    name = problem.as_stated.names.coordinates[axis]
    order = structural_order([each.residual for each in problem.equations], axis)
    given = [condition for condition in problem.conditions if not condition.on and condition.pinned == (axis,)]
    points = scattered(problem.box, 4000 if any(symbols_in(condition.mask) for condition in given) else 1)
    covered = np.array(Evaluator(points).many(condition.mask for condition in given)).reshape(len(given), len(points))
    counts = covered.sum(axis=0)
    scalar = len(problem.equations) == 1
    others = tuple(other for other in range(len(problem.box)) if other != axis)
    in_space = axis in problem.domain.space
    # A coordinate wrongly taken for space gains order and sides; one wrongly left out loses order.
    note = _space_note(problem, axis) * (space_used and problem.domain.space != (axis,))

    def counted(point: int) -> tuple[str, list[Condition]]:
        near = f" near {problem.names.of_point(points[point, others], others)}" if np.ptp(counts) else ""
        text = f"the order in {name} is {order}, but {int(counts[point])} condition(s) fix a value of {name}{near}"
        return text, [condition for condition, holds in zip(given, covered[:, point], strict=True) if holds]

    if counts.min() < order and not _is_singular(problem, axis):
        text, present = counted(int(counts.argmin()))
        used = {pins[0][1] for condition in present for pins in condition.places}
        bare = [problem.names.of_point([end], (axis,)) for end in problem.box[axis] if end not in used]
        remedy = "Add one" + (f" at {bare[0]}." if bare and name != time_name(problem.names.coordinates) else ".")
        raise InputError(f"a condition is missing: {text}", place, remedy + note * in_space)
    # Systems may restate a value that an algebraic equation implies; the solve finds out if it disagrees.
    restating = not scalar and (len(problem.box) > 1 or len({condition.places for condition in given}) == 1)
    most = int(np.maximum(problem.orders[:, axis], 1).sum()) if restating or axis in problem.periodic else order
    counts = covered[[not condition.is_optional for condition in given]].sum(axis=0)
    if counts.max() > most and not (order == 1 and len(problem.box) > 1 and _is_singular(problem, axis)):
        text, present = counted(int(counts.argmax()))
        written = [condition for condition in present if not condition.text.startswith("periodic in")] or present
        raise InputError(f"there is a surplus condition: {text}", written[-1].place, "Remove one." + note)


def _coverage(problem: Problem) -> list[tuple[Array, str, Sequence[Condition]]]:
    """For parts of the boundary: a point, the shape's name, and the conditions there."""
    domain = problem.domain
    assert domain.region
    if len(domain.space) == 2:
        return [
            (piece.arc.middle[0], domain.region.names[piece.arc.index], piece.conditions)
            for piece in pieces(domain, problem.conditions)
        ]
    points, normals, _ = surface(domain.region, 14)
    conditions = [condition for condition in problem.conditions if condition.on]
    covered = np.array([applies(c, domain, points, normals) for c in conditions]).reshape(len(conditions), len(points))
    return [
        (
            points[index],
            next(name for name in domain.region.names[::-1] if domain.region.touches(name, points[index, None])[0]),
            [condition for condition, holds in zip(conditions, covered[:, index], strict=True) if holds],
        )
        for index in np.unique(covered, axis=1, return_index=True)[1]
    ]


def _check_region(problem: Problem, place: Place) -> None:
    orders = problem.orders[:, problem.domain.space].max(axis=1)
    needed = int((orders // 2).sum())
    parts = _coverage(problem)
    note = " If a coordinate is not space, list those that are under 'space'." * (len(problem.domain.space) > 2)
    for condition in problem.conditions:
        if condition.on and not any(condition in present for *_, present in parts):
            raise InputError("the condition applies nowhere on the region's boundary", condition.place)
    for point, shape, present in parts if needed else ():
        where = f"the boundary of '{shape}' near {problem.names.of_point(point, problem.domain.space)}"
        if len(present) < needed:
            cause = f"a condition is missing: {where} has {len(present) or 'no'} condition(s), and needs {needed}"
            raise InputError(cause, place, f"Add one 'on {shape}'." + note)
        if len(present) > (needed if len(orders) == 1 else int(((orders + 1) // 2).sum())):
            cause = f"{where} has two conditions where one is needed: '{present[-2].text}' and '{present[-1].text}'"
            raise InputError(cause, present[-1].place, "Remove one, or limit them with 'where'." + note)
