"""How fast waves grow along one axis when the coefficients of a system are frozen at a point."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.symbolic.symbols import Jet

Slopes = Sequence[Mapping[Jet, Array]]  # for each equation, its derivative with respect to each jet at some points
_SHIFT = 0.7391 + 0.2873j  # of the natural rate; any value that no equation is likely to have as a root
_INFINITE = 1e-7  # an inverted eigenvalue below this belongs to a constraint, and not to a wave
_BLUR = 1e-6  # of the natural rate: how far rounding may move a double root


def exponents(slopes: Slopes, axis: int, wavevectors: Array) -> Array:
    """For each point and wavevector k, the s for which exp(s·t + i k·x) solves the system; nan fills the rest."""
    count = len(slopes)
    points = max(np.size(slope) for each in slopes for slope in each.values())
    order = max(1, *(jet.alpha[axis] for each in slopes for jet in each))
    terms = np.zeros((order + 1, points, len(wavevectors), count, count), dtype=complex)
    for row, each in enumerate(slopes):
        for jet, slope in each.items():
            symbol = np.prod(np.delete((1j * wavevectors) ** np.array(jet.alpha), axis, axis=1), axis=1)
            terms[jet.alpha[axis], :, :, row, jet.unknown] += np.multiply.outer(np.nan_to_num(np.ravel(slope)), symbol)
    with np.errstate(all="ignore"):
        if order == count == 1:
            root = np.where(terms[1] != 0, -terms[0] / terms[1], np.nan)[..., 0]
            return np.where(np.abs(root.real) < _BLUR * np.abs(root), 1j * root.imag, root)
        rate = _natural_rate(np.abs(_without_algebraic(terms)))
        terms = terms * rate[..., None, None] ** np.arange(order + 1).reshape(-1, 1, 1, 1, 1)
        for side in (-1, -2):  # equilibrate the rows, then the columns
            terms = terms / np.maximum(np.abs(terms).max(axis=(0, side), keepdims=True), 1e-300)
        # The companion pencil, shifted and inverted, since the highest coefficient may be singular.
        size = order * count
        stiffness = np.tile(np.eye(size, k=count, dtype=complex), (*rate.shape, 1, 1))
        stiffness[..., -count:, :] = -np.concatenate(list(terms[:-1]), axis=-1)
        mass = np.tile(np.eye(size, dtype=complex), (*rate.shape, 1, 1))
        mass[..., -count:, -count:] = terms[-1]
        inverted = np.linalg.eigvals(np.linalg.pinv(np.nan_to_num(stiffness - _SHIFT * mass)) @ np.nan_to_num(mass))
        roots = np.where(np.abs(inverted) > _INFINITE, _SHIFT + 1 / inverted, np.nan)
        return np.where(np.abs(roots.real) < _BLUR, 1j * roots.imag, roots) * rate[..., None]


def _without_algebraic(terms: Array) -> Array:
    """With the unknowns eliminated that have no derivative along the axis, if their own equations give them."""
    rows, columns = (terms[1:].any(axis=(0, 1, 2, side)) for side in (-1, -2))
    if rows.all() or rows.sum() != columns.sum() or not rows.any():
        return terms
    own = terms[0][..., rows, :]
    algebraic = terms[0][..., ~rows, :]
    reduced = terms[..., rows, :][..., columns]
    reduced[0] -= own[..., ~columns] @ np.linalg.pinv(algebraic[..., ~columns]) @ algebraic[..., columns]
    return reduced


def _natural_rate(sizes: Array) -> Array:
    """The fastest rate at which a highest derivative balances the same unknown's lower ones, in any equation."""
    rates = [np.zeros(sizes.shape[1:3])]
    for high in range(1, len(sizes)):
        for low in range(high):
            leads = (sizes[high] > 0) & ~sizes[high + 1 :].any(axis=0)
            rates.append((np.where(leads, sizes[low] / sizes[high], 0.0) ** (1 / (high - low))).max(axis=(-1, -2)))
    own = np.max(rates, axis=0)
    # In u' = v, v' = -k u no unknown meets its own lower derivative; there the rate is a mean over the equations.
    by_order = sizes.max(axis=-1)
    ratios = np.min([(by_order[0] / by_order[high]) ** (1 / high) for high in range(1, len(sizes))], axis=0)
    logarithms = np.where(np.isfinite(ratios) & (ratios > 0), np.log(ratios), np.nan)
    known = np.maximum(np.isfinite(logarithms).sum(axis=-1), 1)
    return np.maximum(own, np.exp(np.nansum(logarithms, axis=-1) / known))


def growth_rates(found: Array) -> Array:
    """For each entry along the first axis of some exponents, the fastest growth; negative where they all decay."""
    return np.nan_to_num(np.fmax.reduce(found.real, axis=(1, 2)))
