"""How long the rest of a march will take."""

import numpy as np

_FEWEST = 4  # windows from which a pace can be told
_NOISE = 1.3  # a rise in pace by less than this factor is not taken to continue


class Pace:
    """`guide` is that of an earlier run over the same span, which shows where the work lies."""

    def __init__(self, guide: "Pace | None" = None) -> None:
        self.guide, self._shares, self._seconds = guide, [0.0], [0.0]

    @property
    def elapsed(self) -> float:
        return self._seconds[-1]

    def note(self, share: float, seconds: float) -> None:
        """The share of the span that had been covered after so long."""
        self._shares.append(share)
        self._seconds.append(seconds)

    def seconds_left(self) -> float:
        """From the last two quarters of its time. After a clash the windows grow geometrically, and may go on so."""
        marks = np.searchsorted(self._seconds, self.elapsed * np.array([0.5, 0.75, 1.0]))
        done = np.array([self._shares[mark] for mark in marks])
        guide = self.guide
        if guide:
            done = np.interp(done, guide._shares, guide._seconds) / guide.elapsed
        (before, latest), quarter = np.diff(done), self.elapsed / 4
        if min(before, latest) <= 0 or marks[-1] - marks[0] < _FEWEST:
            return 0.0
        quarters, rise = (1 - done[-1]) / latest, latest / before
        return float(quarter * (np.log1p(quarters * (1 - 1 / rise)) / np.log(rise) if rise > _NOISE else quarters))
