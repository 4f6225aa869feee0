"""A solved problem, which can be evaluated and differentiated anywhere."""

import logging
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmfn_cli.arrays import Alpha, Array, Box
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.algebra import Value, is_own_argument, scalar
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.lowering.rewriting import located
from cmfn_cli.problem.quantities import check_observable, components
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.sought import ERROR
from cmfn_cli.problem.view import View
from cmfn_cli.reading.text import Text
from cmfn_cli.solver.machine import cores
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.solver.threads import one_blas_thread
from cmfn_cli.studies.evaluation import Evaluation
from cmfn_cli.studies.quantities.estimate import Estimate, estimate
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.distant import Extreme, Over, free_axes
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, Im, Jet, Re, contains, jets_in, symbols_in

_MOST_THREADS = 8  # more would only wait for the interpreter's lock
_POINTS_PER_TASK = 30_000


def _is_tensor(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Call it with an array for each coordinate; `evaluate` gives derivatives and other expressions.

    Torch tensors in give a differentiable tensor out.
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
        real = self.outcome.constants if self.outcome.modes else ()
        imaginary = self.outcome.imaginary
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

    @property
    def quantities(self) -> dict[str, Any]:
        """The file's: a number for each, or the values of a curve. `metrics` has their errors and places."""
        found = {}
        for name, entry in self.metrics.get("quantities", {}).items():
            real, imaginary = (np.array(entry.get(key, 0.0), dtype=float) for key in ("value", "value_imag"))
            found[name] = (real + 1j * imaginary if "value_imag" in entry else real)[()]
        return found

    def quantity(self, expression: str, mode: int | None = None) -> Estimate:
        """A number such as `integral(u)` or `maximum(u)`, or a curve along one coordinate, with its error."""
        if len(free := free_axes(found := self.read(expression), self.domain.space)) > 1:
            cause = f"this still depends on {', '.join(self.coordinates[axis] for axis in free)}"
            raise Text.given(expression, "expression").error(cause, "Use evaluate, with an array for each.")
        return self.estimate(found, mode)

    def is_one_number(self, expression: Expr) -> bool:
        """Whether it is the same everywhere, and was worked out over some part of the domain or at a place."""
        is_observed = jets_in(expression) or contains(expression, Over | Extreme)
        return bool(is_observed) and not free_axes(expression, self.domain.space)

    def estimate(self, expression: Expr, mode: int | None = None) -> Estimate:
        with np.errstate(all="ignore"):
            return estimate(self.evaluation(mode), expression, self.estimated_error, self.coordinates)

    def __repr__(self) -> str:
        return f"<Solution of {self.metrics['name']}: {self.status}, estimated error {self.estimated_error:.1e}>"

    def __call__(self, *arrays: ArrayLike, mode: int | None = None, **named: ArrayLike) -> Array:
        """The unknown's values; for a system, one array for each unknown along a new first axis."""
        values = [self._applied(expression, arrays, named, mode) for expression in self._unknowns().values()]
        return values[0] if len(values) == 1 else (sys.modules["torch"] if _is_tensor(values[0]) else np).stack(values)

    def evaluate(self, expression: str, /, *arrays: ArrayLike, mode: int | None = None, **named: ArrayLike) -> Array:
        """Any expression of the coordinates, parameters, definitions, unknowns and their derivatives."""
        found = self.read(expression)
        if not arrays and not named and not free_axes(found, self.domain.space):
            return self.at(found, self.domain.sample(20)[:1], mode).reshape(())
        return self._applied(found, arrays, named, mode)

    def _applied(self, expression: Expr, arrays: tuple[Any, ...], named: dict[str, Any], mode: int | None) -> Array:
        given = self._columns(arrays, named)
        if any(map(_is_tensor, given)):
            from cmfn_cli.training.differentiable import differentiable

            def slope(alpha: Alpha, points: Array) -> Array:
                if any(alpha) and contains(expression, Extreme):
                    raise InputError("the derivative of a maximum or a minimum is not supported")
                return self.at(derivative(expression, alpha), points, mode)

            return differentiable(slope, given)
        columns = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in given))
        return self.at(expression, np.stack([column.ravel() for column in columns], axis=1), mode).reshape(
            columns[0].shape
        )

    def read(self, expression: str, origin: str = "expression") -> Expr:
        ((_, found),) = self.read_all([expression], origin, Reading.smooth)
        return found

    def read_all(
        self, expressions: Iterable[str], origin: str, read: Callable[[Reading], Value] = Reading.smooth_value
    ) -> list[tuple[str, Expr]]:
        """Each with its label. A vector gives one for each component."""
        found = []
        for expression in expressions:
            text, scope = Text.given(expression, origin), self.scope()
            found += (own := list(components(expression, read(Reading(text, scope)), scope)))
            for doubt in scope.warnings:
                logging.getLogger(__name__).warning("warning: %s", doubt)
            for _, each in own:
                check_observable(each, text, self.names, self.domain)
                with located(text.place):
                    self.evaluation().parts(each)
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

    def evaluation(self, mode: int | None = None) -> Evaluation:
        return Evaluation(self.domain, self.view, self.outcome.stretches, *self.fields(mode), bool(self.outcome.modes))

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
        evaluation = self.evaluation(mode)
        kind = complex if len(evaluation.parts(expression)) > 1 else float

        def on(chunk: Array) -> Array:
            inside = self.domain.contains(chunk)
            values = np.full(len(chunk), np.nan * kind(1), kind)
            if inside.any():
                values[inside] = evaluation(expression, self.view.inner(chunk[inside]))
            return values

        if len(points) <= _POINTS_PER_TASK:
            return on(points)
        with one_blas_thread(), ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as pool:
            return np.concatenate(list(pool.map(on, np.array_split(points, len(points) // _POINTS_PER_TASK + 1))))

    def _columns(self, arrays: tuple[Any, ...], named: dict[str, Any]) -> list[Any]:
        for name in named:
            if name not in self.coordinates[len(arrays) :]:
                raise InputError(
                    f"'{name}' is not a coordinate still to be given", remedy=suggest(name, self.coordinates)
                )
        given = [*arrays, *(named[name] for name in self.coordinates if name in named)]
        if len(given) == 1 < len(self.coordinates) and tuple(np.shape(given[0]))[-1:] == (len(self.coordinates),):
            given = list(given[0].unbind(-1) if _is_tensor(given[0]) else np.moveaxis(np.asarray(given[0]), -1, 0))
        if len(given) != len(self.coordinates):
            raise InputError(f"give one array for each of {', '.join(self.coordinates)}")
        return given
