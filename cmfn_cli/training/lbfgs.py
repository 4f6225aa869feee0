"""The paper's method: L-BFGS on every weight of N, with the residual as a PyTorch autograd loss."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from cmfn_cli.arrays import Alpha, Array, lengths, placed, uniform_grid
from cmfn_cli.model import stencil
from cmfn_cli.model.fields import Combination, Function, Patch, Term
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.network import hidden_jets, scaled_inputs
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Outcome
from cmfn_cli.spaces.product import product_rows, single_cell, solving_box
from cmfn_cli.spaces.rows import Collocation, Rows, Site, strength
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import GENERIC, Jet, Pins
from cmfn_cli.training.device import training_on
from cmfn_cli.training.minimise import minimise
from cmfn_cli.training.tensors import TensorEvaluator, as_tensor
from cmfn_cli.training.weights import as_combination, from_combination, random_weights


def _collocation(task: Task, thorough: bool) -> Collocation:
    """Uniform points, less those outside the region or on a singularity."""
    box, domain = solving_box(task), task.trial.domain
    usual = {1: 200, 2: 30, 3: 10} if thorough else {1: 100, 2: 16, 3: 7}
    counts = task.problem.settings.points or (usual.get(len(box), 0),) * len(box)
    is_grid = counts[0] and len(counts) == len(box)
    points = uniform_grid(box, counts) if is_grid else domain.sample(counts[0] or (1000 if thorough else 400))
    points = np.vstack([points[domain.contains(points)], domain.sample(8)[: 8 * bool(domain.region)]])
    mesh = single_cell(task, max(counts) if len(box) == 2 and thorough else 8)

    def at(points: Array) -> Collocation:
        inside = Site(points, np.full(len(points), 1 / len(points)))
        return Collocation(task, mesh.box, product_rows(task, mesh, inside, pins=False))

    every = at(points)
    residual = every.residual(every.lift + GENERIC)
    finite = np.all([np.isfinite(residual[span]) for span in every.inside.spans], axis=0)
    return at(points[finite]) if 0 < finite.sum() < len(points) else every


class Loss:
    """The mean squared residuals, each divided by the size of its terms."""

    def __init__(self, task: Task, device: torch.device, thorough: bool, earlier: Patch | None = None) -> None:
        self.task, self.device, settings = task, device, task.problem.settings
        self.system = system = _collocation(task, thorough)
        self.box, state = system.box, system.state_of(task.guess)
        residual = np.nan_to_num(system.residual(state))
        slopes = system.slopes(state)
        sizes = system.sizes(state)
        scales = system.implied(slopes[0], residual, sizes)
        scales = np.where(scales > 1e-9 * sizes, scales, np.where(sizes > 0, sizes, 1.0))
        strengths = [[np.mean(strength(each, scales, 3 * lengths(self.box))) for each in rows] for rows in slopes]
        self.factors = [[1 / value if 0 < value < np.inf else 1.0 for value in rows] for rows in strengths]
        inside = Evaluator(system.inside.site.points)
        self.outputs = [
            s / (np.abs(inside(a.form.weight)).max() or 1) for s, a in zip(scales, task.trial.ansatz, strict=True)
        ]
        generator = np.random.default_rng(settings.seed)
        self.networks = [
            [as_tensor(array, device).requires_grad_() for array in self._weights(unknown, generator, earlier)]
            for unknown in task.unknowns
        ]
        self._rows = [self._prepared(rows) for rows in system.rows]

    def _weights(self, unknown: int, generator: np.random.Generator, earlier: Patch | None) -> list[Array]:
        """Weights and biases of each layer in turn."""
        if earlier:
            part = earlier.functions[unknown].terms[0].parts[0]
            assert isinstance(part, Combination)
            return from_combination(part, self.outputs[unknown])
        return random_weights(len(self.box), self.task.problem.settings.hidden, generator)

    def _prepared(self, rows: Rows) -> tuple[TensorEvaluator, list[Any], dict[Jet, Any]]:
        samplers = []
        for (unknown, place), alphas in rows.places.items():
            points = placed(rows.site.points, place)
            terms = stencil.stencil(self.task.trial.ansatz[unknown].form, points, alphas)
            inputs = {pins: as_tensor(scaled_inputs(placed(points, pins), self.box), self.device) for pins in terms}
            moved = {
                pins: {key: as_tensor(c * self.outputs[unknown], self.device) for key, c in entries.items()}
                for pins, entries in terms.items()
            }
            samplers.append((unknown, place, moved, inputs))
        lifts = {jet: as_tensor(self.system.lift[span], self.device) for jet, span in rows.jets.items()}
        return TensorEvaluator(rows.evaluate, self.device), samplers, lifts

    def _reduced(self, unknown: int, inputs: dict[Pins, Any]) -> Callable[[Pins, list[Alpha]], Jets]:
        *hidden, output, bias = self.networks[unknown]
        layers = list(zip(hidden[::2], hidden[1::2], strict=True))
        activation = self.task.problem.settings.activation

        def at(place: Pins, alphas: list[Alpha]) -> Jets:
            jets = hidden_jets(torch, inputs[place], self.box, layers, activation, alphas)
            return {alpha: value @ output if any(alpha) else value @ output + bias for alpha, value in jets.items()}

        return at

    def _values(self, index: int) -> dict[Any, Any]:
        _, samplers, lifts = self._rows[index]
        return {
            (jet := Jet(unknown, alpha, place)).symbol: value + lifts[jet]
            for unknown, place, terms, inputs in samplers
            for alpha, value in stencil.apply(terms, self._reduced(unknown, inputs)).items()
        }

    def __call__(self) -> torch.Tensor:
        terms = []
        for index, (rows, factors) in enumerate(zip(self.system.rows, self.factors, strict=True)):
            residuals = self._rows[index][0].many(rows.residuals, self._values(index))
            terms += [(factor * residual).square().mean() for factor, residual in zip(factors, residuals, strict=True)]
        return torch.stack(terms).sum()

    def misfit_to_guess(self) -> torch.Tensor:
        values = self._values(0)
        zero = (0,) * len(self.box)
        evaluate = self._rows[0][0]
        gaps = [
            (values[Jet(j, zero).symbol] - evaluate.many([guess], {})[0]) / self.outputs[j]
            for j, guess in self.task.problem.guess.items()
        ]
        return torch.stack(gaps).square().mean()

    def patch(self) -> Patch:
        functions = []
        for ansatz, network, scale in zip(self.task.trial.ansatz, self.networks, self.outputs, strict=True):
            weights = [tensor.detach().cpu().numpy().copy() for tensor in network]
            part = as_combination(weights, self.box, self.task.problem.settings.activation, scale)
            functions.append(Function(ansatz.lift, (Term(ansatz.form, (part,)),)))
        return Patch(tuple(functions))


def train(task: Task, device: torch.device, monitor: Monitor, thorough: bool, earlier: Patch | None = None) -> Patch:
    """A thorough run is the whole method; a short one only prepares for Gauss-Newton."""
    settings = task.problem.settings
    reserve = monitor.remaining * (0.3 if thorough else 0.8)
    # On small tensors threads gain nothing, and on a busy machine they spend seconds waiting for each other.
    with training_on(monitor.budget.threads if thorough else 1):
        loss = Loss(task, device, thorough, earlier)
        parameters = [tensor for network in loss.networks for tensor in network]

        def report(value: float, steps: int) -> bool:
            monitor.step(value, count=steps)
            monitor.offer(Outcome(loss.patch(), NO_DIGITS))
            return monitor.remaining > reserve  # what follows needs time too

        if task.problem.guess and not earlier:
            minimise(loss.misfit_to_guess, parameters, 40, lambda *_: monitor.remaining > reserve)
        iterations = settings.iterations if settings.iterations is not None else 2000 if thorough else 40
        minimise(loss, parameters, iterations, report)
    return loss.patch()
