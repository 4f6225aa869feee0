"""`integral`, `mean`, `maximum` and `minimum`, as they are written."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from cmfn_cli import limits
from cmfn_cli.arrays import replaced
from cmfn_cli.problem import algebra
from cmfn_cli.problem.algebra import Refused, Value
from cmfn_cli.problem.calls import Reader, is_coordinate
from cmfn_cli.problem.curvilinear import surface_element, volume_element
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading import grammar
from cmfn_cli.reading.grammar import Tree, is_kind
from cmfn_cli.reading.notation import NAME, PIECE
from cmfn_cli.symbolic.complex import Splitter
from cmfn_cli.symbolic.distant import (
    VARIABLE,
    Extreme,
    Integral,
    Maximum,
    Minimum,
    Moved,
    Over,
    Pieces,
    free_axes,
    is_local,
    moved,
    outermost,
)
from cmfn_cli.symbolic.quadrature import Diverges, definite
from cmfn_cli.symbolic.symbols import (
    IMAGINARY,
    Data,
    Delta,
    Expr,
    axes_in,
    contains,
    coordinate,
    jets_in,
    nodes,
    normal,
    number,
    symbols_in,
)

FORMS = "Write integral(EXPR, s, a, b), integral(EXPR) over all of space, or integral(EXPR on SHAPE)."
Within = Callable[[Scope, Tree], Value]  # reads a tree in another scope


def read_integral(reader: Reader, within: Within, name: str, arguments: list[Any]) -> Value:
    pieces = tuple(arguments.pop().split(PIECE)[1:]) if is_kind(arguments[-1], "PIECE") else ()
    if len(arguments) == 2 and is_kind(listed := grammar.bare(arguments[1]), "group"):  # as SymPy prints it
        arguments = [arguments[0], *grammar.inside(listed)[0]]
    if len(arguments) not in ((1,) if pieces else (1, 4)):
        raise Refused(f"{name} takes an expression, and perhaps a variable and its two bounds", FORMS)
    if len(arguments) == 1:
        over: Callable[[Expr], Expr] = partial(_over, reader.scope, pieces)
        integrand = reader.operand(arguments[0]).value
    else:
        over, integrand = _along(reader, within, *arguments)
    whole = algebra.each(over, integrand)
    return whole if name == "integral" else algebra.multiply(whole, algebra.power(over(sp.S.One), sp.S.NegativeOne))


def read_extreme(reader: Reader, name: str, arguments: list[Any]) -> Expr:
    scope = reader.scope
    pieces = tuple(arguments.pop().split(PIECE)[1:]) if is_kind(arguments[-1], "PIECE") else ()
    if len(arguments) > 1 or not scope.is_observing:
        rule = "has one argument" if scope.is_observing else "may stand only in 'quantities' and --expr"
        cause = f"{name}(EXPR) is taken over the domain, and {rule}"
        raise Refused(
            cause, f"For the {'larger' if name == 'maximum' else 'smaller'} of two values, write {name[:3]}(a, b)."
        )
    scope.use_space("an extreme over space")
    argument = scope.differentiate.flatten(reader.scalar_of(arguments[0]))
    return (Maximum if name == "maximum" else Minimum)(argument, Data(Pieces(pieces)))


def _integrand(scope: Scope, expression: Expr) -> Expr:
    if contains(expression, Delta):
        raise Refused("delta inside an integral is not supported", "Write the value that it picks out.")
    if _depth(expression) >= limits.INTEGRAL_DEPTH:
        raise Refused(f"integrals are nested deeper than the limit of {limits.INTEGRAL_DEPTH}")
    return scope.differentiate.flatten(expression)


def _depth(expression: Expr) -> int:
    return max((1 + _depth(node.args[0]) for node in outermost(expression, (Integral, Over))), default=0)


def _over(scope: Scope, pieces: tuple[str, ...], expression: Expr) -> Expr:
    scope.use_space("an integral over space")
    normals = {normal(axis): scope.new_variable() for axis in scope.space}
    if not pieces and symbols_in(expression) & set(normals):
        raise Refused("the normal has no meaning inside the region", "Write integral(EXPR on boundary).")
    variables = {axis: scope.new_variable() for axis in scope.space}
    position = [variables.get(axis, coordinate(axis)) for axis in range(len(scope.coordinates))]
    weighted = _integrand(scope, expression) * (surface_element if pieces else volume_element)(scope.frame)
    bound = moved(weighted, position).xreplace(normals)
    return algebra.checked(Over(bound, Data(Pieces(pieces)), *variables.values(), *normals.values()))


def _along(
    reader: Reader, within: Within, body: Tree, named: Tree, *ends: Tree
) -> tuple[Callable[[Expr], Expr], Value]:
    scope, word = reader.scope, grammar.lone_token(named)
    if word is None or not re.fullmatch(NAME, word):
        raise Refused("the variable of integration must be a name", FORMS)
    variable = scope.new_variable()
    low, high = map(reader.bound_of, ends)
    if jets_in(low) or jets_in(high):
        raise Refused("a bound that depends on an unknown is not supported")
    running = tuple(map(coordinate, range(len(scope.coordinates))))
    if word in scope and is_coordinate(scope[word]):
        position = replaced(running, axes_in(scope[word])[0], variable)
        integrand = algebra.each(lambda each: moved(_integrand(scope, each), position), reader.operand(body).value)
    elif word in scope.unknowns or word in scope.names.constants:
        raise Refused(f"the variable of integration cannot be {word}", "Give it a name of its own, such as s.")
    else:
        inner = within(scope.within({**scope.own_arguments, str(word): variable}), body)
        integrand = algebra.each(partial(_integrand, scope), inner)
        parts = algebra.components(integrand)
        if any(map(jets_in, parts)) and not any(_follows(part, variable) for part in parts):
            name = scope.names.unknowns[next(jet for part in parts for jet in jets_in(part)).unknown]
            example = ", ".join([word, *scope.coordinates[1:]])
            raise Refused(
                f"it is ambiguous whether {name} varies with {word} here",
                f"Write {name}({example}) if it does, or else move it out of the integral.",
            )
    own = axes_in(scope[word]) if word in scope and is_coordinate(scope[word]) else ()
    for node in (each for part in algebra.components(integrand) for each in nodes(part, Extreme)):
        if variable in symbols_in(node) or set(own) & set(free_axes(node, scope.space)):
            raise Refused(f"an integral of a maximum or a minimum that varies with {word} is not supported")
    return partial(definite_integral, variable, low, high), integrand


def _follows(expression: Expr, variable: Expr) -> bool:
    return any(variable in symbols_in(node) for node in nodes(expression, Moved))


def definite_integral(variable: Expr, low: Expr, high: Expr, integrand: Expr) -> Expr:
    """One of a known function is brought to a finite interval, and is a number if it depends on nothing else."""
    if _follows(integrand, variable) or low == high:
        return Integral(integrand, variable, low, high)
    if low.is_infinite and high.is_infinite:
        return definite_integral(variable, low, sp.S.Zero, integrand) + definite_integral(
            variable, sp.S.Zero, high, integrand
        )
    if low.is_infinite or high.is_infinite:
        end, side = (low, sp.sign(high)) if high.is_infinite else (high, sp.sign(low))
        mapped = integrand.xreplace({variable: end + side * (1 - variable) / variable}) / variable**2
        return definite_integral(variable, sp.S.Zero, sp.S.One, mapped * side * (1 if high.is_infinite else -1))
    if symbols_in(integrand) - {variable, IMAGINARY} or symbols_in(low) or symbols_in(high) or not is_local(integrand):
        return algebra.checked(Integral(integrand, variable, low, high))
    try:
        real, imaginary = (definite(part, low, high) for part in Splitter()(integrand.xreplace({variable: VARIABLE})))
    except Diverges:
        real = imaginary = math.inf
    if not math.isfinite(real + imaginary):
        raise Refused("this integral does not converge, or is too rough to work out")
    return number(real) + IMAGINARY * number(imaginary)
