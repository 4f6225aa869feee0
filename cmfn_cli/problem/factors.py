"""Products: how things written side by side group into calls, powers and operators with their operands."""

from collections import deque
from dataclasses import dataclass
from functools import reduce
from typing import Any

import lark
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.problem import algebra, tensors
from cmfn_cli.problem.algebra import Refused, Value, scalar, varies
from cmfn_cli.problem.calls import Calls, Reader, is_coordinate
from cmfn_cli.problem.coordinates import time_name
from cmfn_cli.problem.operators import SPATIAL, Operand
from cmfn_cli.reading import grammar
from cmfn_cli.reading.grammar import Tree, is_kind
from cmfn_cli.reading.notation import CURL, DERIVATIVE, DIVERGENCE, LAPLACIAN, NABLA, QUOTIENT, ROOT
from cmfn_cli.symbolic.symbols import Expr

_DIFFERENTIAL = (*SPATIAL, "diff", "Derivative")
_SPATIAL_POWERS = {
    (DIVERGENCE, 1): "div",
    (CURL, 1): "curl",
    (NABLA, 1): "grad",
    (NABLA, 2): "laplacian",
    (NABLA, 4): "biharmonic",
    (LAPLACIAN, 1): "laplacian",
    (LAPLACIAN, 2): "biharmonic",
}
_ROOT_REACH = ("it is ambiguous how far the root reaches", "Add brackets: √(a*b), or (√a)*b.")
NO_OPERAND = (
    "this operator is not followed by anything to act on",
    "Put that right after it, in brackets, as in d/dx(k*u). Write sums of operators term by term.",
)


@dataclass(frozen=True)
class _Factor:
    operand: Operand
    start: Tree
    operator: str = ""  # the one in front, if any
    target: Tree | None = None  # where the operator's operand starts


def product(reader: Reader, parts: list[Any]) -> Operand:
    """`parts` are runs of factors side by side, each perhaps signed, with `*` or `/` between them."""
    runs = [_Run(reader, tree if is_kind(tree, "chain") else tree.children[-1]).factors() for tree in parts[::2]]
    for index, run in enumerate(runs):
        for position, factor in enumerate(run):
            if factor.operator:
                further = [other for later in runs[index + 1 :] for other in later]
                with reader.locating(factor.start):
                    _check_reach(reader, factor, run[position + 1 :], further)
    if len(runs) == len(runs[0]) == 1 and is_kind(parts[0], "chain"):
        return runs[0][0].operand
    value: Value | None = None
    multiply = algebra.multiply_each if reader.scope.is_componentwise else algebra.multiply
    for sign, tree, run in zip([None, *parts[1::2]], parts[::2], runs, strict=True):
        with reader.locating(tree):
            if sign == "/" and len(run) > 1:
                raise Refused("it is ambiguous how much the '/' divides by", "Write a/(b*c) or (a/b)*c.")
            factor_value = reduce(multiply, (factor.operand.value for factor in run))
            if is_kind(tree, "signed") and tree.children[:-1].count("-") % 2:
                factor_value = algebra.negative(factor_value)
            if sign == "/":
                divisor = factor_value if reader.scope.is_componentwise else scalar(factor_value)
                factor_value = _power(Operand(divisor), sp.S.NegativeOne).value
            if isinstance(value, tuple) and isinstance(factor_value, tuple) and _typed(reader, sign) == "×":
                value = tensors.cross(value, factor_value)
            else:
                value = factor_value if value is None else multiply(value, factor_value)
    assert value is not None
    return Operand(value)


def _typed(reader: Reader, tree: Any) -> str:
    return reader.text.typed(grammar.start_of(tree))


def _is_spaced(reader: Reader, tree: Tree) -> bool:
    return reader.text.is_spaced(grammar.start_of(tree))


