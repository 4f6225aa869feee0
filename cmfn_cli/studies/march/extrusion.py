"""Functions of space, one for each Legendre polynomial in time, as one function on a window."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array, placed, replaced
from cmfn_cli.model.fields import Combination, Part, Piecewise, Term
from cmfn_cli.model.singular import Varying
from cmfn_cli.model.tree import TreeSeries


def extruded(terms: Sequence[Term], axis: int, ends: Array) -> Term:
    """The terms come from one basis, whose degree along the axis is 0."""
    parts = zip(*(term.parts for term in terms), strict=True)
    return Term(terms[0].form, tuple(_part(same, axis, ends) for same in parts))


def _part(parts: Sequence[Any], axis: int, ends: Array) -> Part:
    first = parts[0]
    coefficients = [part.coefficients for part in parts]
    if isinstance(first, Piecewise):
        return Piecewise(replaced(first.edges, axis, ends), np.concatenate(coefficients, len(first.edges) + axis))
    if isinstance(first, TreeSeries):
        low, high = (
            placed(corner, [(axis, end)])
            for corner, end in zip((first.partition.low, first.partition.high), ends, strict=True)
        )
        return TreeSeries(replace(first.partition, low=low, high=high), np.concatenate(coefficients, 1 + axis))
    assert isinstance(first, Combination) and isinstance(first.units, Varying)
    return Combination(replace(first.units, edges=ends, degree=len(parts) - 1), np.stack(coefficients, 1).ravel())
