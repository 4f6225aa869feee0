"""The readings that given functions and constants predict, and their derivatives with respect to those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.lowering.passes import lower
from cmfn_cli.problem.sought import uses, with_functions
from cmfn_cli.studies.fit.expansion import Expansion
from cmfn_cli.studies.fit.frozen import Frozen, Steady
from cmfn_cli.studies.fit.readings import predicted
from cmfn_cli.studies.forward import Forward
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.trial.build import build_trials

_DIFFERENCE = 1e-5  # of a unit, by which a march is moved


@dataclass(frozen=True)
class Guess:
    """Its `vector` holds the constants, as changes from their starts in their own units, and then each series."""

    problem: Problem  # with the placeholders
    expansions: tuple[Expansion, ...]
    constants: tuple[float, ...]

    @property
    def units(self) -> Array:
        return np.array([abs(start) or 1.0 for start in self.problem.starts])

    @property
    def vector(self) -> Array:
        changes = np.subtract(self.constants, self.problem.starts) / self.units
        return np.concatenate([changes, *(each.coefficients for each in self.expansions)])

    def split(self, vector: Array) -> list[Array]:
        return np.split(vector, np.cumsum([len(self.constants), *(len(each.degrees) for each in self.expansions[:-1])]))

    def at(self, vector: Array) -> "Guess":
        changes, *series = self.split(vector)
        expansions = tuple(replace(each, coefficients=own) for each, own in zip(self.expansions, series, strict=True))
        return Guess(self.problem, expansions, tuple((self.problem.starts + self.units * changes).tolist()))

    @cached_property
    def forward(self) -> Forward:
        formulas = {each.name: each.formula for each in self.expansions}
        problem = lower(with_functions(self.problem.as_stated, formulas), self.problem.view.choices)
        return Forward(problem, build_trials(problem))


@dataclass(frozen=True)
class Prediction:
    guess: Guess
    frozen: Frozen
    fields: Fields
    steady: Steady | None
    values: Array

    @staticmethod
    def of(guess: Guess, frozen: Frozen, start: Fields | None = None) -> "Prediction | None":
        if not (found := frozen.solve(guess.forward, guess.constants, start)):
            return None
        values = predicted(guess.forward.problem, found[0].fields)
        return Prediction(guess, frozen, found[0].fields, found[1], values) if np.isfinite(values).all() else None

    def jacobian(self) -> Array | None:
        """By one solve with many right-hand sides; in a march, by differences."""
        if steady := self.steady:
            system, problem = steady.linear.system, self.guess.forward.problem
            slopes = [unit * system.constant_slope(steady.state, k) for k, unit in enumerate(self.guess.units)]
            slopes += [column for each in self.guess.expansions for column in _residual_slopes(steady, each).T]
            return _columns(
                [predicted(problem, steady.change(each), self.fields) for each in steady.responses(*slopes)]
            )
        vector, columns = self.guess.vector, []
        for step in _DIFFERENCE * np.eye(len(vector)):
            if not (moved := Prediction.of(self.guess.at(vector + step), self.frozen)):
                return None
            columns.append((moved.values - self.values) / _DIFFERENCE)
        return _columns(columns)


def _columns(columns: Sequence[Array]) -> Array:
    return np.stack(columns, axis=1)


def _residual_slopes(steady: Steady, expansion: Expansion) -> Array:
    """A column for each coefficient."""
    system = steady.linear.system
    found = np.zeros((system.row_count, len(expansion.degrees)))
    for rows in system.rows:
        for span, residual in zip(rows.spans, rows.residuals, strict=True):
            for node in uses(residual, expansion.name):
                slope, *arguments = system.evaluate(rows, [partial(residual, node), *node.args[1:]], steady.state)
                found[span] += slope[:, None] * expansion.table(np.stack(arguments, axis=1), node.series.alpha)
    return found
