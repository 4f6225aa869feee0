"""Eigenvalues, by shift and invert on the least-squares core.

Units too coarse for a mode can only push its eigenvalue away from the shift, so those nearest it are not spurious.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.geometry import sampling
from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.definition import Problem, Spectrum
from cmfn_cli.solver import refinement
from cmfn_cli.solver.adapt import Goal, Round, adapt, is_any, is_single, system_on
from cmfn_cli.solver.estimate import imbalance, roughness, shortfall
from cmfn_cli.solver.forward import wanted_of
from cmfn_cli.solver.krylov import dominant
from cmfn_cli.solver.linear import Linearised, NotFinite
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED, Fault, Outcome
from cmfn_cli.solver.sites import volume_site
from cmfn_cli.solver.spaces import is_gridded
from cmfn_cli.solver.steady import as_outcome
from cmfn_cli.solver.system import Collocation, Rows, System
from cmfn_cli.solver.task import Task
from cmfn_cli.solver.weighting import strength
from cmfn_cli.symbolic.symbols import Jet
from cmfn_cli.trial.build import Trial

_SPARE = 3  # eigenvalues found beyond those asked for, so that a cluster is not cut in two
_RIDGE = 1e-12  # the iteration would seek out combinations of units that are nothing but rounding
_COMPLEX = Fault("complex_eigenvalues", "some of these eigenvalues are complex, which is not supported yet.")


@dataclass(frozen=True)
class _Pairs:
    linear: Linearised
    values: Array  # complex
    weights: list[Array]  # for modes with a root mean square of 1

    def residual(self, state: Array, value: float) -> Array:
        system = self.linear.system
        return self.linear.times(state) + (value - system.task.constants[0]) * system.constant_slope(state, 0)


def _samples(system: System, state: Array) -> Array:
    """Values at the points, weighted so that their length is the root mean square."""
    roots = np.sqrt(system.inside.site.measure / system.inside.site.measure.sum())
    return np.concatenate([roots * system.values(state, unknown) for unknown in system.task.unknowns])


def _nearest(
    task: Task, mesh: Mesh, shift: float, count: int, monitor: Monitor, accuracy: float = 1e-13, spare: int = 0
) -> _Pairs:
    system = system_on(replace(task, constants=(shift,)), mesh)
    linear = Linearised(system, np.zeros(system.state_size), monitor, _RIDGE)

    def operator(block: Array) -> Array:
        monitor.check()
        images = [system.constant_slope(system.apply(weights), 0) for weights in linear.factors.solve(block).T]
        return -np.stack(images, axis=1) * linear.weights[:, None]

    width = min(count, 2 if len(mesh.box) == 1 else 4)
    while True:
        start = np.random.default_rng(task.problem.settings.seed).normal(size=(system.row_count, width))
        inverses, vectors = dominant(operator, start, count, accuracy, spare)
        repeats = np.sum(np.abs(inverses[:, None] - inverses) < 1e-7 * np.abs(inverses), axis=1).max(initial=0)
        if repeats < width or width >= count:
            break
        width = min(2 * width, count)
    if len(inverses) < count:
        raise NotFinite
    # Rounding can turn a double eigenvalue into a complex pair, whose two parts span the modes.
    weights = linear.factors.solve(np.where(inverses.imag < 0, vectors.imag, vectors.real)).T
    return _Pairs(
        linear, shift + 1 / inverses, [w / np.linalg.norm(_samples(system, system.apply(w))) for w in weights]
    )


def _sign_on_short_waves(slopes: dict[Jet, Array]) -> float:
    terms = [
        (sum(jet.alpha), np.median(slope))
        for jet, slope in slopes.items()
        if slope.any() and not np.any(np.mod(jet.alpha, 2))
    ]
    top = max((order for order, _ in terms), default=0)
    return float(np.sign(sum(slope for order, slope in terms if order == top)) * (-1) ** (top // 2))


def _wall_rates(task: Task) -> Array:
    """For each axis, how fast a mode may decay from a Robin side that feeds it; such a mode lies far below the rest."""
    rates = np.zeros(len(task.problem.box))
    for rule in (rule for ansatz in task.trial.ansatz for rule in ansatz.rules):
        for (position, _, value), (_, order, slope) in (
            functional for functional in rule.functionals if len(functional) == 2
        ):
            if order == 1:
                rates[rule.axis] = max(
                    rates[rule.axis], value / slope * (1 if position == task.problem.box[rule.axis][0] else -1)
                )
    return rates


def _below_spectrum(task: Task, mesh: Mesh, count: int, monitor: Monitor) -> float:
    """A shift just outside the spectrum's bounded end, approached from far away."""
    site = volume_site(mesh, task.trial.domain)
    tables = (
        Collocation(replace(task, constants=(value,)), mesh, [Rows(task.residuals, site)]) for value in (0.0, 1.0)
    )
    at_zero, at_one = (table.slopes(np.zeros(table.state_size))[0] for table in tables)
    differences = [
        {jet: slope - one[jet] for jet, slope in zero.items()} for zero, one in zip(at_zero, at_one, strict=True)
    ]
    row = int(np.argmax([any(slope.any() for slope in each.values()) for each in differences]))
    fixed, scaled, ones = at_zero[row], differences[row], np.ones(len(task.unknowns))
    side = -1.0 if _sign_on_short_waves(fixed) * _sign_on_short_waves(scaled) < 0 else 1.0
    spans, value = lengths(mesh.box), Jet(0, (0,) * len(mesh.box))
    bending = {jet: slope for jet, slope in fixed.items() if any(jet.alpha)} or fixed
    unit = np.median(strength(bending, ones, spans) / strength(scaled, ones, spans))
    potential = np.min(side * fixed[value] / scaled[value]) if value in fixed and scaled[value].all() else 0.0
    shift = side * (
        potential - (103.7 + np.sum((_wall_rates(task) * spans) ** 2)) * (unit if 0 < unit < np.inf else 1.0)
    )
    for _ in range(12):
        found = np.sort(side * _nearest(task, mesh, shift, min(count + 2, 5), monitor, 1e-2, spare=1).values.real)
        gap, spread = found[0] - side * shift, found[-1] - found[0]
        if 1e-3 * spread < gap < 2 * spread:
            break
        shift = side * (found[0] - (max(gap / 8, spread / 2) if gap > 0 else spread))
    return float(shift)


