"""Networks whose weights are all trained, and which grow."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Function, Patch, Term
from cmfn_cli.spaces.scattered import Sample
from cmfn_cli.spaces.task import Task
from cmfn_cli.training.batches import Batch
from cmfn_cli.training.marquardt import Marquardt
from cmfn_cli.training.minimise import minimise
from cmfn_cli.training.perceptrons import Perceptrons
from cmfn_cli.training.tensors import as_tensor
from cmfn_cli.training.weights import as_combination, deepened, widened, widths_of

_HARM = 2.0  # the loss over what it was; a smaller setback is often the way out of a valley


class Trainer:
    """`weights` are each unknown's, in the form of `weights.py`, and `scales` multiply their outputs."""

    def __init__(
        self, task: Task, networks: Perceptrons, weights: Sequence[Sequence[Array]], scales: Array, device: torch.device
    ) -> None:
        self.task, self.scales, self.device = task, scales, device
        self.networks = replace(networks, widths=widths_of(weights[0]))
        self.vector = as_tensor(np.concatenate([array.ravel() for own in weights for array in own]), device)
        self.marquardt, self._before = Marquardt(), self.vector

    @property
    def weights(self) -> list[list[Array]]:
        return self.networks.split(self.vector.detach().cpu().numpy().copy())

    def patch(self) -> Patch:
        box, activation, radial = self.networks.box, self.networks.activation, self.networks.radial
        parts = (
            as_combination(own, box, activation, s, radial) for own, s in zip(self.weights, self.scales, strict=True)
        )
        pairs = zip(self.task.trial.ansatz, parts, strict=True)
        return Patch(tuple(Function(ansatz.lift, (Term(ansatz.form, (part,)),)) for ansatz, part in pairs))

    def grown(self, widths: Sequence[int], generator: np.random.Generator) -> "Trainer":
        """With at most one more layer."""
        weights, depth = self.weights, len(self.networks.widths)
        weights = [deepened(own, self.networks.activation) if len(widths) > depth else own for own in weights]
        weights = [widened(own, widths, generator) for own in weights]
        grown = Trainer(self.task, self.networks, weights, self.scales, self.device)
        grown.marquardt = replace(self.marquardt)
        return grown

    def batch(self, samples: Sequence[Sample]) -> Batch:
        return Batch(samples, self.networks, self.scales, self.device)

    def residual(self, samples: Sequence[Sample]) -> Array:
        return self.batch(samples).residual(self.vector).cpu().numpy()

    def lbfgs(self, batch: Batch, iterations: int, report: Callable[[float, int], bool]) -> None:
        vector = self.vector.clone().requires_grad_()
        minimise(lambda: batch.residual(vector).square().sum(), [vector], iterations, report)
        self.vector = self._before = vector.detach()

    def reconsider(self, batch: Batch) -> None:
        """At fresh points: takes back the steps at the last ones, if they have done real harm elsewhere."""
        before, after = (batch.residual(each).square().sum() for each in (self._before, self.vector))
        self.vector = self._before = torch.where(after < _HARM * before, self.vector, self._before)

    def step(self, batch: Batch) -> None:
        self.vector = self.marquardt.step(batch, self.vector)
