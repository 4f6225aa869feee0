"""The way into this layer: a Problem to a Solution with its metrics."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from cmfn_cli.errors import InputError
from cmfn_cli.model.fields import Windows
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.fingerprint import fingerprint, is_fingerprint_of
from cmfn_cli.solver import machine
from cmfn_cli.solver.alarm import Alarm, OutOfTime
from cmfn_cli.solver.diagnosis import TIME_LIMIT
from cmfn_cli.solver.monitor import Monitor, Progress
from cmfn_cli.solver.outcome import LOOSEST, LOOSEST_MARCH, NO_DIGITS, UNBOUNDED, Fault, Outcome
from cmfn_cli.solver.threads import one_blas_thread
from cmfn_cli.studies import measures
from cmfn_cli.studies.eigen.study import COMPLEX
from cmfn_cli.studies.layout import layout
from cmfn_cli.studies.limits_at_infinity import with_limits_checked
from cmfn_cli.studies.methods import INTERRUPTED, NETWORK_LIMIT, Run
from cmfn_cli.studies.quantities.checks import check_quantities
from cmfn_cli.studies.quantities.estimate import Estimate
from cmfn_cli.studies.quantities.refinement import Estimates, refined, shortfall
from cmfn_cli.studies.representation import explanation, representation
from cmfn_cli.studies.revision import ROUGH, revised, with_fitting_maps
from cmfn_cli.studies.singular_ends import with_ends_checked
from cmfn_cli.studies.solution import Solution
from cmfn_cli.studies.table_ranges import table_warnings
from cmfn_cli.symbolic.canonical import digest
from cmfn_cli.trial.build import Trial
from cmfn_cli.version import __version__

_LEAST_SECONDS = 0.3  # of solving, however long the reading took
_OVERTIME, _LEAST_OVERTIME = 0.05, 2.0  # of max_seconds, and seconds: for the quantities of a solve that used it all
_UNKNOWN = Estimate(np.nan, np.inf, 0.0)
_MARGIN = 1.3  # on an error that was reached, for the tolerance to suggest
# The statuses that a larger tolerance may mend.
_SHORTFALLS = ("time_limit", "memory_limit", "unresolved", "error_growth", "network_limit")
_SHORT = Fault("unresolved", "refinement ended short of the tolerance.")
_CHECKPOINT = Fault("unfinished", "this is a checkpoint of a solve that had not ended. Go on with --resume.")


@dataclass(frozen=True)
class Solved:
    """A solution with what the plots and the report need besides."""

    problem: Problem
    trial: Trial
    solution: Solution
    history: list[tuple[str, float]]


def solve_problem(
    problem: Problem,
    progress: Progress | None = None,
    earlier: Solution | None = None,
    checkpoint: Callable[[Solution], None] | None = None,
    spent: float = 0.0,
) -> Solved:
    """`spent` are the seconds of `max_seconds` that go to reading the problem and writing its results."""
    if earlier and not is_fingerprint_of(earlier.fingerprint, problem):
        raise InputError(
            "the problem has changed since the saved solve, so it cannot be resumed", remedy="Solve without --resume."
        )
    settings = problem.settings
    memory = settings.max_memory or machine.free_memory() // 2
    threads = settings.threads or machine.cores()
    monitor = Monitor(
        max(settings.max_seconds - spent, min(settings.max_seconds, _LEAST_SECONDS)), progress, memory, threads
    )
    # The matrices are mostly small, and on those BLAS threads only get in each other's way.
    with np.errstate(all="ignore"), one_blas_thread(), monitor.budget.shared():
        check_quantities(problem)
        solving = _Solving(problem, monitor, checkpoint)
        outcome, quantities = solving.with_quantities(solving.solve(earlier))
        run = solving.run
        return Solved(
            run.problem_of(outcome),
            run.trial_of(outcome),
            _solution(run, outcome, solving.fingerprint, quantities),
            monitor.history,
        )


class _Solving:
    """Runs, each of one lowering of the problem. The last is the one that counts."""

    def __init__(self, problem: Problem, monitor: Monitor, checkpoint: Callable[[Solution], None] | None) -> None:
        self.problem = problem
        self.monitor = monitor
        self.fingerprint = fingerprint(problem)
        self.run = Run(problem, monitor)
        if checkpoint:
            monitor.on_checkpoint = lambda outcome: checkpoint(
                _solution(self.run, replace(outcome, fault=_CHECKPOINT), self.fingerprint)
            )

    def solve(self, earlier: Solution | None) -> Outcome:
        earlier = None if self.problem.functions else earlier  # such a fit starts afresh
        if earlier and earlier.outcome.stretches:
            return self._finally(revised(self.problem, earlier.view.choices), earlier.outcome)
        try:
            problem = with_fitting_maps(self.problem, self._roughly)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return self.run.stopped(stop)
        return self._finally(
            problem, earlier.outcome if earlier and earlier.view.choices == problem.view.choices else None
        )

    def _roughly(self, problem: Problem) -> Outcome:
        with self.monitor.stage("scale"):
            with self.monitor.muted():
                outcome = Run(problem, self.monitor).rough_solution(ROUGH)
            scales = ", ".join(f"{own.scale:g}" for own in problem.view.choices.maps if own)
            self.monitor.step(min(outcome.estimate, 1.0) ** 2, f"trying a scale of {scales} toward infinity")
        return outcome

    def _finally(self, problem: Problem, earlier: Outcome | None) -> Outcome:
        self.run = Run(problem, self.monitor)
        self.monitor.best = earlier
        outcome = self.run.solve(earlier)
        if outcome.fault is not COMPLEX:
            return self._checked(self._for_each_column(outcome))
        self.monitor.best = None
        self.problem = revised(problem, problem.view.choices._replace(is_complex=True))
        return self.solve(None)

    def _checked(self, outcome: Outcome) -> Outcome:
        problem = self.run.problem_of(outcome)
        return with_ends_checked(problem, with_limits_checked(problem, outcome))

    def _for_each_column(self, outcome: Outcome) -> Outcome:
        """The solve is taken further if a relative error is larger in the user's unknowns than in the solver's."""
        problem, tolerance = self.run.problem, self.problem.settings.tolerance
        if outcome.fault or _reported_estimate(problem, outcome) <= tolerance:
            return outcome
        return self._further(tolerance / measures.size_ratio(problem, outcome) / _MARGIN, outcome)

    def _further(self, tolerance: float, outcome: Outcome) -> Outcome:
        stricter = replace(self.run.problem, settings=replace(self.run.problem.settings, tolerance=tolerance))
        self.monitor.is_settled = False
        return Run(stricter, self.monitor).solve(outcome)

    def with_quantities(self, outcome: Outcome) -> tuple[Outcome, Estimates]:
        def measure(each: Outcome) -> Estimates:
            solution = _solution(self.run, each, "")
            stated = self.run.problem_of(each).as_stated
            with Alarm() as alarm:
                alarm.set(self.monitor.deadline + max(_OVERTIME * self.problem.settings.max_seconds, _LEAST_OVERTIME))
                return {name: solution.estimate(own.expression) for name, own in stated.quantities.items()}

        def further(tolerance: float, start: Outcome) -> Outcome:
            return self._checked(self._further(tolerance, start))

        if not self.problem.quantities or outcome.fault is INTERRUPTED or outcome.estimate >= NO_DIGITS:
            return outcome, {}
        try:
            return refined(outcome, self.problem.settings.tolerance, measure, further)
        except OutOfTime:
            return replace(outcome, fault=outcome.fault or TIME_LIMIT), dict.fromkeys(self.problem.quantities, _UNKNOWN)
        except KeyboardInterrupt as stop:
            return self.run.stopped(stop), {}


def _reported_estimate(problem: Problem, outcome: Outcome) -> float:
    """The outcome's is relative to its own size. With no digit right, the true size could be anything."""
    estimate = float(outcome.estimate) * measures.size_ratio(problem, outcome)
    if outcome.fault == NETWORK_LIMIT:
        return estimate
    loosest = LOOSEST_MARCH if isinstance(outcome.fields, Windows) else LOOSEST
    return estimate / (1 - estimate) if estimate < 2 * loosest else UNBOUNDED


