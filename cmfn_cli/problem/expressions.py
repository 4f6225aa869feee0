"""Parse trees to sympy expressions. The text itself never reaches sympy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import lark
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.problem import algebra, factors, undeclared
from cmfn_cli.problem.algebra import Refused, Value, scalar, varies
from cmfn_cli.problem.calls import is_coordinate
from cmfn_cli.problem.coordinates import time_name
from cmfn_cli.problem.operators import SPATIAL, Operand, Operators
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.units import check_units
from cmfn_cli.reading import grammar, notation
from cmfn_cli.reading.document import DECIMAL_COMMA
from cmfn_cli.reading.grammar import Tree, is_kind
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic import functions
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import Delta, Expr, Where, axes_in, contains, is_known, symbols_in

_BUILTINS = (*functions.CALLABLE, *SPATIAL, "diff", "Derivative", "dot", "where", "delta")
_CONSTANTS = {"pi": sp.pi, "e": sp.E}


class Reading:
    """One piece of text, read against a scope. Doubts about its meaning go to the scope's warnings.

    `needs_places` says that every unknown in it must be at a place, which settles what `(k*u')(L)` means.
    """

    def __init__(self, text: Text, scope: Scope, needs_places: bool = False) -> None:
        grammar.check_limits(text)
        check_units(text, scope)
        self.scope, self.operators, self.needs_places = scope, Operators(scope), needs_places
        time = scope.coordinates[0] if len(scope.coordinates) == 1 else time_name(scope.coordinates)
        self.text = notation.rewrite(text, set(scope.declared()), scope.coordinates, time)
        self.tree = grammar.parse(self.text)
        self._read: dict[int, Operand] = {}  # by the tree's id: a bracket is looked at before it is used

    def value(self) -> Value:
        return self._value(self.tree)

    def expression(self) -> Expr:
        return self.scalar_of(self.tree)

    def smooth(self) -> Expr:
        """The expression with derivatives taken away from any jump."""
        with self.locating(self.tree):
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
        if not is_kind(tree, "relation") or any(sign != "=" for sign in tree.children[1::2]):
            self.value()
            raise self.text.error("this is not an equation", "Write it with one '=', as in: u_xx = 0")
        *sides, last = map(self.scalar_of, tree.children[::2])
        return [side - last for side in sides]

    def indicator(self) -> Expr:
        """1 where a test holds and 0 elsewhere."""
        return self._choose(self.tree, sp.S.One, sp.S.Zero)

    def margins(self, tree: Any = None) -> list[Expr]:
        """For inequalities joined by `and`: functions that are all positive just where they hold."""
        tree = self.tree if tree is None else tree
        if is_kind(tree, "both"):
            return [margin for part in tree.children for margin in self.margins(part)]
        if not is_kind(tree, "relation") or "=" in tree.children[1::2]:
            raise self.text.error("an inequality is needed here", "Write it as in: x^2 + y^2 < 1")
        return [margin for _, margin in self._comparisons(tree)]

    @contextmanager
    def locating(self, tree: Tree) -> Iterator[None]:
        """Gives a refusal its place."""
        try:
            yield
        except Refused as refusal:
            raise self.text.error(refusal.args[0], "".join(refusal.args[1:]), grammar.start_of(tree)) from None
        except RecursionError:
            raise self.text.error("the expression is nested too deeply") from None

    def warn(self, tree: Tree, doubt: str, remedy: str) -> None:
        self.scope.warn(self.text.place_of(grammar.start_of(tree)), doubt, remedy)

    def scalar_of(self, tree: Tree) -> Expr:
        with self.locating(tree):
            return scalar(self._value(tree))

    def _value(self, tree: Tree) -> Value:
        with self.locating(tree):
            return self.operand(tree).value

    def operand(self, tree: Any) -> Operand:
        if id(tree) not in self._read:
            with self.locating(tree):
                self._read[id(tree)] = self._token(tree) if isinstance(tree, lark.Token) else self._branch(tree)
        return self._read[id(tree)]

    def _token(self, token: lark.Token) -> Operand:
        if token.type == "OPERATOR":
            raise Refused(*factors.NO_OPERAND)
        if token.type == "NUMBER":
            return Operand(algebra.literal(token))
        value, name = self.named(str(token)), token.rstrip("'")
        if name != token and name in self.scope:
            if not varies(self.scope[name]):
                self.warn(token, f"{token} is zero, as {name} is constant", "If it is another quantity, rename it.")
            elif not all(map(is_coordinate, self.scope.formals(name))):
                doubt = f"{token} is read as a derivative along {self.scope.coordinates[0]}"
                self.warn(token, doubt, f"Write {token}(...) for that with respect to its argument, or ({name})'.")
        return Operand(value)

    def _branch(self, tree: Any) -> Operand:
        parts = tree.children
        if tree.data in ("either", "both", "relation"):
            raise Refused("a comparison stands where a value is needed", "Write where(TEST, a, b).")
        if tree.data == "sum":
            terms = zip(["+", *parts[1::2]], map(self._value, parts[::2]), strict=True)
            return Operand(algebra.add([algebra.multiply(sp.S.NegativeOne, v) if s == "-" else v for s, v in terms]))
        if tree.data == "group":
            inner, mark = grammar.inside(tree)
            if len(inner) > 1:
                raise Refused("a comma is not expected here; is it a decimal comma?", DECIMAL_COMMA)
            return self.operators.marked(self.operand(inner[0]), mark)
        return factors.product(self, parts if tree.data == "product" else [tree])

    def named(self, word: str, called: bool = False) -> Value:
        """A name, perhaps with a subscript and primes; `called` says that a bracket follows."""
        name = word.rstrip("'")
        if (stem := self.scope.stem(name)) is None and name not in _CONSTANTS:
            raise undeclared.refusal(word, called, self.scope, _BUILTINS)
        operand = Operand(_CONSTANTS[name] if stem is None else self.scope[stem])
        if stem is not None:
            if self.scope.has_own_arguments(stem):
                raise Refused(f"{stem} is a function, and needs its arguments", f"Write {stem}(...).")
            operand = self.operators.marked(operand, name.removeprefix(stem))
        return self.operators.marked(operand, word.removeprefix(name)).value

    def is_builtin(self, name: str) -> bool:
        return name in _BUILTINS and name not in self.scope

    def builtin(self, name: str, arguments: list[Any]) -> Operand:
        if name == "abs" and len(arguments) == 1 and isinstance(vector := self._value(arguments[0]), tuple):
            return Operand(algebra.call("sqrt", [scalar(algebra.multiply(vector, vector))]))
        if name in functions.CALLABLE:
            return Operand(algebra.call(name, [self.scalar_of(argument) for argument in arguments]))
        if name in ("diff", "Derivative"):
            return self._diff(name, arguments)
        if len(arguments) != (count := {"where": 3, "dot": 2}.get(name, 1)):
            raise Refused(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        if name == "where":
            return Operand(self._choose(arguments[0], *map(self.scalar_of, arguments[1:])))
        if name == "dot":
            return Operand(algebra.multiply(*map(self._value, arguments)))
        if name == "delta":
            argument = self.scalar_of(arguments[0])
            if len(axes_in(argument)) != 1 or not is_known(argument) or contains(argument, Delta):
                raise Refused("delta takes one coordinate minus a constant", "Write it as in delta(x - 0.5).")
            return Operand(Delta(argument))
        return self.operators.spatial(name, self.operand(arguments[0]))

    def _diff(self, name: str, arguments: list[Any]) -> Operand:
        axes: list[int] = []
        # SymPy prints the order in a bracket: Derivative(y(x), (x, 2)).
        listed = [grammar.inside(b)[0] if is_kind(b := grammar.bare(a), "group") else [a] for a in arguments[1:]]
        for value in (self.scalar_of(part) for parts in listed for part in parts):
            if is_coordinate(value):
                axes += axes_in(value)
            elif value.is_Integer and value >= 0 and axes:
                axes += [axes.pop()] * min(int(value), limits.DERIVATIVE_ORDER + 1)
            else:
                raise Refused(f"{name} takes an expression, a coordinate and a whole order", f"Write {name}(u, x, 2).")
        operand = self.operand(arguments[0])
        return self.operators.along(operand, axes) if arguments[1:] else self.operators.marked(operand, "'")

    def _comparisons(self, tree: Any) -> list[tuple[str, Expr]]:
        sides = [self.scope.differentiate.flatten(self.scalar_of(side)) for side in tree.children[::2]]
        return [
            (str(sign), right - left if "<" in sign else left - right)
            for sign, left, right in zip(tree.children[1::2], sides, sides[1:], strict=False)
        ]

    def _choose(self, test: Any, yes: Expr, no: Expr) -> Expr:
        with self.locating(test):
            test = grammar.bare(test)
            if is_kind(test, "either"):
                return reduce(lambda rest, part: self._choose(part, yes, rest), test.children, no)
            if is_kind(test, "both"):
                return reduce(lambda rest, part: self._choose(part, rest, no), test.children, yes)
            if not is_kind(test, "relation"):
                raise Refused("a test is needed here", "Write it as in: x < 0.5")
            for sign, margin in self._comparisons(test):
                if sign == "=":
                    yes = Where(math.pow(self.scope.tolerance, 2) - margin**2, yes, no)
                else:
                    yes = Where(-margin, no, yes) if sign.endswith("=") else Where(margin, yes, no)
                algebra.checked(yes)
            return yes
