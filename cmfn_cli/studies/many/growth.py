"""When a network grows. That goes by its residuals at points not trained on."""

import math
from dataclasses import dataclass, field

_FIRST_WEIGHTS = 350  # of each unknown's network; with fewer, a step costs no less
_NARROWEST = 6
_INPUTS_PER_UNIT = 6  # of the second layer; with many inputs, its units cost little beside the first's
_WIDENING = 1.3
_WIDE = 28  # units in a layer, beyond which a further layer serves better than more of them
_DEEPEST = 4
_LEAST_ROUNDS = 6  # with one size
_PROGRESS = 0.55  # the share of the loss that the last third of those rounds must undercut, to keep the size
_OVERFITTING = 3.0  # the loss at fresh points over that at the trained ones
_POINTS_PER_WEIGHT, _MOST_POINTS_PER_WEIGHT, _MORE_POINTS = 2.5, 8.0, 1.15


def weight_count(inputs: int, widths: tuple[int, ...]) -> int:
    return sum((before + 1) * after for before, after in zip((inputs, *widths), (*widths, 1), strict=True))


def first_widths(inputs: int, unknowns: int) -> tuple[int, ...]:
    width = _NARROWEST
    while weight_count(inputs, (width + 1,) * 2) * unknowns**0.5 <= _FIRST_WEIGHTS:
        width += 1
    return width, max(width, inputs // _INPUTS_PER_UNIT)


def larger(widths: tuple[int, ...]) -> tuple[int, ...]:
    if widths[-1] >= _WIDE and len(widths) < _DEEPEST:
        return (*widths, widths[-1])
    return tuple(math.ceil(_WIDENING * width) for width in widths)


@dataclass
class Growth:
    """Hears each round of steps at one set of points."""

    points_per_weight: float = _POINTS_PER_WEIGHT
    losses: list[float] = field(default_factory=list)  # at fresh points, since the last change of size
    trained: float = math.inf

    def hear(self, fresh: float, trained: float) -> None:
        """The loss before the round, and after it."""
        if fresh > _OVERFITTING * self.trained:
            self.points_per_weight = min(_MORE_POINTS * self.points_per_weight, _MOST_POINTS_PER_WEIGHT)
        elif fresh < _OVERFITTING**0.5 * self.trained:
            self.points_per_weight = max(self.points_per_weight / _MORE_POINTS, _POINTS_PER_WEIGHT)
        self.losses.append(fresh)
        self.trained = trained

    @property
    def has_stalled(self) -> bool:
        recent = len(self.losses) // 3
        return len(self.losses) >= _LEAST_ROUNDS and not min(self.losses[-recent:]) < _PROGRESS * min(
            self.losses[:-recent]
        )

    def restart(self) -> None:
        self.losses, self.trained = [], math.inf
