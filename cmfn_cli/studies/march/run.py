"""One run of a march in one direction: the control of the windows' lengths (Hairer, Nørsett and Wanner, II.4)."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from statistics import median

import numpy as np

from cmfn_cli.studies.march.steps import EndAt, Stepper, Window

_SAFETY = 0.25  # of the allowed error, which the next window aims at
_MOST_GROWTH = 4.0  # of the length from one window to the next
_AFTER_FAILURE = 0.25  # the factor on the length when the equations could not be solved
_DEEPEST = 3  # the highest power of that, after failures in a row
_ULPS = 32  # the shortest window, in floats
_TINIEST = 1e-100  # and as a share of the span, beside zero
_MOST_ROUGH_WINDOWS = 40  # at the shortest length in a row; a kink is passed in a few, and a singularity never


class Stuck(Exception):
    """The windows have shrunk to nothing."""


def _to_ideal(excess: float, degree: int) -> float:
    return (_SAFETY / max(excess, 1e-300)) ** (1 / degree)


class Trend:
    """How the ideal length changes from window to window, as after a clash or before a front (Gustafsson, 1994)."""

    def __init__(self) -> None:
        self._ideals = deque[float](maxlen=3)

    def after(self, length: float, excess: float, degree: int) -> float:
        """The lesser of the last two changes, or none if they disagree."""
        self._ideals.append(length * min(_to_ideal(excess, degree), _MOST_GROWTH))
        changes = [later / earlier for earlier, later in pairwise(self._ideals)]
        return median([1.0, *changes]) if len(changes) == 2 else 1.0


def next_length(length: float, excess: float, degree: int, rejections: int, trend: float = 1.0) -> float:
    """After several rejections the error is not falling as a smooth function's would, so the cuts get deeper."""
    factor = _to_ideal(excess, degree)
    if excess <= 1:
        return length * min(factor * trend, _MOST_GROWTH if not rejections else 1.5)
    return length * np.clip(factor, 0.1, 0.8) * 0.5 ** min(rejections, 4) if np.isfinite(excess) else length / 10


def windows(
    stepper: Stepper, start: float, stops: Iterator[float], end: float, length: float, check: Callable[[], None]
) -> Iterator[Window]:
    """`stops` are the breaks ahead, and then the end. Each is asked for when the one before it has been reached."""
    position, rough, span = start, 0, abs(end - start)
    for barrier in stops:
        if position != start:
            stepper.cross(position, (position + barrier) / 2)
        trend = Trend()
        while position != barrier:
            shortest = max(_ULPS * float(np.spacing(abs(position))), _TINIEST * span)
            window, position, length = _advance(stepper, position, barrier, length, shortest, trend, check)
            rough = rough + 1 if length <= 2 * shortest else 0
            if rough > _MOST_ROUGH_WINDOWS:
                raise Stuck
            window.commit()
            yield window


def _advance(
    stepper: Stepper,
    start: float,
    barrier: float,
    length: float,
    shortest: float,
    trend: Trend,
    check: Callable[[], None],
) -> tuple[Window, float, float]:
    """The next window, its end, and the length to try after it."""
    direction = np.sign(barrier - start)
    rejections = 0
    ceiling = np.inf
    while True:
        check()
        length = max(length, shortest)
        stop = barrier if abs(barrier - start) <= 1.1 * length else float(start + direction * length)
        taken = abs(stop - start)
        found = stepper.attempt(start, stop, length == shortest)
        if isinstance(found, EndAt):
            barrier = found.position
            ceiling = min(ceiling, found.following)
        elif found and (length == shortest or (found.excess <= 1 and taken <= 1.5 * found.longest)):
            change = trend.after(taken, found.excess, found.degree)
            proposed = found.preferred or next_length(taken, found.excess, found.degree, rejections, change)
            if stop == barrier and proposed >= taken:  # a window cut short says nothing against the planned length
                proposed = max(proposed, length)
            return found, stop, min(proposed, found.longest, ceiling if stop == barrier else np.inf)
        elif length == shortest:
            raise Stuck
        else:
            failed = taken * _AFTER_FAILURE ** min(max(rejections, 1), _DEEPEST)
            shorter = next_length(taken, found.excess, found.degree, rejections) if found else failed
            length = min(shorter, found.longest if found else np.inf)
            rejections = rejections + 1


def replayed(stepper: Stepper, ends: Iterable[tuple[float, float]], stops: list[float]) -> Iterator[Window]:
    """The same windows as an earlier run's, so that the result is a smooth function of the constants."""
    for start, stop in ends:
        if not isinstance(window := stepper.attempt(start, stop, True), Window):
            raise Stuck
        window.commit()
        yield window
        if stop in stops[:-1]:
            stepper.cross(stop, (stop + stops[stops.index(stop) + 1]) / 2)
