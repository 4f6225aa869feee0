"""Spectrum slicing (Ericsson and Ruhe, 1980): shifts whose discs cover the spectrum from its bounded end onward.

Each shift shows that no eigenvalue is nearer to it than those it finds, and the next lies within that disc.
So none is skipped, however far it lies from the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.solver.matrix import NotFinite
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.spaces.interface import Space
from cmfn_cli.studies.eigen.bounds import spectral_bound
from cmfn_cli.studies.eigen.pairs import Pairs, is_complex, nearest

SPARE = 3  # eigenvalues found beyond those asked for, so that a cluster is not cut in two
_ROUGH = 1e-2  # accuracy enough to say where the next eigenvalue is
_STRIDE = 7 / 8  # of the way to it, which leaves room for that roughness
_MOST_STRIDES = 30
_SETTLED = 1e-10  # a pair with a larger misfit is left for a nearer shift
_SAME = 1e-9  # of the distance from the shift: an eigenvalue this close to the last slice's belongs to it
_TILT = 1e-5  # of an imaginary part: its weight in any order, which must outweigh the errors
_UPRIGHT = 2.0  # the spread of the imaginary parts over that of the real, at which a spectrum has no lowest end
_FAR = 1e3  # times the first eigenvalue's distance from the shift: beyond it, a pair would lose too many digits


@dataclass(frozen=True)
class Slice:
    """The `count` eigenvalues that follow `start`, on its `side`; or for side 0, those nearest it."""

    shift: complex
    count: int
    start: complex
    side: float
    behind: int = 0  # eigenvalues of earlier slices, which may be nearer to the shift

    def chosen(self, values: Array) -> Array:
        """Indices into eigenvalues that are in order of distance from the shift."""
        if not self.side:
            found = np.argsort(np.abs(values - self.start) - _TILT * values.imag, kind="stable")[: self.count]
        else:
            found = np.flatnonzero(self.side * (values.real - self.start.real) > 0)
            found = found[np.argsort(in_order(self.side * values[found].real + 1j * values[found].imag))][: self.count]
        if len(found) < self.count:
            raise NotFinite
        return found[np.argsort(in_order(values[found]))]


def in_order(values: Array) -> Array:
    """A key that follows the real part, and puts the upper of a conjugate pair first whatever the rounding."""
    return values.real - _TILT * values.imag


def _approach(space: Space, part: Slice, monitor: Monitor) -> Slice:
    """Moves the shift toward the next eigenvalues, until it is about as far from them as they are apart."""
    side = part.side
    shift = part.shift.real
    wanted = min(part.count + 2, 5)
    for _ in range(_MOST_STRIDES):
        values = nearest(space, shift, wanted + part.behind, monitor, _ROUGH, spare=1).values.real
        found = np.sort(side * values[side * (values - part.start.real) > 0])[:wanted]
        if len(found) < 2:
            raise NotFinite
        gap, spread = found[0] - side * shift, found[-1] - found[0]
        if 1e-3 * spread < gap < 2 * spread:
            break
        shift = side * (found[0] - (max(gap * (1 - _STRIDE), spread / 2) if gap > 0 else spread))
    return replace(part, shift=float(shift))


def slices(space: Space, monitor: Monitor) -> Iterator[tuple[Slice, Pairs]]:
    spectrum = space.task.problem.spectrum
    assert spectrum
    count, near = spectrum.count, spectrum.near
    spare = SPARE * is_complex(space.task.problem)  # the nearest need not have the lowest real parts
    if near is None and spare:
        around = nearest(space, 1e-30 + 1e-3 * spectral_bound(space).value, 6, monitor, _ROUGH).values
        near = 0.0 if np.ptp(around.imag) > _UPRIGHT * np.ptp(around.real) else None
    if near is not None:
        # A little off the value asked for, since a shift right on an eigenvalue would drown the others.
        around = nearest(space, near * (1 + 1e-7) + 1e-30, 2, monitor, 1e-3).values
        shift = near + 0.0137 * float(max(np.abs(around - near).max(), 1e-3 * abs(near)))
        yield Slice(shift, count, near, 0.0), nearest(space, shift, count + SPARE, monitor)
        return
    side, shift = spectral_bound(space)
    part = Slice(shift, count, -side * np.inf, side)
    while part.count:
        part = _approach(space, part, monitor)
        pairs = nearest(space, part.shift, part.count + part.behind + spare, monitor, spare=spare)
        chosen = part.chosen(pairs.values)[:: int(side)]
        distances = np.abs(pairs.values[chosen] - part.shift)
        usable = (pairs.misfits[chosen] < _SETTLED) & (distances < _FAR * distances.min())
        taken = part.count if usable.all() or not usable[0] else int(np.argmin(usable))
        if taken == part.count:
            yield part, pairs
            return
        yield replace(part, count=taken), pairs
        last, following = pairs.values[chosen[taken - 1 : taken + 1]].real
        start = last + side * max(_SAME * distances[taken - 1], 1e-3 * abs(following - last))
        part = Slice(
            float(last + 0.6 * (following - last)), part.count - taken, float(start), side, part.behind + taken
        )
