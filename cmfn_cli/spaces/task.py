"""What a space is asked to meet: a problem with a trial function and all its constants, or an eased form of it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.model.fields import Function, Patch
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.calculus import partials
from cmfn_cli.symbolic.switches import aligned_breaks, distinct
from cmfn_cli.symbolic.symbols import Expr, jets_in
from cmfn_cli.symbolic.zeros import are_apart
from cmfn_cli.trial.build import Trial
from cmfn_cli.trial.form import Functional

Breaks = list[tuple[float, ...]]  # positions along each axis


@dataclass(frozen=True)
class Task:
    problem: Problem
    trial: Trial
    constants: tuple[float, ...] = ()
    marched: int | None = None  # the axis of a march, which the space then leaves out
    ease: float = 1.0  # multiplies the highest derivatives, for continuation

    @property
    def unknowns(self) -> range:
        return range(len(self.trial.ansatz))

    @property
    def lifts(self) -> Patch:
        return Patch(tuple(Function(ansatz.lift) for ansatz in self.trial.ansatz))

    @property
    def guess(self) -> Patch:
        """The user's, or G for the unknowns that have none."""
        return Patch(tuple(Function(self.problem.guess.get(j, self.trial.ansatz[j].lift)) for j in self.unknowns))

    @cached_property
    def residuals(self) -> list[Expr]:
        residuals = [equation.residual for equation in self.problem.equations]
        return residuals if self.ease == 1 else [eased(residual, self.ease) for residual in residuals]

    @cached_property
    def coefficients(self) -> list[Expr]:
        """Of the linearised equations and conditions."""
        residuals = [*self.residuals, *(each.residual for each in self.problem.conditions)]
        return [slope for each in residuals for slope in partials(each).values()]


def eased(residual: Expr, factor: float) -> Expr:
    top = max(2, *(sum(jet.alpha) for jet in jets_in(residual)))
    return residual.xreplace({jet.symbol: factor * jet.symbol for jet in jets_in(residual) if sum(jet.alpha) == top})


@lru_cache(8)
def breaks(problem: Problem) -> Breaks:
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


def axis_constraints(
    task: Task, unknown: int, axis: int, edges: Array, order: int
) -> tuple[list[int], list[Functional]]:
    """How many derivatives the cells share at each edge, at most `order`; and the conditions that are built in."""
    continuous = np.full(len(edges), order)
    for interface in task.problem.interfaces:
        if interface.axis == axis and order:
            continuous[1:-1][edges[1:-1] == interface.position] = interface.continuous[unknown]
    rules = (rule for rule in task.trial.ansatz[unknown].rules if rule.axis == axis)
    return continuous.tolist(), [functional for rule in rules for functional in rule.functionals]