def _solution(run: Run, outcome: Outcome, own_fingerprint: str, quantities: Estimates | None = None) -> Solution:
    problem = run.problem_of(outcome)
    settings = run.problem.settings
    names = run.problem.as_stated.names
    seconds = time.perf_counter() - run.monitor.began
    outcome = replace(outcome, estimate=_reported_estimate(problem, outcome))
    fault: Fault | None = outcome.fault or _SHORT
    if outcome.estimate <= settings.tolerance and outcome.fault not in (INTERRUPTED, _CHECKPOINT):
        fault = shortfall(quantities or {}, settings.tolerance, outcome.fault)
    elif fault and fault.status in _SHORTFALLS and fault != NETWORK_LIMIT:
        fault = replace(fault, message=fault.message + _reached(problem, outcome))
    metrics: dict[str, Any] = {
        "name": problem.name,
        "status": fault.status if fault else "converged",
        "message": fault.message if fault else "",
        "estimated_error": outcome.estimate,
        "tolerance": settings.tolerance,
        "coordinates": names.coordinates,
        "unknowns": names.unknowns,
        "quantities": _quantity_metrics(run.problem, quantities or {}),
        "errors": measures.errors_against_exact(problem, outcome.fields),
        "conditions": measures.condition_report(problem, run.trial_of(outcome), outcome),
        "stages": [asdict(stage) for stage in run.monitor.stages],
        "seconds": {"solve": seconds, "total": seconds},
        "fitted": {},
        **({"functions": {name: {} for name in problem.functions}} if problem.functions else {}),
        "eigenvalues": outcome.constants if outcome.modes else (),
        **({"eigenvalues_imag": outcome.imaginary} if outcome.imaginary else {}),
        **outcome.findings,
        "layout": layout(problem),
        "representation": representation(outcome),
        "explanation": explanation(outcome),
        "warnings": [*problem.warnings, *run.warnings, *outcome.warnings],
        "method": settings.method,
        "seed": settings.seed,
        "device": run.device,
        "settings": asdict(settings),
        "version": __version__,
    }
    kept = replace(outcome, fault=fault, findings={}, shadows=outcome.shadows if fault else ())
    domain = replace(problem.domain, box=problem.as_stated.box)
    solution = Solution(names, domain, problem.vocabulary, kept, _strict(metrics), own_fingerprint, problem.view)
    solution.metrics["warnings"] += table_warnings(problem, solution)
    return solution


def _quantity_metrics(problem: Problem, found: Estimates) -> dict[str, Any]:
    return {
        name: found.get(name, _UNKNOWN).as_metrics() | {"expression": own.text, "digest": digest(own.expression)[:16]}
        for name, own in problem.as_stated.quantities.items()
    }


def _reached(problem: Problem, outcome: Outcome) -> str:
    if isinstance(fields := outcome.fields, Windows) and fields.held:
        name = problem.as_stated.names.coordinates[fields.axis]
        own = problem.view.choices.maps[fields.axis]
        low, high = map(own.shown if own else float, fields.edges[[0, -1]])
        return f" It is solved for {name} from {low:.6g} to {high:.6g}; beyond that, its last values are held."
    if outcome.estimate >= NO_DIGITS:
        return ""
    unit = 10 ** np.floor(np.log10(outcome.estimate))
    enough = np.ceil(_MARGIN * outcome.estimate / unit) * unit
    return f" It reached {outcome.estimate:.1e}, so --tol {enough:.0e} is within reach."


def _strict(value: Any) -> Any:
    """Plain JSON values, with null for what is not finite."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return (float(value) if np.isfinite(value) else None) if isinstance(value, float) else value
