"""How long the next window should be, and which cells it still needs."""

from collections.abc import Iterator

import numpy as np

from cmfn_cli.arrays import Array, gauss_between
from cmfn_cli.model.legendre import tables
from cmfn_cli.solver.adapt import Goal, Round
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.sites import volume_site
from cmfn_cli.solver.steady import guessed
from cmfn_cli.solver.system import Collocation, task_rows
from cmfn_cli.solver.task import Task
from cmfn_cli.solver.weighting import implied_sizes
from cmfn_cli.spaces.axis import STEEPEST_GRADING
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Pins, is_known, jets_in

_NOISE = 1e-15


def expected_sizes(task: Task, whole: Mesh) -> Array:
    """A modest idea of each unknown's size, so that one that starts from nothing is not chased to the last digit."""
    table = Collocation(task, whole, task_rows(task, whole, volume_site(whole, task.trial.domain), pins=False)[:1])
    state = table.state_of(guessed(task))
    sizes = table.sizes(state)
    implied = implied_sizes(table, table.slopes(state)[0], table.residual(state), sizes)
    if len(whole.box) == 1:
        sizes = 0.2 * np.minimum(sizes, np.where(implied > 0, implied, np.inf))
    return np.nan_to_num(np.where(sizes > 0, 0.5 * sizes, 1e-3 * implied), posinf=0.0)


def runs_backward(task: Task, direction: int) -> bool:
    """Whether a single equation diffuses against the direction of the march, so that short waves grow without bound."""
    assert task.marched is not None
    (residual, *others), points = task.residuals, task.trial.domain.sample(200)
    jets = jets_in(residual)
    rate = [jet for jet in jets if jet.alpha[task.marched]]
    top = max(sum(jet.alpha) for jet in jets)
    if others or len(rate) > 1 or sum(rate[0].alpha) > 1 or top % 2:
        return False
    ratios = (
        partial(residual, jet.symbol) / partial(residual, rate[0].symbol) for jet in jets if max(jet.alpha) == top
    )
    return any(
        is_known(ratio) and (direction * (-1) ** (top // 2) * Evaluator(points)(ratio) < 0).all() for ratio in ratios
    )


def window_end(task: Task, whole: Mesh, position: float, length: float, end: float) -> float:
    """It falls on a break rather than just past one, but never on a jump condition."""
    assert task.marched is not None
    direction = np.sign(end - position)
    jumps = [interface.position for interface in task.problem.interfaces if interface.axis == task.marched]
    ahead = [edge for edge in whole.edges[task.marched] if (edge - position) * direction > 0 and edge not in jumps]
    nearest = min(ahead, key=lambda edge: abs(edge - position))
    stop = nearest if abs(nearest - position) < 1.15 * length else position + direction * length
    return float(stop + (nearest - stop) * 0.01 if stop in jumps else stop)


def _profiles(
    task: Task, found: Round, floors: Array | float, axis: int, positions: Array, place: Pins = ()
) -> Iterator[Array]:
    """For each unknown, the finer solution relative to its size, along a few weighted lines, a line to a column."""
    assert found.assessment
    rough = Mesh(found.mesh.edges, (2,) * len(found.mesh.edges))
    lines = volume_site(rough, task.trial.domain, (*place, (axis, positions[0])))
    points = np.repeat(lines.points, len(positions), axis=0)
    points[:, axis] = np.tile(positions, len(lines.points))
    scales = np.maximum(np.maximum(found.assessment.sizes, floors), 1e-9 * found.assessment.implied)
    zero = (0,) * points.shape[1]
    for unknown, scale in enumerate(scales):
        values = found.assessment.finer.jets(unknown, points, [zero])[zero].reshape(-1, len(positions))
        yield values.T * np.sqrt(lines.measure / lines.measure.sum()) / max(scale, 1e-300)


def _spectrum(task: Task, found: Round, floors: Array | float, ends: Array) -> Array:
    """The sizes of the finer solution's Legendre coefficients along the march, on one interval."""
    assert task.marched is not None
    degree = found.mesh.degrees[task.marched]
    positions = gauss_between(ends, degree + 2)[0]
    series = tables(ends, degree + 1, positions, [0])[0] * (2 * np.arange(degree + 2) + 1) ** 0.5
    profiles = _profiles(task, found, floors, task.marched, positions)
    return np.max([np.linalg.norm(np.linalg.lstsq(series, values)[0], axis=1) for values in profiles], axis=0)


def tail(task: Task, found: Round, floors: Array | float) -> float:
    """How much of the window's error is due to its length."""
    assert task.marched is not None
    return float(np.hypot(*_spectrum(task, found, floors, found.mesh.edges[task.marched][[0, -1]])[-2:]))


def next_length(task: Task, found: Round, goal: Goal, direction: int) -> float:
    """The length at which the series along the march would just reach the accuracy aimed at."""
    assert task.marched is not None
    edges, degree = found.mesh.edges[task.marched], found.mesh.degrees[task.marched]
    ends = edges[-2:] if direction > 0 else edges[:2]
    aim = max(0.1 * goal.wish, (0.3 if found.fault else 0.1) * found.estimate, 3 * _NOISE)
    spectrum = _spectrum(task, found, goal.floors, ends)
    if (last_two := np.hypot(*spectrum[-2:])) > aim / 3:
        growth = max((aim / last_two) ** (1 / degree), 0.5)
    else:  # the tail may be lost in noise, so go by the last coefficient that is not
        last = max(np.flatnonzero(spectrum > aim / 3).max(initial=0), 1)
        growth = min(max((degree / last) ** 1.2, 1.05), 4.0)
    return float(growth * np.ptp(ends))


def coarsened(task: Task, found: Round, goal: Goal, whole: Mesh, position: float) -> Mesh:
    """Merges neighbouring cells that the solution no longer needs apart."""
    assert task.marched is not None
    mesh, aim = found.mesh, max(0.03 * min(max(found.estimate, goal.wish), goal.tolerance), 2 * _NOISE)
    for axis, edges in enumerate(mesh.edges):
        if axis == task.marched or task.trial.domain.region:
            continue
        degree, kept, index = mesh.degrees[axis], list(edges), 1
        # The old cells' own points, since those of a merged cell could miss a thin layer.
        positions = gauss_between(edges, degree + 2)[0]
        values = np.hstack(list(_profiles(task, found, goal.floors, axis, positions, ((task.marched, position),))))
        while index < len(kept) - 1:
            ends = np.array([kept[index - 1], kept[index + 1]])
            within = (positions > ends[0]) & (positions < ends[1])
            series = tables(ends, degree - 1, positions[within], [0])[0]
            misfit = (
                np.linalg.norm(series @ np.linalg.lstsq(series, values[within])[0] - values[within])
                / within.sum() ** 0.5
            )
            beside = np.diff(kept)[[other for other in (index - 2, index + 1) if 0 <= other < len(kept) - 1]]
            if (
                kept[index] in whole.edges[axis]
                or (np.ptp(ends) > STEEPEST_GRADING * beside).any()
                or (np.ptp(ends) / np.ptp(edges)) ** 0.25 * misfit > aim
            ):
                index += 1
            else:
                del kept[index]
        mesh = mesh.with_edges(axis, np.array(kept))
    return mesh
