"""Many vectors as combinations of a few of themselves."""

import numpy as np

from cmfn_cli.arrays import Array


def skeleton(rows: Array, allowed: float, most: int) -> tuple[list[int], Array]:
    """Rows that span all to within a root mean square; and each row's coordinates along their Gram-Schmidt basis."""
    left, chosen, coordinates = rows.copy(), list[int](), []
    while not chosen or (len(chosen) < most and np.einsum("ij,ij", left, left) > len(rows) * allowed**2):
        chosen.append(int(np.einsum("ij,ij->i", left, left).argmax()))
        direction = left[chosen[-1]] / (np.linalg.norm(left[chosen[-1]]) or 1.0)
        coordinates.append(left @ direction)
        left -= np.outer(coordinates[-1], direction)
    return chosen, np.stack(coordinates, axis=1)
