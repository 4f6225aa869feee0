"""What one solve may use."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_helpers = ContextVar[tuple[ThreadPoolExecutor, int] | None]("helpers", default=None)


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

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Within it, `in_shares` uses all the threads. Unlike those of BLAS, they do not spin when cores are scarce."""
        with ThreadPoolExecutor(self.threads) as pool:
            token = _helpers.set((pool, self.threads))
            try:
                yield
            finally:
                _helpers.reset(token)


def in_shares(work: Callable[[slice], None], count: int) -> None:
    """Calls `work` on slices that cover a range, side by side."""
    pool, threads = _helpers.get() or (None, 1)
    threads = min(threads, count)
    first, *others = (slice(count * k // threads, count * (k + 1) // threads) for k in range(threads))
    futures = [pool.submit(work, share) for share in others if pool]
    work(first)
    for future in futures:
        future.result()
