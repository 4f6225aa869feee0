"""A solved problem, which can be evaluated and differentiated anywhere."""

import logging
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cmfn_cli.arrays import Array, Box
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.algebra import Value, is_own_argument, scalar
from cmfn_cli.problem.conditions import uses_normal
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.lowering.observed import finite, observed
from cmfn_cli.problem.lowering.rewriting import located
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.sought import ERROR
from cmfn_cli.problem.view import View
from cmfn_cli.reading.text import Text
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.studies.observation import Columns, Observed
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, Im, Jet, Re, jets_in, symbols_in

_POINTS_PER_TASK = 30_000


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Call it with an array for each coordinate; `evaluate` gives derivatives and other expressions.

    Points outside the domain give nan. Modes of an eigenvalue problem count from 1.
    """

    names: Names
    domain: Domain
    vocabulary: dict[str, Value]
    outcome: Outcome
    metrics: dict[str, Any]
    fingerprint: str
    view: View = field(default_factory=View)

    @property
    def status(self) -> str:
        return str(self.metrics["status"])

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def estimated_error(self) -> float:
        return self.outcome.estimate

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.names.coordinates

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.names.unknowns

    @property
    def eigenvalues(self) -> tuple[complex, ...]:
        """Floats, unless some are not real."""
        real, imaginary = self.outcome.constants if self.outcome.modes else (), self.outcome.imaginary
        return tuple(map(complex, real, imaginary)) if imaginary else real

    @property
    def is_complex(self) -> bool:
        return self.view.choices.is_complex

    @property
    def window(self) -> Box:
        """The box that tables and plots show: the domain's, with each infinite interval cut short."""
        return self.view.window(self.domain.box)

    @property
    def fitted(self) -> dict[str, float]:
        return {name: entry["value"] for name, entry in self.metrics.get("fitted", {}).items()}

    def __repr__(self) -> str:
        return f"<Solution of {self.metrics['name']}: {self.status}, estimated error {self.estimated_error:.1e}>"

    def __call__(self, *arrays: ArrayLike, mode: int | None = None, **named: ArrayLike) -> Array:
        """The unknown's values; for a system, one array for each unknown along a new first axis."""
        points, shape = self._points(arrays, named)
        values = [self.at(expression, points, mode).reshape(shape) for expression in self._unknowns().values()]
        return values[0] if len(values) == 1 else np.stack(values)

    def evaluate(self, expression: str, /, *arrays: ArrayLike, mode: int | None = None, **named: ArrayLike) -> Array:
        """Any expression of the coordinates, parameters, definitions, unknowns and their derivatives."""
        points, shape = self._points(arrays, named)
        return self.at(self.read(expression), points, mode).reshape(shape)

    def read(self, expression: str, origin: str = "expression") -> Expr:
        text, scope = Text.given(expression, origin), self.scope()
        found = Reading(text, scope).smooth()
        for doubt in scope.warnings:
            logging.getLogger(__name__).warning("warning: %s", doubt)
        if uses_normal(found):
            raise text.error("a normal derivative is not defined at arbitrary points", "Write it with u_x and u_y.")
        for axis, value in (pin for jet in jets_in(found) for pin in jet.place):
            low, high = self.domain.box[axis]
            if not low - 1e-9 * np.ptp(self.window[axis]) <= value <= high + 1e-9 * np.ptp(self.window[axis]):
                raise text.error(f"{self.coordinates[axis]} = {value:.12g} is outside the domain")
        with located(text.place):
            self._real_parts(found)
        return found

    def scope(self) -> Scope:
        scope = Scope(self.names, self.domain.space, self.vocabulary)
        scope.frame, scope.is_complex = self.domain.directions, self.is_complex
        scope.values = self.columns() | scope.values
        return scope

    def columns(self) -> dict[str, Expr]:
        """The real functions in a table: the unknowns, or their real and imaginary parts."""
        if not self.is_complex:
            return self._unknowns()
        parts = (part(value) for value in self._unknowns().values() for part in (Re, Im))
        return dict(zip(self.names.in_parts().unknowns, parts, strict=True))

    def function_columns(self) -> dict[str, Expr]:
        """Each fitted function of the coordinates or unknowns, and its standard error."""
        names = (own for name in self.metrics.get("functions", ()) for own in (name, name + ERROR))
        found = {name: scalar(self.vocabulary[name]) for name in names if name in self.vocabulary}
        return {name: each for name, each in found.items() if not any(map(is_own_argument, symbols_in(each)))}

    def _real_parts(self, expression: Expr) -> list[Expr]:
        return observed(expression, self.domain, self.view, self.fields()[1], bool(self.outcome.modes))

    def _unknowns(self) -> dict[str, Expr]:
        return {name: Jet(index, (0,) * len(self.coordinates)).symbol for index, name in enumerate(self.unknowns)}

    def fields(self, mode: int | None = None) -> tuple[Fields, tuple[float, ...]]:
        """The solver's functions, and the constants that go with them."""
        modes = self.outcome.modes
        if mode is not None and not 1 <= mode <= len(modes):
            remedy = f"Choose from 1 to {len(modes)}." if modes else "Only an eigenvalue problem has modes."
            raise InputError(f"there is no mode {mode}", Place("--mode"), remedy)
        if modes:
            return modes[(mode or 1) - 1], self.outcome.constants_of((mode or 1) - 1)
        return self.outcome.fields, self.outcome.constants or (np.nan,) * len(self.names.constants)

    def at(self, expression: Expr, points: Array, mode: int | None = None) -> Array:
        """A read expression at points given one to a row. The values are complex if it is."""
        (fields, constants), parts = self.fields(mode), self._real_parts(expression)
        seen = fields if self.view.is_plain else Columns(fields, self.view)
        seen = Observed(seen, finite(self.domain, self.view), self.outcome.stretches)

        def on(chunk: Array) -> Array:
            inside, values = self.domain.contains(chunk), np.full((len(parts), len(chunk)), np.nan)
            if inside.any():
                values[:, inside] = [evaluate(part, seen, self.view.inner(chunk[inside]), constants) for part in parts]
            return values[0] + 1j * values[1] if parts[1:] else values[0]

        if len(points) <= _POINTS_PER_TASK:
            return on(points)
        with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            return np.concatenate(list(pool.map(on, np.array_split(points, len(points) // _POINTS_PER_TASK + 1))))

    def _points(self, arrays: tuple[ArrayLike, ...], named: dict[str, ArrayLike]) -> tuple[Array, tuple[int, ...]]:
        for name in named:
            if name not in self.coordinates[len(arrays) :]:
                raise InputError(
                    f"'{name}' is not a coordinate still to be given", remedy=suggest(name, self.coordinates)
                )
        given = [*arrays, *(named[name] for name in self.coordinates if name in named)]
        if len(given) == 1 < len(self.coordinates) and np.shape(given[0])[-1:] == (len(self.coordinates),):
            given = list(np.moveaxis(np.asarray(given[0]), -1, 0))
        if len(given) != len(self.coordinates):
            raise InputError(f"give one array for each of {', '.join(self.coordinates)}")
        columns = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in given))
        return np.stack([column.ravel() for column in columns], axis=1), columns[0].shape
