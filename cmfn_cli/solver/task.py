"""One boundary-value problem for the core to solve: the whole problem, a window of it, or an eased form."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from cmfn_cli.arrays import lengths
from cmfn_cli.model.fields import Fields, Function, Patch
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.switches import aligned_breaks, distinct
from cmfn_cli.symbolic.symbols import Expr, jets_in
from cmfn_cli.symbolic.zeros import are_apart
from cmfn_cli.trial.build import Trial


@dataclass(frozen=True)
class Handover:
    """A window starts from where these fields end."""

    position: float
    fields: Fields


@dataclass(frozen=True)
class Task:
    problem: Problem
    trial: Trial
    constants: tuple[float, ...] = ()
    marched: int | None = None  # the axis, in a window
    handover: Handover | None = None
    ease: float = 1.0  # multiplies the highest derivatives, for continuation

    @property
    def unknowns(self) -> range:
        return range(len(self.trial.ansatz))

    @property
    def lifts(self) -> Patch:
        return Patch(tuple(Function(ansatz.lift) for ansatz in self.trial.ansatz))

    @cached_property
    def residuals(self) -> list[Expr]:
        residuals = [equation.residual for equation in self.problem.equations]
        return residuals if self.ease == 1 else [eased(residual, self.ease) for residual in residuals]


def eased(residual: Expr, factor: float) -> Expr:
    top = max(2, *(sum(jet.alpha) for jet in jets_in(residual)))
    return residual.xreplace({jet.symbol: factor * jet.symbol for jet in jets_in(residual) if sum(jet.alpha) == top})


@lru_cache(8)
def breaks(problem: Problem) -> list[tuple[float, ...]]:
    """For each axis, the positions at which the equations, data or conditions are not smooth."""
    found = [(interface.axis, interface.position) for interface in problem.interfaces]
    conditions: list[Condition] = [] if problem.domain.region else list(problem.conditions)
    for expression in [
        *(e.residual for e in problem.equations),
        *(c.residual for c in conditions),
        *(c.mask for c in conditions),
    ]:
        found += [
            (axis, position)
            for axis, position in aligned_breaks(expression, problem.box)
            if not any(
                i.axis == axis and not are_apart(i.position, position, lengths(problem.box)[axis])
                for i in problem.interfaces
            )
        ]
    return [
        distinct([p for along, p in found if along == axis], high - low) for axis, (low, high) in enumerate(problem.box)
    ]
