"""Derivatives carried forward with values (Taylor mode). Plain arithmetic, so NumPy and torch both serve."""

import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

from cmfn_cli.arrays import Alpha, replaced, splits

Jets = dict[Alpha, Any]  # a derivative that is missing is zero


def closure(alphas: Iterable[Alpha]) -> list[Alpha]:
    """The derivatives together with all lower ones, the value first."""
    return sorted({lower for alpha in alphas for _, lower, _ in splits(alpha)})


@cache
def _partitions(alpha: Alpha) -> tuple[tuple[int, tuple[Alpha, ...]], ...]:
    """Faà di Bruno's terms: a count, and the inner derivatives that multiply one outer derivative."""
    if not any(alpha):
        return ((1, ()),)
    axis = next(index for index, order in enumerate(alpha) if order)
    terms: Counter[tuple[Alpha, ...]] = Counter()
    for count, parts in _partitions(replaced(alpha, axis, alpha[axis] - 1)):
        terms[tuple(sorted((*parts, replaced((0,) * len(alpha), axis, 1))))] += count
        for index, part in enumerate(parts):
            terms[tuple(sorted(replaced(parts, index, replaced(part, axis, part[axis] + 1))))] += count
    return tuple((count, parts) for parts, count in terms.items())


def _total(terms: Iterable[tuple[int, Sequence[Any]]]) -> Any:
    products = [reduce(operator.mul, factors if count == 1 else [count, *factors]) for count, factors in terms]
    return reduce(operator.add, products) if products else None


def compose(outer: Sequence[Any], inner: Mapping[Alpha, Any], alphas: Iterable[Alpha]) -> Jets:
    """Derivatives of f(z), from f, f', f'', ... at z and the derivatives of z."""
    found = {
        alpha: _total(
            (count, [*(inner[part] for part in parts), outer[len(parts)]])
            for count, parts in _partitions(alpha)
            if all(part in inner for part in parts)
        )
        for alpha in alphas
    }
    return {alpha: 0 * outer[0] if value is None else value for alpha, value in found.items()}


def compose_pooled(
    outer: Sequence[Any], inner: Mapping[Alpha, Any], alphas: Iterable[Alpha], pool: Sequence[Alpha]
) -> Jets:
    """Likewise, where the first of some pure second derivatives stands for the mean of them all, as in a Laplacian."""
    found = compose(outer, inner, set(alphas) - set(pool))
    if pool:
        slopes = (inner[tuple(order // 2 for order in alpha)] for alpha in pool)
        bend = outer[2] * reduce(operator.add, (each * each for each in slopes)) / len(pool)
        found[pool[0]] = bend + outer[1] * inner[pool[0]] if pool[0] in inner else bend
    return found


def multiply(first: Mapping[Alpha, Any], second: Mapping[Alpha, Any], alphas: Iterable[Alpha]) -> Jets:
    """Derivatives of a product; both factors must have them all."""
    return {alpha: _total((count, [first[a], second[b]]) for count, a, b in splits(alpha)) for alpha in alphas}
