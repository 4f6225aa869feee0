"""Fixed tanh functions that reach everywhere: beyond three dimensions, and to widen a trained network."""

from dataclasses import dataclass

from cmfn_cli.model.network import fixed_units
from cmfn_cli.spaces.bases import GlobalBasis
from cmfn_cli.spaces.interface import Basis, Indicators, Space
from cmfn_cli.spaces.product import ProductSpace, extra_degree, product_rows, single_cell
from cmfn_cli.spaces.rows import Rows
from cmfn_cli.spaces.sites import equation_site, unit_count
from cmfn_cli.spaces.task import Task

_FIRST_DEGREE, _HIGHEST_DEGREE = 8, 22  # as `unit_count` reads them: from 256 functions to about 2,000
_SPREAD = 1.2  # of a thousand functions' weights, over the root of the dimension; wider ones ripple
_SPREAD_GROWTH = 0.15  # the power of the count with which the best spread was measured to rise


@dataclass(frozen=True, eq=False)
class FeatureSpace(ProductSpace):
    given: tuple[GlobalBasis, ...] = ()  # for each unknown, in place of random ones

    @staticmethod
    def first(task: Task) -> "FeatureSpace":
        return FeatureSpace(task, single_cell(task, _FIRST_DEGREE + extra_degree(task)))

    def rows(self) -> list[Rows]:
        """Its functions meet pins by themselves."""
        return product_rows(self.task, self.grid, equation_site(self.grid, self.task.trial), pins=False)

    def bases(self) -> list[list[Basis]]:
        if self.given:
            return [[basis] for basis in self.given]
        count, box = unit_count(self.grid), self.grid.box
        functions = fixed_units(box, count, _SPREAD / len(box) ** 0.5 * (count / 1000) ** _SPREAD_GROWTH, count)
        return [[GlobalBasis((functions,), ansatz.form)] for ansatz in self.task.trial.ansatz]

    def refined(self, indicators: Indicators, kept: float) -> Space | None:
        return self.with_higher_degree(_HIGHEST_DEGREE + 2 * extra_degree(self.task))
