"""The methods, assembled from their stages."""

from dataclasses import replace

from cmfn_cli.model.fields import Combination, Fields, Patch
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.alarm import Alarm, OutOfTime
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, LOOSEST_MARCH, NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.choice import candidates
from cmfn_cli.studies.devices import large_products_on
from cmfn_cli.studies.distance import distance, hides_something
from cmfn_cli.studies.eigen.study import find_eigenvalues
from cmfn_cli.studies.fitting import Fit
from cmfn_cli.studies.forward import Forward
from cmfn_cli.studies.free_points import surfaces
from cmfn_cli.studies.posedness import check_inflow, ill_posedness
from cmfn_cli.studies.widening import widen
from cmfn_cli.trial.build import Trial, build_trials, plain_trial
from cmfn_cli.trial.override import with_overrides

_GRACE = 0.3  # seconds after the deadline at which work that has not noticed it is interrupted
_EASY = 1e-8  # the error that the adaptive solve reaches on any problem that one network could solve
_FEW_CELLS = 16  # and the most that it takes, in two or more coordinates
_NETWORK_SUFFICES = 3e-13
_PROMISING = 10.0  # times the error wanted: fixed units that come this near may reach it with trained ones
_WORTH_TRAINING = 5.0  # seconds; under that, importing torch would use up the time
TIME_LIMIT = Fault("time_limit", "the time ran out. Go on with --resume, or raise --max-seconds.")
INTERRUPTED = Fault("interrupted", "stopped by the user. Go on with --resume.")
NETWORK_LIMIT = Fault("network_limit", "the network alone falls short. Use the method auto, without 'trial'.")


