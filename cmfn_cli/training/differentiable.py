"""A solution as a function of torch tensors, with gradients of any order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from cmfn_cli.arrays import Alpha, Array, replaced

Slope = Callable[[Alpha, Array], Array]  # a derivative at points


class _Derivative(torch.autograd.Function):
    """The backward pass is again such a function, one order higher."""

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        points, context.slope, context.alpha = inputs
        context.save_for_backward(points)

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], points: torch.Tensor, slope: Slope, alpha: Alpha) -> tuple[Any, int]:
        points = points.movedim(axes[0], 0)
        return _Derivative.apply(points.flatten(0, 1), slope, alpha).unflatten(0, points.shape[:2]), 0

    @staticmethod
    def forward(points: torch.Tensor, slope: Slope, alpha: Alpha) -> torch.Tensor:
        values = slope(alpha, points.detach().cpu().double().numpy())
        return torch.tensor(
            values, dtype=points.dtype.to_complex() if np.iscomplexobj(values) else points.dtype, device=points.device
        )

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        (points,), alpha = context.saved_tensors, context.alpha
        higher = (
            _Derivative.apply(points, context.slope, replaced(alpha, axis, own + 1)) for axis, own in enumerate(alpha)
        )
        return torch.stack([(gradients[0] * each.conj()).real for each in higher], dim=1), None, None


def differentiable(slope: Slope, given: Sequence[Any]) -> Any:
    """`given` has an array or a tensor for each coordinate. The result has the first tensor's device and precision."""
    first = next(each for each in given if isinstance(each, torch.Tensor))
    kind = first.dtype if first.is_floating_point() else torch.float64
    columns = torch.broadcast_tensors(*(torch.as_tensor(each, dtype=kind, device=first.device) for each in given))
    points = torch.stack([column.reshape(-1) for column in columns], dim=1)
    return _Derivative.apply(points, slope, (0,) * len(given)).reshape(columns[0].shape)
