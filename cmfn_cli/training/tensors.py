"""Expressions as differentiable PyTorch computations, in float64 on any device."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp
import torch

from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator, combine
from cmfn_cli.symbolic.functions import NUMERIC
from cmfn_cli.symbolic.symbols import Expr, Where, is_known


def as_tensor(values: Any, device: torch.device) -> torch.Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float64, device=device)


class _ThroughSciPy(torch.autograd.Function):
    """Special functions of an unknown; torch's own carry no gradient, or too few digits."""

    @staticmethod
    def forward(context: Any, function: Any, *arguments: torch.Tensor) -> torch.Tensor:
        *orders, argument = arguments
        symbol = sp.Symbol("?")
        call = function(*(sp.nsimplify(float(order[0])) for order in orders), symbol)
        evaluate = Evaluator(np.zeros((len(argument), 0)))
        value, slope = evaluate.many([call, partial(call, symbol)], {symbol: argument.detach().cpu().numpy()})
        context.slope = as_tensor(slope, argument.device)
        context.fixed = len(arguments)
        return as_tensor(value, argument.device)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return (*[None] * context.fixed, gradients[0] * context.slope)


def _torch_function(function: Any) -> Callable[..., torch.Tensor]:
    if function is Where:
        return lambda switch, above, below: torch.where(switch > 0, above, below)
    module, _, name = NUMERIC.get(function, "").partition(".")
    if module == "np" or name in ("erf", "erfc"):
        return getattr(torch, name)
    return lambda *arguments: _ThroughSciPy.apply(function, *arguments)


class TensorEvaluator:
    """What depends on position alone is worked out once, by NumPy."""

    def __init__(self, known: Evaluator, device: torch.device) -> None:
        self._known, self._device = known, device
        self._tensors: dict[Expr, torch.Tensor] = {}

    def many(self, expressions: Iterable[Expr], values: Mapping[Expr, torch.Tensor]) -> list[torch.Tensor]:
        memory = dict(values)
        return [self._value(expression, memory) for expression in expressions]

    def _value(self, expression: Expr, memory: dict[Expr, torch.Tensor]) -> torch.Tensor:
        if is_known(expression):
            if expression not in self._tensors:
                self._tensors[expression] = as_tensor(self._known(expression), self._device)
            return self._tensors[expression]
        if expression not in memory:
            memory[expression] = combine(
                expression, [self._value(part, memory) for part in expression.args], _torch_function
            )
        return memory[expression]
