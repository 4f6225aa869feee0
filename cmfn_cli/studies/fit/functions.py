"""Functions fitted to data: Gauss-Newton steps under a prior whose smoothness is chosen by the evidence.

The degree of the series rises until the evidence no longer does. Each degree is fitted on one set of cells.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.algebra.evidence import Posterior, Prior, Regression
from cmfn_cli.arrays import Array, rms
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.sought import uses
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.studies.fit.bands import Roots, band
from cmfn_cli.studies.fit.expansion import (
    BROAD,
    DEGREES,
    LARGE,
    ROUGH,
    SMOOTH,
    Expansion,
    argument_ranges,
    argument_values,
)
from cmfn_cli.studies.fit.frozen import Frozen
from cmfn_cli.studies.fit.model import Guess, Prediction
from cmfn_cli.studies.fit.readings import POOR, is_poor, predicted
from cmfn_cli.studies.forward import Forward

_ROUGHEST = 1e-4  # the error of the solves within a fit
_BELOW_NOISE = 1e-2  # and their most, over the misfit's
_LEAST_NOISE = 2e-11  # of the readings, as rounding in a solve leaves it
_PROBE = 1e3, 0.05  # a wiggle on the functions, for the cells to resolve: over that error, and at most
# The share of a step's effect that its nonlinearity spoils, at first and at most. It counts as noise, or the step would
# fit it with wiggles that lead to a local minimum.
_SPOILED, _MOST_SPOILED = 0.1, 0.3
_HELD_BACK, _BOLDER = 1.01, 3.0  # the noise over that, where it is only that; by which it falls if no step is left
_LONGEST_STEP = 1.5  # in the logarithm of a function
_SIZES, _NOTICED = 1e3 ** np.arange(-5.0, 6.0), 1e-6  # tried in turn, until the readings change by this share
_STEPS, _HALVINGS = 30, 7
_SETTLED = 0.3  # standard errors, between the guess and the next
_STILL_LINEAR = 0.02  # of a step's effect: with so little unforeseen, the derivatives serve again
_EXTRAPOLATING = 1e-4  # of the readings: what they tell only beyond this accuracy is extrapolation
_WORTH_A_DEGREE = 1.0  # in the logarithm of the evidence
_UNSETTLED = Fault("fit_not_converged", "the search for the functions did not settle. Start closer under 'fit'.")
_TOO_ROUGH = "the data ask for more detail than the highest degree gives, so near a jump the band is too narrow"


@dataclass(frozen=True)
class _Fitted:
    prediction: Prediction
    regression: Regression
    posterior: Posterior
    scales: Array
    least_noise: float
    is_settled: bool


def _prior(guess: Guess) -> Prior:
    from scipy.linalg import block_diag

    own = [each.prior for each in guess.expansions]
    features = block_diag(np.zeros((len(guess.constants), 0)), *(each.features for each in own))
    offsets = np.concatenate([np.full(len(guess.constants), np.log(BROAD)), *(each.offsets for each in own)])
    return Prior(offsets, features, np.vstack([each.bounds for each in own]))


class FunctionFit:
    def __init__(self, forward: Forward, monitor: Monitor) -> None:
        assert forward.problem.data
        self.forward, self.problem, self.monitor, self.data = forward, forward.problem, monitor, forward.problem.data
        self.sigma = self.data.sigma
        self.size = rms(self.data.value / self.sigma) or 1.0
        self.generator = np.random.default_rng(self.problem.settings.seed)

    def _misfit(self, values: Array) -> Array:
        return (self.data.value - values) / self.sigma

    def _adapted(self, forward: Forward, constants: tuple[float, ...], goal: Goal, start: Fields | None) -> Outcome:
        with self.monitor.muted():
            return replace(forward.solve(goal, self.monitor, constants, start), constants=constants)

    def solve(self, goal: Goal) -> Outcome:
        first = self._adapted(self.forward, self.problem.starts, Goal(_ROUGHEST, _ROUGHEST), None)
        if not first.estimate < LOOSEST:
            fault = first.fault or _UNSETTLED
            fault = replace(fault, message=f"with the starting values under 'fit', {fault.message}")
            return replace(first, estimate=NO_DIGITS, fault=fault)
        expansions = tuple(Expansion.first(self.problem, name, first.fields) for name in self.problem.functions)
        guess = Guess(self.problem, expansions, self.problem.starts)
        fields = first.fields
        best = None
        for level in range(max(len(DEGREES[len(each.box)]) for each in expansions)):
            if not (latest := self._at_level(level, guess, fields, goal)):
                break
            gain = latest.posterior.evidence - best.posterior.evidence if best and best.is_settled else np.inf
            best = latest if latest.is_settled or not (best and best.is_settled) else best
            guess, fields = best.prediction.guess, best.prediction.fields
            self.monitor.offer(self._outcome(replace(first, fields=fields, estimate=NO_DIGITS, stretches=()), guess))
            is_enough = gain < _WORTH_A_DEGREE and not self._is_poor(best) and self._is_in_range(guess, fields)
            if is_enough or (not latest.is_settled and level):
                return self._finished(best, goal)
        if not best:
            return replace(first, estimate=NO_DIGITS, fault=_UNSETTLED)
        found = self._finished(best, goal)
        is_too_rough = gain > _WORTH_A_DEGREE and best.posterior.noise > 2 * best.least_noise
        return replace(found, warnings=(*found.warnings, _TOO_ROUGH)) if is_too_rough else found

    def _is_poor(self, fitted: _Fitted) -> bool:
        """Waves too short for one degree look like noise to it, and may be plain to the next."""
        return is_poor(self.data, fitted.posterior.noise)

    def _ranges(self, guess: Guess, fields: Fields) -> list[tuple[tuple[float, float], ...]]:
        return [argument_ranges(guess.forward.problem, each.name, fields, guess.constants) for each in guess.expansions]

    def _is_in_range(self, guess: Guess, fields: Fields) -> bool:
        """Beyond its box a series is held."""
        for each in guess.expansions:
            values = argument_values(guess.forward.problem, each.name, fields, guess.constants)
            low, high = np.array(each.box).T
            if ((values < low - 1e-9 * (high - low)) | (values > high + 1e-9 * (high - low))).any():
                return False
        return True

    def _at_level(self, level: int, guess: Guess, fields: Fields, goal: Goal) -> _Fitted | None:
        pairs = zip(guess.expansions, self._ranges(guess, fields), strict=True)
        guess = replace(guess, expansions=tuple(each.in_own_unit().at_level(level, box) for each, box in pairs))
        error = min(_BELOW_NOISE * rms(self._misfit(predicted(self.problem, fields))) / self.size, _ROUGHEST)
        wiggle = min(_PROBE[0] * max(error, goal.tolerance), _PROBE[1]) * self.generator.normal(size=len(guess.vector))
        probe = guess.at(guess.vector + wiggle / len(wiggle) ** 0.5)
        adapted = self._adapted(
            probe.forward,
            probe.constants,
            Goal(max(error, min(goal.tolerance, _ROUGHEST)), error * _BELOW_NOISE),
            fields,
        )
        start = Prediction.of(guess, Frozen(adapted, self.monitor), fields) if adapted.estimate < LOOSEST else None
        start = start and (start if level else self._with_sizes(start))
        return self._searched(start, max(adapted.estimate, _LEAST_NOISE) * self.size) if start else None

    def _with_sizes(self, start: Prediction) -> Prediction | None:
        """A function that starts at zero takes the size at which its mean level would explain the misfit."""
        guess, sized = start.guess, []
        for index, each in enumerate(guess.expansions):
            if not each.start:
                level = sum(map(len, guess.split(guess.vector)[: index + 1]))
                for size in _SIZES:
                    moved = Prediction.of(
                        guess.at(guess.vector + size * np.eye(len(guess.vector))[level]), start.frozen
                    )
                    if moved and _NOTICED * self.size < (effect := rms((moved.values - start.values) / self.sigma)):
                        each = replace(each, unit=size * max(rms(self._misfit(start.values)), effect) / effect)
                        break
            sized.append(each)
        return Prediction.of(replace(guess, expansions=tuple(sized)), start.frozen, start.fields)

    def _searched(self, current: Prediction, solver_noise: float) -> _Fitted | None:
        prior = _prior(current.guess)
        jacobian = None
        fitted = None
        spoiled = _SPOILED
        floor = max(solver_noise, float(self.data.states_noise))
        for _ in range(_STEPS):
            if jacobian is None and (jacobian := current.jacobian()) is None:
                break
            vector = current.guess.vector
            misfit = self._misfit(current.values)
            regression = Regression(table := jacobian / self.sigma[:, None], misfit + table @ vector)
            least = max(floor, spoiled * float(np.linalg.norm(np.linalg.qr(table)[0].T @ misfit)))
            kinds = (SMOOTH, ROUGH) if not fitted else (SMOOTH, LARGE) if self._is_poor(fitted) else (SMOOTH,)
            starts = [np.r_[*(e.scales(kind) for e in current.guess.expansions), np.log(least)] for kind in kinds]
            scales, posterior = regression.likeliest(prior, least, [fitted.scales, *starts] if fitted else starts)
            self.monitor.step(float(np.mean((misfit / self.size) ** 2)), f"{len(vector)} coefficients")
            is_held_back = least > floor and posterior.noise < _HELD_BACK * least
            moved = self._stepped(current, posterior) if (distance := posterior.distance(vector)) > _SETTLED else None
            fitted = _Fitted(
                current,
                regression,
                posterior,
                scales,
                floor,
                not moved and not is_held_back and distance**2 < len(vector),
            )
            if not moved and not is_held_back:
                break
            spoiled /= _BOLDER
            if moved:
                effect = table @ (moved.guess.vector - vector)
                whole = table @ (posterior.mean - vector)
                unforeseen = rms(misfit - self._misfit(moved.values) - effect) / max(rms(effect), 1e-300)
                spoiled = min(unforeseen * rms(whole) / max(rms(effect), 1e-300), _MOST_SPOILED)
                current = moved
                jacobian = jacobian if unforeseen < _STILL_LINEAR and not moved.steady else None
        return fitted

    def _stepped(self, current: Prediction, posterior: Posterior) -> Prediction | None:
        """Toward the posterior's mean, as far as that lowers the chi-square."""

        def cost(each: Prediction) -> float:
            parts = self._misfit(each.values) / posterior.noise, each.guess.vector / posterior.spreads
            return float(sum(part @ part for part in parts))

        guess = current.guess
        step = posterior.mean - current.guess.vector
        pairs = zip(guess.expansions, guess.split(step)[1:], strict=True)
        reach = max(
            (np.abs(each.table(each.points(20)) @ own).max() for each, own in pairs if each.is_logarithmic), default=0.0
        )
        for halvings in range(_HALVINGS):
            tried = guess.at(guess.vector + step / max(reach / _LONGEST_STEP, 1.0) / 2**halvings)
            if (moved := Prediction.of(tried, current.frozen, current.fields)) and cost(moved) < cost(current):
                return moved
        return None

    def _outcome(self, solved: Outcome, guess: Guess) -> Outcome:
        fitted = {
            name: {"value": value, "standard_error": np.nan}
            for name, value in zip(self.problem.names.constants, guess.constants, strict=True)
        }
        formulas = {each.name: each.formula for each in guess.expansions}
        return replace(solved, constants=guess.constants, functions=formulas, findings={"fitted": fitted})

    def _finished(self, fitted: _Fitted, goal: Goal) -> Outcome:
        """The solution for the functions found, to the tolerance; and their bands."""
        guess = fitted.prediction.guess
        prior = _prior(fitted.prediction.guess)
        found = self._outcome(self._adapted(guess.forward, guess.constants, goal, fitted.prediction.fields), guess)
        if not fitted.is_settled:
            return replace(found, estimate=NO_DIGITS, fault=_UNSETTLED)
        root = fitted.regression.scatter(prior, fitted.scales, fitted.least_noise, self.generator)
        spreads = np.concatenate([np.full(len(guess.constants), BROAD), *(e.coarse_spreads for e in guess.expansions)])
        coarse = fitted.regression.posterior(spreads, max(fitted.posterior.noise, _EXTRAPOLATING * self.size)).root
        of_constants, *own = guess.split(root)
        findings = {}
        warnings = list(found.warnings)
        for each, *roots in zip(
            guess.expansions, own, guess.split(np.diag(spreads))[1:], guess.split(coarse)[1:], strict=True
        ):
            used = argument_values(guess.forward.problem, each.name, fitted.prediction.fields, guess.constants)
            formulas, findings[each.name], doubts = band(each, Roots(*roots), used, self._labels(each.name))
            found.functions.update(formulas)
            warnings += doubts
        for entry, error in zip(
            found.findings["fitted"].values(), guess.units * np.linalg.norm(of_constants, axis=1), strict=True
        ):
            entry["standard_error"] = float(error)
        misfit = rms(self._misfit(predicted(self.problem, found.fields)))
        warnings += [POOR] * is_poor(self.data, misfit)
        return replace(
            found, findings=found.findings | {"functions": findings, "misfit_rms": misfit}, warnings=tuple(warnings)
        )

    def _labels(self, name: str) -> tuple[str, ...]:
        stated = self.problem.as_stated
        return tuple(stated.names.text(each) for each in uses(stated.vocabulary[name], name)[0].args[1:])
