"""Formulas and functions on a grid of points, axis by axis or slab by slab, in little more memory than the grid's."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, grid
from cmfn_cli.model.fields import Fields, Patch, Piecewise, Sparse
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, is_known, symbols_in
from cmfn_cli.trial.form import Form

_SLAB = 60_000  # points; an evaluator keeps every sub-expression's values, and these stay in the processor's cache


def in_slabs(columns: Sequence[Array], work: Callable[[Evaluator], list[Array]]) -> list[Array]:
    """`columns` are coordinates that broadcast to a grid. Each result has only the axes that it depends on."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    axis = int(np.argmax(shape))
    if (count := min(int(np.prod(shape)) // _SLAB, shape[axis] // 2)) < 2:
        return work(Evaluator.on_grid(columns))
    slabs = [
        work(Evaluator.on_grid([column.take(rows, axis) if column.shape[axis] > 1 else column for column in columns]))
        for rows in np.array_split(np.arange(shape[axis]), count)
    ]
    varies = [each.ndim == len(shape) and each.shape[axis] > 1 for each in slabs[0]]
    return [np.concatenate(same, axis) if varies[k] else same[0] for k, same in enumerate(zip(*slabs, strict=True))]


@lru_cache(64)
def with_known_parts(expressions: tuple[Expr, ...]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """With a new symbol for each largest part that depends on position alone; and the parts by their symbols."""
    symbols, done = dict[Expr, Expr](), dict[Expr, Expr]()

    def visit(node: Expr) -> Expr:
        if (node.is_Atom and not (node.is_Symbol and is_known(node))) or not symbols_in(node):
            return node
        if is_known(node):
            return symbols.setdefault(node, sp.Symbol(f"&{len(symbols)}"))
        if node not in done:
            parts = node.args
            if (node.is_Add or node.is_Mul) and (known := [part for part in parts if is_known(part)]):
                parts = (node.func(*known), *(part for part in parts if not is_known(part)))
            done[node] = node.func(*map(visit, parts))
        return done[node]

    return [visit(each) for each in expressions], {symbol: part for part, symbol in symbols.items()}


def on_grid(fields: Fields, unknown: int, positions: Sequence[Array]) -> Array:
    shape, zero = tuple(map(len, positions)), (0,) * len(positions)
    if (
        len(shape) > 1
        and isinstance(fields, Patch)
        and all(term.form == Form() for term in fields.functions[unknown].terms)
    ):
        function = fields.functions[unknown]
        parts = [part.full() if isinstance(part, Sparse) else part for term in function.terms for part in term.parts]
        if len(series := [part for part in parts if isinstance(part, Piecewise)]) == len(parts):
            columns = np.meshgrid(*positions, indexing="ij", sparse=True)
            (lift,) = in_slabs(columns, lambda evaluate: [evaluate(function.lift)])
            return np.broadcast_to(sum((part.on_grid(positions, zero) for part in series), lift), shape)
    return fields.jets(unknown, grid(positions), [zero])[zero].reshape(shape)
