"""hp refinement: a higher degree where that pays, grading toward a vertex where it does not, and else halving."""

from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.symbolic.boxes import Boxes

_BULK = {2: 0.99, 3: 0.8}  # by dimension: the share of the error that the marked leaves hold (Dörfler, 1996)
_LAST_STEP = 0.25  # of the tolerance, that the unmarked leaves may hold when it is nearly met
_PAYS = 0.25  # the share of a leaf's residual that two more degrees may leave, if they are to be taken
_MOST_STEPS = 2  # of the degree in one round; the rate of one step says little about those far beyond it
_SINGULAR = 0.35  # and the share above which a leaf beside a vertex is graded toward it
_STANDS_OUT = 0.55  # of the whole error, in one leaf
_ONE_SIDED = 0.15  # an axis whose tail is below this share of the other's is not cut
_MOST_ASPECT = 2.0  # of a cut leaf, whose tails say nothing


class _Grading(NamedTuple):
    levels: int  # quarterings toward a vertex in one round,
    share: float  # and this share of those made so far
    meeting: int  # vertices, or edges of a solid, that a leaf may hold however small it is


_GRADING = {2: _Grading(2, 0.5, 1), 3: _Grading(1, 0.0, 3)}


class Signs(NamedTuple):
    """For each leaf."""

    energy: Array  # of its residual
    left: Array  # of that which the finer space leaves
    error: Array  # that its residual causes within it
    pollution: Array  # and beyond it
    tails: Array  # of the finer solution along each axis of space; zero in a leaf that is cut
    excess: float  # the whole error, in tolerances


def at_fixed_degree(errors: Array, tails: Array, excess: float) -> Signs:
    """With no finer solution to ask, only a leaf whose error stands out is taken for singular."""
    stands_out = errors > _STANDS_OUT * np.linalg.norm(errors)
    return Signs(np.ones(len(errors)), np.where(stands_out, 1.0, _PAYS), errors, 0 * errors, tails, excess)


def _marked(signs: Signs) -> Array:
    """Errors within leaves add in squares. What a singular point passes on to the rest adds as it is."""
    shares = signs.error**2 / max(np.linalg.norm(signs.error), 1e-300) + signs.pollution
    order = np.argsort(shares)
    marked = np.zeros(len(order), dtype=bool)
    spared = max(1 - _BULK[signs.tails.shape[1]], _LAST_STEP / signs.excess if signs.excess > 1 else 0.0)
    marked[order] = np.cumsum(shares[order]) > spared * shares.sum()
    return marked


def _steps_needed(left: Array, excess: float) -> Array:
    """To meet the tolerance, if each step of the degree leaves this share of a leaf's error."""
    steps = np.log(max(excess, 1.0) / _LAST_STEP) / -np.log(left.clip(1e-3, 0.9))
    return np.ceil(steps).clip(1, _MOST_STEPS if excess > 1 else 1).astype(int)


def refined(
    mesh: TreeMesh, signs: Signs, space: list[int], vertices: Foci, highest: int, step: int = 2
) -> tuple[Array, Array, Foci]:
    """The degree and the greatest widths for each leaf, and the vertices to grade toward.

    The finer space had `step` more degrees. A round that cuts nothing may take several such steps.
    """
    marked = _marked(signs)
    kept = (signs.left / np.maximum(signs.energy, 1e-300)) ** (2 / step)
    leaves = Boxes(*(corner[:, space] for corner in mesh.leaves))
    raised = marked & (kept < _PAYS) & (mesh.degrees < highest)
    is_across = np.isfinite(vertices.widths)[:, None]
    rule = _GRADING[len(space)]
    touching = ((vertices.points[:, None] >= leaves.low) & (vertices.points[:, None] <= leaves.high) | ~is_across).all(
        axis=2
    )
    # A leaf that holds several vertices does not yet show which of them is to blame.
    touching &= marked & (kept > _SINGULAR) & (touching.sum(axis=0) <= rule.meeting)
    graded = touching.any(axis=1)
    sizes = np.where(touching[..., None] & is_across, leaves.widths, 0.0).max(axis=(1, 2), initial=0.0)[graded]
    depths = np.log2(np.ptp(mesh.box, axis=1)[space].max() / sizes)
    widths = np.maximum(
        (sizes / 4 ** np.floor(rule.levels + rule.share * depths / 2))[:, None], vertices.widths[graded]
    )
    by_shape = leaves.widths * _MOST_ASPECT > leaves.widths.max(axis=1, keepdims=True)
    by_tails = signs.tails >= _ONE_SIDED * signs.tails.max(axis=1, keepdims=True)
    halved = np.where(signs.tails.any(axis=1, keepdims=True), by_tails, by_shape)
    halved &= (marked & ~raised & ~touching.any(axis=0))[:, None]
    foci = Foci(vertices.points[graded], widths)
    steps = _steps_needed(kept ** (step / 2), signs.excess) if raised[marked].all() else 1
    higher = np.minimum(mesh.degrees + step * steps, np.maximum(highest, mesh.degrees + step))
    return np.where(raised, higher, mesh.degrees), np.where(halved, 0.6 * leaves.widths, np.inf), foci
