"""Parse trees to sympy expressions. The text itself never reaches sympy."""

import copy
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import lark
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.problem import algebra, factors, tensors, undeclared
from cmfn_cli.problem.algebra import Refused, Value, scalar, varies
from cmfn_cli.problem.calls import is_coordinate
from cmfn_cli.problem.coordinates import time_name
from cmfn_cli.problem.integrals import read_extreme, read_integral
from cmfn_cli.problem.operators import SPATIAL, Operand, Operators
from cmfn_cli.problem.scope import Scope
from cmfn_cli.problem.units import check_units
from cmfn_cli.reading import grammar, notation
from cmfn_cli.reading.document import DECIMAL_COMMA
from cmfn_cli.reading.grammar import Tree, is_kind
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic import functions
from cmfn_cli.symbolic.complex import NotComplex, Splitter, conjugate, is_complex, modulus
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import (
    IMAGINARY,
    Delta,
    Expr,
    Im,
    Re,
    Where,
    axes_in,
    contains,
    has_constants,
    is_known,
    jets_in,
    normal,
    symbols_in,
)

_OF_COMPLEX: dict[str, Callable[[Expr], Expr]] = {
    "re": Re,
    "im": Im,
    "conj": conjugate,
    "arg": lambda value: functions.Atan2(Im(value), Re(value)),
}
_OF_TENSORS: dict[str, tuple[Callable[..., Value], int]] = {
    "dot": (algebra.multiply, 2),
    "cross": (tensors.cross, 2),
    "outer": (tensors.outer, 2),
    "transpose": (tensors.transpose, 1),
    "trace": (tensors.trace, 1),
}
_OF_COMPONENTS = {"sum": sp.Add, "prod": sp.Mul}
_OTHERS = ("diff", "Derivative", "where", "delta", "integral", "mean", "maximum", "minimum")
_BUILTINS = (*functions.CALLABLE, *SPATIAL, *_OF_COMPLEX, *_OF_TENSORS, *_OF_COMPONENTS, *_OTHERS)
_CONSTANTS = {"pi": sp.pi, "e": sp.E}
_INFINITY = ("inf", "infinity", "oo", "Inf", "Infinity")


def is_reserved(name: str) -> bool:
    """Whether it has a meaning without being declared."""
    return name in (*_BUILTINS, *_CONSTANTS, *_INFINITY, "i", "n", "identity") or name.startswith("n_")


def not_complex(refusal: NotComplex) -> tuple[str, str]:
    """A cause and a remedy."""
    return f"{refusal.args[0]} is not supported for a complex value", "Take re(...), im(...) or abs(...) of it first."


def _is_gradient(tree: Tree) -> bool:
    content: Any = grammar.bare(tree)
    return is_kind(content, "chain") and content.children[0].children[0] in ("grad", notation.NABLA)


