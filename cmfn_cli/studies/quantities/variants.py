"""Fields that differ from a solution by about as much as the truth may, each in another way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha, Array, Box, lengths
from cmfn_cli.geometry import mapped
from cmfn_cli.model.family import Family
from cmfn_cli.model.fields import Fields, Function, Part, Patch, Piecewise, Sparse, Windows
from cmfn_cli.model.tree import TreeSeries
from cmfn_cli.problem.view import View
from cmfn_cli.symbolic.functions import Exp
from cmfn_cli.symbolic.symbols import Expr, coordinate, number

_DROPPED = 2  # degrees; one alone may vanish by symmetry
_PHASES = (0.3, 1.9)  # a quarter turn apart, so that no place is a zero of both waves


def _changed(fields: Fields, change: Callable[[int, Function], Function]) -> Fields:
    if isinstance(fields, Windows):
        return replace(fields, patches=tuple(_in_patch(patch, change) for patch in fields.patches))
    if isinstance(fields, Family):
        return replace(fields, members=tuple(_changed(each, change) for each in fields.members))
    assert isinstance(fields, Patch)
    return _in_patch(fields, change)


def _in_patch(patch: Patch, change: Callable[[int, Function], Function]) -> Patch:
    return Patch(tuple(change(unknown, function) for unknown, function in enumerate(patch.functions)))


def _cut_short(part: Part, is_lumped: bool) -> Part:
    if isinstance(part, Sparse):
        return Sparse.of(_without_last_terms(part.full(), is_lumped))
    return _without_last_terms(part, is_lumped) if isinstance(part, Piecewise | TreeSeries) else part


def _without_last_terms(part: Piecewise | TreeSeries, is_lumped: bool) -> Piecewise | TreeSeries:
    cells = len(part.edges) if isinstance(part, Piecewise) else 1
    degrees = np.indices(shape := part.coefficients.shape[cells:])
    within = tuple(range(cells, cells + len(shape)))
    if isinstance(part, Piecewise):
        is_last = np.any(
            [own >= max(size - _DROPPED, _DROPPED) for own, size in zip(degrees, shape, strict=True)], axis=0
        )
    else:
        radii = np.linalg.norm(degrees, axis=0)
        is_last = radii > (radii * (part.coefficients != 0)).max(axis=within, keepdims=True) - 1
    if is_lumped:
        bound = np.sum(np.abs(part.coefficients) * is_last, axis=within, keepdims=True)
        return replace(part, coefficients=part.coefficients + bound * ~degrees.any(axis=0))
    return replace(part, coefficients=np.where(is_last, 0.0, part.coefficients))


def truncated(fields: Fields, is_lumped: bool = False) -> Fields:
    """Without the highest degrees, which show where the error is, and how derivatives magnify it.

    At any one point they may cancel by chance. `is_lumped` raises each cell by the sum of their sizes instead.
    """

    def change(_: int, function: Function) -> Function:
        terms = (replace(t, parts=tuple(_cut_short(part, is_lumped) for part in t.parts)) for t in function.terms)
        return replace(function, terms=tuple(terms))

    return _changed(fields, change)


def fading(view: View) -> Expr:
    """A factor that falls from 1 to nothing beyond the part of each infinite interval that is shown."""
    own = ((axis, each) for axis, each in enumerate(view.choices.maps) if each)
    reduced = ((mapped.outer(each, coordinate(axis)) - each.centre) / np.ptp(each.window) for axis, each in own)
    return Exp(-sp.Add(*(each**2 for each in reduced)))


def shapes(box: Box, wavenumber: float) -> Iterator[Expr]:
    """For an error that has come from elsewhere: a constant, and waves of so many radians across the domain."""
    yield sp.S.One
    rates = wavenumber / lengths(box) * np.linspace(1, 0.7, len(box)) / len(box) ** 0.5
    argument = sp.Add(*(number(rate) * (coordinate(axis) - number(box[axis][0])) for axis, rate in enumerate(rates)))
    yield from (sp.cos(argument + phase) for phase in _PHASES)


@dataclass(frozen=True)
class _Sum:
    fields: Fields
    added: Patch

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> dict[Alpha, Array]:
        first, second = (each.jets(unknown, points, alphas) for each in (self.fields, self.added))
        return {alpha: first[alpha] + second[alpha] for alpha in alphas}


def shifted(fields: Fields, unknown: int, formula: Expr) -> Fields:
    """With a formula added to one unknown."""
    if isinstance(fields, Family):
        added = (Function(formula if index == unknown else sp.S.Zero) for index in range(len(fields.lifts)))
        return _Sum(fields, Patch(tuple(added)))
    return _changed(fields, lambda index, own: replace(own, lift=own.lift + formula) if index == unknown else own)
