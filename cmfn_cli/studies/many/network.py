"""Training all the weights: L-BFGS, then Levenberg-Marquardt at fresh points, in a network that grows as needed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.model.fields import Combination, Fields, Patch
from cmfn_cli.model.network import Network
from cmfn_cli.problem.definition import Domain
from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED, Fault, Outcome
from cmfn_cli.spaces.scattered import Sample, Sampler
from cmfn_cli.studies.many.forecast import out_of_reach
from cmfn_cli.studies.many.gridless import Verdict
from cmfn_cli.studies.many.growth import Growth, first_widths, larger, weight_count
from cmfn_cli.studies.many.outliers import Outliers
from cmfn_cli.studies.many.resonance import NEARLY_SINGULAR, weakest_mode
from cmfn_cli.training.device import pick_device, training_on
from cmfn_cli.training.perceptrons import Perceptrons
from cmfn_cli.training.trainer import Trainer
from cmfn_cli.training.weights import from_combination, random_weights

Judge = Callable[[Trainer], Verdict]

_LBFGS_ITERATIONS = 40  # they cost as much as three steps of the other method, and start it in a better valley
_BOX_POINTS = 2000
_STEPS_PER_DRAW = 5
_ROUNDS_TO_GUESS = 3
_ROUNDS_UNJUDGED = 10  # at most; only a judged network is kept for a checkpoint
_AIM = 0.85  # of the tolerance: the forecast at which a judgement is likely to end the training
_MOST_WEIGHTS = 8000  # a step with more takes minutes on a processor
_BYTES_PER_ENTRY = 40  # of the Jacobian: itself, the judge's larger one, and their square matrices
_FRUITLESS = 3  # enlargements in a row that do not gain this much
_GAIN = 0.7
_FASTEST = 2.5  # the power of the time with which a network's error has been seen to fall, at best
_JUDGEMENT = 2.0  # rounds: the time that is kept for the last one
_STALLED = Fault("network_limit", "larger networks have stopped gaining; the solution may be too rough for one.")
_NOT_FINITE = Fault("no_convergence", "the equations are not finite at the network's start. Give a 'guess'.")


def _input_box(domain: Domain, points: Array) -> Box:
    """The domain's, shrunk to the spread of its points. A ball of many dimensions is far smaller than its box."""
    reach, space = lengths(domain.box) / 2, list(domain.space)
    reach[space] *= np.mean(3**0.5 * points.std(axis=0)[space] / reach[space])
    return tuple(zip((points.mean(axis=0) - reach).tolist(), (points.mean(axis=0) + reach).tolist(), strict=True))


