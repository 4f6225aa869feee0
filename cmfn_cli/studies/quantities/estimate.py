"""A quantity's value, and its error from how it changes with the solution."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cmfn_cli import limits
from cmfn_cli.arrays import EPSILON, Array, rms
from cmfn_cli.geometry.region import SOLID
from cmfn_cli.model.family import Family
from cmfn_cli.problem.lowering.observed import finite
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED
from cmfn_cli.studies.evaluation import Evaluation
from cmfn_cli.studies.observation import EFFORTS
from cmfn_cli.studies.quantities.variants import fading, shapes, shifted, truncated
from cmfn_cli.symbolic.complex import modulus
from cmfn_cli.symbolic.distant import Extreme, Integral, Over, free_axes, local_jets, outermost
from cmfn_cli.symbolic.symbols import Expr, contains, jets_in, number

_CURVE_POINTS = 101
_PEAK = 3.0  # a smooth error's largest value over its root mean square
# Radians across the domain, of the error that no truncation shows. A network or a pruned series has no last terms.
_SMOOTH, _WIGGLY = 6.0, 30.0
# Where finer rules keep moving an integral one way: the most that is allowed for, in last moves, and the relative
# move from which it counts as divergent instead.
_LONGEST_TAIL, _DIVERGING = 15.0, 1e-4
_UNBOUNDED = 1e-2  # the share by which an extreme stands out from points a ten-millionth of the domain away
_SEARCHED = 1e-3  # of that share, what the search may have left
_UNSURE_END = 10.0  # the factor on the largest error within a curve, from which an end is left out
_NEAR_ZERO = 2.0  # errors, within which a value may yet turn out to vanish
_SURE_ZERO = 1e-2  # of the size of its terms, the most that a value may be in doubt and count as zero
_SAFETY = 2.0
_ROUNDING = 50 * EPSILON


@dataclass(frozen=True)
class Estimate:
    """`value` is a number, or the values of a curve at the points `along`. `at` is where an extreme is taken."""

    value: Any
    absolute_error: float
    size: float  # if it is near zero, that of its terms: its change if an unknown changed by its own size
    at: dict[str, Any] = field(default_factory=dict)
    along: dict[str, Array] = field(default_factory=dict)

    @property
    def magnitude(self) -> float:
        values = np.abs(np.atleast_1d(self.value))
        return rms(values[np.isfinite(values)])

    @property
    def vanishes(self) -> bool:
        """Whether it cannot be told from zero."""
        return self.magnitude <= self.absolute_error < _SURE_ZERO * self.size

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


def _response(evaluation: Evaluation, expression: Expr, points: Array, step: float) -> Array:
    """To a relative change of each unknown, and of each constant, in turn."""
    domain = finite(evaluation.domain, evaluation.view)
    view = evaluation.view
    fields = evaluation.fields
    inside = domain.sample(1000)
    zero = (0,) * len(domain.box)
    values = evaluation(expression, points)
    has_tail = bool(evaluation.stretches) and np.median(np.abs(_difference(evaluation, inside))) > 0
    width = 1 + view.choices.is_complex
    total = np.zeros(len(points))
    columns = {view.columns[width * jet.unknown + part].unknown for jet in jets_in(expression) for part in range(width)}
    # An error that did not fade would make any integral to infinity diverge. The true tail shows in the last terms.
    envelope = fading(view) if contains(expression, Integral | Over | Extreme) else 1
    for unknown in sorted(columns):
        size = step * _PEAK * rms(np.nan_to_num(fields.jets(unknown, inside, [zero])[zero]))
        changes = (number(size) * envelope * shape for shape in shapes(domain.box, _SMOOTH if has_tail else _WIGGLY))
        moved = (replace(evaluation, fields=shifted(fields, unknown, each))(expression, points) for each in changes)
        total += np.fmax.reduce([np.abs(each - values) for each in moved], axis=0)
    if evaluation.constants:
        constants = tuple(each * (1 + step) for each in evaluation.constants)
        total += np.abs(replace(evaluation, constants=constants)(expression, points) - values)
    return total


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


def rule_error(coarse: Array, middle: Array, fine: Array) -> Array:
    """Of the last of three rules. A singular integrand converges slowly, so moves of one sign are extrapolated."""
    before, last = np.abs(middle - coarse), np.abs(fine - middle)
    is_steady = (np.real((middle - coarse) * np.conj(fine - middle)) > 0) & (last > 0)
    ahead = np.where(is_steady, last / np.maximum(before - last, 1e-300), 0.0)  # in last moves
    diverges = (ahead > _LONGEST_TAIL) & (last > _DIVERGING * np.abs(fine))
    erratic = np.where(is_steady, np.sqrt(before * last), before / 4)  # at a kink, a move may be small by chance
    return np.where(diverges, np.inf, np.maximum(last * np.clip(ahead, 1, _LONGEST_TAIL), erratic))


def _is_spread(expression: Expr) -> bool:
    """Whether it takes the unknowns only under integrals, and at no single point."""
    return not local_jets(expression) and not contains(expression, Extreme)


def _errors(evaluation: Evaluation, expression: Expr, points: Array, error: float) -> tuple[Array, Array]:
    """The values, and their errors."""
    rough = replace(evaluation, effort=0)
    is_integrated = contains(expression, Integral | Over)
    ruled = [replace(evaluation, effort=each)(expression, points) for each in range(EFFORTS if is_integrated else 1)]
    is_random = len(evaluation.domain.space) > SOLID + 1
    doubt = np.ptp(np.abs(ruled), axis=0) if is_random or not is_integrated else rule_error(*ruled)
    shortened = (truncated(rough.fields, each) for each in (False, True)[: 2 - _is_spread(expression)])
    tail = np.max([np.abs(replace(rough, fields=each)(expression, points) - ruled[0]) for each in shortened], axis=0)
    terms = ruled[-1] if jets_in(expression) else rough(_without_cancelling(expression), points)
    errors = _SAFETY * (tail + doubt) + _ROUNDING * np.abs(terms)
    errors += _response(rough, expression, points, max(min(error, 0.1), _ROUNDING))
    for node in outermost(expression, (Extreme,)):
        unrest = rough.unrest(node, points)
        errors = np.where(unrest > _UNBOUNDED, np.inf, errors)
        may_pass_boundary = rough.domain.region and any(jet.place for jet in jets_in(node))  # on a line, by a hair
        errors += unrest * np.abs(terms) * (1 if may_pass_boundary else _SEARCHED)
    return ruled[-1], np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _size(evaluation: Evaluation, expression: Expr, points: Array) -> Array:
    """A small change, scaled up, would overrate a function that is steep at the solution, as 1/u may be."""
    if not jets_in(expression):
        return np.abs(evaluation(_without_cancelling(expression), points))
    return np.fmin(*(_response(evaluation, expression, points, step) / step for step in (1e-6, 1 / _PEAK)))


def estimate(evaluation: Evaluation, expression: Expr, error: float, coordinates: tuple[str, ...]) -> Estimate:
    """`error` is the solution's own. The expression may vary along one coordinate."""
    domain, view = evaluation.domain, evaluation.view
    points = view.inner(shown := _points(evaluation, free := free_axes(expression, domain.space)))
    values, errors = _errors(evaluation, expression, points, error)
    counted = np.flatnonzero(~np.isnan(values))
    if free:  # a flux may be infinite at the very start
        usual = np.max(errors[counted[1:-1]], initial=0.0)
        unsure = [end for end in (0, len(values) - 1) if not errors[end] <= _UNSURE_END * usual]
        values[unsure], counted = np.nan, np.setdiff1d(counted, unsure)
    is_local = not contains(expression, Over) or contains(expression, Extreme)
    is_rare = len(domain.box) > limits.FEW_COORDINATES and is_local and not isinstance(evaluation.fields, Family)
    spread = rms(errors[counted]) if error < NO_DIGITS and not is_rare and len(counted) else np.inf
    pick, at = slice(None) if free else 0, {}
    if isinstance(expression, Extreme):
        places = view.outer(evaluation.place(expression, points)[0])
        at = {coordinates[axis]: places[pick, axis] for axis in expression.axes(domain.space)}
    along = {coordinates[axis]: shown[:, axis] for axis in free}
    found = Estimate(values if free else values[0].item(), spread if np.isfinite(spread) else np.inf, 0.0, at, along)
    if not found.magnitude <= _NEAR_ZERO * spread < np.inf:
        return found
    return replace(found, size=rms(np.nan_to_num(_size(replace(evaluation, effort=0), expression, points))))
