"""Refinement on the sources alone, which costs no solve (data oscillation: Morin, Nochetto and Siebert, 2000).

Whatever a leaf's rule gets wrong in the integral of a steep source acts as a source of its own, and spoils the
solution everywhere. Rounds of solving would find those leaves a few at a time.
"""

from collections.abc import Callable

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.rules import SPARE_POINTS, on_boxes
from cmfn_cli.symbolic.boxes import Boxes

_DEGREE = 10  # steep data are smooth at their own scale, where a high degree is cheaper than more leaves
_MOST_PASSES, _MOST_GROWTH = 12, 1500  # halvings and new leaves, before a solve has its say again
_ONE_SIDED = 0.1  # an axis that has less than this share of the other's gap is not cut

Source = Callable[[Array], tuple[Array, Array]]  # its values at some points, and their materials


def _gaps(source: Source, leaves: Boxes, degrees: Array, space: list[int]) -> Array:
    """For each leaf and axis of space, by how much two more points along that axis change the source's integral."""

    def integrals(counts: Array) -> Array:
        points, weights, owners = on_boxes(leaves, counts)
        values, materials = source(points)
        # These rules say nothing of a leaf that an interface cuts.
        values = np.where(materials == central[owners], values, np.nan)
        return np.bincount(owners, weights * values, leaves.size) * leaves.widths[:, space].prod(axis=1)

    axes = np.eye(leaves.low.shape[1], dtype=int)[space]
    central = source(leaves.centres)[1]
    counts = 1 + np.outer(degrees + SPARE_POINTS - 1, axes.sum(axis=0))
    usual = integrals(counts)
    return np.nan_to_num(np.abs([integrals(counts + 2 * axis) - usual for axis in axes]).T, posinf=0.0)


def resolving(mesh: TreeMesh, source: Source, space: list[int], allowance: float) -> TreeMesh:
    """Refined until the errors of the leaves' integrals, added in squares, are within the allowance."""
    gaps = _gaps(source, mesh.leaves, mesh.degrees, space)
    most = mesh.cells + _MOST_GROWTH
    for _ in range(_MOST_PASSES):
        squares = (gaps**2).sum(axis=1)
        if squares.sum() <= allowance**2 or mesh.cells > most:
            break
        order = np.argsort(squares)
        marked = np.zeros(mesh.cells, dtype=bool)
        marked[order] = np.cumsum(squares[order]) > allowance**2 / 2
        halved = np.zeros(mesh.leaves.low.shape, dtype=bool)
        halved[:, space] = gaps >= _ONE_SIDED * gaps.max(axis=1, keepdims=True)
        halved &= (marked & (mesh.degrees >= _DEGREE))[:, None]
        raised = mesh.with_degrees(np.where(marked, np.maximum(mesh.degrees, _DEGREE), mesh.degrees))
        finer = raised.cut(np.where(halved, 0.6 * mesh.leaves.widths, np.inf))
        parents = mesh.tree.leaf_of(finer.leaves.centres)
        mesh, gaps, changed = finer, gaps[parents], marked[parents]
        gaps[changed] = _gaps(source, mesh.leaves.take(changed), mesh.degrees[changed], space)
    return mesh
