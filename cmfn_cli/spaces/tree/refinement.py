"""hp refinement: a higher degree where that pays, grading toward a vertex where it does not, and else halving."""

from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.symbolic.boxes import Boxes

_BULK = 0.99  # of the error, held by the leaves that are marked (Dörfler, 1996)
_LAST_STEP = 0.25  # of the tolerance, that the unmarked leaves may hold when it is nearly met
_PAYS = 0.16  # the share of a leaf's residual that two more degrees may leave, if they are to be taken
_SINGULAR = 0.35  # and the share above which a leaf beside a vertex is graded toward it
_ONE_SIDED = 0.15  # an axis whose tail is below this share of the other's is not cut
_MOST_ASPECT = 2.0  # of a cut leaf, whose tails say nothing
# Quarterings toward a vertex in one round: these, and this share of those made so far.
_FIRST_LEVELS, _DEPTH_SHARE = 2, 0.5


class Signs(NamedTuple):
    """For each leaf."""

    energy: Array  # of its residual
    left: Array  # of that which the finer space leaves
    error: Array  # that its residual causes within it
    pollution: Array  # and beyond it
    tails: Array  # of the finer solution along each axis of space; zero in a leaf that is cut
    excess: float  # the whole error, in tolerances


def _marked(signs: Signs) -> Array:
    """Errors within leaves add in squares. What a singular point passes on to the rest adds as it is."""
    shares = signs.error**2 / max(np.linalg.norm(signs.error), 1e-300) + signs.pollution
    order = np.argsort(shares)
    marked = np.zeros(len(order), dtype=bool)
    spared = max(1 - _BULK, _LAST_STEP / signs.excess if signs.excess > 1 else 0.0)
    marked[order] = np.cumsum(shares[order]) > spared * shares.sum()
    return marked


def refined(
    mesh: TreeMesh, signs: Signs, space: list[int], vertices: Array, highest: int, finest: Array
) -> tuple[Array, Array, Foci]:
    """The degree and the greatest widths for each leaf, and the vertices to grade toward."""
    marked = _marked(signs)
    kept = signs.left / np.maximum(signs.energy, 1e-300)
    leaves = Boxes(*(corner[:, space] for corner in mesh.leaves))
    raised = marked & (kept < _PAYS) & (mesh.degrees < highest)
    touching = ((vertices[:, None] >= leaves.low) & (vertices[:, None] <= leaves.high)).all(axis=2)
    # A leaf that holds several vertices does not yet show which of them is to blame.
    touching &= marked & (kept > _SINGULAR) & (touching.sum(axis=0) == 1)
    graded = touching.any(axis=1)
    sizes = np.where(touching, leaves.widths.max(axis=1), 0.0).max(axis=1, initial=0.0)[graded]
    depths = np.log2(np.ptp(mesh.box, axis=1)[space].max() / sizes)
    widths = np.maximum(sizes / 4 ** np.floor(_FIRST_LEVELS + _DEPTH_SHARE * depths / 2), finest[graded])
    by_shape = leaves.widths * _MOST_ASPECT > leaves.widths.max(axis=1, keepdims=True)
    by_tails = signs.tails >= _ONE_SIDED * signs.tails.max(axis=1, keepdims=True)
    halved = np.where(signs.tails.any(axis=1, keepdims=True), by_tails, by_shape)
    halved &= (marked & ~raised & ~touching.any(axis=0))[:, None]
    foci = Foci(vertices[graded], np.repeat(widths[:, None], len(space), axis=1))
    return mesh.degrees + 2 * raised, np.where(halved, 0.6 * leaves.widths, np.inf), foci
