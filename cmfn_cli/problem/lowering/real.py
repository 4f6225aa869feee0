"""A complex unknown becomes two real ones, side by side, and so does each equation, condition and eigenvalue."""

from dataclasses import replace
from functools import partial

import sympy as sp

from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.lowering.rewriting import Statement, located
from cmfn_cli.problem.view import Column
from cmfn_cli.symbolic.complex import Parts, Splitter
from cmfn_cli.symbolic.symbols import IMAGINARY, Expr, Im, Re, constant, contains, jets_in, symbols_in


def splitter(is_complex: bool, has_eigenvalue: bool) -> Splitter:
    """Fitted constants stay real."""

    def leaf(symbol: Expr) -> Parts:
        if is_complex and (jets := jets_in(symbol)):
            real, imaginary = (jets[0]._replace(unknown=2 * jets[0].unknown + part).symbol for part in (0, 1))
            return real, imaginary
        return symbol, constant(1) if is_complex and has_eigenvalue and symbol == constant(0) else sp.S.Zero

    return Splitter(leaf)


def _parts(split: Splitter, is_complex: bool, expression: Expr) -> tuple[Expr, ...]:
    if is_complex:
        return split(expression)
    has_parts = IMAGINARY in symbols_in(expression) or contains(expression, Re | Im)
    return (split.real(expression, "a real problem's formula") if has_parts else expression,)


def in_real_parts(problem: Problem) -> Problem:
    is_complex = problem.view.choices.is_complex
    parts = partial(_parts, splitter(is_complex, problem.spectrum is not None), is_complex)

    def statements(given: tuple[Statement, ...]) -> tuple[Statement, ...]:
        found: list[Statement] = []
        for each in given:
            with located(each.place):
                found += [replace(each, residual=part) for part in parts(each.residual) if part != 0]
        return tuple(found)

    def formulas(given: dict[int, Expr]) -> dict[int, Expr]:
        with located(problem.equations[0].place):
            found = {unknown: parts(formula) for unknown, formula in given.items()}
        return {len(own) * unknown + k: part for unknown, own in found.items() for k, part in enumerate(own)}

    problem = replace(
        problem,
        equations=statements(problem.equations),
        conditions=statements(problem.conditions),
        exact=formulas(problem.exact),
        guess=formulas(problem.guess),
    )
    if not is_complex:
        return problem
    names = problem.names.in_parts()
    if problem.spectrum:
        names = replace(names, constants=tuple(f"{names.constants[0]}_{part}" for part in ("re", "im")))
    columns = tuple(map(Column, range(2 * len(problem.view.columns))))
    return replace(problem, names=names, view=replace(problem.view, columns=columns))
