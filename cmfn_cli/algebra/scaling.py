"""The sizes against which the errors of unknowns are measured."""

import numpy as np

from cmfn_cli.arrays import Array

VANISHING = 1e-10  # an unknown this far below the size that its equations imply is taken as zero
_NOISY = 0.3  # of its size: an error this large means that a vanishing unknown is nothing but rounding
_PASSES = 3  # through the equations, for sizes that follow from other implied sizes


def implied_sizes(coupling: Array, forcing: Array, sizes: Array) -> Array:
    """The size at which each unknown would start to matter in some equation; 0 if nothing says.

    `coupling` has the size of each equation's terms in each unknown of size 1, and `forcing` that of the rest.
    """
    implied = np.zeros(count := len(sizes))
    for _ in range(min(count, _PASSES)):
        others = forcing[:, None] + (coupling * np.where(sizes > 0, sizes, implied)) @ (1 - np.eye(count))
        with np.errstate(all="ignore"):
            ratios = np.where((coupling > 0) & (others > 0), others / coupling, np.inf)
        implied = np.where((least := ratios.min(axis=0)) < np.inf, least, 0.0)
    return implied


def implied_from_rest(coupling: Array, sizes: Array, starts_at_zero: Array) -> tuple[Array, Array]:
    """The implied sizes, and which unknowns are dormant: nothing but rounding, since a start from zero.

    Those lend their sizes to no other, or two of them would each make the other seem to matter.
    """
    is_dormant = starts_at_zero.copy()
    while True:
        implied = implied_sizes(coupling, np.zeros(len(coupling)), np.where(is_dormant, 0.0, sizes))
        if not (wakes := is_dormant & (sizes > VANISHING * implied)).any():
            return implied, is_dormant
        is_dormant[np.argmax(wakes * sizes)] = False


def denominators(errors: Array, sizes: Array, implied: Array) -> Array:
    """An unknown that is zero has no relative error; it is measured against the size that the others imply."""
    implied = np.where(implied > 0, implied, sizes.max() or 1.0) if not sizes.all() else implied
    vanishes = (sizes <= VANISHING * implied) & (errors >= _NOISY * sizes)
    return np.maximum(np.where(vanishes, implied, sizes), 1e-300)