class Reading:
    """One piece of text, read against a scope. Doubts about its meaning go to the scope's warnings.

    `needs_places` says that every unknown in it must be at a place, which settles what `(k*u')(L)` means.
    """

    def __init__(self, text: Text, scope: Scope, needs_places: bool = False) -> None:
        grammar.check_limits(text)
        check_units(text, scope)
        self.scope = scope
        self.operators = Operators(scope)
        self.needs_places = needs_places
        time = scope.coordinates[0] if len(scope.coordinates) == 1 else time_name(scope.coordinates)
        self.text = notation.rewrite(text, set(scope.declared()), scope.coordinates, time)
        self.tree = grammar.parse(self.text)
        self._read: dict[int, Operand] = {}  # by the tree's id: a bracket is looked at before it is used

    def value(self) -> Value:
        """It may be infinite, as a parameter that ends an interval is."""
        with self.locating(self.tree):
            return self.operand(self.tree).value

    def expression(self) -> Expr:
        return self.scalar_of(self.tree)

    def smooth(self) -> Expr:
        """The expression with derivatives taken away from any jump."""
        with self.locating(self.tree):
            return self.scope.differentiate.flatten(self.expression())

    def smooth_value(self) -> Value:
        """Likewise, but it may be a vector or a tensor."""
        with self.locating(self.tree):
            return algebra.each(self.scope.differentiate.flatten, self.value())

    def number(self, may_be_infinite: bool = False) -> float:
        value = self.complex_number(may_be_infinite)
        if value.imag:
            raise self.text.error("a real number is needed here, but this depends on i")
        return value.real

    def complex_number(self, may_be_infinite: bool = False) -> complex:
        expression = self.bound_of(self.tree) if may_be_infinite else self.expression()
        if symbols := symbols_in(expression) - {IMAGINARY}:
            name = self.scope.names.of_symbol(min(symbols, key=str))
            raise self.text.error(f"a constant is needed here, but this depends on {name}")
        with self.locating(self.tree):
            return complex(*map(value_of, Splitter()(expression)))

    def residuals(self) -> list[Expr]:
        """Left minus right for `a = b`, for each component; `a = b = c` gives twice as many."""
        tree: Any = self.tree
        if not is_kind(tree, "relation") or any(sign != "=" for sign in tree.children[1::2]):
            self.value()
            raise self.text.error("this is not an equation", "Write it with one '=', as in: u_xx = 0")
        *sides, last = map(self._value, tree.children[::2])
        with self.locating(tree):
            gaps = [algebra.add([side, algebra.negative(last)]) for side in sides]
        # A vector's component along a direction that nothing has reads 0 = 0.
        found = [part for gap in gaps for part in algebra.components(gap) if part != 0 or not isinstance(gap, tuple)]
        return found or [sp.S.Zero]

    @property
    def equals_signs(self) -> int:
        tree: Any = self.tree
        return len(tree.children) // 2 if is_kind(tree, "relation") else 0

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
            raise self.text.error(refusal.cause, refusal.remedy, grammar.start_of(tree)) from None
        except NotComplex as refusal:
            raise self.text.error(*not_complex(refusal), grammar.start_of(tree)) from None
        except RecursionError:
            raise self.text.error("the expression is nested too deeply") from None

    def warn(self, tree: Tree, doubt: str, remedy: str) -> None:
        self.scope.warn(self.text.place_of(grammar.start_of(tree)), doubt, remedy)

    def scalar_of(self, tree: Tree) -> Expr:
        with self.locating(tree):
            return scalar(self._value(tree))

    def bound_of(self, tree: Tree) -> Expr:
        """A place, or the end of an interval: these alone may be infinite."""
        with self.locating(tree):
            return scalar(self.operand(tree).value)

    def _value(self, tree: Tree) -> Value:
        with self.locating(tree):
            if (value := self.operand(tree).value) in (sp.oo, -sp.oo):
                raise Refused("infinity can only be a place, or the end of an interval")
            return value

    def _within(self, scope: Scope, tree: Tree) -> Value:
        inner = copy.copy(self)
        inner.scope = scope
        inner.operators = Operators(scope)
        inner._read = {}
        return inner._value(tree)

    def operand(self, tree: Any) -> Operand:
        if id(tree) not in self._read:
            with self.locating(tree):
                self._read[id(tree)] = self._token(tree) if isinstance(tree, lark.Token) else self._branch(tree)
        return self._read[id(tree)]

    def _token(self, token: lark.Token) -> Operand:
        if token.type == "OPERATOR":
            raise Refused(*factors.NO_OPERAND)
        if token.type == "PIECE":
            raise Refused("'on' is not expected here", "Write integral(EXPR on SHAPE), or end a condition with it.")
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
            return Operand(algebra.add([algebra.negative(v) if s == "-" else v for s, v in terms]))
        if tree.data == "group":
            inner, mark = grammar.inside(tree)
            if len(inner) == 1:
                return self.operators.marked(self.operand(inner[0]), mark)
            start = grammar.start_of(inner[1])
            if self.text.typed(grammar.start_of(tree)) != "[" and re.search(r"\d,\d$", self.text.value[: start + 1]):
                raise Refused("a comma is not expected here; is it a decimal comma?", DECIMAL_COMMA)
            return self.operators.marked(Operand(tensors.listed(list(map(self._value, inner)), self.scope.frame)), mark)
        return factors.product(self, parts if tree.data == "product" else [tree])

    def named(self, word: str, called: bool = False) -> Value:
        """A name, perhaps with a subscript and primes; `called` says that a bracket follows."""
        name = word.rstrip("'")
        if (stem := self.scope.stem(name)) is None:
            if (value := _CONSTANTS.get(name, self._given(word))) is None:
                raise undeclared.refusal(word, called, self.scope, _BUILTINS)
            operand = Operand(value)
        elif self.scope.has_own_arguments(stem):
            raise Refused(f"{stem} is a function, and needs its arguments", f"Write {stem}(...).")
        else:
            operand = self.operators.marked(Operand(self.scope[stem]), name.removeprefix(stem))
        return self.operators.marked(operand, word.removeprefix(name)).value

    def _given(self, name: str) -> Value | None:
        """What a name stands for unless it is declared."""
        scope = self.scope
        if name in ("i", notation.IMAGINARY_UNIT):
            return IMAGINARY
        if name in _INFINITY:
            return sp.oo
        if name == "identity":
            return tensors.identity(len(scope.frame.axes))
        if name == "n" and (scope.space[1:] or "dot(" in self.text.value):  # on a line it is more often a parameter
            return tensors.outward(scope.frame)
        return {f"n_{scope.coordinates[axis]}": normal(axis) for axis in scope.space}.get(name)

    def is_builtin(self, name: str) -> bool:
        return name in _BUILTINS and name not in self.scope

    def builtin(self, name: str, arguments: list[Any]) -> Operand:
        if name in ("integral", "mean"):
            return Operand(read_integral(self, self._within, name, list(arguments)))
        if name in ("maximum", "minimum"):
            return Operand(read_extreme(self, name, list(arguments)))
        if name in ("diff", "Derivative"):
            return self._diff(name, arguments)
        if name in functions.CALLABLE:
            return Operand(self._called(name, arguments))
        if len(arguments) != (count := _OF_TENSORS[name][1] if name in _OF_TENSORS else 3 if name == "where" else 1):
            raise Refused(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        if name == "where":
            return Operand(self._either(arguments[0], *map(self._value, arguments[1:])))
        if name in _OF_COMPLEX:
            return Operand(algebra.each(partial(self._of_complex, _OF_COMPLEX[name]), self._value(arguments[0])))
        if name in _OF_COMPONENTS:
            if not isinstance(value := self._within(self.scope.componentwise(), arguments[0]), tuple):
                remedy = f"Vectors multiply component by component only where they stand inside {name}(...)."
                raise Refused(f"{name} takes a vector, and this is a number", remedy)
            return Operand(algebra.checked(_OF_COMPONENTS[name](*algebra.components(value))))
        if name in _OF_TENSORS:
            values = list(map(self._value, arguments))
            if name == "dot" and _is_gradient(arguments[0]) and list(map(len, map(algebra.shape_of, values))) == [2, 1]:
                doubt = "the first index of grad(U) is that of the derivative, so dot(grad(U), V) is not (V·∇)U"
                self.warn(arguments[0], doubt, "Write dot(V, grad(U)) for that.")
            return Operand(_OF_TENSORS[name][0](*values))
        if name == "delta":
            argument = self.scalar_of(arguments[0])
            if len(axes_in(argument)) != 1 or not is_known(argument) or contains(argument, Delta):
                raise Refused("delta takes one coordinate minus a constant", "Write it as in delta(x - 0.5).")
            return Operand(Delta(argument))
        return self.operators.spatial(name, self.operand(arguments[0]))

    def _called(self, name: str, arguments: list[Any]) -> Value:
        """A function of one vector acts on each component; but `abs` gives its length."""
        value = self._value(arguments[0])
        if len(arguments) > 1:
            return algebra.call(name, [self.scalar_of(argument) for argument in arguments])
        if name != "abs":
            return algebra.each(lambda part: algebra.call(name, [part]), value)
        parts = algebra.components(value)
        if any(map(self._may_be_complex, parts)):
            return algebra.call("sqrt", [sp.Add(*(self._of_complex(modulus, part) ** 2 for part in parts))])
        if isinstance(value, tuple):
            return algebra.call("sqrt", [algebra.multiply(parts, parts)])
        return algebra.call(name, [value])

    def _may_be_complex(self, value: Expr) -> bool:
        return is_complex(value) or (self.scope.is_complex and _may_turn_complex(value))

    def _of_complex(self, function: Callable[[Expr], Expr], value: Expr) -> Expr:
        """Worked out at once if nothing in it could yet turn out to be complex."""
        found = function(self.scope.differentiate.flatten(value))
        if contains(value, Delta):
            raise Refused("delta must stand outside re, im, conj, abs and arg")
        if _may_turn_complex(value):
            return algebra.checked(found)
        real, imaginary = Splitter()(found)
        return algebra.checked(real + IMAGINARY * imaginary)

    def _either(self, test: Any, yes: Value, no: Value) -> Value:
        if not isinstance(yes, tuple) and not isinstance(no, tuple):
            return self._choose(test, yes, no)
        zero = algebra.multiply(sp.S.Zero, algebra.add([yes, no]))
        pairs = zip(algebra.add([yes, zero]), algebra.add([no, zero]), strict=True)
        return tuple(self._either(test, *pair) for pair in pairs)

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


def _may_turn_complex(value: Expr) -> bool:
    return bool(jets_in(value)) or has_constants(value) or any(map(algebra.is_own_argument, symbols_in(value)))
