"""What an exported file has in place of the definitions of the same names, which need sympy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.arrays import Alpha, Array


@dataclass(eq=False)
class Node:
    """An expression: an operation on earlier ones or, if it has no operands, a function of the points."""

    function: Callable[..., Any]
    operands: tuple[Any, ...] = ()
    axes: tuple[int, ...] = ()
    gradient: tuple[Any, ...] = ()


class Form(NamedTuple):
    weight: Node
    projections: tuple[Any, ...]
    pin: Any


class NodeValues:
    def __init__(self, points: Array) -> None:
        self._points = points
        self._known: dict[Node, Any] = {}

    def __call__(self, node: Node) -> Array:
        return self._value(node) + np.zeros(len(self._points))

    def derivatives(self, node: Node, alphas: Iterable[Alpha]) -> dict[Alpha, Array]:
        """Values of a solution take no derivative of a formula, but for the gradients of level sets."""
        return {alpha: self(node.gradient[alpha.index(1)] if any(alpha) else node) for alpha in alphas}

    def _value(self, node: Node) -> Any:
        if node not in self._known:
            arguments = [self._value(operand) for operand in node.operands] or [self._points]
            self._known[node] = node.function(*arguments)
        return self._known[node]


def formulas_at(points: Array) -> NodeValues:
    return NodeValues(points)


def formula_axes(formula: Node) -> tuple[int, ...]:
    return formula.axes


def zero_formula() -> Node:
    return Node(lambda _: 0.0)
