"""The stages that make one network. Torch is imported only here, and only for a network that will be kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.model.network import Network
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Outcome
from cmfn_cli.spaces.homogeneous import may_resonate
from cmfn_cli.spaces.scattered import Sampler
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.distance import distance
from cmfn_cli.studies.observation import Observed
from cmfn_cli.studies.widening import widen
from cmfn_cli.symbolic.symbols import Jet, number
from cmfn_cli.trial.build import Trial

if TYPE_CHECKING:
    from cmfn_cli.training.trainer import Trainer

_PROBES = 500
_SAFETY = 1.2  # on a distance, which is itself measured at finitely many points


def _networks_in(fields: Fields) -> list[Network]:
    """Those of the first unknown's N; none if it has any other part."""
    terms = fields.functions[0].terms if isinstance(fields, Patch) else ()
    units = [getattr(part, "units", None) for term in terms for part in term.parts]
    networks = [each for each in units if isinstance(each, Network)]
    return networks if len(networks) == len(units) else []


def judged(network: Outcome, reference: Outcome, task: Task) -> Outcome:
    """By its distance from a checked solution of the task."""
    estimate = reference.estimate + _SAFETY * distance(network, reference, task)
    return replace(network, estimate=estimate, fault=reference.fault)


class Networks:
    """`on_device` hears where training takes place."""

    def __init__(self, problem: Problem, trial: Trial, monitor: Monitor, on_device: Callable[[str], None]) -> None:
        self.task = Task(problem, trial)
        self.monitor = monitor
        self._on_device = on_device

    def _import_torch(self) -> None:
        with self.monitor.untimed():  # it takes seconds
            from cmfn_cli.training.device import pick_device

        self._on_device(str(pick_device(self.task.problem.settings.device)))

    def can_resume(self, earlier: Outcome) -> bool:
        """Whether it is one trained network."""
        return not earlier.stretches and len(_networks_in(earlier.fields)) == 1

    def _has_the_shape_asked_for(self, patch: Patch) -> bool:
        *inner, last = self.task.problem.settings.hidden
        found = _networks_in(patch)
        shapes = [[len(biases) for _, biases in each.layers] for each in found if not each.radial]
        return shapes == [[*inner, last + 1]] and patch.functions[0].terms[0].form == self.task.trial.ansatz[0].form

    def by_lbfgs(self, is_thorough: bool, earlier: Outcome | None) -> Patch:
        settings = self.task.problem.settings
        start = earlier.fields if earlier and not earlier.stretches else None
        start = start if isinstance(start, Patch) and self._has_the_shape_asked_for(start) else None
        with self.monitor.stage("lbfgs"):
            self._import_torch()
            from cmfn_cli.training.device import pick_device
            from cmfn_cli.training.lbfgs import train

            return train(self.task, pick_device(settings.device), self.monitor, is_thorough, start)

    def widened(self, trained: Patch | None, start: Fields | None = None) -> Outcome:
        with self.monitor.stage("newton"):
            return Outcome(widen(self.task, trained, self.monitor, start) or trained or self.task.guess, NO_DIGITS)

    def without_grid(self, tolerance: float, earlier: Outcome | None) -> Outcome:
        self._import_torch()
        from cmfn_cli.studies.many.gridless import Gridless
        from cmfn_cli.studies.many.network import Training

        sampler = Sampler(task := self.task, task.guess)
        training = Training(sampler, Gridless(sampler, tolerance), tolerance, self.monitor)
        return training.solve(earlier.fields if earlier else None, task.guess if task.problem.guess else None)

    def unless_resonant(self, found: Outcome) -> Outcome:
        """Fixed units are too few to show a mode near resonance, and would call the solution without it converged."""
        sampler = Sampler(self.task, found.fields)
        if not may_resonate(sampler.draw(_PROBES, found.fields), found.fields, sampler.scales):
            return found
        self.monitor.best = replace(found, estimate=NO_DIGITS)
        self._import_torch()
        from cmfn_cli.studies.many.gridless import Gridless
        from cmfn_cli.studies.many.network import Training

        fault = Training(sampler, Gridless(sampler, 0.0), 0.0, self.monitor).resonance(found.fields)
        return replace(found, estimate=NO_DIGITS, fault=fault) if fault else found

    def beside(
        self, reference: Outcome, solved: Task, tolerance: float, earlier: Outcome | None, seconds: float = np.inf
    ) -> Outcome:
        """All weights trained, and judged by a checked solution. Constants, integrals and delays are that one's."""
        self._import_torch()
        if not reference.modes:
            start = self.task.guess if self.task.problem.guess else None
            task = replace(self.task, constants=reference.constants)
            return self._beside(reference, solved, task, tolerance, earlier.fields if earlier else None, start, seconds)
        found = []
        with self.monitor.withheld():
            for index, mode in enumerate(reference.modes):
                task = replace(self.task, trial=self._pinned(mode), constants=reference.constants_of(index))
                share = self.monitor.remaining / (len(reference.modes) - index)
                found.append(self._beside(replace(reference, fields=mode), solved, task, tolerance, None, mode, share))
        modes = tuple(each.fields for each in found if isinstance(each.fields, Patch))
        return replace(max(found, key=lambda each: each.estimate), fields=modes[0], modes=modes)

    def _beside(
        self,
        reference: Outcome,
        solved: Task,
        task: Task,
        tolerance: float,
        earlier: Fields | None,
        start: Fields | None,
        seconds: float,
    ) -> Outcome:
        from cmfn_cli.studies.many.gridless import Verdict
        from cmfn_cli.studies.many.network import Training

        def judge(trainer: "Trainer") -> Verdict:
            return Verdict(judged(Outcome(trainer.patch(), NO_DIGITS), reference, solved).estimate)

        distant = Observed(reference.fields, task.problem.domain, reference.stretches)
        training = Training(Sampler(task, start or task.guess, distant), judge, tolerance, self.monitor)
        kept = replace(reference, stretches=(), shadows=(), recipe=None, trial=0, fault=None)
        training.best = replace(kept, fields=task.guess, estimate=np.inf)
        return training.solve(earlier, start, seconds)

    def _pinned(self, mode: Patch) -> Trial:
        """A mode has no size of its own, so its largest value is made a condition."""
        problem, trial = self.task.problem, self.task.trial
        points = problem.domain.sample(500)
        zero = (0,) * len(problem.box)
        values = np.array([mode.jets(unknown, points, [zero])[zero] for unknown in self.task.unknowns])
        pins = []
        for unknown, own in enumerate(values):
            jet = Jet(unknown, zero, tuple(enumerate(points[peak := np.abs(own).argmax()].tolist())))
            pins.append(Condition("its size", problem.equations[0].place, jet.symbol - number(float(own[peak]))))
        return replace(trial, fitted=(*trial.fitted, *pins))
