"""Parse trees to sympy expressions. The text itself never reaches sympy."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import lark
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.errors import suggest
from cmfn_cli.problem import algebra, grammar, notation
from cmfn_cli.problem.algebra import Refused, Value, scalar
from cmfn_cli.problem.document import DECIMAL_COMMA
from cmfn_cli.problem.grammar import Tree
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.text import Text
from cmfn_cli.symbolic import functions
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import (
    Delta,
    Expr,
    Where,
    at,
    axes_in,
    contains,
    coordinate,
    is_known,
    jets_in,
    normal,
    symbols_in,
)

_OPERATORS = ("diff", "laplacian", "biharmonic", "grad", "div", "dot", "where", "delta")
_CONSTANTS = {"pi": sp.pi, "e": sp.E}
_UNSUPPORTED = {
    **dict.fromkeys(("integral", "integrate", "int", "quad"), "integrals are not supported yet"),
    **dict.fromkeys(("i", "j", "I", "conj"), "it is not declared, and complex values are not supported yet"),
    **dict.fromkeys(("inf", "infinity", "oo", "Inf", "Infinity"), "infinite intervals are not supported yet"),
}


def _is(tree: Tree, kind: str) -> bool:
    return (tree.data if isinstance(tree, lark.Tree) else tree.type) == kind


class Reading:
    """One piece of text, read against a scope."""

    def __init__(self, text: Text, scope: Scope) -> None:
        grammar.check_limits(text)
        self.scope = scope
        self.text = notation.rewrite(text, set(scope.declared()), scope.coordinates)
        self.tree = grammar.parse(self.text)

    def value(self) -> Value:
        return self._value(self.tree)

    def expression(self) -> Expr:
        return self._scalar(self.tree)

    def smooth(self) -> Expr:
        """The expression with derivatives taken away from any jump."""
        with self._at(self.tree):
            return self.scope.differentiate.flatten(self.expression())

    def number(self) -> float:
        expression = self.expression()
        if symbols_in(expression):
            name = self.scope.names.of_symbol(min(symbols_in(expression), key=str))
            raise self.text.error(f"a constant is needed here, but this depends on {name}")
        return value_of(expression)

    def residuals(self) -> list[Expr]:
        """Left minus right for `a = b`; `a = b = c` gives two."""
        tree: Any = self.tree
        if not _is(tree, "relation") or any(sign != "=" for sign in tree.children[1::2]):
            self.value()
            raise self.text.error("this is not an equation", "Write it with one '=', as in: u_xx = 0")
        *sides, last = map(self._scalar, tree.children[::2])
        return [side - last for side in sides]

    def indicator(self) -> Expr:
        """1 where a test holds and 0 elsewhere."""
        return self._choose(self.tree, sp.S.One, sp.S.Zero)

    def margins(self, tree: Any = None) -> list[Expr]:
        """For inequalities joined by `and`: functions that are all positive just where they hold."""
        tree = self.tree if tree is None else tree
        if _is(tree, "both"):
            return [margin for part in tree.children for margin in self.margins(part)]
        if not _is(tree, "relation") or "=" in tree.children[1::2]:
            raise self.text.error("an inequality is needed here", "Write it as in: x^2 + y^2 < 1")
        return [margin for _, margin in self._comparisons(tree)]

    @contextmanager
    def _at(self, tree: Tree) -> Iterator[None]:
        try:
            yield
        except Refused as refusal:
            raise self.text.error(refusal.args[0], "".join(refusal.args[1:]), grammar.start_of(tree)) from None
        except RecursionError:
            raise self.text.error("the expression is nested too deeply") from None

    def _scalar(self, tree: Tree) -> Expr:
        with self._at(tree):
            return scalar(self._value(tree))

    def _value(self, tree: Any) -> Value:
        with self._at(tree):
            if isinstance(tree, lark.Token):
                return algebra.literal(tree) if tree.type == "NUMBER" else self._name(str(tree))
            if tree.data in ("either", "both", "relation"):
                raise Refused("a comparison stands where a value is needed", "Write where(TEST, a, b).")
            return getattr(self, f"_{tree.data}")(tree.children)

    def _sum(self, parts: list[Any]) -> Value:
        signs = ["+", *parts[1::2]]
        return algebra.add([self._signed([sign, term]) for sign, term in zip(signs, parts[::2], strict=True)])

    def _signed(self, parts: list[Any]) -> Value:
        value = self._value(parts[-1])
        return algebra.multiply(sp.S.NegativeOne, value) if parts[:-1].count("-") % 2 else value

    _exponent = _signed

    def _product(self, parts: list[Any]) -> Value:
        value = self._value(parts[0])
        for sign, tree in zip(parts[1::2], parts[2::2], strict=True):
            with self._at(tree):
                if sign == "*":
                    value = algebra.multiply(value, self._value(tree))
                    continue
                if len(self._factors((tree if _is(tree, "chain") else tree.children[-1]).children)) > 1:
                    raise Refused("it is ambiguous how much the '/' divides by", "Write a/(b*c) or (a/b)*c.")
                value = algebra.multiply(value, algebra.power(self._scalar(tree), sp.S.NegativeOne))
        return value

    def _chain(self, powers: list[Any]) -> Value:
        return reduce(algebra.multiply, self._factors(powers))

    def _factors(self, powers: list[Any]) -> list[Value]:
        """Things written side by side; a name that can be called takes the bracket after it."""
        factors: list[Value] = []
        queue = list(powers)
        while queue:
            atom, *raised = queue.pop(0).children
            with self._at(atom):
                if _is(atom, "NUMBER") and factors:
                    raise Refused("a number follows with no sign between", "Write * to multiply, or ^ for a power.")
                if queue and raised and ((atom == "e" and "e" not in self.scope) or self._ends_in_function(raised)):
                    self._check_exponent_ends(raised[-1], queue[0])
                if _is(atom, "NAME") and queue and (call := self._caller(str(atom), queue[0].children[0])):
                    if raised and not (self._is_builtin(str(atom)) and raised[1].children[0] != "-"):
                        if self._is_builtin(str(atom)):
                            raise Refused(f"{atom}^-1 is ambiguous", "Write asin(x) or 1/sin(x).")
                        factors.append(self._raise(self._value(atom), raised))
                        continue
                    raised += queue.pop(0).children[1:]
                    factors.append(self._raise(call(), raised))
                else:
                    factors.append(self._raise(self._value(atom), raised))
        return factors

    def _ends_in_function(self, raised: list[Any]) -> bool:
        last = raised[-1].children[-1]
        return _is(last, "NAME") and self._is_builtin(str(last))

    def _check_exponent_ends(self, exponent: Any, following: Tree) -> None:
        last = exponent.children[-1]
        if isinstance(last, lark.Token) and last.end_pos == grammar.start_of(following):
            raise Refused("it is ambiguous where the exponent ends", "Put it in brackets, as in e^(2*x).")

    def _raise(self, base: Value, raised: list[Any]) -> Value:
        exponent = None
        for part in reversed(raised[1::2]):  # a^b^c is a^(b^c)
            *signs, atom = part.children
            value = self._scalar(atom) if exponent is None else algebra.power(self._scalar(atom), exponent)
            exponent = -value if signs.count("-") % 2 else value
        return base if exponent is None else algebra.power(scalar(base), exponent)

    def _group(self, parts: list[Any]) -> Value:
        inner, primes = self._inside(parts)
        if len(inner) > 1:
            raise Refused("a comma is not expected here; is it a decimal comma?", DECIMAL_COMMA)
        return self._primed(self._value(inner[0]), primes)

    @staticmethod
    def _inside(parts: list[Any]) -> tuple[list[Any], int]:
        return (parts[1:-1], len(parts[-1])) if _is(parts[-1], "PRIMES") else (parts[1:], 0)

    def _primed(self, value: Value, primes: int) -> Value:
        if primes and len(self.scope.coordinates) > 1:
            raise Refused("a prime is ambiguous with several coordinates", f"Write u_{self.scope.coordinates[0]}.")
        return self._along(value, [0] * primes)

    def _along(self, value: Value, axes: list[int]) -> Value:
        if len(axes) > limits.DERIVATIVE_ORDER:
            raise Refused(f"the derivative's order is beyond the limit of {limits.DERIVATIVE_ORDER}")
        return reduce(self.scope.differentiate, axes, scalar(value)) if axes else value

    def _name(self, word: str) -> Value:
        name = word.rstrip("'")
        if (value := self._lookup(name)) is not None:
            return self._primed(value, len(word) - len(name))
        if self._is_builtin(name):
            raise Refused(f"'{name}' is a function, or else is not declared", f"Write {name}(x), or declare it.")
        if name in _UNSUPPORTED:
            raise Refused(f"'{name}': {_UNSUPPORTED[name]}")
        if len(name) > 1 and all(letter in self.scope for letter in name):
            raise Refused(f"'{name}' is not declared", f"To multiply, write {'*'.join(name)}.")
        hint = suggest(name, [*self.scope.declared(), *_CONSTANTS, *functions.CALLABLE, *_OPERATORS])
        raise Refused(f"'{name}' is not declared", hint if hint.startswith("Did") else "Add it under 'parameters'.")

    def _lookup(self, name: str) -> Value | None:
        if name in self.scope:
            return self.scope[name]
        for cut in reversed([index for index, letter in enumerate(name) if letter == "_"]):
            stem, letters = name[:cut], name[cut + 1 :]
            axes = notation.split_coordinates(letters, self.scope.coordinates)
            # On a constant, a subscript is more likely a slip than a derivative that is zero.
            if stem in self.scope and (axes or set(letters) == {"n"}) and self._varies(self.scope[stem]):
                return self._along(self.scope[stem], axes) if axes else self._outward(self.scope[stem], len(letters))
        return _CONSTANTS.get(name)

    @staticmethod
    def _varies(value: Value) -> bool:
        return not isinstance(value, tuple) and bool(jets_in(value) or axes_in(value))

    def _outward(self, value: Value, order: int) -> Value:
        if order > 3:
            raise Refused("a normal derivative's order is beyond the limit of 3")
        for _ in range(order):
            value = algebra.multiply(tuple(map(normal, self.scope.space)), self._grad(value))
        return value

    def _grad(self, value: Value) -> Value:
        return tuple(self.scope.differentiate(scalar(value), axis) for axis in self.scope.space)

    def _div(self, value: Value) -> Value:
        if not isinstance(value, tuple):
            raise Refused("div takes a vector", "Write div(k*grad(u)).")
        return algebra.add([self.scope.differentiate(*pair) for pair in zip(value, self.scope.space, strict=True)])

    def _is_builtin(self, name: str) -> bool:
        known = name in functions.CALLABLE or name in _OPERATORS or name.startswith(notation.OPERATOR)
        return known and name not in self.scope

    def _caller(self, word: str, following: Any) -> Callable[[], Value] | None:
        """How to apply a name to what follows it, or None if the two are multiplied."""
        if word.startswith(notation.OPERATOR) and self._is_builtin(word):
            if axes := notation.split_coordinates(word.removeprefix(notation.OPERATOR), self.scope.coordinates):
                return lambda: self._along(self._value(following), axes)
            return None
        if not _is(following, "group"):
            return None
        arguments, primes = self._inside(following.children)
        if self._is_builtin(word):
            return lambda: self._primed(self._builtin(word, arguments), primes)
        value = self._name(word)
        if word in self.scope.formals:
            return lambda: self._primed(self._apply(word, arguments), primes)
        if not self._varies(value) or word in self.scope.coordinates:
            return None
        if len(arguments) == 1 and not _is(arguments[0], "relation"):
            argument = self._value(arguments[0])
            if isinstance(argument, tuple) or (jets_in(argument) and scalar(value).is_Symbol):
                return None  # u(1 - u)
        return lambda: self._primed(self._placed(word, scalar(value), arguments), primes)

    def _apply(self, name: str, arguments: list[Any]) -> Value:
        formals, body = self.scope.formals[name], self.scope.differentiate.flatten(scalar(self.scope[name]))
        if len(arguments) != len(formals):
            raise Refused(f"{name} takes {len(formals)} arguments, not {len(arguments)}")
        changes = dict(zip(formals, map(self._scalar, arguments), strict=True))
        if all(formal == actual for formal, actual in changes.items()):
            return self.scope[name]
        if any(jet.symbol not in changes for jet in jets_in(body)):
            return self._placed(name, body, arguments)
        return algebra.checked(body.xreplace(changes))

    def _placed(self, word: str, value: Expr, arguments: list[Any]) -> Expr:
        """u(0, t) or u(x=0): the value with some coordinates fixed."""
        coordinates, pins = self.scope.coordinates, {}
        example = f"Write {word}({', '.join(['0', *coordinates[1:]])}) for a value at a place, or * to multiply."
        if not all(_is(argument, "relation") for argument in arguments) and len(arguments) != len(coordinates):
            if all(
                self._scalar(argument) in symbols_in(value) for argument in arguments if not _is(argument, "relation")
            ):
                return value  # k(x) or k(u), as a reminder of what k depends on
            comma = " If that is a decimal comma, write a point." * (len(arguments) > len(coordinates))
            raise Refused(f"{word} takes one argument for each of {', '.join(coordinates)}", example + comma)
        for axis, argument in enumerate(arguments):
            if _is(argument, "relation"):
                named = self._scalar(argument.children[0])
                if argument.children[1::2] != ["="] or not named.is_Symbol or not axes_in(named):
                    raise Refused("a place is written as coordinate=value", example)
                axis, argument = axes_in(named)[0], argument.children[2]
            position = self._scalar(argument)
            if not symbols_in(position):
                pins[axis] = value_of(position)
            elif position != coordinate(axis) and not (jets_in(position) and position in symbols_in(value)):
                cause = f"argument {axis + 1} of {word} must be {coordinates[axis]} or a constant"
                raise Refused(cause + "; delays and moving places are not supported", example)
        return algebra.checked(at(self.scope.differentiate.flatten(value), tuple(pins.items()))) if pins else value

    def _builtin(self, name: str, arguments: list[Any]) -> Value:
        if name in functions.CALLABLE:
            return algebra.call(name, [self._scalar(argument) for argument in arguments])
        if name == "diff":
            return self._diff(arguments)
        if len(arguments) != (count := {"where": 3, "dot": 2}.get(name, 1)):
            raise Refused(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        if name == "where":
            return self._choose(arguments[0], *map(self._scalar, arguments[1:]))
        value = self._value(arguments[0])
        if name == "dot":
            return algebra.multiply(value, self._value(arguments[1]))
        if name == "delta":
            if len(axes_in(argument := scalar(value))) != 1 or not is_known(argument) or contains(argument, Delta):
                raise Refused("delta takes one coordinate minus a constant", "Write it as in delta(x - 0.5).")
            return Delta(argument)
        if name == "div":
            return self._div(value)
        if name == "grad":
            return self._grad(value)
        value = self._div(self._grad(value))
        return self._div(self._grad(value)) if name == "biharmonic" else value

    def _diff(self, arguments: list[Any]) -> Value:
        axes: list[int] = []
        for value in map(self._scalar, arguments[1:]):
            if value.is_Symbol and axes_in(value):
                axes += axes_in(value)
            elif value.is_Integer and value >= 0 and axes:
                axes += [axes.pop()] * min(int(value), limits.DERIVATIVE_ORDER + 1)
            else:
                raise Refused("diff takes an expression, a coordinate and a whole order", "Write diff(u, x, 2).")
        value = self._value(arguments[0])
        return self._along(value, axes) if arguments[1:] else self._primed(value, 1)

    def _comparisons(self, tree: Any) -> list[tuple[str, Expr]]:
        sides = [self.scope.differentiate.flatten(self._scalar(side)) for side in tree.children[::2]]
        return [
            (str(sign), right - left if "<" in sign else left - right)
            for sign, left, right in zip(tree.children[1::2], sides, sides[1:], strict=False)
        ]

    def _choose(self, test: Any, yes: Expr, no: Expr) -> Expr:
        with self._at(test):
            while not isinstance(test, lark.Token) and test.data in ("chain", "power", "group"):
                if len(test.children) != (2 if test.data == "group" else 1):
                    break
                test = test.children[-1]
            if _is(test, "either"):
                return reduce(lambda rest, part: self._choose(part, yes, rest), test.children, no)
            if _is(test, "both"):
                return reduce(lambda rest, part: self._choose(part, rest, no), test.children, yes)
            if not _is(test, "relation"):
                raise Refused("a test is needed here", "Write it as in: x < 0.5")
            for sign, margin in self._comparisons(test):
                if sign == "=":
                    yes = Where(math.pow(self.scope.tolerance, 2) - margin**2, yes, no)
                else:
                    yes = Where(-margin, no, yes) if sign.endswith("=") else Where(margin, yes, no)
                algebra.checked(yes)
            return yes
