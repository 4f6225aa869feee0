"""The error of a solution, found without knowing the true one.

A Newton step in a finer space, at other points, gives a correction, whose size is the estimate. Three things can make
that too small, and each is measured: a residual that the finer space barely reduces; a smooth residual that it cannot
reduce at all, which is the mark of a missed layer or of a problem with no solution; and what lies between the points.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmfn_cli.algebra.scaling import denominators
from cmfn_cli.arrays import EPSILON, Array
from cmfn_cli.model.fields import Fields
from cmfn_cli.solver.charts import Chart
from cmfn_cli.solver.compatibility import incompatibility
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.solver.outcome import UNBOUNDED
from cmfn_cli.solver.system import System
from cmfn_cli.solver.unseen import Scene, Statement, Unseen, unseen
from cmfn_cli.spaces.interface import Evidence
from cmfn_cli.spaces.rows import Rows
from cmfn_cli.symbolic.symbols import Expr

_SAFETY = 1.5
_MOST_SHORTFALL = 10.0
_COEFFICIENT_ROUNDING = 1e-17  # the share of a unit of white noise that the rounding of the matrix amounts to


@dataclass(frozen=True)
class Assessment:
    """Arrays have a root mean square for each unknown."""

    errors: Array
    sizes: Array
    implied: Array  # the size at which each unknown would matter beside the others
    correction: Array  # the part of the errors that the finer space measured
    rounding: Array  # and the part due to rounding
    unseen: Unseen  # what lies between the points
    kept: float  # the share of the residual that the finer space leaves
    leftover: float  # that residual, relative to the one of G alone
    amplification: float
    is_singular: bool
    incompatibility: float  # the part of the relative error that is due to data that do not fit together
    work: float

    @property
    def denominators(self) -> Array:
        return denominators(self.errors, self.sizes, self.implied)

    @property
    def relative(self) -> float:
        """The worst unknown's relative error."""
        ratio = float(np.max(self.errors / self.denominators))
        return min(ratio, UNBOUNDED) if np.isfinite(ratio) else UNBOUNDED


def shortfall(kept: float) -> float:
    """The error as a multiple of the correction, if the residual that is left acts as the part removed did."""
    return _SAFETY * min(1 + kept / max(1 - kept**2, 1e-12) ** 0.5, _MOST_SHORTFALL)


def between_points(
    linear: Linearised,
    fields: Fields,
    estimate: float,
    constants: tuple[float, ...],
    state: Array,
    coefficients: bool = False,
) -> Unseen:
    """`state` holds the fields at the system's points, as far as which can tell their error is `estimate`."""
    system = linear.system
    space = linear.system.space
    statements = []

    def seen(rows: Rows, expression: Expr, _: Chart, cells: Array) -> Array:
        largest = np.full(space.cells.size, -1.0)
        values = system.evaluate(rows, [expression], state, constants)[0]
        np.maximum.at(largest, space.cell_of(rows.site.points), np.abs(values))
        return np.where(largest < 0, largest.max(), largest)[cells]

    for rows in system.rows:
        if rows.condition or rows is system.inside:
            parts = partial(seen, rows), partial(linear.weighting.damping, rows)
            statements += [Statement(residual, rows.condition, *parts) for residual in rows.residuals]
    task = replace(system.task, constants=constants)
    gain = max(linear.amplification, 1.0)
    fields = space.integrable(fields)
    scene = Scene(task, fields, system.box, space.cells, space.degrees, linear.scales, estimate, gain, space.follows)
    return unseen(scene, statements, coefficients)


def assess(system: System, fields: Fields) -> tuple[Assessment, Evidence]:
    """`system` is in the finer space."""
    state = system.state_of(fields)
    linear = Linearised(system, state)
    bulk = state - system.lift
    (weights,) = linear.solve(linear.times(bulk) - linear.residual)
    noise = linear.rounding()
    signs = np.random.default_rng(0).choice([-2.0, 2.0], len(noise))
    polish, biased, detuned, random = linear.solve(
        -linear.residual - linear.times(system.apply(weights) - bulk),
        noise,
        linear.detuning(),
        np.hypot(noise, linear.misplacement()) * signs,
    )
    change = system.apply(weights := weights + polish) - bulk
    left = linear.residual + linear.times(change)
    before, after = linear.norm(linear.residual), linear.norm(left)
    kept = min(after / before, 1.0) if before else 0.0
    correction = system.sizes(change)
    sizes = linear.sizes
    rounding = np.maximum(system.sizes(system.apply(biased)), system.sizes(system.apply(detuned)))
    rounding += system.sizes(system.apply(random))
    rounding += (_COEFFICIENT_ROUNDING * linear.amplification + EPSILON) * sizes
    misfit = incompatibility(linear, left)
    errors = shortfall(kept) * correction + (linear.weighting.imbalance(left) + misfit) * linear.scales + rounding
    between = between_points(linear, fields, float(np.min(errors / linear.scales)), system.task.constants, state)
    found = Assessment(
        errors=errors + (between.error + between.rounding) * linear.scales,
        sizes=sizes,
        implied=system.implied(linear.terms[0], 0 * left, sizes) if len(sizes) > 1 else 0 * sizes,
        correction=correction,
        rounding=rounding + between.rounding * linear.scales,
        unseen=between,
        kept=kept,
        leftover=after / max(linear.norm(linear.residual - linear.times(bulk)), 1e-300),
        amplification=linear.amplification,
        is_singular=linear.is_singular,
        incompatibility=misfit,
        work=linear.matrix.work,
    )
    scales = np.maximum(found.denominators, found.errors)
    return found, Evidence(
        system.patch(weights), min(found.relative, 1.0), scales, linear.weighting, linear.residual, left
    )