class Run:
    """One solve of one problem."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor, self.method = problem, monitor, problem.settings.method
        self.network_trial, self.warnings = plain_trial(problem), list[str]()
        self.trials, self.device = [self.network_trial], "cpu"
        self.goal = Goal(min(problem.settings.tolerance, LOOSEST))

    def trial_of(self, outcome: Outcome) -> Trial:
        return (
            self.trials[outcome.trial] if outcome.stretches and outcome.trial < len(self.trials) else self.network_trial
        )

    def solve(self, earlier: Outcome | None = None) -> Outcome:
        """`earlier` is a saved result of the same problem, to go on from."""
        try:
            return self._in_time(earlier)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return self.stopped(stop)

    def rough_solution(self, tolerance: float) -> Outcome:
        """With the starting values of any fit. A stop is left to the caller."""
        settings = replace(self.problem.settings, tolerance=tolerance)
        self.problem, self.goal = (
            replace(self.problem, settings=settings, data=None),
            Goal(tolerance, tolerance, persists=False),
        )
        return self._in_time(None)

    def _in_time(self, earlier: Outcome | None) -> Outcome:
        with Alarm() as alarm, large_products_on(self.problem.settings.device, self._use):
            alarm.set(self.monitor.deadline + _GRACE)
            return self._solve(earlier)

    def _use(self, device: str) -> None:
        self.device = device

    def stopped(self, stop: BaseException) -> Outcome:
        guess = Outcome(Task(self.problem, self.network_trial).guess, NO_DIGITS, constants=self.problem.starts)
        return replace(self.monitor.best or guess, fault=TIME_LIMIT if isinstance(stop, OutOfTime) else INTERRUPTED)

    def _solve(self, earlier: Outcome | None) -> Outcome:
        problem, monitor = self.problem, self.monitor
        self.trials = build_trials(problem)
        trial, self.warnings = with_overrides(problem, self.trials[0])
        self.network_trial = self.network_trial if self.method == "penalty" else trial
        if problem.settings.device.startswith("cuda"):
            from cmfn_cli.training.lbfgs import pick_device

            pick_device(problem.settings.device)
        if problem.spectrum:
            with monitor.stage("eigenvalues"):
                return find_eigenvalues(problem, self.trials, self.goal, monitor, earlier)
        forward, whole = Forward(problem, self.trials), Task(problem, self.trials[0], problem.starts)
        check_inflow(whole)
        if fault := ill_posedness(whole):
            return Outcome(whole.guess, NO_DIGITS, fault, constants=problem.starts)
        if problem.data:
            with monitor.stage("fit"):
                return Fit(forward, monitor).solve(
                    self.goal, earlier.constants if earlier and earlier.constants else problem.starts
                )
        if forward.is_marched and problem.linear:
            self.goal = Goal(min(problem.settings.tolerance, LOOSEST_MARCH))
        if self.method in ("lbfgs", "penalty") or problem.overrides:
            return self._network_alone(forward, earlier)
        with monitor.stage("newton"):
            resumed = earlier if earlier and earlier.stretches else None
            reference = forward.solve(self.goal, monitor, problem.starts, earlier=resumed)
        return self._network_if_as_good(reference, earlier) if not resumed and self._is_easy(reference) else reference

    def _judged(self, network: Outcome, reference: Outcome) -> Outcome:
        gap = distance(network, reference, Task(self.problem, self.trial_of(reference)))
        return replace(network, estimate=reference.estimate + 1.2 * gap, fault=reference.fault)

    def _network_alone(self, forward: Forward, earlier: Outcome | None) -> Outcome:
        trained = self._trained(earlier) if self.method != "newton" and self._has_time_to_train() else None
        network = (
            Outcome(trained, NO_DIGITS) if trained and self.method in ("lbfgs", "penalty") else self._widened(trained)
        )
        self.monitor.offer(network, replace=True)
        start = None if self.problem.guess else network.fields
        with self.monitor.stage("adapt"):
            reference = forward.solve(self.goal, self.monitor, start=start)
        return replace(self._judged(network, reference), fault=reference.fault or NETWORK_LIMIT)

    def _network_if_as_good(self, reference: Outcome, earlier: Outcome | None) -> Outcome:
        """Fixed units alone show, without torch, whether a trained network would be."""
        monitor, enough = self.monitor, min(self.goal.tolerance, max(_NETWORK_SUFFICES, 2 * reference.estimate))
        monitor.offer(reference, replace=True)
        monitor.is_settled = True
        wants_training = self.method == "auto" and self._has_time_to_train()
        check = monitor.take_stages()
        try:
            network = self._judged(self._widened(None, reference.fields), reference)
            if wants_training and network.estimate <= _PROMISING * enough:
                monitor.take_stages()
                better = self._judged(self._widened(self._trained(earlier), reference.fields), reference)
                network = better if better.estimate <= enough else network
        finally:
            monitor.put_back(check, "adapt")
        return network if network.estimate <= enough else reference

    def _has_time_to_train(self) -> bool:
        return self.method in ("lbfgs", "penalty") or self.monitor.remaining >= _WORTH_TRAINING

    def _is_easy(self, reference: Outcome) -> bool:
        cells = sum(stretch.mesh.cells for stretch in reference.stretches)
        is_small = len(self.problem.box) == 1 or cells <= _FEW_CELLS * (1 + bool(reference.stretches[1:]))
        return not reference.fault and reference.estimate < _EASY and is_small and self._is_smooth()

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

    def _trained(self, earlier: Outcome | None) -> Patch:
        with self.monitor.stage("lbfgs"):
            with self.monitor.untimed():  # torch takes seconds to import
                from cmfn_cli.training.lbfgs import pick_device, train

            device = pick_device(self.problem.settings.device)
            self.device, thorough = str(device), self.method in ("lbfgs", "penalty")
            return train(
                Task(self.problem, self.network_trial), device, self.monitor, thorough, self._resumable(earlier)
            )

    def _widened(self, trained: Patch | None, start: Fields | None = None) -> Outcome:
        task = Task(self.problem, self.network_trial)
        with self.monitor.stage("newton"):
            return Outcome(widen(task, trained, self.monitor, start) or trained or task.guess, NO_DIGITS)

    def _resumable(self, earlier: Outcome | None) -> Patch | None:
        """The earlier result, if it is a trained network of the shape now asked for."""
        if not earlier or earlier.stretches or not isinstance(patch := earlier.fields, Patch):
            return None
        function, settings = patch.functions[0], self.problem.settings
        parts = [
            part for term in function.terms for part in term.parts if term.form == self.network_trial.ansatz[0].form
        ]
        if len(parts) != 1 or not isinstance(parts[0], Combination):
            return None
        widths = [len(biases) for _, biases in getattr(parts[0].units, "layers", ())]
        return patch if widths == [*settings.hidden[:-1], settings.hidden[-1] + 1] else None
