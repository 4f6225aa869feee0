"""A rule over space for an integrand with jumps or peaks of its own, which the solution's cells know nothing of."""

from dataclasses import replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import lengths, replaced
from cmfn_cli.geometry.region import Region
from cmfn_cli.spaces.cubature import Cubature
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.tree.curves import Curves
from cmfn_cli.spaces.tree.materials import material_of
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.spaces.tree.sheets import Sheets
from cmfn_cli.symbolic.boxes import Boxes, blamed_axes
from cmfn_cli.symbolic.intervals import Enclosure, coordinate_ranges, steep_nodes
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, symbols_in

_HALVINGS, _MOST_LEAVES = 45, 3000
_NEGLIGIBLE = 1e-14  # of a function's largest value: what it may do between points, in a leaf that is left whole


def _as_tree(mesh: Mesh | TreeMesh, space: list[int]) -> TreeMesh:
    if isinstance(mesh, TreeMesh):
        return mesh
    low, high = (tuple(corner) for corner in np.array(mesh.box).T)
    lines = [(axis, position) for axis in space for position in mesh.edges[axis][1:-1]]
    walls = Boxes(*(np.reshape([replaced(corner, *line) for line in lines], (-1, len(low))) for corner in (low, high)))
    return TreeMesh.whole(mesh.box, max(mesh.degrees)).cut(np.full((1, len(low)), np.inf), None, walls)


def _tamed(tree: TreeMesh, steep: list[Expr], space: list[int]) -> TreeMesh:
    """Halves the leaves in which anything could hide."""
    for _ in range(_HALVINGS):
        leaves, blame = tree.leaves, np.zeros(tree.leaves.low.T.shape)
        enclose = Enclosure(coordinate_ranges(*leaves), lambda _: True)
        for found in map(enclose, steep):
            blame[space] += (np.broadcast_to(found.wild, blame.shape) > _NEGLIGIBLE * np.max(found.magnitude))[space]
        if not (axes := blamed_axes(blame, leaves)).any() or tree.cells > _MOST_LEAVES:
            break
        tree = tree.cut(np.where(axes, leaves.widths / 2, np.inf))
    return tree


def tailored(cubature: Cubature, density: Expr) -> Cubature:
    domain, space = cubature.domain, list(cubature.domain.space)
    positional = [node for node in steep_nodes(density) if len(axes_in(node)) == len(symbols_in(node))]
    steep, material = [node for node in positional if not isinstance(node, Where)], material_of([density], domain.space)
    if len(space) not in (2, 3) or not (steep or symbols_in(material)):
        return cubature
    tree = _tamed(first := _as_tree(cubature.mesh, space), steep, space)
    if tree.cells == first.cells and not symbols_in(material):
        return cubature
    domain = replace(domain, region=domain.region or Region.whole(tuple(domain.box[axis] for axis in space)))
    body = (Curves if len(space) == 2 else Sheets)(material := sp.Add(cubature.material, material), domain, ())
    widths = np.tile(lengths(tree.box)[space], (tree.cells, 1))
    return replace(
        cubature, mesh=tree.cut_along(space, widths, Foci(*body.foci), body.walls), material=material, _rims={}
    )
