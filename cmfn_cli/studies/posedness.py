"""What a problem's coefficients say about its conditions, before anything is solved."""

from collections.abc import Iterator

import numpy as np

from cmfn_cli.arrays import Array, lengths, placed
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.sampling import boundary
from cmfn_cli.model.fields import evaluate
from cmfn_cli.problem.boundary import applies, embedded
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.solver.outcome import Fault
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.start import initial_point
from cmfn_cli.symbolic.calculus import partial, partials
from cmfn_cli.symbolic.dispersion import exponents
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.structure import structural_order
from cmfn_cli.symbolic.symbols import Jet, jets_in

_POINTS = 60
_SHORT_WAVES = np.array([1e6, 1e9, 1e12])  # in a length of the domain; shorter than any physical cut-off
_GROWS = 1e-4  # an exponent's real part, over its size, beyond what rounding could give
_TANGENT = 1e-9  # of the fastest speed: a slower one runs along the boundary


def _slopes(task: Task, points: Array) -> list[dict[Jet, Array]]:
    """Of the equations at the guess, which on the boundary has the data that are built in."""
    start = task.guess
    return [
        {jet: evaluate(slope, start, points, task.constants) for jet, slope in partials(each).items()}
        for each in task.residuals
    ]


def _leads_are_known(task: Task) -> bool:
    """Whether the coefficients of the derivatives are free of the unknowns."""
    return not any(jets_in(partial(each, j.symbol)) for each in task.residuals for j in jets_in(each) if any(j.alpha))


def _cauchy_surfaces(task: Task) -> Iterator[tuple[int, float]]:
    """Each axis along which a full set of conditions stands at one position."""
    problem = task.problem
    for axis in range(len(problem.box)) if len(problem.box) > 1 else ():
        fixing = [condition for condition in problem.conditions if not condition.on and condition.pinned == (axis,)]
        positions = {place[0][1] for condition in fixing for place in condition.places}
        if len(positions) == 1 and len(fixing) >= structural_order(task.residuals, axis) > 0:
            yield axis, positions.pop()


def ill_posedness(task: Task) -> Fault | None:
    """Hadamard's test: from data on one surface, ever shorter waves must not grow ever faster."""
    problem = task.problem
    for axis, position in _cauchy_surfaces(task):
        points = problem.domain.sample(_POINTS)
        if not _leads_are_known(task):
            if any(not c.on and c.pinned == (axis,) for c in task.trial.fitted):
                continue
            points = placed(points, [(axis, position)])
        directions = [np.sign(end - position) for end in problem.box[axis] if end != position]
        slopes = _slopes(task, points)
        others = np.delete(np.eye(len(problem.box)), axis, axis=0)
        for heading in (*others, others.sum(axis=0)):
            found = exponents(slopes, axis, np.outer(_SHORT_WAVES, heading / lengths(problem.box)))
            for direction in directions:
                rates = np.where(direction * found.real > _GROWS * np.abs(found), direction * found.real, 0).max(
                    axis=-1
                )
                if ((rates[:, 0] > 0) & (rates[:, 1:] > 3 * rates[:, :-1]).all(axis=1)).any():
                    return _ill_posed(problem, axis, position)
    return None


def _ill_posed(problem: Problem, axis: int, position: float) -> Fault:
    name = problem.names.coordinates[axis]
    if problem.orders[:, axis].max() == 1 and axis not in problem.domain.space:
        cause, remedy = "the equation diffuses backward from its initial values", "Check its signs."
    else:
        cause = (
            f"every condition in {name} is at {name} = {position:.6g}, and such Cauchy data do not suit this equation"
        )
        remedy = "Move a condition to the opposite side, or check the signs."
    return Fault("ill_posed", f"the problem is ill-posed: {cause}, so ever shorter waves grow ever faster. {remedy}")


