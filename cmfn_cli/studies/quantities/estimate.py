"""A quantity's value, and its error from how it changes with the solution."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cmfn_cli import limits
from cmfn_cli.arrays import EPSILON, Array, rms
from cmfn_cli.model.family import Family
from cmfn_cli.problem.lowering.observed import finite
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED
from cmfn_cli.studies.evaluation import Evaluation
from cmfn_cli.studies.quantities.variants import shapes, shifted, truncated
from cmfn_cli.symbolic.complex import modulus
from cmfn_cli.symbolic.distant import Extreme, Integral, Over, free_axes, outermost
from cmfn_cli.symbolic.symbols import Expr, contains, jets_in, number

_CURVE_POINTS = 101
_PROBE = 1e-7  # the least relative change from which a sensitivity is taken
_PEAK = 3.0  # a smooth error's largest value over its root mean square
# Radians across the domain, of the error that no truncation shows. A network or a pruned series has no last terms.
_SMOOTH, _WIGGLY = 6.0, 30.0
_OTHER_RULES = (3, 7)  # further points
_UNBOUNDED = 1e-2  # the share by which an extreme stands out from points a ten-millionth of the domain away
_SAFETY = 2.0
_ROUNDING = 50 * EPSILON


@dataclass(frozen=True)
class Estimate:
    """`value` is a number, or the values of a curve at the points `along`. `at` is where an extreme is taken."""

    value: Any
    absolute_error: float
    size: float  # of its terms: its change if an unknown changed by its own size
    at: dict[str, Any] = field(default_factory=dict)
    along: dict[str, Array] = field(default_factory=dict)

    @property
    def magnitude(self) -> float:
        values = np.abs(np.atleast_1d(self.value))
        return rms(values[np.isfinite(values)])

    @property
    def vanishes(self) -> bool:
        """Whether it cannot be told from zero."""
        return self.magnitude <= self.absolute_error < self.size

    @property
    def estimated_error(self) -> float:
        """Relative to its value; or, if it vanishes, to the size of its terms."""
        ratio = self.absolute_error / max(self.size if self.vanishes else self.magnitude, 1e-300)
        return ratio if ratio < NO_DIGITS else UNBOUNDED

    def as_metrics(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            return np.asarray(value, dtype=float).tolist()

        found = {"value": plain(np.real(self.value))}
        found |= {"value_imag": plain(np.imag(self.value))} if np.iscomplexobj(self.value) else {}
        found |= {"estimated_error": self.estimated_error, "absolute_error": self.absolute_error}
        places = {
            key: {name: plain(own) for name, own in each.items()}
            for key, each in (("at", self.at), ("along", self.along))
        }
        return found | {key: each for key, each in places.items() if each}


def _points(evaluation: Evaluation, free: tuple[int, ...]) -> Array:
    """The user's."""
    points = evaluation.view.outer(finite(evaluation.domain, evaluation.view).sample(20)[:1])
    for axis in free:
        points = points.repeat(_CURVE_POINTS, axis=0)
        points[:, axis] = np.linspace(*evaluation.view.window(evaluation.domain.box)[axis], _CURVE_POINTS)
    return points


def _sensitivity(evaluation: Evaluation, expression: Expr, points: Array, values: Array, step: float) -> Array:
    """To a relative change of each unknown, and of each constant, in turn."""
    domain, view, fields = finite(evaluation.domain, evaluation.view), evaluation.view, evaluation.fields
    inside, zero, total = domain.sample(1000), (0,) * len(domain.box), np.zeros(len(points))
    has_tail = bool(evaluation.stretches) and (np.abs(_difference(evaluation, inside)) > 0).any()
    width = 1 + view.choices.is_complex
    columns = {view.columns[width * jet.unknown + part].unknown for jet in jets_in(expression) for part in range(width)}
    for unknown in sorted(columns):
        size = step * _PEAK * rms(np.nan_to_num(fields.jets(unknown, inside, [zero])[zero]))
        moved = (
            shifted(fields, unknown, number(size) * shape)
            for shape in shapes(domain.box, _SMOOTH if has_tail else _WIGGLY)
        )
        total += np.max(
            [np.abs(replace(evaluation, fields=each)(expression, points) - values) for each in moved], axis=0
        )
    if evaluation.constants:
        constants = tuple(each * (1 + step) for each in evaluation.constants)
        total += np.abs(replace(evaluation, constants=constants)(expression, points) - values)
    return total / step


def _difference(evaluation: Evaluation, points: Array) -> Array:
    zero = (0,) * points.shape[1]
    whole, short = (
        each.jets(0, points[:50], [zero])[zero] for each in (evaluation.fields, truncated(evaluation.fields))
    )
    return np.nan_to_num(whole - short)


def _without_cancelling(expression: Expr) -> Expr:
    """With the modulus of each integrand."""
    integrals = outermost(expression, (Integral, Over))
    return expression.xreplace({node: node.func(modulus(node.args[0]), *node.args[1:]) for node in integrals})


def estimate(evaluation: Evaluation, expression: Expr, error: float, coordinates: tuple[str, ...]) -> Estimate:
    """`error` is the solution's own. The expression may vary along one coordinate."""
    domain, view = evaluation.domain, evaluation.view
    shown = _points(evaluation, free := free_axes(expression, domain.space))
    points, inside = view.inner(shown), domain.contains(shown)
    values = np.where(inside, evaluation(expression, points), np.nan)
    sensitivity = _sensitivity(evaluation, expression, points, values, float(np.clip(error, _PROBE, 1e-2)))
    others = [replace(evaluation, spare=evaluation.spare + more) for more in _OTHER_RULES]
    changes = [
        np.abs(each(expression, points) - values)
        for each in (replace(evaluation, fields=truncated(evaluation.fields)), *others)
    ]
    sizes = sensitivity if jets_in(expression) else np.abs(evaluation(_without_cancelling(expression), points))
    errors = (
        _SAFETY * (changes[0] + np.max(changes[1:], axis=0))
        + error * sensitivity
        + _ROUNDING * sizes
        + _ROUNDING * np.abs(values)
    )
    for node in outermost(expression, (Extreme,)):
        unrest = evaluation.unrest(node, points) / np.abs(evaluation(node, points))
        errors = np.where(unrest > _UNBOUNDED, np.inf, errors)
    is_local = not contains(expression, Over) or contains(expression, Extreme)
    is_rare = len(domain.box) > limits.FEW_COORDINATES and is_local and not isinstance(evaluation.fields, Family)
    counted = np.flatnonzero(inside)
    if free:  # a flux may be infinite at the very start
        unsure = [
            end for end in (0, len(values) - 1) if not errors[end] <= 10 * np.max(errors[counted[1:-1]], initial=0.0)
        ]
        values[unsure], counted = np.nan, np.setdiff1d(counted, unsure)
    spread = rms(errors[counted]) if error < NO_DIGITS and not is_rare and len(counted) else np.nan
    pick, at = slice(None) if free else 0, {}
    if isinstance(expression, Extreme):
        places = view.outer(evaluation.place(expression, points)[0])
        at = {coordinates[axis]: places[pick, axis] for axis in expression.axes(domain.space)}
    along = {coordinates[axis]: shown[:, axis] for axis in free}
    value = values if free else values[0].item()
    return Estimate(value, spread if np.isfinite(spread) else np.inf, rms(np.nan_to_num(sizes)), at, along)
