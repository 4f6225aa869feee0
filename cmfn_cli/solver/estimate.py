"""The error of a solution, found without knowing the true one.

A Newton step with more units at other points gives a correction, whose size is the estimate. Two things can make
that too small, and each is measured: a residual that the finer units barely reduce, and a smooth residual that
they cannot reduce at all, which is the mark of a missed layer or of a problem with no solution.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmfn_cli.algebra.scaling import denominators
from cmfn_cli.arrays import Array, lengths
from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.solver.charts import Chart
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import UNBOUNDED
from cmfn_cli.solver.system import Rows, System
from cmfn_cli.solver.unseen import Scene, Statement, Unseen, unseen
from cmfn_cli.solver.weighting import implied_sizes
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.symbols import Expr

_SAFETY = 1.5
_MOST_SHORTFALL = 10.0
_IMBALANCE = 4.0
_COEFFICIENT_ROUNDING = 1e-17  # the share of a unit of white noise that the rounding of the matrix amounts to


@dataclass(frozen=True)
class Assessment:
    errors: Array  # root mean square, for each unknown, made in this box
    carried: Array  # and handed on from earlier windows
    sizes: Array
    implied: Array  # the size at which each unknown would matter beside the others
    correction: Array  # the part of the errors that the finer units measured
    rounding: Array  # and the part due to rounding
    unseen: Unseen  # what lies between the points
    finer: Patch
    shadow: Patch  # the finer solution, started from the earlier windows' finer one
    kept: float  # the share of the residual that the finer units leave
    leftover: float  # that residual, relative to the one of G alone
    roughness: Array  # for each cell, the error that its residual causes locally
    amplification: float
    work: float


def relative(errors: Array, sizes: Array, implied: Array) -> float:
    """The worst unknown's relative error."""
    ratio = float(np.max(errors / denominators(errors, sizes, implied)))
    return min(ratio, UNBOUNDED) if np.isfinite(ratio) else UNBOUNDED


def shortfall(kept: float) -> float:
    """The error as a multiple of the correction, if the residual that is left acts as the part removed did."""
    return _SAFETY * min(1 + kept / max(1 - kept**2, 1e-12) ** 0.5, _MOST_SHORTFALL)


