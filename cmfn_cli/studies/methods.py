"""The methods, assembled from their stages."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from cmfn_cli.model.family import Family
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.lowering.passes import lower
from cmfn_cli.problem.settings import PAPER_METHODS
from cmfn_cli.problem.sought import with_functions
from cmfn_cli.solver.alarm import Alarm, OutOfTime
from cmfn_cli.solver.diagnosis import TIME_LIMIT
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, LOOSEST_MARCH, NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.choice import candidates
from cmfn_cli.studies.devices import large_products_on
from cmfn_cli.studies.distance import hides_something
from cmfn_cli.studies.eigen.study import find_eigenvalues
from cmfn_cli.studies.fit.constants import Fit
from cmfn_cli.studies.fit.functions import FunctionFit
from cmfn_cli.studies.forward import Forward
from cmfn_cli.studies.free_points import surfaces
from cmfn_cli.studies.limits_at_infinity import with_limits_checked
from cmfn_cli.studies.many.choice import check_supported, is_many, or_family, solve_many
from cmfn_cli.studies.networks import Networks, judged
from cmfn_cli.studies.posedness import check_inflow, ill_posedness
from cmfn_cli.trial.build import Trial, build_trials, lean_trial, plain_trial
from cmfn_cli.trial.override import with_overrides

_GRACE = 0.3  # seconds after the deadline at which work that has not noticed it is interrupted
_EASY = 1e-8  # the error that the adaptive solve reaches on any problem that one network could solve
_FEW_CELLS = 16  # and the most that it takes; twice that in the windows of a partial differential equation
_NETWORK_SUFFICES = 3e-13
_PROMISING = 10.0  # times the error wanted: fixed units that come this near reach it, or nearly, with trained ones
_WORTH_TRAINING = 5.0  # seconds; under that, importing torch would use up the time
_ASKED_SECONDS = 30.0  # that `auto` spends on all the weights of a network that the file's settings ask for
INTERRUPTED = Fault("interrupted", "stopped by the user. Go on with --resume.")
_FAMILY_CUT_SHORT = Fault("time_limit", "the time ran out. Raise --max-seconds; a family cannot be resumed.")
NETWORK_LIMIT = Fault("network_limit", "the network alone falls short. Use the method auto, without 'trial'.")


class Run:
    """One solve of one problem."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor, self.method = problem, monitor, problem.settings.method
        self.network_trial = plain_trial(problem)
        self.warnings = list[str]()
        self.trials, self.device = [self.network_trial], "cpu"
        self.goal = Goal(min(problem.settings.tolerance, LOOSEST), is_stated="tolerance" in problem.given_settings)

    def problem_of(self, outcome: Outcome) -> Problem:
        """With the functions that were fitted."""
        problem = self.problem
        return (
            lower(with_functions(problem.as_stated, outcome.functions), problem.view.choices)
            if outcome.functions
            else problem
        )

    def trial_of(self, outcome: Outcome) -> Trial:
        is_polynomial = outcome.stretches or isinstance(outcome.fields, Family)
        return self.trials[outcome.trial] if is_polynomial and outcome.trial < len(self.trials) else self.network_trial

    def solve(self, earlier: Outcome | None = None) -> Outcome:
        """`earlier` is a saved result of the same problem, to go on from."""
        try:
            return self._in_time(earlier)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return self.stopped(stop)

    def rough_solution(self, tolerance: float) -> Outcome:
        """With the starting values of any fit. A stop is left to the caller."""
        settings = replace(self.problem.settings, tolerance=tolerance)
        self.problem = replace(self.problem, settings=settings, data=None, functions={})
        self.goal = Goal(tolerance, tolerance, persists=False)
        return self._in_time(None)

    def _in_time(self, earlier: Outcome | None) -> Outcome:
        with Alarm() as alarm, large_products_on(self.problem.settings.device, self._use):
            alarm.set(self.monitor.deadline + _GRACE)
            return self._solve(earlier)

    def _use(self, device: str) -> None:
        self.device = device

    def stopped(self, stop: BaseException) -> Outcome:
        guess = Outcome(Task(self.problem, self.network_trial).guess, NO_DIGITS, constants=self.problem.starts)
        best = self.monitor.best or guess
        fault = TIME_LIMIT if isinstance(stop, OutOfTime) else INTERRUPTED
        return replace(
            best, fault=_FAMILY_CUT_SHORT if isinstance(best.fields, Family) and fault is TIME_LIMIT else fault
        )

    def _solve(self, earlier: Outcome | None) -> Outcome:
        problem, monitor = self.problem, self.monitor
        check_supported(problem)
        self.trials = build_trials(problem)
        trial, self.warnings = with_overrides(problem, self.trials[0])
        self.network_trial = self.network_trial if self.method == "penalty" else trial
        if problem.settings.device.startswith("cuda"):
            from cmfn_cli.training.device import pick_device

            pick_device(problem.settings.device)
        whole = Task(problem, self.trials[0], problem.starts)
        if not problem.spectrum:
            check_inflow(whole)
            if fault := ill_posedness(whole):
                return Outcome(whole.guess, NO_DIGITS, fault, constants=problem.starts)
        if is_many(problem):
            self.network_trial = lean_trial(problem) if any(a.form.projections for a in trial.ansatz) else trial
            return solve_many(
                whole, self.goal.tolerance, monitor, self._networks, lambda: self._checked(earlier), earlier
            )
        if self.method in PAPER_METHODS or (problem.overrides and self.method != "network" and problem.is_direct):
            return self._network_alone(earlier)
        reference = self._checked(earlier)
        reference = with_limits_checked(self.problem_of(reference), reference)  # a network would hide the cells
        if self.method == "network":
            return self._all_weights(reference, earlier)
        if not problem.is_direct or (earlier and earlier.stretches) or reference.fault:
            return or_family(whole, self.goal.tolerance, monitor, reference)
        if problem.network_keys and problem.is_plain and self._may_train():
            return self._network_as_asked(reference, earlier)
        is_worth_trying = self.method != "adapt" and self._is_easy(reference)
        return self._network_if_as_good(reference, earlier) if is_worth_trying else reference

    @property
    def _networks(self) -> Networks:
        return Networks(self.problem, self.network_trial, self.monitor, self._use)

    def _forward(self) -> Forward:
        forward = Forward(self.problem, self.trials)
        if forward.is_marched and self.problem.linear and not self.problem.data:
            self.goal = replace(self.goal, tolerance=min(self.problem.settings.tolerance, LOOSEST_MARCH))
        return forward

    def _checked(self, earlier: Outcome | None) -> Outcome:
        """By polynomials, or beyond grids by fixed units, with the estimate from a finer space."""
        problem, monitor = self.problem, self.monitor
        if problem.spectrum:
            with monitor.stage("eigenvalues"):
                return find_eigenvalues(problem, self.trials, self.goal, monitor, earlier)
        forward = self._forward()
        if problem.data:
            with monitor.stage("fit"):
                if problem.functions:
                    return FunctionFit(forward, monitor).solve(self.goal)
                starts = earlier.constants if earlier and earlier.constants else problem.starts
                return Fit(forward, monitor).solve(self.goal, starts)
        with monitor.stage("adapt" if self.method == "adapt" else "newton"):
            return forward.solve(self.goal, monitor, problem.starts, earlier=earlier)

    def _judged(self, network: Outcome, reference: Outcome) -> Outcome:
        return judged(network, reference, Task(self.problem, self.trial_of(reference)))

    def _network_alone(self, earlier: Outcome | None) -> Outcome:
        forward = self._forward()
        networks = self._networks
        is_paper = self.method in PAPER_METHODS
        trained = networks.by_lbfgs(is_paper, earlier) if self._may_train() else None
        network = Outcome(trained, NO_DIGITS) if trained and is_paper else networks.widened(trained)
        self.monitor.offer(network, replace=True)
        start = None if self.problem.guess else network.fields
        with self.monitor.stage("adapt"):
            reference = forward.solve(self.goal, self.monitor, start=start)
        return replace(self._judged(network, reference), fault=reference.fault or NETWORK_LIMIT)

    def _all_weights(self, reference: Outcome, earlier: Outcome | None, seconds: float = float("inf")) -> Outcome:
        """Where polynomials have no digit there is nothing to judge a network by, and their verdict stands."""
        if reference.estimate >= LOOSEST_MARCH:
            return reference
        if self.method == "network":
            self.monitor.best = None
        solved = Task(self.problem, self.trial_of(reference))
        tolerance = max(self.goal.tolerance, 2 * reference.estimate)
        networks = self._networks
        if reference.functions:
            networks.task = Task(problem := self.problem_of(reference), build_trials(problem)[0])
        found = networks.beside(reference, solved, tolerance, earlier, seconds)
        return replace(found, fault=found.fault or reference.fault)

    @contextmanager
    def _checked_by(self, reference: Outcome) -> Iterator[None]:
        """The solve so far becomes the check on the stages within, and is kept if they are stopped."""
        self.monitor.offer(reference, replace=True)
        self.monitor.is_settled = True
        check = self.monitor.take_stages()
        try:
            yield
        finally:
            self.monitor.put_back(check, "adapt")

    def _trained(self, reference: Outcome, earlier: Outcome | None) -> Outcome:
        networks = self._networks
        return self._judged(networks.widened(networks.by_lbfgs(False, earlier), reference.fields), reference)

    def _network_as_asked(self, reference: Outcome, earlier: Outcome | None) -> Outcome:
        with self._checked_by(reference):
            network = self._trained(reference, earlier)
            if network.estimate > self.goal.tolerance:
                seconds = min(_ASKED_SECONDS, self.monitor.remaining / 2)
                network = min(network, self._all_weights(reference, None, seconds), key=lambda each: each.estimate)
        if network.estimate <= self.goal.tolerance:
            return network
        reached = f"an error of {network.estimate:.0e}" if network.estimate < NO_DIGITS else "no digit"
        warning = f"the network that the settings ask for reached {reached}, so polynomials have taken its place"
        return replace(reference, warnings=(*reference.warnings, warning))

    def _network_if_as_good(self, reference: Outcome, earlier: Outcome | None) -> Outcome:
        """Fixed units alone show, without torch, whether a trained network would be. Once trained, it is kept."""
        enough = min(self.goal.tolerance, max(_NETWORK_SUFFICES, 2 * reference.estimate))
        with self._checked_by(reference):
            network = self._judged(self._networks.widened(None, reference.fields), reference)
            is_promising = network.estimate <= min(_PROMISING * enough, self.goal.tolerance / _PROMISING)
            if is_promising and self._may_train():
                self.monitor.take_stages()
                if (trained := self._trained(reference, earlier)).estimate <= self.goal.tolerance:
                    return trained
        return network if network.estimate <= enough else reference

    def _may_train(self) -> bool:
        has_time = self.method in PAPER_METHODS or self.monitor.remaining >= _WORTH_TRAINING
        return self.problem.settings.may_train and has_time

    def _is_easy(self, reference: Outcome) -> bool:
        cells = sum(stretch.mesh.cells for stretch in reference.stretches)
        most = _FEW_CELLS * (1 + (len(self.problem.box) > 1 and bool(reference.stretches[1:])))
        return reference.estimate < _EASY and cells <= most and self._is_smooth()

    def _is_smooth(self) -> bool:
        """Whether one smooth network could be the answer: no jumps, layers, narrow sources or corners are in sight."""
        if not self.problem.is_plain or self.problem.tables:
            return False
        first = next(each for each in candidates(self.problem, self.trials, (), self.goal) if not each.is_collocated)
        trial = first.task.trial
        if first.index or trial.is_local or any(trial.wedges) or trial.holes or surfaces(self.problem):
            return False
        space = first.first(first.task.guess)
        return space.mesh.cells == 1 and not hides_something(space)
