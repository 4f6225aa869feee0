"""What a march covers, and single runs over it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from cmfn_cli.arrays import lengths
from cmfn_cli.model.fields import Fields, Windows
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Outcome, Stretch
from cmfn_cli.spaces.interface import Layout
from cmfn_cli.studies.choice import Candidate
from cmfn_cli.studies.march import run
from cmfn_cli.studies.march.accuracy import Accuracy
from cmfn_cli.studies.march.character import character_of
from cmfn_cli.studies.march.collocable import is_square
from cmfn_cli.studies.march.evolving import Outset
from cmfn_cli.studies.march.fitted import FittedStepper
from cmfn_cli.studies.march.lines import LineStepper
from cmfn_cli.studies.march.ordinary import OrdinaryStepper
from cmfn_cli.studies.march.past import Past
from cmfn_cli.studies.march.recast import recast
from cmfn_cli.studies.march.record import joined
from cmfn_cli.studies.march.schedule import breaks_along, delayed_switches
from cmfn_cli.studies.march.steps import Stepper, Window
from cmfn_cli.trial.build import Trial

_FIRST_SHARE = 1 / 16  # of the span, for a partial differential equation's first window
_OUT_OF_STEP = 0.83  # on the companion's first window, so that the two runs do not share their windows


class Course:
    """The candidate's task leaves out the initial conditions, which `whole` builds in where it can."""

    def __init__(self, candidate: Candidate, whole: Trial, origin: float, monitor: Monitor) -> None:
        self.candidate = candidate
        self.task = (task := candidate.task)
        self.whole = whole
        assert task.marched is not None
        self.origin, self.monitor, self.axis = origin, monitor, task.marched
        self.ends = task.problem.box[self.axis]
        self.span = float(lengths(task.problem.box)[self.axis])
        self._recast = recast(task, whole, origin) if len(task.problem.box) > 1 else (task, whole)
        is_collocated = len(task.problem.box) == 1 or is_square(self._recast[0], origin)
        self.character = character_of(self._recast[0], is_collocated, self._recast[0].unknowns != task.unknowns)
        self._openings: dict[tuple[int, bool], Stretch] = {}  # the last run's first window, of each kind and direction

    @property
    def guess(self) -> Fields:
        return replace(self.task, trial=self.whole).guess

    def _stops(self, past: Past, start: float, direction: int, perturbed: bool = False) -> list[float]:
        known = breaks_along(past.known_to(self.task).problem, self.axis, perturbed)[::direction]
        return past.with_echoes([*(each for each in known if (each - start) * direction > 0), self.ends[direction > 0]])

    def _stepper(
        self,
        past: Past,
        accuracy: Accuracy,
        start: float,
        stop: float,
        earlier: Stretch | None,
        plan: dict[float, Layout] | None = None,
        opening: Stretch | None = None,
    ) -> Stepper:
        following, task = (start + stop) / 2, past.known_to(self.task)
        if not self.character.dimensions:
            return OrdinaryStepper(task, accuracy, start, following, earlier.patch if earlier else None)
        outset = Outset(
            past.known_to(self._recast[0]),
            self._recast[1],
            accuracy,
            start,
            following,
            earlier,
            plan,
            len(self.task.unknowns),
            opening,
            not self.candidate.is_last,
        )
        if self.character.is_collocated:
            return LineStepper(outset, self.monitor)
        return FittedStepper(outset, replace(self.candidate, task=task).first(task.guess), self.monitor)

    def run(
        self, accuracy: Accuracy, start: float, direction: int, earlier: Stretch | None, warnings: list[str]
    ) -> Iterator[Window]:
        known = self._stops(past := Past(self.task), start, direction, accuracy.perturbed)
        later = past.with_switches(known, delayed_switches(past.known_to(self.task).problem, self.axis))
        stop, key = next(later), (direction, accuracy.perturbed)
        opening = earlier or self._openings.get(key)
        stepper = self._stepper(past, accuracy, start, stop, earlier, None, opening)
        if earlier and start in breaks_along(self.task.problem, self.axis, False):
            stepper.cross(start, (start + stop) / 2)
        first = self.span * (_FIRST_SHARE if self.character.dimensions else 1)
        length = np.ptp(opening.mesh.box[self.axis]) if opening else first
        length *= _OUT_OF_STEP if accuracy.perturbed else 1
        windows = run.windows(stepper, start, chain([stop], later), known[-1], length, self.monitor.check)
        for count, window in enumerate(windows):
            if not count and not earlier and self.character.dimensions:
                self._openings[key] = replace(window.stretch, sizes=tuple(window.scales))
            past.add(window.stretch)
            warnings += [] if warnings else stepper.warnings
            yield window.of_first(len(self.task.unknowns))

    def replay(self, earlier: Outcome) -> Windows:
        """The solution for this task's constants, made so that it differs smoothly from an earlier one's."""
        stretches: list[Stretch] = []
        for direction in dict.fromkeys(stretch.direction for stretch in earlier.stretches):
            if not self.character.dimensions:  # so accurate that other windows make no difference; events may move
                stretches += [each.stretch for each in self.run(earlier.recipe, self.origin, direction, None, [])]
                continue
            meshes = [stretch.mesh for stretch in earlier.stretches if stretch.direction == direction]
            ends = [(mesh.box[self.axis][direction < 0], mesh.box[self.axis][direction > 0]) for mesh in meshes]
            accuracy = earlier.recipe
            stops = self._stops(past := Past(self.task), self.origin, direction)
            plan = {start: mesh for (start, _), mesh in zip(ends, meshes, strict=True)}
            stepper = self._stepper(past, accuracy, self.origin, stops[0], None, plan)
            for window in run.replayed(stepper, ends, stops):
                past.add(window.stretch)
                stretches.append(window.of_first(len(self.task.unknowns)).stretch)
        return joined(self.axis, tuple(stretches))