def _sources(linear: Linearised, rows: Rows, residual: Array) -> tuple[Array, list[Array]]:
    """The points scaled to [-1, 1], and there each residual's effect as a source, relative to the equations' terms."""
    task, box = linear.system.task, linear.system.mesh.box
    scaled = 2 * (rows.site.points - np.array(box)[:, 0]) / lengths(box) - 1
    influence = rows.site.measure * linear.weighting.damping(rows)
    # A source right beside the boundary has little effect, and singular data put one there.
    for axis, order in enumerate(task.problem.orders.max(axis=0)):
        if axis != task.marched and not task.trial.domain.region and np.ptp(scaled[:, axis]) > 0:
            influence = influence * np.abs(1 - scaled[:, axis] ** 2) ** (order // 2)
    return scaled, [influence * residual[span] / linear.weighting.overall[span] for span in rows.spans]


def imbalance(linear: Linearised, residual: Array) -> float:
    """The residual's lowest moments over the box."""
    total = 0.0
    for rows in linear.system.rows:
        scaled, sources = _sources(linear, rows, residual)
        moments = np.c_[np.ones(len(scaled)), scaled, 1.5 * scaled**2 - 0.5]
        total += sum(np.abs(source @ moments).max() for source in sources)
    return _IMBALANCE * float(total)


def roughness(linear: Linearised, residual: Array) -> Array:
    """For each cell, the error that its residual causes: within the cell, and as a source everywhere else."""
    system, weighting = linear.system, linear.weighting
    squares = np.zeros(system.mesh.cells)
    for rows, layout in zip(system.rows, weighting.layouts, strict=True):
        share = layout.volume * rows.site.measure / layout.summed(rows.site.measure)[layout.cells]
        for span, source in zip(rows.spans, _sources(linear, rows, residual)[1], strict=True):
            local = residual[span] / weighting.local[span] * weighting.damping(rows)
            squares += layout.summed((share if rows.firmness else rows.site.measure) * local**2, len(squares))
            squares += (0.1 * layout.summed(source, len(squares))) ** 2
    return np.sqrt(squares).reshape(system.mesh.shape)


def between_points(
    linear: Linearised,
    fields: Fields,
    estimate: float,
    constants: tuple[float, ...],
    state: Array,
    coefficients: bool = False,
) -> Unseen:
    """`state` holds the fields at the system's points, as far as which can tell their error is `estimate`."""
    system, statements, task = linear.system, [], replace(linear.system.task, constants=constants)

    def seen(rows: Rows, labels: Array, expression: Expr, _: Chart, cells: Array) -> Array:
        largest = np.full(system.mesh.cells, -1.0)
        np.maximum.at(largest, labels, np.abs(system.evaluate(rows, [expression], state, constants)[0]))
        return np.where(largest < 0, largest.max(), largest)[cells]

    for rows, layout in zip(system.rows, linear.weighting.layouts, strict=True):
        if rows.condition or not rows.firmness:
            parts = partial(seen, rows, layout.cells), partial(linear.weighting.damping, rows)
            statements += [Statement(residual, rows.condition, *parts) for residual in rows.residuals]
    mesh, gain = system.mesh, max(linear.amplification, 1.0)
    scene = Scene(task, fields, mesh.box, Boxes.between(mesh.edges), mesh.degrees, linear.scales, estimate, gain)
    return unseen(scene, statements, coefficients)


def assess(system: System, fields: Fields, monitor: Monitor, shadow: Fields | None = None) -> Assessment:
    """`system` is on the finer mesh; `shadow` is the previous window's."""
    state = system.state_of(fields)
    linear = Linearised(system, state, monitor)
    bulk = state - system.lift
    (weights,) = linear.solve(linear.times(bulk) - linear.residual)
    noise = linear.rounding()
    targets = [-linear.residual - linear.times(system.apply(weights) - bulk), noise]
    targets.append(noise * np.random.default_rng(0).choice([-2.0, 2.0], len(noise)))
    if shadow and system.task.handover:
        targets.append(system.handed(shadow) - system.handed(system.task.handover.fields))
    polish, biased, random, *handed = linear.solve(*targets)
    weights = weights + polish
    change = system.apply(weights) - bulk
    left = linear.residual + linear.times(change)
    before, after = linear.norm(linear.residual), linear.norm(left)
    kept = min(after / before, 1.0) if before else 0.0
    correction, sizes = system.sizes(change), linear.weighting.sizes
    rounding = system.sizes(system.apply(biased)) + system.sizes(system.apply(random))
    rounding += _COEFFICIENT_ROUNDING * linear.amplification * sizes
    unbalanced = imbalance(linear, left) * linear.scales
    errors = shortfall(kept) * correction + unbalanced + rounding + 2e-16 * sizes
    between = between_points(linear, fields, float(np.min(errors / linear.scales)), system.task.constants, state)
    return Assessment(
        errors=errors + (between.error + between.rounding) * linear.scales,
        unseen=between,
        carried=2 * _SAFETY * system.sizes(system.apply(handed[0])) if handed else 0 * sizes,
        sizes=sizes,
        implied=implied_sizes(system, linear.slopes[0], 0 * left, sizes) if len(sizes) > 1 else 0 * sizes,
        correction=correction,
        rounding=rounding + between.rounding * linear.scales,
        finer=system.patch(weights),
        shadow=system.patch(weights + random + sum(handed)),
        kept=kept,
        leftover=after / max(linear.norm(linear.residual - linear.times(bulk)), 1e-300),
        roughness=roughness(linear, linear.residual),
        amplification=linear.amplification,
        work=linear.factors.work,
    )