def _check_reach(reader: Reader, factor: _Factor, beside: list[_Factor], further: list[_Factor]) -> None:
    """An operator acts on one factor. Could it be meant to act on those beside it, or after a `*` or `/`, too?"""
    assert factor.target is not None
    is_bracketed = is_kind(factor.target, "group")
    if factor.operator == ROOT:
        if beside and not is_bracketed and not beside[0].operator:
            if not _is_spaced(reader, beside[0].start):
                raise Refused(*_ROOT_REACH)
            if not is_kind(factor.target, "NUMBER"):
                reader.warn(factor.start, "the root is taken of one factor only", _ROOT_REACH[1])
    elif factor.operator.startswith(DERIVATIVE):
        is_call = is_bracketed and not _is_spaced(reader, factor.target)
        # A constant factor gives the same result inside the derivative as outside.
        if any(varies(other.operand.value) for other in (beside if is_call else beside + further)):
            remedy = "Add brackets: d/dx(a*b) for the derivative of the product, or (d/dx a)*b."
            if not is_bracketed:
                raise Refused("it is ambiguous how many of the factors after it this derivative acts on", remedy)
            reader.warn(factor.start, "this derivative acts on the first bracket only", remedy)
    elif not is_bracketed and any(varies(other.operand.value) and not other.operator for other in beside):
        reader.warn(factor.start, "this operator does not act on all that follows", "Add brackets: ∇²(a*b) or ∇²(a)*b.")


