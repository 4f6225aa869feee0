"""How the unknowns answer to residuals, by the linearised problem in the span of a network's own derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from cmfn_cli.arrays import Array
from cmfn_cli.spaces.scattered import Sample
from cmfn_cli.training.marquardt import damped_inverse, gram
from cmfn_cli.training.tensors import as_tensor
from cmfn_cli.training.trainer import Trainer

_RIDGES = (1e-14, 1e-12, 1e-10, 1e-6)  # of the largest diagonal entry: the first that makes the matrix definite
_PROBES, _INVERSE_ITERATIONS = 12, 2


class Response(NamedTuple):
    """Root mean squares for each unknown, at points that had no part in finding them."""

    correction: Array  # of one more Gauss-Newton step
    usual_gain: Array  # of the answer to a random residual of size 1
    largest_gain: Array


def response(trainer: Trainer, solved: Sequence[Sample], checked: Sequence[Sample], values: Sample) -> Response:
    """`values` are the unknowns themselves, each relative to its size."""
    vector, generator = trainer.vector, np.random.default_rng(0)
    residual, jacobian = trainer.batch(solved).linearised(vector)
    normal = gram(jacobian)
    drives = torch.cat([residual[None], as_tensor(generator.normal(size=(_PROBES, len(residual))), vector.device)])
    pulls = (drives @ jacobian).T
    del jacobian
    for ridge in _RIDGES:
        solve = damped_inverse(normal, ridge)
        if (changes := solve(pulls)).isfinite().all():
            break
    shapes = trainer.batch([values]).linearised(vector)[1]
    worst = changes[:, 1:2]
    for _ in range(_INVERSE_ITERATIONS):  # these find a mode that leaves no residual at all, too
        worst = solve(shapes.T @ (shapes @ worst))
        worst = worst / worst.norm()
    changes = torch.cat([changes, worst], dim=1)
    sizes = (shapes @ changes).unflatten(0, (len(values.residuals), -1)).norm(dim=1).cpu().numpy()
    del shapes
    misfits = (trainer.batch(checked).linearised(vector)[1] @ changes).norm(dim=0).cpu().numpy()
    usual = np.linalg.norm(sizes[:, 1:-1], axis=1) / np.linalg.norm(misfits[1:-1])
    return Response(sizes[:, 0], usual, sizes[:, -1] / misfits[-1])
