"""What the passes share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from cmfn_cli.errors import InputError, Place
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Condition, Equation, Problem
from cmfn_cli.problem.expressions import not_complex
from cmfn_cli.symbolic.complex import NotComplex
from cmfn_cli.symbolic.symbols import Expr, Jet

Statement = TypeVar("Statement", Equation, Condition)
Change = Callable[[Expr], Expr]


@contextmanager
def located(place: Place) -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        raise InputError(refusal.cause, place, refusal.remedy) from None
    except NotComplex as refusal:
        cause, remedy = not_complex(refusal)
        raise InputError(cause, place, remedy) from None


def changed(statement: Statement, change: Change) -> Statement:
    with located(statement.place):
        return replace(statement, residual=change(statement.residual))


def with_residuals(problem: Problem, change: Change) -> Problem:
    return replace(
        problem,
        equations=tuple(changed(each, change) for each in problem.equations),
        conditions=tuple(changed(each, change) for each in problem.conditions),
    )


def with_unknown(problem: Problem, name: str) -> tuple[Problem, Jet]:
    """One of the method's own, which still needs its equation."""
    names = problem.names
    unknown = Jet(len(names.unknowns), (0,) * len(problem.box))
    return replace(problem, names=replace(names, unknowns=(*names.unknowns, name))), unknown