class Training:
    def __init__(self, sampler: Sampler, judge: Judge, tolerance: float, monitor: Monitor) -> None:
        self.sampler, self.judge, self.tolerance, self.monitor = sampler, judge, tolerance, monitor
        self.task, self.generator, self.settings = sampler.task, sampler.generator, sampler.task.problem.settings
        self.device = pick_device(self.settings.device)
        self.growth = Growth()
        self.best = Outcome(self.task.guess, np.inf, constants=self.task.constants)
        self._outliers = Outliers()
        self._error_per_residual = 0.0  # as last judged

    def solve(self, earlier: Fields | None = None, start: Fields | None = None, seconds: float = np.inf) -> Outcome:
        """Goes on from `earlier` if that is such a network; else it first imitates `start`, if there is one."""
        with training_on(self.monitor.budget.threads):
            trainer = self._resumed(earlier) or self._started(start)
            with self.monitor.stage("marquardt"):
                fault = self._train(trainer, max(self.monitor.remaining - seconds, 0.0))
        return replace(self.best, estimate=min(self.best.estimate, UNBOUNDED), fault=self.best.fault or fault)

    def resonance(self, about: Fields) -> Fault | None:
        """For a solution that was found otherwise."""
        with training_on(self.monitor.budget.threads):
            return NEARLY_SINGULAR if weakest_mode(self.sampler, about, self._untrained()).is_singular else None

    def _count(self, trainer: Trainer) -> int:
        least = int(np.prod(self.settings.points, dtype=float))
        return max(int(self.growth.points_per_weight * trainer.networks.count / len(self.task.unknowns)), least)

    def _resumed(self, earlier: Fields | None) -> Trainer | None:
        if not isinstance(earlier, Patch):
            return None
        weights, units = [], []
        for function, ansatz, scale in zip(earlier.functions, self.task.trial.ansatz, self.sampler.scales, strict=True):
            parts = [part for term in function.terms for part in term.parts]
            if len(parts) != 1 or not isinstance(part := parts[0], Combination) or not isinstance(part.units, Network):
                return None
            if function.terms[0].form != ansatz.form or part.units.layers[-1][0][:, -1].any():
                return None
            weights.append(from_combination(part, scale))
            units.append(part.units)
        networks = Perceptrons(units[0].box, units[0].activation, (), len(weights), units[0].radial)
        return Trainer(self.task, networks, weights, self.sampler.scales, self.device)

    def _untrained(self) -> Trainer:
        task, settings = self.task, self.settings
        # Where errors gather about the rare middle of a box, the radial input was measured to fit noise.
        is_radial = task.problem.is_beyond_grids and (task.problem.domain.region or self.sampler.surplus == 1)
        radial = task.problem.domain.space if is_radial else ()
        inputs = len(task.problem.box) + bool(radial)
        widths = settings.hidden if "hidden" in task.problem.network_keys else first_widths(inputs, len(task.unknowns))
        box = _input_box(task.problem.domain, self.sampler.points(_BOX_POINTS))
        weights = [random_weights(inputs, widths, self.generator) for _ in task.unknowns]
        networks = Perceptrons(box, settings.activation, widths, len(weights), radial)
        return Trainer(task, networks, weights, self.sampler.scales, self.device)

    def _started(self, start: Fields | None) -> Trainer:
        trainer, settings = self._untrained(), self.settings

        def report(loss: float, steps: int) -> bool:
            self.monitor.step(loss, count=steps)
            return True

        with self.monitor.stage("lbfgs"):
            for _ in range(_ROUNDS_TO_GUESS) if start else ():
                assert start
                batch = trainer.batch([self.sampler.imitating(self._count(trainer), start)])
                for _ in range(_STEPS_PER_DRAW):
                    trainer.step(batch)
            batch = trainer.batch(self.sampler.draw(self._count(trainer), trainer.patch()))
            trainer.lbfgs(batch, _LBFGS_ITERATIONS if settings.iterations is None else settings.iterations, report)
        return trainer

    def _round(self, trainer: Trainer) -> None:
        sampler, patch = self.sampler, trainer.patch()
        trainer.reconsider(fresh := trainer.batch(drawn := sampler.draw(self._count(trainer), patch)))
        squares = fresh.residual(trainer.vector).cpu().numpy() ** 2
        site = drawn[0].site
        if again := self._outliers.site(site):
            drawn.append(sampler.scaled(Sample(self.task, self.task.residuals, again, distant=sampler.distant), patch))
        self._outliers.hear(site, squares[: drawn[0].factors.size].reshape(-1, len(site.points)).sum(axis=0))
        batch, loss = trainer.batch(drawn), float(squares.sum())
        for _ in range(_STEPS_PER_DRAW):
            self.monitor.check()
            trainer.step(batch)
        self.growth.hear(loss, float(fresh.residual(trainer.vector).square().sum()))
        known = f"estimated error {self._forecast:.1e}, " * bool(self._error_per_residual)
        self.monitor.step(loss, f"{known}{trainer.networks.count:,} weights", _STEPS_PER_DRAW)
        if not self._error_per_residual:
            self.monitor.offer(replace(self.best, fields=trainer.patch(), estimate=NO_DIGITS))

    @property
    def _forecast(self) -> float:
        return self._error_per_residual * self.growth.losses[-1] ** 0.5

    def _judged(self, trainer: Trainer) -> Verdict:
        verdict = self.judge(trainer)
        self._error_per_residual = verdict.estimate / max(self.growth.losses[-1] ** 0.5, 1e-300)
        if verdict.estimate < self.best.estimate or verdict.is_final:
            self.best = replace(self.best, fields=trainer.patch(), estimate=verdict.estimate, fault=verdict.fault)
            self.monitor.offer(self.best, replace=self.best.estimate >= NO_DIGITS)
        return verdict

    def _train(self, trainer: Trainer, reserve: float) -> Fault | None:
        """Until the tolerance, or the fault that it returns."""
        monitor, began, unjudged = self.monitor, self.monitor.remaining, 0
        sizes: list[float] = []  # the best estimate with each
        while True:
            before = monitor.remaining
            self._round(trainer)
            if not np.isfinite(self.growth.losses[-1]):
                return _NOT_FINITE
            is_last = monitor.remaining - reserve < (1 + _JUDGEMENT) * (before - monitor.remaining)
            is_near = self._forecast < _AIM * self.tolerance and (self._error_per_residual > 0 or unjudged > 1)
            if not (is_last or is_near or self.growth.has_stalled or (unjudged := unjudged + 1) >= _ROUNDS_UNJUDGED):
                continue
            unjudged = 0
            if self._judged(trainer).is_final or self.best.estimate <= self.tolerance:
                return None
            if is_last:
                return diagnosis.TIME_LIMIT
            excess = min(self.best.estimate, NO_DIGITS) / self.tolerance
            if fault := out_of_reach(excess, _FASTEST, began - reserve, monitor.remaining - reserve):
                return fault
            if self.growth.has_stalled:
                sizes.append(self.best.estimate)
                if len(sizes) > _FRUITLESS and sizes[-1] > _GAIN * sizes[-1 - _FRUITLESS]:
                    return _STALLED
                trainer = self._grown(trainer)

    def _grown(self, trainer: Trainer) -> Trainer:
        """The same network, if a larger one would not fit."""
        self.growth.restart()
        widths = larger(trainer.networks.widths)
        count = weight_count(trainer.networks.inputs, widths) * len(self.task.unknowns)
        if (
            count > _MOST_WEIGHTS
            or _BYTES_PER_ENTRY * self.growth.points_per_weight * count**2 > self.monitor.budget.memory
        ):
            return trainer
        return trainer.grown(widths, self.generator)
