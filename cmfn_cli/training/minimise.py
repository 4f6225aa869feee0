"""`torch.optim.LBFGS` on any loss, in short runs that can be reported and taken back."""

from collections.abc import Callable

import numpy as np
import torch

_STEPS_BETWEEN_REPORTS = 20
_FIRST_LOSS = 1e16  # L-BFGS drops curvature pairs below a fixed size, so the loss must stay large


class _LBFGS(torch.optim.LBFGS):
    # The inherited method imports torch's compiler, which takes seconds, only to switch it off.
    add_param_group = getattr(torch.optim.LBFGS.add_param_group, "__wrapped__", torch.optim.LBFGS.add_param_group)


def minimise(
    objective: Callable[[], torch.Tensor],
    parameters: list[torch.Tensor],
    iterations: int,
    report: Callable[[float, int], bool],
) -> None:
    """`report` hears the loss and the steps just taken, and says whether to go on."""
    best = float(objective().detach())
    if not 1e-28 < best < np.inf:
        return
    scale, first = _FIRST_LOSS / best, best
    optimiser = _LBFGS(
        parameters,
        max_eval=10 * _STEPS_BETWEEN_REPORTS,
        tolerance_grad=0,
        tolerance_change=0,
        line_search_fn="strong_wolfe",
    )

    def closure() -> torch.Tensor:
        loss = objective() * scale
        gradients = torch.autograd.grad(loss, parameters, allow_unused=True, materialize_grads=True)
        # Given a NaN, the line search would step further instead of back.
        usable = bool(loss < 1e20 * _FIRST_LOSS) and bool(
            torch.stack([each.sum() for each in gradients]).isfinite().all()
        )
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = gradient if usable else torch.zeros_like(gradient)
        return loss.detach() if usable else loss.new_tensor(1e20 * _FIRST_LOSS)

    for done in range(0, iterations, _STEPS_BETWEEN_REPORTS):
        optimiser.param_groups[0]["max_iter"] = steps = min(_STEPS_BETWEEN_REPORTS, iterations - done)
        before = [parameter.detach().clone() for parameter in parameters]
        optimiser.step(closure)
        with torch.no_grad():
            if not (loss := float(objective())) < best:
                for parameter, value in zip(parameters, before, strict=True):
                    parameter.copy_(value)
                return
        best = loss
        if not report(loss, steps) or loss < 1e-28 * first:
            return
