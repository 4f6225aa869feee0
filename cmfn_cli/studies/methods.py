"""The methods, assembled from their stages."""

from collections.abc import Callable
from dataclasses import replace

from cmfn_cli.model.fields import Combination, Patch
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.monitor import Monitor, OutOfTime
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.choice import candidates
from cmfn_cli.studies.distance import distance, hides_something
from cmfn_cli.studies.eigen.study import find_eigenvalues
from cmfn_cli.studies.fitting import Fit
from cmfn_cli.studies.forward import Forward
from cmfn_cli.studies.free_points import surfaces
from cmfn_cli.studies.posedness import check_inflow, ill_posedness
from cmfn_cli.studies.widening import widen
from cmfn_cli.trial.build import Trial, build_trials, plain_trial
from cmfn_cli.trial.override import with_overrides

_NETWORK_SUFFICES = 3e-13
_WORTH_TRAINING = 5.0  # seconds; under that, importing torch would use up the time
TIME_LIMIT = Fault("time_limit", "the time ran out. Go on with --resume, or raise --max-seconds.")
INTERRUPTED = Fault("interrupted", "stopped by the user. Go on with --resume.")
NETWORK_LIMIT = Fault("network_limit", "the network alone falls short. Use the method auto, without 'trial'.")


class Run:
    """One solve of one problem."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor, self.method = problem, monitor, problem.settings.method
        self.trials = build_trials(problem)
        self.network_trial, self.warnings = with_overrides(problem, self.trials[0])
        if self.method == "penalty":
            self.network_trial = plain_trial(problem)
        self.goal, self.device = Goal(min(problem.settings.tolerance, LOOSEST)), "cpu"

    def trial_of(self, outcome: Outcome) -> Trial:
        return self.trials[outcome.trial] if outcome.stretches else self.network_trial

    def solve(self, earlier: Outcome | None = None) -> Outcome:
        """`earlier` is a saved result of the same problem, to go on from."""
        problem, monitor = self.problem, self.monitor
        if problem.settings.device.startswith("cuda"):
            from cmfn_cli.training.lbfgs import pick_device

            pick_device(problem.settings.device)
        if problem.spectrum:
            return self._stoppable(
                "eigenvalues", lambda: find_eigenvalues(problem, self.trials, self.goal, monitor, earlier)
            )
        forward, whole = Forward(problem, self.trials), Task(problem, self.trials[0], problem.starts)
        check_inflow(whole)
        if fault := ill_posedness(whole):
            return Outcome(whole.guess, NO_DIGITS, fault, constants=problem.starts)
        if problem.data:
            starts = earlier.constants if earlier and earlier.constants else problem.starts
            return self._stoppable("fit", lambda: Fit(forward, monitor).solve(self.goal, starts))
        network_only = self.method in ("lbfgs", "penalty") or bool(problem.overrides)
        if not network_only and ((earlier and earlier.stretches) or not self._is_smooth()):
            return self._stoppable("newton", lambda: forward.solve(self.goal, monitor, earlier=earlier))
        network = self._network(earlier)
        if network.fault:
            return network
        start = network.fields if not problem.guess and isinstance(network.fields, Patch) else None
        reference = self._stoppable("adapt", lambda: forward.solve(self.goal, monitor, start=start))
        estimate = reference.estimate + 1.2 * distance(network, reference, Task(problem, self.trial_of(reference)))
        if network_only:
            return replace(network, estimate=estimate, fault=reference.fault or NETWORK_LIMIT)
        enough = min(self.goal.tolerance, max(_NETWORK_SUFFICES, 2 * reference.estimate))
        return replace(network, estimate=estimate, fault=reference.fault) if estimate <= enough else reference

    def _stoppable(self, name: str, stage: Callable[[], Outcome]) -> Outcome:
        try:
            with self.monitor.stage(name):
                return stage()
        except (OutOfTime, KeyboardInterrupt) as stop:
            best = self.monitor.best or Outcome(
                Task(self.problem, self.network_trial).guess, NO_DIGITS, constants=self.problem.starts
            )
            return replace(best, fault=TIME_LIMIT if isinstance(stop, OutOfTime) else INTERRUPTED)

    def _is_smooth(self) -> bool:
        """Whether one smooth network could be the answer: no jumps, layers, narrow sources or corners are in sight."""
        first = candidates(self.problem, self.trials, (), self.goal)[0]
        trial = first.task.trial
        if first.index or trial.is_local or any(trial.wedges) or trial.holes or surfaces(self.problem):
            return False
        space = first.first(first.task.guess)
        return space.mesh.cells == 1 and not hides_something(space)

    def _network(self, earlier: Outcome | None) -> Outcome:
        task, monitor = Task(self.problem, self.network_trial), self.monitor
        thorough, trained = self.method in ("lbfgs", "penalty"), None

        def training() -> Outcome:
            with monitor.untimed():  # torch takes seconds to import
                from cmfn_cli.training.lbfgs import pick_device, train

            device = pick_device(self.problem.settings.device)
            self.device = str(device)
            return Outcome(train(task, device, monitor, thorough, self._resumable(earlier)), NO_DIGITS)

        if thorough or (self.method == "auto" and self.problem.settings.max_seconds >= _WORTH_TRAINING):
            outcome = self._stoppable("lbfgs", training)
            if thorough or outcome.fault or not isinstance(outcome.fields, Patch):
                return outcome
            trained = outcome.fields
        return self._stoppable(
            "newton", lambda: Outcome(widen(task, trained, monitor) or trained or task.guess, NO_DIGITS)
        )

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
