"""Toward infinity a decaying solution ends in noise, which a growing weight in an integral would magnify."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cmfn_cli.arrays import Alpha, Array
from cmfn_cli.model.fields import Fields
from cmfn_cli.model.jets import Jets
from cmfn_cli.problem.definition import Domain

_LINES, _POINTS = 12, 600
_DECAYED = 1e-5  # of an unknown's largest value: more than this is not noise
_FLAT = 100.0  # the most by which noise passes its median; a true tail falls further


@dataclass(frozen=True, eq=False)
class WithoutNoise:
    """Each unknown is zero beyond the place where it begins to change sign at one small size.

    `mapped` axes stand for infinite intervals. Fields that differ little may share their `reaches`.
    """

    fields: Fields
    domain: Domain
    mapped: tuple[int, ...]
    reaches: dict[tuple[int, int, float], float] = field(default_factory=dict)

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        is_noise = np.zeros(len(points), dtype=bool)
        for axis, end in ((k, side) for k in self.mapped for side in self.domain.box[k] if side):
            if (key := (unknown, axis, end)) not in self.reaches:
                self.reaches[key] = self._reach(*key)
            is_noise |= points[:, axis] * end > self.reaches[key]
        return {alpha: each * ~is_noise for alpha, each in self.fields.jets(unknown, points, alphas).items()}

    def _reach(self, unknown: int, axis: int, end: float) -> float:
        lines = self.domain.sample(_LINES)[: _LINES if len(self.domain.box) > 1 else 1]
        points = lines.repeat(_POINTS, axis=0)
        zero = (0,) * lines.shape[1]
        distances = np.sin(np.linspace(0, np.pi / 2, _POINTS, endpoint=False))
        points[:, axis] = np.tile(end * distances, len(lines))
        values = np.nan_to_num(self.fields.jets(unknown, points, [zero])[zero]).reshape(len(lines), -1)
        sizes = np.abs(values).max(axis=0)
        turns = (values[:, 1:] * values[:, :-1] <= 0).any(axis=0)
        for first in np.flatnonzero(turns[: -_POINTS // 20]):
            if sizes[first:].max() <= min(_DECAYED * sizes.max(), _FLAT * np.median(sizes[first:])):
                return float(distances[first])
        return np.inf
