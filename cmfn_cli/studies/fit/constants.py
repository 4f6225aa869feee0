"""Constants fitted to data."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.arrays import Array, rms
from cmfn_cli.model.fields import Function, Patch
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.studies.fit.frozen import Frozen, Steady
from cmfn_cli.studies.fit.readings import POOR, is_poor, predicted
from cmfn_cli.studies.forward import Forward
from cmfn_cli.studies.march.run import Stuck
from cmfn_cli.studies.march.steps import Halt
from cmfn_cli.symbolic.symbols import number

_ROUGH = 1e-5, 1e-3  # of the error in the solves that only look for the right valley
_LINEAR_RANGE = 0.05  # of the start; beyond it the search moves by ratios
_INDISTINCT = 1e-7
_DIFFERENCE = 1e-5  # of a constant: its square and the rounding over it are both about 1e-10
_SIZE_POINTS = 1000
_NEAR, _SHRINKING = 1e-2, 0.5  # the relative size of a step that needs no search, and its most beside the last
_SLOPES = 10.0  # a derivative's relative error over the solution's
_SAME_CELLS = 0.7  # in the logarithm of each constant
_PATIENCE, _STALL = 8, 0.999  # a search ends when so many solves leave this share of the misfit
_MARGIN = 3.0  # on the factor by which the constants' error makes a solve fall short
_UNSETTLED = Fault("fit_not_converged", "the search for the constants did not settle. Start closer under 'fit'.")


class _Stalled(Exception):
    pass


@dataclass(frozen=True)
class _Sensitivity:
    at_data: Array  # a column for each constant, divided by sigma
    sizes: Array  # the root mean square over the domain, for each unknown and constant


class Fit:
    def __init__(self, forward: Forward, monitor: Monitor) -> None:
        assert forward.problem.data
        self.forward, self.monitor, self.data = forward, monitor, forward.problem.data
        self.problem, self.names = forward.problem, forward.problem.names.constants
        self.sigma = self.data.sigma
        self.size = rms(self.data.value / self.sigma) or 1.0
        self.units = _LINEAR_RANGE * np.array([abs(start) or 1 / _LINEAR_RANGE for start in forward.problem.starts])
        self._solved: tuple[tuple[float, ...], Goal, Outcome] | None = None
        self._good: Outcome | None = None
        self._steady: Steady | None = None  # the factors of the latest solve
        self._least, self._meshes = np.inf, dict[Goal, Outcome]()
        error = float(np.clip(forward.problem.settings.tolerance, *_ROUGH))
        self._rough = Goal(error, error)

    def _solve(self, constants: Array, goal: Goal) -> Outcome:
        values = tuple(map(float, constants))
        if not self._solved or self._solved[:2] != (values, goal):
            outcome, self._steady = self._on_known_cells(values, goal) or (self._adapted(values, goal), None)
            self._solved = values, goal, outcome
        return self._solved[2]

    def _on_known_cells(self, constants: tuple[float, ...], goal: Goal) -> tuple[Outcome, Steady | None] | None:
        """For a step of the search that stays near the constants for which they were found."""
        if goal is not self._rough or not (adapted := self._meshes.get(goal)):
            return None
        if np.abs(np.arcsinh(constants / self.units) - np.arcsinh(adapted.constants / self.units)).max() > _SAME_CELLS:
            return None
        return Frozen(adapted, self.monitor).solve(self.forward, constants, self._good.fields if self._good else None)

    def _adapted(self, constants: tuple[float, ...], goal: Goal) -> Outcome:
        start = self._good.fields if self._good else None
        earlier = None if self.forward.is_marched else self._meshes.get(goal) or self._meshes.get(self._rough)
        with self.monitor.muted():
            aimed = replace(goal, aim=goal.tolerance) if goal in self._meshes and earlier else goal
            outcome = replace(self.forward.solve(aimed, self.monitor, constants, start, earlier), constants=constants)
        if (
            len(self.problem.box) > 1 and not outcome.fault and not self.problem.has_delays
        ):  # on a line they cost little to find
            self._meshes[goal] = outcome
        return outcome

    def _misfit(self, outcome: Outcome) -> Array:
        return (predicted(self.problem, outcome.fields) - self.data.value) / self.sigma

    def _search_misfit(self, position: Array, goal: Goal) -> Array:
        outcome = self._solve(self.units * np.sinh(position), goal)
        if not outcome.estimate < LOOSEST:
            return np.full(len(self.sigma), np.inf)
        misfit = self._misfit(outcome) / self.size
        if (loss := float(np.mean(misfit**2))) < self._least:
            self._least, self._good = loss, outcome
            self.monitor.offer(replace(outcome, estimate=NO_DIGITS, findings=self._findings(outcome, None)))
        self.monitor.step(loss, self._described(outcome))
        return misfit

    def _described(self, outcome: Outcome) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, outcome.constants, strict=True))

    def _sensitivity(self, outcome: Outcome) -> _Sensitivity:
        """Of the latest solve: the linearised equation, driven by each constant in turn."""
        if self.forward.is_marched:
            return self._differenced(outcome)
        steady = self._steady or Frozen(outcome, self.monitor).linearised(self.forward)
        system = steady.linear.system
        responses = steady.responses(*(system.constant_slope(steady.state, k) for k in range(len(self.names))))
        columns = [predicted(self.problem, steady.change(weights), outcome.fields) for weights in responses]
        sizes = [system.sizes(system.apply(weights)) for weights in responses]
        return _Sensitivity(np.stack(columns, axis=1) / self.sigma[:, None], np.array(sizes).T)

    def _differenced(self, outcome: Outcome) -> _Sensitivity:
        """Central differences of marches on the same windows and cells."""
        points = self.forward.problem.domain.sample(_SIZE_POINTS)
        columns = []
        sizes = []
        zero = (0,) * points.shape[1]
        unknowns = range(len(self.forward.problem.names.unknowns))
        for step in np.diag(_DIFFERENCE * np.maximum(np.abs(outcome.constants), self.units)):
            marches = (
                self.forward.march(outcome.trial, tuple(outcome.constants + side * step), self._rough, self.monitor)
                for side in (1, -1)
            )
            above, below = (march.replay(outcome) for march in marches if march)
            columns.append((predicted(self.problem, above) - predicted(self.problem, below)) / (2 * step.sum()))
            gaps = [above.jets(j, points, [zero])[zero] - below.jets(j, points, [zero])[zero] for j in unknowns]
            sizes.append([rms(gap) / (2 * step.sum()) for gap in gaps])
        return _Sensitivity(np.stack(columns, axis=1) / self.sigma[:, None], np.array(sizes).T)

    def _search(self, origin: Array, goal: Goal, rows: Array | slice = slice(None)) -> tuple[Array, float]:
        """A local least-squares search on some of the data: where it ends, and its misfit to them all."""
        from scipy.optimize import least_squares

        def jacobian(step: Array) -> Array:
            outcome = self._solve(self.units * np.sinh(origin + step), goal)
            return self._sensitivity(outcome).at_data[rows] * self.units * np.cosh(origin + step) / self.size

        if not np.isfinite(self._search_misfit(origin, goal)).all():
            return origin, np.inf
        shortest, most = (1e-4, 60 + 10 * len(origin)) if goal is self._rough else (1e-11, 25)
        tried: list[tuple[float, Array]] = []

        def misfit(step: Array) -> Array:
            found = self._search_misfit(origin + step, goal)[rows]
            tried.append((rms(found), step.copy()))
            recent, before = ([size for size, _ in part] for part in (tried[-_PATIENCE:], tried[:-_PATIENCE]))
            if before and np.isfinite(recent).all() and min(recent) > _STALL * min(before):
                raise _Stalled
            return found

        with suppress(_Stalled):
            least_squares(misfit, 0 * origin, jacobian, ftol=shortest**1.3, xtol=shortest, gtol=1e-15, max_nfev=most)
        end = origin + min(tried, key=lambda each: each[0])[1]
        return end, rms(self._search_misfit(end, goal)) * self.size

    def _searches(self, origin: Array) -> Iterator[tuple[Array, float]]:
        """From the start; then from ever more of the earliest data, which seldom mislead; then from other scales."""
        yield self._search(origin, self._rough)
        if initial := self.forward.initial:
            order = np.argsort(np.abs(self.data.points[:, initial[0]] - initial[1]))
            position = origin
            for share in (1 / 16, 1 / 8, 1 / 4, 1 / 2):
                earliest = order[: max(int(share * len(order)), 2 * len(origin))]
                position = self._search(position, self._rough, earliest)[0]
            yield self._search(position, self._rough)
        for factor in (5.0, 0.2):
            yield self._search(np.arcsinh(factor * np.sinh(origin)), self._rough)

    def solve(self, goal: Goal, starts: tuple[float, ...]) -> Outcome:
        try:
            return self._searched(goal, starts)
        except (Stuck, Halt):  # a march could not be repeated with slightly other constants
            last = self._good or self._solve(np.array(starts), self._rough)
            return replace(last, estimate=NO_DIGITS, fault=_UNSETTLED, findings=self._findings(last, None))

    def _searched(self, goal: Goal, starts: tuple[float, ...]) -> Outcome:
        best, least = np.arcsinh(np.array(starts) / self.units), np.inf
        for position, misfit in self._searches(best):
            if misfit < least:
                best, least = position, misfit
            if least < np.inf and not is_poor(self.data, least):
                break
        if least == np.inf:
            failed = self._solve(np.array(starts), self._rough)
            reason = failed.fault or Fault("no_convergence", "the equations could not be solved.")
            fault = Fault(reason.status, f"with the starting values under 'fit', {reason.message}")
            return replace(failed, estimate=NO_DIGITS, fault=fault, findings=self._findings(failed, None))
        found = self._judged(self._solve(self.units * np.sinh(best), goal), goal)
        if found.fault is _UNSETTLED and not is_poor(self.data, least):
            # The constants magnify the solver's error, so that must be smaller than the tolerance.
            error = self._solve(np.array(found.constants), goal).estimate * goal.tolerance / found.estimate / _MARGIN
            finer = replace(goal, tolerance=min(max(error, goal.aim), goal.tolerance))
            found = self._judged(self._solve(np.array(found.constants), finer), finer)
            if found.estimate > goal.tolerance:
                found = self._judged(self._solve(self.units * np.sinh(self._search(best, finer)[0]), finer), finer)
        return found

    def _judged(self, outcome: Outcome, goal: Goal, before: float = np.inf) -> Outcome:
        """Adds standard errors, and the error that the constants' own inaccuracy passes on to the solution.

        A search by comparing misfits stops at half the digits, so Gauss-Newton steps follow while they shrink.
        """
        if not outcome.estimate < LOOSEST:
            findings = self._findings(outcome, None)
            return replace(outcome, estimate=NO_DIGITS, fault=outcome.fault or _UNSETTLED, findings=findings)
        sensitivity = self._sensitivity(outcome)
        misfit = self._misfit(outcome)
        norms = np.linalg.norm(sensitivity.at_data, axis=0)
        reach = np.maximum(np.abs(outcome.constants), self.units)
        norms = np.where(norms * reach > _INDISTINCT * 1e-2 * self.size * len(misfit) ** 0.5, norms, np.inf)
        left, strengths, right = np.linalg.svd(sensitivity.at_data / norms, full_matrices=False)
        if strengths[-1] < max(_INDISTINCT, 10 * outcome.estimate):
            return self._indistinct(outcome, right[-1])
        inverse = (right.T / strengths / norms[:, None]) @ left.T
        spare = len(misfit) - len(norms)
        variance = 1.0 if self.data.states_noise else misfit @ misfit / spare if spare else np.nan
        errors = np.sqrt(variance) * np.linalg.norm(inverse, axis=1)
        sizes = np.maximum(np.max([stretch.sizes for stretch in outcome.stretches], axis=0), 1e-300)
        left_to_go = inverse @ misfit
        typical = Patch(tuple(Function(number(float(size))) for size in sizes))
        is_slope = self.data.orders.any(axis=1)
        reached = np.abs(predicted(self.problem, typical, outcome.fields)) + is_slope * _SLOPES * rms(
            self.data.value * is_slope
        )
        inherited = np.abs(inverse) @ (outcome.estimate * reached / self.sigma)
        passed_on = float(np.max(sensitivity.sizes @ (2 * np.abs(left_to_go) + inherited) / sizes))
        step = float(np.max(sensitivity.sizes @ np.abs(left_to_go) / sizes))
        if max(outcome.estimate, goal.aim) < step < min(_SHRINKING * before, _NEAR):
            self.monitor.step(float(np.mean((misfit / self.size) ** 2)), self._described(outcome))
            return self._judged(self._solve(np.array(outcome.constants) - left_to_go, goal), goal, step)
        estimate = outcome.estimate + passed_on
        fault = outcome.fault or (_UNSETTLED if estimate > goal.tolerance else None)
        findings = self._findings(outcome, errors) | {"misfit_rms": rms(misfit)}
        return replace(
            outcome,
            estimate=estimate,
            fault=fault,
            findings=findings,
            warnings=self._doubts(outcome, inverse, errors, misfit),
        )

    def _doubts(self, outcome: Outcome, inverse: Array, errors: Array, misfit: Array) -> tuple[str, ...]:
        directions = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
        correlation = directions @ directions.T
        loose = errors > 0.3 * np.abs(outcome.constants)
        doubts = [
            f"the data can barely tell {self.names[a]} and {self.names[b]} apart (correlation {correlation[a, b]:.4f})"
            for a, b in zip(*np.triu_indices(len(errors), 1), strict=True)
            if abs(correlation[a, b]) > 0.99 and (loose[a] or loose[b])
        ]
        if is_poor(self.data, rms(misfit)):
            doubts.append(POOR)
        return tuple(doubts)

    def _indistinct(self, outcome: Outcome, direction: Array) -> Outcome:
        names = [name for name, share in zip(self.names, direction, strict=True) if abs(share) > 0.05]
        what = f"cannot tell {' and '.join(names)} apart" if names[1:] else f"do not depend on {names[0]}"
        fault = Fault(
            "not_identifiable", f"the data {what}. Fix one constant as a parameter, or measure something else."
        )
        return replace(outcome, estimate=NO_DIGITS, fault=fault, findings=self._findings(outcome, None))

    def _findings(self, outcome: Outcome, errors: Array | None) -> dict[str, object]:
        spreads = [np.nan] * len(self.names) if errors is None else errors
        entries = zip(self.names, outcome.constants, spreads, strict=True)
        return {"fitted": {name: {"value": value, "standard_error": float(error)} for name, value, error in entries}}