def _integral_weights(system: System) -> tuple[Array, Array]:
    domain, mesh, site = system.task.trial.domain, system.mesh, system.inside.site
    if domain.region and len(domain.space) == len(mesh.box):
        return sampling.interior(domain.region, mesh.edges, 2 * max(mesh.degrees) + 10, crowd=True)
    return site.points, site.measure * lengths(mesh.box).prod()


def _normalised(pairs: _Pairs, chosen: Array) -> tuple[Patch, ...]:
    """Modes whose square integrates to 1, orthogonal where they share an eigenvalue."""
    system = pairs.linear.system
    points, measure = _integral_weights(system)
    zero, done = (0,) * points.shape[1], list[tuple[complex, Array, Array]]()
    for index in chosen:
        weights, value = pairs.weights[index], pairs.values[index]
        mode = system.patch(weights)
        values = np.concatenate([mode.jets(j, points, [zero])[zero] * np.sqrt(measure) for j in system.task.unknowns])
        for other, other_weights, other_values in done:
            if abs(other - value) <= 1e-9 * abs(value - system.task.constants[0]):
                overlap = values @ other_values
                weights, values = weights - overlap * other_weights, values - overlap * other_values
        scale = np.linalg.norm(values) * np.sign(values[np.argmax(np.abs(values) > 0.3 * np.abs(values).max())])
        done.append((value, weights / scale, values / scale))
    return tuple(system.patch(weights) for _, weights, _ in done)


def _shift(task: Task, mesh: Mesh, spectrum: Spectrum, monitor: Monitor) -> float:
    if (near := spectrum.near) is None:
        return _below_spectrum(task, mesh, spectrum.count, monitor)
    # A little off the value asked for, since a shift right on an eigenvalue would drown the others.
    around = _nearest(task, mesh, near * (1 + 1e-7) + 1e-30, 2, monitor, 1e-3).values.real
    return float(near + 0.0137 * max(np.abs(around - near).max(), 1e-3 * abs(near)))