class _Run:
    """Things side by side, taken from the left."""

    def __init__(self, reader: Reader, chain: Any) -> None:
        self.reader, self.calls = reader, Calls(reader)
        self.queue: deque[Any] = deque(chain.children)

    def factors(self) -> list[_Factor]:
        factors = [self._factor()]
        while self.queue:
            if is_kind(atom := self.queue[0].children[0], "NUMBER"):
                with self.reader.locating(atom):
                    raise Refused("a number follows with no sign between", "Write * to multiply, or ^ for a power.")
            factors.append(self._factor())
        return factors

    @property
    def _bracket(self) -> Tree | None:
        """The bracket that comes next, if one does."""
        atom = self.queue[0].children[0] if self.queue else None
        return atom if atom is not None and is_kind(atom, "group") and not _operator_in(atom) else None

    def _factor(self) -> _Factor:
        atom, *raised = self.queue.popleft().children
        with self.reader.locating(atom):
            if operator := _operator_in(atom):
                return self._operation(operator, raised)
            if is_kind(atom, "NAME"):
                return _Factor(self._named(atom, raised), atom)
            operand = self._finished([atom], self.reader.operand(atom), raised, self._is_one_function(atom))
            if raised and is_kind(atom, "NUMBER"):
                self._check_exponent_ends(raised, is_exponential=False)
            return _Factor(operand, atom)

    def _is_one_function(self, bracket: Tree) -> bool:
        """Whether it holds one function or derivative, as (u), (k*u)', (d/dx u) and (diff(u, x)) do."""
        content: Any = grammar.bare(bracket)
        if is_kind(content, "NAME"):
            return self.calls.is_function(content)
        if is_kind(content, "chain") and len(content.children) == 2:
            first = content.children[0].children[0]
            return first in _DIFFERENTIAL or (is_kind(first, "OPERATOR") and first != ROOT)
        return is_kind(content, "group") and bool(grammar.inside(content)[1])

    def _named(self, name: lark.Token, raised: list[Any]) -> Operand:
        is_builtin = self.reader.is_builtin(name)
        is_function = is_builtin or self.calls.is_function(name)
        if (
            raised
            and name in self.reader.scope
            and (flipped := self._transposed(Operand(self.reader.scope[name]), raised))
        ):
            return flipped
        if raised and is_function and not is_builtin:
            self._check_order_in_brackets(name, raised)
        exponent = self._exponent(raised, is_function)
        if not (bracket := self._bracket) or not self.calls.takes(name, bracket, after_power=bool(raised)):
            if raised and name == "e" and "e" not in self.reader.scope:
                self._check_exponent_ends(raised, is_exponential=True)
            return _power(self.reader.operand(name), exponent)
        if exponent == -1 and (is_builtin or self.reader.scope.formals(name)):
            raise Refused(f"{name}^-1 is ambiguous", f"Write 1/{name}(x), or name the inverse, as in asin(x).")
        if raised and is_builtin and name in _DIFFERENTIAL:
            raise Refused(f"a power of {name} is ambiguous", f"Write {name}({name}(u)) or {name}(u)^2.")
        operand, raised = self._called(name)
        return self._finished([name, bracket], _power(operand, exponent), raised, is_builtin and name in _DIFFERENTIAL)

    def _called(self, name: lark.Token) -> tuple[Operand, list[Any]]:
        """The name applied to the next bracket, and the powers after that."""
        bracket, *raised = self.queue.popleft().children
        arguments, mark = grammar.inside(bracket)
        return self.reader.operators.marked(self.calls.call(str(name), arguments), mark), raised

    def _finished(self, trees: list[Any], operand: Operand, raised: list[Any], is_one_function: bool) -> Operand:
        """A bracket or a call, with its power and any place after that, as in `(du/dx)^2(0)`."""
        operand = self._transposed(operand, raised) or _power(operand, self._exponent(raised))
        if not self._bracket or not self.calls.expression_takes(trees, operand.value, is_one_function, self._bracket):
            return operand
        bracket, *raised = self.queue.popleft().children
        arguments, mark = grammar.inside(bracket)
        placed = self.calls.placed("(...)", operand.value, arguments)
        return _power(self.reader.operators.marked(placed, mark), self._exponent(raised))

    def _transposed(self, operand: Operand, raised: list[Any]) -> Operand | None:
        if len(raised) == 2 and grammar.lone_token(raised[1]) == "T" and len(algebra.shape_of(operand.value)) == 2:
            return Operand(tensors.transpose(operand.value))
        return None

    def _exponent(self, raised: list[Any], of_function: bool = False) -> Expr | None:
        """a^b^c is a^(b^c). A function at the top keeps its arguments, as in 2^y(x); in y^n(x) they are y's."""
        exponent = None
        for part in reversed(raised[1::2]):
            *signs, atom = part.children
            if exponent is not None:
                value = algebra.power(self.reader.scalar_of(atom), exponent)
            elif self._keeps_arguments(atom, of_function):
                operand, higher = self._called(atom)
                value = scalar(_power(operand, self._exponent(higher)).value)
            else:
                value = self.reader.scalar_of(atom)
            exponent = -value if signs.count("-") % 2 else value
        return exponent

    def _keeps_arguments(self, atom: Any, of_function: bool) -> bool:
        if not self._bracket or not is_kind(atom, "NAME"):
            return False
        may_take = not of_function or self.reader.is_builtin(atom) or self.calls.is_function(atom)
        return may_take and self.calls.takes(atom, self._bracket, after_power=True)

    def _check_exponent_ends(self, raised: list[Any], is_exponential: bool) -> None:
        """e^2x and e^-k t are seldom meant as products; 2^3x may be either."""
        last = raised[-1].children[-1]
        remedy = "Put it in brackets, as in e^(2*x), or write * after it."
        if not self.queue or not isinstance(last, lark.Token) or _typed(self.reader, raised[0]) not in "^*":
            return
        if self.reader.text.value[last.end_pos : grammar.start_of(self.queue[0])].strip():
            return  # the exponent ended with its arguments
        runs_on = not _is_spaced(self.reader, self.queue[0])
        if runs_on and is_exponential:
            raise Refused("it is ambiguous where the exponent ends", remedy)
        if runs_on or (is_exponential and not varies(self.reader.operand(last).value)):
            self.reader.warn(last, f"the exponent ends after {last}", remedy)

    def _check_order_in_brackets(self, name: lark.Token, raised: list[Any]) -> None:
        """Textbooks write y^(4) for a fourth derivative, and programs for a power."""
        exponent = raised[1].children[0]
        order = grammar.lone_token(exponent) if is_kind(exponent, "group") else None
        if order is None or not order.isdigit() or name not in self.reader.scope:
            return
        if _typed(self.reader, raised[0]) != "*" and _typed(self.reader, exponent) != "{":
            derivative = f"diff({name}, {self.reader.scope.coordinates[0]}, {order})"
            remedy = f"Write {derivative} for the derivative, or {name}^{order} for the power."
            self.reader.warn(name, f"{name}^({order}) is read as a power, not as a derivative", remedy)

    def _operation(self, operator: lark.Token, raised: list[Any]) -> _Factor:
        """An operator in front, with the one factor that follows."""
        if not self.queue:
            raise Refused(*NO_OPERAND)
        times = _repetitions(raised)
        if operator in (DIVERGENCE, CURL):
            return self._divergence(operator, times)
        if not (bracket := self._bracket):
            target = self._factor()
            if operator == LAPLACIAN and times == 1:
                self._check_not_an_increment(target)
            return _Factor(self._operate(operator, times, target.operand), operator, str(operator), target.start)
        if operator == ROOT and grammar.inside(bracket)[1]:
            raise Refused(*_ROOT_REACH)
        _, *raised = self.queue.popleft().children
        operand = self.reader.operand(bracket)
        is_closed = operator == ROOT or operator.startswith(QUOTIENT)
        if raised and not is_closed:
            # Brackets round one name can only mark a call, as in sin(x)^2.
            is_closed = grammar.lone_token(bracket) is not None
            if is_closed or not _is_spaced(self.reader, bracket):
                doubt = f"the power is taken {'after' if is_closed else 'before'} the derivative"
                self.reader.warn(operator, doubt, "Add brackets: d/dx(u^2) or (d/dx u)^2.")
            if not is_closed:
                operand, raised = _power(operand, self._exponent(raised)), []
        operand = self._finished([bracket], self._operate(operator, times, operand), raised, operator != ROOT)
        return _Factor(operand, operator, "" if operator.startswith(QUOTIENT) else str(operator), bracket)

    def _divergence(self, operator: lark.Token, times: int) -> _Factor:
        """Takes as many factors as make a vector, as in ∇·k∇u."""
        bracket = self._bracket
        if bracket and (isinstance((operand := self.reader.operand(bracket)).value, tuple) or operator == CURL):
            raised = self.queue.popleft().children[1:]
            return _Factor(self._finished([bracket], self._operate(operator, times, operand), raised, True), operator)
        operand = self._factor().operand
        while self.queue and not isinstance(operand.value, tuple):
            operand = Operand(algebra.multiply(operand.value, self._factor().operand.value))
        return _Factor(self._operate(operator, times, operand), operator, str(operator), operator)

    def _operate(self, operator: str, times: int, operand: Operand) -> Operand:
        if operator.startswith((DERIVATIVE, QUOTIENT)):
            return self.reader.operators.marked(operand, "_" + operator[len(DERIVATIVE) :] * times)
        if (operator, times) == (ROOT, 1):
            return Operand(algebra.call("sqrt", [scalar(operand.value)]))
        if (operator, times) not in _SPATIAL_POWERS:
            raise Refused("this power of the operator is not supported", "Write ∇², ∇⁴ or Δ², or repeat it.")
        return self.reader.operators.spatial(_SPATIAL_POWERS[str(operator), times], operand)

    def _check_not_an_increment(self, target: _Factor) -> None:
        scope, value = self.reader.scope, target.operand.value
        has_space = [scope.coordinates[axis] for axis in scope.space] != [time_name(scope.coordinates)]
        if not varies(value) or is_coordinate(value) or not has_space or "Delta" in scope:
            raise Refused(
                "it is ambiguous whether Δ is the Laplacian here, or part of a name or a product",
                "Declare a difference such as ΔT under 'parameters', or write laplacian(u) or Δ*u.",
            )


def _operator_in(atom: Tree) -> lark.Token | None:
    """The operator that this is, perhaps in brackets, as in (d/dx)(u)."""
    token = grammar.lone_token(atom)
    return token if token is not None and token.type == "OPERATOR" else None


def _repetitions(raised: list[Any]) -> int:
    if not raised:
        return 1
    count = grammar.lone_token(raised[1])
    if len(raised) > 2 or count is None or not count.isdigit() or not 1 <= float(count) <= limits.DERIVATIVE_ORDER:
        raise Refused(f"an operator's power must be a whole number up to the limit of {limits.DERIVATIVE_ORDER}")
    return int(float(count))


def _power(base: Operand, exponent: Expr | None) -> Operand:
    """Of a vector, that of each component."""
    if exponent is not None and len(algebra.shape_of(base.value)) > 1:
        raise Refused("the power of a tensor is ambiguous", "Write dot(A, A), or transpose(A).")
    return base if exponent is None else Operand(algebra.each(lambda part: algebra.power(part, exponent), base.value))
