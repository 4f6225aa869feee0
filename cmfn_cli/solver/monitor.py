"""What a running solve shares with its caller: the clock, progress, and the best result so far."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from cmfn_cli.algebra.budget import Budget
from cmfn_cli.solver.alarm import OutOfTime
from cmfn_cli.solver.outcome import Outcome

Progress = Callable[[str, int, float, str], None]  # stage, iteration, loss, detail

CHECKPOINT_SECONDS = 10.0


class TooSlow(Exception):
    pass


@dataclass
class Stage:
    name: str
    iterations: int = 0
    loss: float | None = None
    seconds: float = 0.0


class Monitor:
    def __init__(
        self, seconds: float, progress: Progress | None = None, memory: float = float("inf"), threads: int = 1
    ) -> None:
        self.budget = Budget(memory, threads, self.check)
        self.began = self._saved = time.perf_counter()
        self.deadline = self.began + seconds
        self.patience = float("inf")  # a time by which the work in hand must be done, or be given up for some other
        self.stages: list[Stage] = []
        self.history: list[tuple[str, float]] = []  # stage and loss at each step
        self.best: Outcome | None = None
        self.is_settled = False  # whether `best` meets the tolerance, so that nothing unchecked may replace it
        self.on_checkpoint: Callable[[Outcome], None] | None = None
        self._progress, self._muted = progress, 0

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def is_muted(self) -> bool:
        return bool(self._muted)

    def check(self) -> None:
        if self.remaining < 0:
            raise OutOfTime
        if time.perf_counter() > self.patience:
            raise TooSlow

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if self._muted:
            yield
            return
        self.stages.append(stage := Stage(name))
        began = time.perf_counter()
        try:
            yield
        finally:
            stage.seconds += time.perf_counter() - began

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """For imports: they count against the deadline, but not as time spent solving."""
        began = time.perf_counter()
        yield
        spent = time.perf_counter() - began
        self.began += spent
        if self.stages and not self._muted:
            self.stages[-1].seconds -= spent

    @contextmanager
    def muted(self) -> Iterator[None]:
        """For inner solves, whose steps and results are not the problem's own."""
        self._muted += 1
        try:
            yield
        finally:
            self._muted -= 1

    @contextmanager
    def withheld(self) -> Iterator[None]:
        """For results that are only a part of the problem's, though their steps are shown."""
        best, checkpoint, self.on_checkpoint = self.best, self.on_checkpoint, None
        try:
            yield
        finally:
            self.best, self.on_checkpoint = best, checkpoint

    def take_stages(self) -> tuple[list[Stage], list[tuple[str, float]]]:
        taken = self.stages, self.history
        self.stages, self.history = [], []
        return taken

    def put_back(self, taken: tuple[list[Stage], list[tuple[str, float]]], name: str) -> None:
        """Last and under a new name, for a solve that has turned out to be the check on those that followed it."""
        self.stages += [replace(stage, name=name) for stage in taken[0]]
        self.history += [(name, loss) for _, loss in taken[1]]

    def step(self, loss: float, detail: str = "", count: int = 1) -> None:
        if not self._muted:
            stage = self.stages[-1]
            stage.iterations, stage.loss = stage.iterations + count, loss
            self.history.append((stage.name, loss))
            if self._progress:
                self._progress(stage.name, stage.iterations, loss, detail)

    def offer(self, outcome: Outcome, replace: bool = False) -> None:
        """Keeps the outcome, in case the solve is stopped, if it is the best yet or continues the last."""
        is_better = self.best is None or outcome.estimate <= self.best.estimate
        if not self._muted and (is_better or (replace and not self.is_settled)):
            self.best = outcome
            if self.on_checkpoint and time.perf_counter() - self._saved > CHECKPOINT_SECONDS:
                self.on_checkpoint(outcome)
                self._saved = time.perf_counter()
