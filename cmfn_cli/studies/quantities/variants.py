"""Fields that differ from a solution by about as much as the truth may, each in another way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha, Array, Box, lengths
from cmfn_cli.model.family import Family
from cmfn_cli.model.fields import Fields, Function, Part, Patch, Piecewise, Sparse, Windows
from cmfn_cli.model.tree import TreeSeries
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


def _cut_short(part: Part) -> Part:
    """A sparse series has lost its last terms already."""
    if isinstance(part, Sparse) or not isinstance(part, Piecewise | TreeSeries):
        return part
    cells = len(part.edges) if isinstance(part, Piecewise) else 1
    degrees = np.indices(shape := part.coefficients.shape[cells:])
    if isinstance(part, Piecewise):
        is_last = np.any(
            [own >= max(size - _DROPPED, _DROPPED) for own, size in zip(degrees, shape, strict=True)], axis=0
        )
    else:
        radii = np.linalg.norm(degrees, axis=0)
        highest = (radii * (part.coefficients != 0)).max(axis=tuple(range(1, 1 + len(shape))), keepdims=True)
        is_last = radii > highest - 1
    return replace(part, coefficients=np.where(is_last, 0.0, part.coefficients))


def truncated(fields: Fields) -> Fields:
    """Without the highest degrees, which show where the error is, and how derivatives magnify it."""

    def change(_: int, function: Function) -> Function:
        terms = (replace(term, parts=tuple(map(_cut_short, term.parts))) for term in function.terms)
        return replace(function, terms=tuple(terms))

    return _changed(fields, change)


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
