"""The methods, assembled from their stages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import rms
from cmfn_cli.model.fields import Combination, Patch
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.adapt import Goal
from cmfn_cli.solver.fitting import Fit
from cmfn_cli.solver.forward import Forward
from cmfn_cli.solver.monitor import Monitor, OutOfTime
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, UNBOUNDED, Fault, Outcome
from cmfn_cli.solver.refinement import first_mesh
from cmfn_cli.solver.sites import volume_site
from cmfn_cli.solver.steady import guessed
from cmfn_cli.solver.task import Task
from cmfn_cli.solver.widening import widen
from cmfn_cli.studies.eigen.study import find_eigenvalues
from cmfn_cli.studies.free_points import surfaces
from cmfn_cli.studies.posedness import check_inflow, ill_posedness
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
            from cmfn_cli.solver.training import pick_device

            pick_device(problem.settings.device)
        if problem.spectrum:
            return self._stoppable(
                "eigenvalues", lambda: find_eigenvalues(problem, self.trials, self.goal, monitor, earlier)
            )
        forward, whole = Forward(problem, self.trials), Task(problem, self.trials[0], problem.starts)
        check_inflow(whole)
        if fault := ill_posedness(whole):
            return Outcome(guessed(whole), NO_DIGITS, fault, constants=problem.starts)
        if problem.data:
            starts = earlier.constants if earlier and earlier.constants else problem.starts
            return self._stoppable("fit", lambda: Fit(forward, monitor).solve(self.goal, starts))
        network_only = self.method in ("lbfgs", "penalty") or bool(problem.overrides)
        if not network_only and ((earlier and earlier.stretches) or not self._is_smooth(forward)):
            return self._stoppable("newton", lambda: forward.solve(self.goal, monitor, earlier=earlier))
        network = self._network(earlier)
        if network.fault:
            return network
        start = network.fields if not problem.guess and isinstance(network.fields, Patch) else None
        reference = self._stoppable("adapt", lambda: forward.solve(self.goal, monitor, start=start))
        estimate = reference.estimate + 1.2 * self._distance(network, reference)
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
                guessed(Task(self.problem, self.network_trial)), NO_DIGITS, constants=self.problem.starts
            )
            return replace(best, fault=TIME_LIMIT if isinstance(stop, OutOfTime) else INTERRUPTED)

    def _is_smooth(self, forward: Forward) -> bool:
        """Whether one smooth network could be the answer: no jumps, layers, narrow sources or corners are in sight."""
        task = forward.task(0)
        if surfaces(self.problem):
            return False
        return not (any(task.trial.wedges) or task.trial.holes) and first_mesh(task, guessed(task)).cells == 1

    def _network(self, earlier: Outcome | None) -> Outcome:
        task, monitor = Task(self.problem, self.network_trial), self.monitor
        thorough, trained = self.method in ("lbfgs", "penalty"), None

        def training() -> Outcome:
            with monitor.untimed():  # torch takes seconds to import
                from cmfn_cli.solver.training import pick_device, train

            device = pick_device(self.problem.settings.device)
            self.device = str(device)
            return Outcome(train(task, device, monitor, thorough, self._resumable(earlier)), NO_DIGITS)

        if thorough or (self.method == "auto" and self.problem.settings.max_seconds >= _WORTH_TRAINING):
            outcome = self._stoppable("lbfgs", training)
            if thorough or outcome.fault or not isinstance(outcome.fields, Patch):
                return outcome
            trained = outcome.fields
        return self._stoppable(
            "newton", lambda: Outcome(widen(task, trained, monitor) or trained or guessed(task), NO_DIGITS)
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

    def _distance(self, network: Outcome, reference: Outcome) -> float:
        """The worst unknown's relative gap, at points that resolve the reference and that neither was solved at."""
        if not reference.stretches or reference.estimate >= NO_DIGITS:
            return NO_DIGITS
        domain, zero = self.trial_of(reference).domain, (0,) * len(self.problem.box)
        sites = [(volume_site(stretch.mesh.finer(), domain), stretch.mesh.box) for stretch in reference.stretches]
        points = np.vstack([site.points for site, _ in sites])
        measure = np.concatenate([site.measure * np.prod(np.ptp(box, axis=1)) for site, box in sites])
        gaps = []
        for unknown in range(len(self.problem.names.unknowns)):
            ours, theirs = (each.fields.jets(unknown, points, [zero])[zero] for each in (network, reference))
            gaps.append(rms(ours - theirs, measure) / max(rms(theirs, measure), 1e-300))
        return float(min(np.nan_to_num(gaps, nan=UNBOUNDED).max(), UNBOUNDED))
