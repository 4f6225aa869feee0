"""The structure of a differential-algebraic system, by the signature method (Pryce, BIT 41, 2001)."""

from collections.abc import Sequence

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.symbolic.symbols import Expr, jets_in

_ABSENT = -1000


def signature(residuals: Sequence[Expr], axis: int) -> Array:
    """The highest derivative along an axis of each unknown in each equation."""
    orders = np.full((len(residuals),) * 2, _ABSENT)
    for row, residual in enumerate(residuals):
        for jet in jets_in(residual):
            orders[row, jet.unknown] = max(orders[row, jet.unknown], jet.alpha[axis])
    return orders


def pairing(orders: Array) -> Array:
    """For each equation an unknown of its own, such that the orders add up to the most."""
    if len(set(best := orders.argmax(axis=1))) == len(orders):
        return best
    from scipy.sparse import csgraph, csr_array  # slow to import, and seldom needed

    return csgraph.min_weight_full_bipartite_matching(csr_array(100.0 - orders))[1]


def own_equations(residuals: Sequence[Expr], ignored: int | None = None) -> Array:
    """For each unknown, the equation in which its derivatives count most; those along one axis only break ties."""
    weights = np.full((len(residuals),) * 2, float(_ABSENT))
    for row, residual in enumerate(residuals):
        for jet in jets_in(residual):
            counts = np.where(np.arange(len(jet.alpha)) == ignored, 0.1, 1.0) @ jet.alpha
            weights[row, jet.unknown] = max(weights[row, jet.unknown], 0) + counts
    return np.argsort(pairing(weights - weights.max()))


def structural_order(residuals: Sequence[Expr], axis: int) -> int:
    """How many conditions the system takes along an axis; negative if some unknown has no equation."""
    orders = signature(residuals, axis)
    return int(orders[np.arange(len(orders)), pairing(orders)].sum())


def offsets(residuals: Sequence[Expr], axis: int) -> tuple[Array, Array] | None:
    """How often to differentiate each equation so that it fixes the highest derivatives; and their orders."""
    orders = signature(residuals, axis)
    partners = pairing(orders)
    paired = orders[np.arange(len(orders)), partners]
    counts = np.zeros(len(orders), dtype=int)
    if paired.min() < 0:
        return None
    while True:
        highest = (orders + counts[:, None]).max(axis=0)
        if (highest[partners] - paired == counts).all():
            return counts, highest
        counts = highest[partners] - paired
