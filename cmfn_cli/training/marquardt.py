"""Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna, 2012). All of it stays on the device."""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from cmfn_cli.training.batches import Batch

_PROBE = 0.1  # of a step: how far along it the residual's curvature is taken
_MOST_BENDING = 1.0  # the acceleration's length over the step's
_RELIEF, _BACKOFF, _TRIES = 3.0, 4.0, 10  # factors on the damping after a step that gains and one that fails
_LEAST_DAMPING, _FIRST_DAMPING = 1e-16, 1e-4  # of the largest diagonal entry
_PANELS = 4


def gram(jacobian: torch.Tensor) -> torch.Tensor:
    """The lower triangle of JᵀJ, by panels; a whole product would take nearly twice as long."""
    found = jacobian.new_zeros((jacobian.shape[1],) * 2)
    step = -(-jacobian.shape[1] // _PANELS)
    for start in range(0, len(found), step):
        found[start:, start : start + step] = jacobian[:, start:].T @ jacobian[:, start : start + step]
    return found


def damped_inverse(normal: torch.Tensor, damping: float) -> Callable[[torch.Tensor], torch.Tensor]:
    """Its results are not finite if the damping is too weak to make the matrix definite."""
    shifted = normal.clone()
    shifted.diagonal().add_(damping * normal.diagonal().max())
    factor, failure = torch.linalg.cholesky_ex(shifted)

    def solve(right: torch.Tensor) -> torch.Tensor:
        inner = torch.linalg.solve_triangular(factor, right.reshape(len(right), -1), upper=False)
        return torch.linalg.solve_triangular(factor.T, inner, upper=True).reshape(right.shape) / (failure == 0)

    return solve


def proposal(
    batch: Batch, vector: torch.Tensor, linear: tuple[torch.Tensor, torch.Tensor, torch.Tensor], damping: float
) -> tuple[torch.Tensor, torch.Tensor]:
    """New weights, and their loss. `linear` holds the residual, the Jacobian and its Gram matrix."""
    residual, jacobian, normal = linear
    solve = damped_inverse(normal, damping)
    step = -solve(residual @ jacobian)
    curvature = ((batch.residual(vector + _PROBE * step) - residual) / _PROBE - jacobian @ step) / _PROBE
    bend = -solve(curvature @ jacobian)
    moved = vector + step + torch.where(bend.norm() < _MOST_BENDING * step.norm(), bend, 0.0)
    return moved, batch.residual(moved).square().sum()


@dataclass
class Marquardt:
    damping: float = _FIRST_DAMPING

    def step(self, batch: Batch, vector: torch.Tensor) -> torch.Tensor:
        """The weights after it. They stay if no damping gains anything."""
        residual, jacobian = batch.linearised(vector)
        before = float(residual.square().sum())
        linear = (residual, jacobian, gram(jacobian))
        for _ in range(_TRIES):
            moved, loss = proposal(batch, vector, linear, self.damping)
            if float(loss) < before:
                self.damping = max(self.damping / _RELIEF, _LEAST_DAMPING)
                return moved
            self.damping = min(self.damping * _BACKOFF, 1 / _FIRST_DAMPING)
        return vector