def _sides(problem: Problem, marched: int | None) -> Iterator[tuple[Array, Array, list[tuple[Condition, Array]]]]:
    """Parts of the boundary: points, outward normals, and each condition with the points that it covers."""
    domain = problem.domain
    if domain.region:
        points, normals, _ = boundary(domain.region, 12)
        given = [(c, applies(c, domain, points, normals)) for c in problem.conditions if c.on]
        yield embedded(domain, points), embedded(domain, normals, np.zeros(len(domain.box))), given
    for axis, ends in enumerate(domain.box):
        given_here = [c for c in problem.conditions if not c.on and c.pinned == (axis,)]
        on_sides = all(len(c.places) == 1 for c in given_here)  # periodic ones let everything through
        if axis != marched and on_sides and not (domain.region and axis in domain.space):
            for end, outward in zip(ends, (-1.0, 1.0), strict=True):
                points = placed(domain.sample(_POINTS), [(axis, end)])
                normals = np.tile(outward * np.eye(len(domain.box))[axis], (len(points), 1))
                given = [(c, Evaluator(points)(c.mask) > 0) for c in given_here if c.places[0][0][1] == end]
                yield points, normals, given


def _speeds(task: Task, marched: int | None, points: Array, normals: Array) -> Array:
    """For each point, the speed of each characteristic along the outward normal."""
    count = len(task.unknowns)
    across, along = np.zeros((2, len(points), count, count))
    for row, each in enumerate(_slopes(task, points)):
        for jet, slope in each.items():
            across[:, row, jet.unknown] += slope * (normals @ jet.alpha)
            along[:, row, jet.unknown] += slope * (marched is not None and jet.alpha[marched])
    matrices = np.nan_to_num(across if marched is None else np.linalg.pinv(np.nan_to_num(along)) @ across)
    return np.linalg.eigvals(matrices).real


def check_inflow(task: Task) -> None:
    """A first-order system needs a condition wherever a characteristic enters; one where it leaves is no substitute."""
    problem, initial = task.problem, initial_point(task.problem)
    if len(problem.box) == 1 or any(sum(jet.alpha) > 1 for each in task.residuals for jet in jets_in(each)):
        return
    marched = initial[0] if initial else None
    is_known = _leads_are_known(task)
    if initial:
        directions = [np.sign(end - initial[1]) for end in problem.box[initial[0]] if end != initial[1]]
        fixed = not any(not c.on and c.pinned == (marched,) for c in task.trial.fitted)
        if problem.orders[:, marched].min() == 0 or not (is_known or fixed):
            return
    elif len(task.unknowns) > 1 or not is_known:
        return
    parts = []
    for points, normals, given in _sides(problem, marched):
        points = points if is_known or not initial else placed(points, [initial])
        parts.append((points, _speeds(task, marched, points, normals), given))
    slow = _TANGENT * max((np.abs(speeds).max(initial=0.0) for _, speeds, _ in parts), default=0.0)
    # A steady flow may be followed either way, as long as it is one way throughout.
    lacks = [_lacking(problem, parts, direction, slow) for direction in (directions if initial else (1.0, -1.0))]
    if (any if initial else all)(lacks):
        raise next(error for error in lacks if error)


def _lacking(problem: Problem, parts: list, direction: float, slow: float) -> InputError | None:
    bare, surplus = None, None
    for points, speeds, given in parts:
        entering = (direction * speeds < -slow).sum(axis=1)
        covering = sum(covers for _, covers in given)
        if (covering < entering).any():
            bare = points[np.argmax(covering < entering)]
        if (covering > entering).any():
            surplus = given[-1][0]
    if bare is None:
        return None
    where = problem.names.of_point(bare)
    if surplus:
        cause = f"this condition is on the outflow side, and the inflow side, near {where}, has none"
        return InputError(cause, surplus.place, "Nothing then fixes what flows in. Move the condition there.")
    return InputError(
        f"a condition is missing on the inflow side, near {where}", problem.equations[0].place, "Add one."
    )
