"""The values of a user's expression of a solution, with its integrals and extremes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array, groups
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.lowering.observed import finite, observed
from cmfn_cli.problem.lowering.sides import faces
from cmfn_cli.problem.lowering.variables import PlainVariables
from cmfn_cli.problem.view import View
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.spaces.cubature import Cubature
from cmfn_cli.spaces.tailored import positional
from cmfn_cli.studies.extremes import Search
from cmfn_cli.studies.observation import EFFORTS, Columns, Confined, Observed
from cmfn_cli.studies.tails import WithoutNoise
from cmfn_cli.symbolic.distant import Extreme, Integral, Maximum, Moved, Over, free_axes, outermost
from cmfn_cli.symbolic.symbols import Expr, constant, contains, jets_in

_FIRST_FREE = 2  # index of a constant: those before it may be the two parts of an eigenvalue
_REACHES = (1e-7, 0.3)  # of the domain: to the nearest neighbours of an extreme, and to usual values


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Its points are the solver's. A copy with other fields takes its extremes and integrals at the same ones."""

    domain: Domain
    view: View
    stretches: Sequence[Stretch]
    fields: Fields
    constants: tuple[float, ...]
    is_mode: bool
    effort: int = EFFORTS - 1
    _cubatures: dict[Hashable, Cubature] = field(default_factory=dict)
    _reaches: dict[tuple[int, int, float], float] = field(default_factory=dict)
    _places: dict[tuple[Expr, bytes], tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def _seen(self) -> Observed:
        columns = self.fields if self.view.is_plain else Columns(self.fields, self.view)
        mapped = tuple(axis for axis, own in enumerate(self.view.choices.maps) if own)
        domain = finite(self.domain, self.view)
        integrated = WithoutNoise(columns, domain, mapped, self._reaches) if mapped else None
        return Observed(columns, domain, self.stretches, self.effort, integrated, self._cubatures)

    def _stand_ins(self, expression: Expr) -> dict[Expr, Expr]:
        first = max(len(self.constants), _FIRST_FREE)
        return {node: constant(first + index) for index, node in enumerate(outermost(expression, (Extreme,)))}

    def _with(self, values: Sequence[Any]) -> tuple[float, ...]:
        return (*self.constants, *[0.0] * (_FIRST_FREE - len(self.constants)), *values)

    def parts(self, expression: Expr) -> list[Expr]:
        """Its real and perhaps its imaginary part, with a further constant for each extreme. It may be `Refused`."""
        if expression not in self._parts:
            for node in (stand_ins := self._stand_ins(expression)):
                if len(self.parts(node.args[0])) > 1:
                    raise Refused(
                        "a complex value has no maximum or minimum", "Take abs(...), re(...) or im(...) of it."
                    )
                self._search(node)
            lowered = observed(
                expression.xreplace(stand_ins), self.domain, self.view, self._with([1.0] * len(stand_ins)), self.is_mode
            )
            self._parts[expression] = lowered
        return self._parts[expression]

    @cached_property
    def _parts(self) -> dict[Expr, list[Expr]]:
        return {}

    def __call__(self, expression: Expr, points: Array, normals: Array | None = None) -> Array:
        parts = self.parts(expression)
        extremes = [self._extreme(node, points) for node in self._stand_ins(expression)]
        values = np.empty((len(parts), len(points)))
        is_integrated = any(self._stand_ins(node) for node in outermost(expression, (Integral, Over)))
        labels = np.unique(extremes, axis=1, return_inverse=True)[1].ravel() if is_integrated else np.zeros(len(points))
        is_elsewhere = any(jet.place for jet in jets_in(expression)) or contains(parts[0], Moved)
        seen = Confined(self._seen) if self.domain.region and is_elsewhere else self._seen
        for rows in groups(labels):
            known = self._with([each[rows[0]] if is_integrated else each[rows] for each in extremes])
            own = None if normals is None else normals[rows]
            values[:, rows] = [evaluate(part, seen, points[rows], known, own) for part in parts]
        return values[0] + 1j * values[1] if parts[1:] else values[0]

    def _search(self, node: Expr) -> Search:
        pieces = PlainVariables(self.domain, faces(self.domain, self.view.periodic)).pieces(node.innermost.pieces)
        axes = node.axes(self.domain.space)
        meshes = [each.mesh for each in self.stretches]
        steep = positional(self.parts(node.innermost.args[0])[0])
        return Search(finite(self.domain, self.view), meshes, axes, pieces, steep)

    def place(self, node: Expr, points: Array) -> tuple[Array, Array]:
        """Where an extreme is taken, for the other coordinates of each point; and the normal there."""
        free = list(free_axes(node, self.domain.space))
        _, first, which = np.unique(
            np.c_[points[:, free], np.zeros(len(points))], axis=0, return_index=True, return_inverse=True
        )
        if (key := (node, points[first][:, free].tobytes())) not in self._places:
            signed = node.innermost.args[0] * (1 if isinstance(node, Maximum) else -1)
            is_constant = not node.axes(self.domain.space)
            searched = partial(replace(self, _places={}), signed)
            self._places[key] = (
                (points[first], 0 * points[first]) if is_constant else self._search(node).best(searched, points[first])
            )
        places, normals = self._places[key]
        return places[which.ravel()], normals[which.ravel()]

    def unrest(self, node: Expr, points: Array) -> Array:
        """By what share an extreme stands out from its nearest neighbours; more than a little, if it is infinite."""
        places = self.place(node, points)[0]
        values = self._extreme(node, points)
        if not node.axes(self.domain.space) or not np.isfinite(places).all():
            return np.zeros(len(points))
        function = partial(self, node.innermost.args[0])
        near, far = (self._search(node).around(function, places, each) for each in _REACHES)
        sizes = np.abs(values) + np.nan_to_num(np.fmax.reduce(np.abs(far), axis=1))
        return np.nan_to_num(np.fmin.reduce(np.abs(near - values[:, None]), axis=1) / sizes)

    def _extreme(self, node: Expr, points: Array) -> Array:
        places, normals = self.place(node, points)
        values = np.full(len(points), np.nan)
        distinct, first, which = np.unique(np.nan_to_num(places), axis=0, return_index=True, return_inverse=True)
        if (is_found := np.isfinite(places).all(axis=1)).any():
            values[is_found] = self(node.innermost.args[0], distinct, normals[first])[which.ravel()][is_found]
        return values
