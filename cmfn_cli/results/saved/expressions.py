"""The file's list of expressions. Each node comes after its operands, and only once."""

import math
from functools import cmp_to_key
from typing import Any

import sympy as sp

from cmfn_cli.problem.algebra import own_argument
from cmfn_cli.results.saved.entries import DEEPEST, Entry, Writer, real
from cmfn_cli.results.saved.tables import read_series, read_spline, write_series, write_spline
from cmfn_cli.symbolic.canonical import CONSTANTS, OPERATIONS, parts
from cmfn_cli.symbolic.distant import Pieces, dummy
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.series import Series
from cmfn_cli.symbolic.splines import Spline
from cmfn_cli.symbolic.symbols import IMAGINARY, Data, Expr, Jet, constant, coordinate, jets_in, normal, symbols_in

_LARGEST = 50_000_000  # nodes when written out in full; a short list can describe a vast expression
_LEAVES = (
    "rational",
    "float",
    "coordinate",
    "normal",
    "constant",
    "argument",
    "unknown",
    "variable",
    "imaginary_unit",
    "spline",
    "series",
    "pieces",
)
_WORDS = {*_LEAVES, *CONSTANTS, *OPERATIONS}


class ExpressionList:
    def __init__(self) -> None:
        self.nodes: list[list[Any]] = []
        self._indices: dict[Expr, int] = {}
        self.out = Writer(self.add)

    def add(self, expression: Expr) -> int:
        if expression not in self._indices:
            node, operands = (self._data(expression.content), []) if isinstance(expression, Data) else parts(expression)
            self.nodes.append(["float", real(node[1])] if node[0] == "float" else [*node, *map(self.add, operands)])
            self._indices[expression] = len(self.nodes) - 1
        return self._indices[expression]

    def _data(self, content: Spline | Series | Pieces) -> list[Any]:
        if isinstance(content, Series):
            return ["series", write_series(content, self.out)]
        return ["spline", write_spline(content, self.out)] if isinstance(content, Spline) else ["pieces", content.names]


def read_expressions(entry: Entry, names: Names) -> list[tuple[Expr, float]]:
    """Each expression, with how many coordinates it needs: infinitely many if it needs anything else."""
    found: list[tuple[Expr, float]] = []
    sizes: list[int] = []
    depths: list[int] = []
    for node in entry.items():
        head, *rest = node.items(least=1)
        word = head.word(_WORDS, "operation")
        operands = [item.index(len(found)) for item in rest] if word in OPERATIONS else []
        sizes.append(1 + sum(sizes[index] for index in operands))
        depths.append(1 + max((depths[index] for index in operands), default=0))
        node.require(sizes[-1] <= _LARGEST and depths[-1] <= DEEPEST, "is a larger expression than cmfn ever writes")
        if word in OPERATIONS:
            function, count, takes_more = OPERATIONS[word]
            is_counted = len(operands) == count or (operands and (not count or (takes_more and len(operands) > count)))
            node.require(is_counted, "has the wrong number of operands")
            arguments = [found[index][0] for index in operands]
            node.require(_suits(word, arguments, len(names.coordinates)), "has an operand of the wrong kind")
            if not count:  # in sympy's own order, so that it equals the same expression built afresh
                arguments.sort(key=cmp_to_key(sp.Basic.compare))
            # sympy gets only expressions, since it would run text, and must not work out 9^9^9^9.
            found.append((function(*arguments, evaluate=False), max(found[index][1] for index in operands)))
            # These are cached from the leaves up, or a deep expression would overflow the stack later.
            _ = symbols_in(found[-1][0]), found[-1][0].is_commutative
        else:
            found.append(_leaf(word, node, names))
    return found


def _suits(word: str, arguments: list[Expr], dimensions: int) -> bool:
    """Whether what is no formula stands just where it belongs."""
    data = {index: each.content for index, each in enumerate(arguments) if isinstance(each, Data)}
    if word == "table":
        return list(data) == [0] and isinstance(data[0], Spline) and len(data[0].edges) == len(arguments) - 1
    if word == "fitted":
        return list(data) == [0] and isinstance(data[0], Series) and len(data[0].box) == len(arguments) - 1
    if word in ("integral_over", "maximum", "minimum"):
        return list(data) == [1] and isinstance(data[1], Pieces)
    is_moved = word == "moved" and arguments[0].is_Symbol and jets_in(arguments[0]) and len(arguments) == dimensions + 1
    return not data and (word != "moved" or bool(is_moved))


def _leaf(word: str, node: Entry, names: Names) -> tuple[Expr, float]:
    dimensions = len(names.coordinates)
    if word in CONSTANTS:
        return CONSTANTS[word], 0
    if word == "rational":
        _, numerator, denominator = node.items(3)
        return sp.Rational(numerator.integer(-math.inf), denominator.integer(1)), 0
    if word == "unknown":
        _, unknown, orders, place = node.items(4)
        alpha = tuple(order.integer() for order in orders.items(dimensions))
        return Jet(unknown.index(len(names.unknowns)), alpha, place.place(dimensions)).symbol, math.inf
    _, value = node.items(2)
    if word == "series":
        return Data(read_series(value)), 0
    if word in ("spline", "pieces"):
        return Data(read_spline(value) if word == "spline" else Pieces(value.texts())), 0
    if word in ("variable", "imaginary_unit"):
        return dummy(value.integer()) if word == "variable" else IMAGINARY, math.inf
    if word == "float":
        return sp.Float(value.real()), 0
    if word == "coordinate":
        return coordinate(axis := value.index(dimensions)), axis + 1
    if word == "argument":
        return own_argument(value.integer()), math.inf
    if word == "normal":
        return normal(value.index(dimensions)), math.inf
    return constant(value.index(len(names.constants))), math.inf
