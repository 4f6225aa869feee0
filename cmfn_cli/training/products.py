"""Tensor products on a torch device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from cmfn_cli.arrays import Array


def across_on(device: torch.device, matrices: Sequence[Any], values: Array) -> torch.Tensor:
    """As `algebra.separable.across`. The values make one trip to the device for all their axes."""
    kind = np.result_type(values.dtype, *(matrix.dtype for matrix in matrices if matrix is not None))

    def moved(array: Any) -> torch.Tensor:
        return torch.from_numpy(np.array(array if isinstance(array, np.ndarray) else array.toarray(), kind)).to(device)

    result = moved(values)
    for axis, matrix in enumerate(matrices, values.ndim - len(matrices)):
        if matrix is not None:
            result = torch.tensordot(moved(matrix), result, dims=([1], [axis])).movedim(0, axis)
    return result.contiguous()
