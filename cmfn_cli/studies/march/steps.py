"""What a march asks of a stepper, and what it is told."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Patch
from cmfn_cli.solver.outcome import Fault, Stretch
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.rows import Site


def grid_of(stretch: Stretch) -> Mesh:
    assert isinstance(stretch.mesh, Mesh)
    return stretch.mesh


@dataclass(frozen=True)
class Window:
    """One solved window. Its stretch holds the errors made in it alone."""

    stretch: Stretch
    excess: float  # its error due to its length, over the error allowed
    degree: int  # the power of the length with which that falls
    peaks: Array  # the largest size of each unknown
    implied: Array  # the size at which each would matter beside the others
    commit: Callable[[], None]  # makes its end the stepper's state
    longest: float = float("inf")  # the length within which growing modes are followed
    missed: Array | float = 0.0  # the error that may hide between its points
    preferred: float | None = None  # a length for the next window that would save work
    foldings: float = 0.0  # by which its fastest mode grows, or in an ordinary system decays
    loses: bool = False  # whether it is too long for some mode that might return
    is_pumped: bool = False  # whether coefficients of a partial differential equation oscillate, and may feed a mode
    missed_wave: float = 0.0  # the number of a growing wave that its cells are too wide for
    site: Site | None = None  # points in space at which to compare it with another run, if its cells are no grid
    scales: Array | Sequence[float] = ()  # the largest sizes that its run has met
    extremes: Sequence[tuple[float, float]] = ()  # of each unknown

    def of_first(self, count: int) -> "Window":
        """Without the later unknowns."""
        if len(self.peaks) == count:
            return self
        whole = self.stretch
        stretch = replace(
            whole, patch=Patch(whole.patch.functions[:count]), errors=whole.errors[:count], sizes=whole.sizes[:count]
        )
        missed = np.broadcast_to(self.missed, len(self.peaks))[:count]
        return replace(self, stretch=stretch, peaks=self.peaks[:count], implied=0 * self.implied[:count], missed=missed)


@dataclass(frozen=True)
class EndAt:
    """The window should end here, at an event or before something narrow."""

    position: float
    following: float = float("inf")  # the most that the next window's length should be


class Halt(Exception):
    """The march cannot go on, for a reason that no shorter window would change."""

    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class Stepper(Protocol):
    warnings: list[str]

    def attempt(self, start: float, stop: float, shortest: bool) -> Window | EndAt | None:
        """None if the equations could not be solved. With `shortest`, the window is taken even if it is rough."""

    def cross(self, position: float, following: float) -> None:
        """Passes a break. `following` lies between it and the next."""
