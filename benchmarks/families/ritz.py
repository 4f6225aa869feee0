"""Reference eigenpairs of -u'' + V u = E u on an interval, by Rayleigh-Ritz on cells that the family places.

The unknowns are u at the left end and the Legendre coefficients of u' on each cell. The stiffness matrix is then the
identity, so a very short cell costs no digits. The solve is dense, so no eigenvalue that the cells resolve is skipped.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from benchmarks.families.case import Eigenspace
from benchmarks.quadrature import gauss_between

DEGREE = 16
FIXED = None  # a wall at which u = 0


def _basis(edges, x):
    """The constant and the integrals of each cell's orthonormal Legendre polynomials: a row for each point."""
    integrals = legendre.legint(np.diag(np.sqrt(2 * np.arange(DEGREE) + 1)), lbnd=-1)
    columns = [np.ones((len(x), 1))]
    for low, length in zip(edges[:-1], np.diff(edges), strict=True):
        local = np.clip(2 * (x - low) / length - 1, -1, 1)
        columns.append(legendre.legvander(local, DEGREE) @ integrals * np.sqrt(length) / 2)
    return np.hstack(columns)


def _piecewise(edges, samples):
    """The polynomials through a row of values at the Gauss points of each cell."""
    coefficients = legendre.legfit(legendre.leggauss(samples.shape[1])[0], samples.T, DEGREE)

    def mode(x):
        cell = np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)
        return legendre.legval(2 * (x - edges[cell]) / np.diff(edges)[cell] - 1, coefficients[:, cell], tensor=False)

    return mode


def lowest(count, edges, below, potential=np.zeros_like, deltas=(), walls=(FIXED, FIXED)):
    """The lowest eigenspaces, given a value well `below` them all.

    `deltas` are pairs of a place among the edges and a factor in V. A wall h means u_n + h u = 0.
    """
    edges = np.unique(edges)
    x, weights = gauss_between(edges, DEGREE + 8)
    values = _basis(edges, x)
    sides = list(zip(edges[[0, -1]], walls, strict=True))
    mass = (values.T * weights) @ values
    energy = (values.T * weights * potential(x)) @ values
    energy[1:, 1:] += np.eye(len(energy) - 1)
    for place, factor in [*deltas, *(side for side in sides if side[1] is not FIXED)]:
        row = _basis(edges, np.array([place]))
        energy += factor * row.T @ row
    fixed = np.array([place for place, wall in sides if wall is FIXED])
    free = linalg.null_space(_basis(edges, fixed)) if len(fixed) else np.eye(len(mass))
    mass = free.T @ mass @ free
    energy = free.T @ energy @ free
    values = values @ free
    _, vectors = linalg.eigh(mass, energy - below * mass, subset_by_index=[len(mass) - count, len(mass) - 1])

    def quotient(vector):
        return float(vector @ energy @ vector / (weights @ (values @ vector) ** 2))

    def polished(rough):
        """One inverse iteration wins back the digits that a distant `below` costs."""
        vector = np.linalg.solve(energy - quotient(rough) * (1 + 1e-9) * mass, mass @ rough)
        return Eigenspace(quotient(vector), [_piecewise(edges, (values @ vector).reshape(len(edges) - 1, -1))])

    return [polished(vector) for vector in vectors.T[::-1]]
