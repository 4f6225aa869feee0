"""Anderson's acceleration of a fixed-point iteration; on a linear one it is GMRES (Walker and Ni, 2011)."""

import numpy as np

from cmfn_cli.arrays import Array

_DEPTH = 12  # steps remembered; each costs two vectors
_CUTOFF = 1e-13  # of the Gram matrix's eigenvalues, below which old steps only repeat each other


class Anderson:
    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._changes: list[Array] = []  # of the correction, each of length 1
        self._moves: list[Array] = []  # of the corrected point, scaled alike
        self._gram = np.zeros((0, 0))

    def step(self, point: Array, correction: Array) -> Array:
        """The next point, where the plain iteration would give `point + correction`."""
        image, last = point + correction, self._last
        self._last = image, correction
        if last is None or not (size := np.linalg.norm(change := correction - last[1])):
            return image
        self._changes = [*self._changes[1 - _DEPTH :], change / size]
        self._moves = [*self._moves[1 - _DEPTH :], (image - last[0]) / size]
        self._gram = np.pad(self._gram[1 - _DEPTH :, 1 - _DEPTH :], (0, 1))
        self._gram[-1] = self._gram[:, -1] = [each @ self._changes[-1] for each in self._changes]
        mixture = np.linalg.lstsq(self._gram, [each @ correction for each in self._changes], _CUTOFF)[0]
        return image - sum(weight * move for weight, move in zip(mixture, self._moves, strict=True))