def _compared(fine: _Pairs, index: int, value: complex, mode: Patch) -> tuple[float, float, Array]:
    """An eigenpair against the finer one: its error, the share of its residual that is left, and that residual."""
    system, better = fine.linear.system, fine.values[index]
    state, distances = system.state_of(mode), np.abs(fine.values - system.task.constants[0])
    state /= np.linalg.norm(_samples(system, state))
    cluster = np.flatnonzero(np.abs(fine.values - better) <= 1e-3 * distances[index])
    span = np.stack([_samples(system, system.apply(fine.weights[member])) for member in cluster], axis=1)
    samples = _samples(system, state)
    off_span = np.linalg.norm(span @ np.linalg.lstsq(span, samples)[0] - samples)
    # An eigenvalue of zero has no relative error; it is measured against the others' spread.
    size = abs(better) if abs(better) > 1e-9 * distances.max() else distances.max()
    drift = max(abs(value - better), abs(value.imag)) / size
    before, after = fine.residual(state, value.real), fine.residual(system.apply(fine.weights[index]), better.real)
    kept = min(fine.linear.norm(after) / max(fine.linear.norm(before), 1e-300), 1.0)
    return float(shortfall(kept) * max(drift, off_span) + imbalance(fine.linear, after) + 1e-15), kept, before


def _round(task: Task, mesh: Mesh, monitor: Monitor) -> Round:
    assert task.problem.spectrum
    count, near = task.problem.spectrum.count, task.problem.spectrum.near
    shift = _shift(task, mesh, task.problem.spectrum, monitor)

    def wanted(values: Array) -> Array:
        chosen = np.argsort(np.abs(values - (shift if near is None else near)), kind="stable")[:count]
        return chosen[np.argsort(values[chosen].real)]

    coarse = _nearest(task, mesh, shift, count + _SPARE * (near is not None), monitor)
    chosen = wanted(coarse.values)
    values, modes, work = coarse.values[chosen], _normalised(coarse, chosen), coarse.linear.factors.work
    del coarse
    fine = _nearest(task, mesh.finer(), shift, count + _SPARE, monitor, spare=_SPARE * (near is None))
    chosen, scales = wanted(fine.values), np.ones(len(task.unknowns))
    estimate, kept, blame = 0.0, 0.0, [np.zeros(size) for size in mesh.shape]
    for index, value, mode in zip(chosen, values, modes, strict=True):
        error, left, residual = _compared(fine, index, value, mode)
        estimate, kept = max((estimate, kept), (error, left))
        if is_gridded(task):
            finer = fine.linear.system.patch(fine.weights[index])
            shares = refinement.indicators(task, mesh, finer, scales, roughness(fine.linear, residual))
            blame = [np.maximum(*pair) for pair in zip(blame, shares, strict=True)]
    settled = np.allclose(np.sort(np.abs(values)), np.sort(np.abs(fine.values[chosen])), rtol=1e-6)
    fault = _COMPLEX if settled and (np.abs(values.imag) > 1e-3 * np.abs(values - shift)).any() else None
    monitor.step(fine.linear.norm(residual) ** 2, f"{mesh}, estimated error {estimate:.1e}")
    work += fine.linear.factors.work
    return Round(mesh, modes[0], estimate, blame, kept, work, None, fault, tuple(map(float, values.real)), modes)


def find_eigenvalues(
    problem: Problem, trials: list[Trial], goal: Goal, monitor: Monitor, earlier: Outcome | None
) -> Outcome:
    outcomes = []
    for index in range(earlier.trial if earlier else 0, len(trials)):
        task = Task(problem, trials[index], (0.0,))

        def attempt(mesh: Mesh, _: Round | None, task: Task = task, index: int = index) -> Round | None:
            try:
                found = _round(task, mesh, monitor)
            except NotFinite:  # too few units for this many modes
                return Round(mesh, task.lifts, UNBOUNDED, [np.ones(size) for size in mesh.shape])
            monitor.offer(as_outcome(found, index))
            return found

        resumed = earlier and earlier.trial == index and earlier.stretches
        walls = [
            (axis, end, 1 / rate) for axis, rate in enumerate(_wall_rates(task)) if rate for end in problem.box[axis]
        ]
        mesh = earlier.stretches[0].mesh if earlier and resumed else refinement.first_mesh(task, task.lifts, walls)
        found = adapt(task, mesh, attempt, goal, is_single if index < len(trials) - 1 else is_any)
        outcomes.append(
            as_outcome(found, index) if isinstance(found, Round) else Outcome(task.lifts, NO_DIGITS, found, index)
        )
        if outcomes[-1].estimate <= wanted_of(trials, index, goal):
            break
    return min(outcomes, key=lambda outcome: outcome.estimate)
