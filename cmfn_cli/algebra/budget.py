"""What one solve may use."""

from collections.abc import Callable
from dataclasses import dataclass


class TooLarge(Exception):
    """The next linear system would not fit in memory."""


@dataclass(frozen=True)
class Budget:
    memory: float = float("inf")  # bytes
    threads: int = 1
    check: Callable[[], None] = lambda: None  # called often; it raises to stop the work

    def allow(self, numbers: float) -> None:
        """For this many float64 values held at once."""
        if 8 * numbers > self.memory:
            raise TooLarge
