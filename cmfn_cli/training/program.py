"""A solution that is one network, as a `torch.export` program of plain tensor operations."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
import torch

from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.errors import InputError, Place
from cmfn_cli.model.fields import Combination, Function, Patch, Term, by_place
from cmfn_cli.model.network import Network, hidden_jets, radial_input
from cmfn_cli.symbolic.evaluate import combine, value_of
from cmfn_cli.symbolic.functions import NUMERIC, RECIPROCALS
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, at, coordinate, jets_in, symbols_in
from cmfn_cli.trial.interpolation import applied

_MOST_POINTS = 2**40  # torch 2.6 cannot export a length that has no bound


def is_one_network(patch: Any) -> bool:
    parts = (
        (part for each in patch.functions for term in each.terms for part in term.parts)
        if isinstance(patch, Patch)
        else [None]
    )
    return all(isinstance(part, Combination) and isinstance(part.units, Network) for part in parts)


def _in_terms_of_n(term: Term, index: int, dimensions: int) -> Expr:
    """With N as the unknown of this index."""
    found, form = Jet(index, (0,) * dimensions).symbol, term.form
    for rule in reversed(form.projections):
        pairs = zip(rule.polynomials, rule.functionals, strict=True)
        found -= sp.Add(*(polynomial * applied(functional, rule.axis, found) for polynomial, functional in pairs))
    found *= form.weight
    return found - form.pin.profile * at(found, form.pin.place) if form.pin else found


def _operation(function: Any) -> Any:
    if function is Where:
        return lambda switch, above, below: torch.where(switch > 0, above, below)
    if function in RECIPROCALS:
        return lambda value: 1 / _operation(RECIPROCALS[function])(value)
    module, _, name = NUMERIC.get(function, "").partition(".")
    if name in ("erf", "erfc") or (module == "np" and hasattr(torch, name)):
        return getattr(torch, name)
    raise InputError("G or w holds a table or a special function, which torch lacks", Place("--to"), "Export to .py.")


class _Program(torch.nn.Module):
    """Points, one to a row, to the unknowns, one to a column."""

    def __init__(self, functions: Sequence[Function], dimensions: int) -> None:
        super().__init__()
        self._terms = [term for function in functions for term in function.terms]
        own = iter(_in_terms_of_n(term, index, dimensions) for index, term in enumerate(self._terms))
        self._formulas = [sp.Add(function.lift, *(next(own) for _ in function.terms)) for function in functions]

    def _sum(self, part: Any, points: torch.Tensor, alphas: Any) -> dict[Any, torch.Tensor]:
        network, box = part.units, part.units.box
        inputs = (points - _tensor(np.mean(box, axis=1))) * _tensor(2 / lengths(box))
        layers = [(_tensor(weights), _tensor(biases)) for weights, biases in network.layers]
        radial = radial_input(inputs, box, network.radial) if network.radial else None
        jets = hidden_jets(torch, inputs, box, layers, network.activation, alphas, radial)
        return {alpha: value @ _tensor(part.coefficients) for alpha, value in jets.items()}

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        known: dict[Expr, Any] = {coordinate(axis): column for axis, column in enumerate(points.unbind(1))}
        for (index, place), alphas in by_place(jet for each in self._formulas for jet in jets_in(each)).items():
            held = dict(place)
            there = torch.stack(
                [0 * column + held[k] if k in held else column for k, column in enumerate(points.unbind(1))], 1
            )
            sums = [self._sum(part, there, alphas) for part in self._terms[index].parts]
            known |= {Jet(index, alpha, place).symbol: sum(each[alpha] for each in sums) for alpha in alphas}

        def value(node: Expr) -> Any:
            if node not in known:
                is_number = not symbols_in(node)
                known[node] = (
                    _tensor(np.array(value_of(node)))
                    if is_number
                    else combine(node, list(map(value, node.args)), _operation)
                )
            return known[node]

        return torch.stack([value(each) + 0 * points[:, 0] for each in self._formulas], dim=1)


def _tensor(values: Array) -> torch.Tensor:
    return torch.tensor(np.array(values), dtype=torch.float64)


def exported(functions: Sequence[Function], box: Box) -> bytes:
    program = _Program(functions, len(box))
    example = _tensor(np.array([np.linspace(low, high, 5) for low, high in box]).T)
    program(example)  # so that a refusal comes as it is
    rows = torch.export.Dim("points", max=_MOST_POINTS)
    traced = torch.export.export(program, (example,), dynamic_shapes=({0: rows},), strict=False)
    torch.export.save(traced, buffer := io.BytesIO())
    return buffer.getvalue()
