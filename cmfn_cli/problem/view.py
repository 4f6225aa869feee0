"""How the unknowns and coordinates that the user wrote follow from those that the solver has."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box
from cmfn_cli.geometry.maps import POLE, AxisMap
from cmfn_cli.symbolic.formulas import formulas_at

if TYPE_CHECKING:
    from cmfn_cli.symbolic.symbols import Expr

_NUDGE = 1e-13  # of an axis: by this much a point on the edge of a part is moved into it
_ASIDE = 0.1  # of that


class Choices(NamedTuple):
    """What the file leaves open, and a solve may revise."""

    maps: tuple[AxisMap | None, ...] = ()  # for each axis
    is_complex: bool = False  # then the columns come in pairs, and so do an eigenvalue's parts
    may_grow: bool = False  # whether an unknown with no condition at infinity may grow toward it


@dataclass(frozen=True)
class Column:
    """A real function that the user sees: an unknown, or the real or imaginary part of one."""

    unknown: int  # the solver's
    growth: tuple[tuple[int, int, int], ...] = ()  # an axis, and the powers with which it grows toward its two ends
    part: Expr | None = None  # of the solver's coordinates: positive where it exists
    shape: Expr | None = None  # if the solver has its potential: what it is, with that as the one coordinate

    def values(self, solved: Array, points: Array) -> Array:
        """From those of the solver's unknown, at the solver's points."""
        grown = solved * self.factor(points)
        return grown if self.shape is None else formulas_at(grown[:, None])(self.shape)

    def slopes(self, solved: Array, points: Array) -> Array:
        """Of those values, with respect to the solver's."""
        factor = self.factor(points)
        if self.shape is None:
            return factor
        return factor * formulas_at((solved * factor)[:, None]).derivatives(self.shape, [(1,)])[1,]

    def factor(self, points: Array) -> Array:
        """On the solver's unknown, at the solver's points."""
        found = np.ones(len(points))
        for axis, below, above in self.growth:
            found = found / ((POLE + points[:, axis]) ** below * (POLE - points[:, axis]) ** above)
        return found

    def within(self, points: Array, view: View) -> tuple[Array, Array]:
        """The solver's points, with those on the edge of its part moved inside; and at which of them it exists."""
        if self.part is None:
            return points, np.ones(len(points), dtype=bool)
        part = self.part
        reach = np.array([1.0 if own else np.inf for own in view.choices.maps])

        def holds(places: Array) -> Array:  # just past the end of a map, an infinite coordinate has the other sign
            return formulas_at(np.clip(places, -reach, reach))(part)

        steps = np.diag(_NUDGE * np.maximum(view.spans, np.abs(points).max(axis=0, initial=0.0)))
        points = points + np.sign(np.stack([holds(points + s) - holds(points - s) for s in steps], axis=1)) @ steps
        # Exactly on the line between two other parts, neither's test holds.
        return points, holds(points + _ASIDE * steps.sum(axis=0)) > 0


@dataclass(frozen=True)
class View:
    columns: tuple[Column, ...] = ()
    choices: Choices = field(default_factory=Choices)
    spans: tuple[float, ...] = ()  # the lengths of the solver's intervals
    periodic: tuple[int, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether the user's unknowns are simply the solver's first."""
        is_first = all(
            (each.unknown, each.part, each.shape) == (index, None, None) for index, each in enumerate(self.columns)
        )
        return is_first and not self.choices.is_complex and not any(self.choices.maps)

    def inner(self, points: Array) -> Array:
        if not any(self.choices.maps):
            return points
        pairs = zip(self.choices.maps, points.T, strict=True)
        return np.stack([own.inner(column) if own else column for own, column in pairs], axis=1)

    def outer(self, points: Array) -> Array:
        if not any(self.choices.maps):
            return points
        pairs = zip(self.choices.maps, points.T, strict=True)
        return np.stack([own.outer(column) if own else column for own, column in pairs], axis=1)

    def window(self, box: Box) -> Box:
        """The user's box, with each infinite interval cut off where little is left to see."""
        pairs = zip(self.choices.maps or [None] * len(box), box, strict=True)
        return tuple(own.window if own else ends for own, ends in pairs)

    def located(self, column: int, points: Array) -> tuple[Array, Array]:
        """The solver's points for the user's, and at which of them a column exists."""
        return self.columns[column].within(self.inner(points), self)
