"""What a pair of runs has covered."""

from dataclasses import dataclass, field

import numpy as np

from cmfn_cli.algebra.scaling import denominators
from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Patch, Windows
from cmfn_cli.solver.outcome import UNBOUNDED, Outcome, Stretch


def joined(axis: int, stretches: tuple[Stretch, ...], held: tuple[float, float] | None = None) -> Windows:
    ordered = sorted(stretches, key=lambda stretch: stretch.mesh.box[axis])
    edges = [ordered[0].mesh.box[axis][0], *(stretch.mesh.box[axis][1] for stretch in ordered)]
    return Windows(axis, np.array(edges), tuple(stretch.patch for stretch in ordered), held)


@dataclass
class Record:
    """Each stretch holds its whole error, with what earlier ones passed on."""

    span: float
    axis: int
    totals: Array  # the root mean square over the whole span so far, of each unknown's error and of the unknown
    implied: Array
    covered: float = 0.0  # share of the span
    stretches: list[Stretch] = field(default_factory=list)
    shadows: dict[int, Patch] = field(default_factory=dict)  # the companion's last window in each direction
    warnings: list[str] = field(default_factory=list)
    foldings: float = 0.0  # by which the fastest modes may have grown
    grown: bool = False

    @staticmethod
    def after(earlier: Outcome | None, span: float, axis: int, unknowns: int) -> "Record":
        record = Record(span, axis, np.zeros((2, unknowns)), np.zeros(unknowns))
        if earlier:
            for stretch in earlier.stretches:
                record.add(stretch)
            directions = dict.fromkeys(stretch.direction for stretch in earlier.stretches)
            record.shadows = dict(zip(directions, earlier.shadows, strict=False))
        return record

    def add(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.covered += (share := np.ptp(stretch.mesh.box[self.axis]) / self.span)
        self.totals = np.hypot(self.totals, share**0.5 * np.array([stretch.errors, stretch.sizes]))

    @property
    def estimate(self) -> float:
        ratio = float(np.max(self.totals[0] / denominators(self.totals[0], self.totals[1], self.implied)))
        return min(ratio, UNBOUNDED) if np.isfinite(ratio) else UNBOUNDED

    def last(self, direction: int) -> Stretch | None:
        return next((stretch for stretch in reversed(self.stretches) if stretch.direction == direction), None)
