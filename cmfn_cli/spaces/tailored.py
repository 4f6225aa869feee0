"""Cells for an expression with jumps, kinks, poles or peaks of its own, which the solution's cells know nothing of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, lengths, replaced
from cmfn_cli.spaces.cubature import Cubature
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.tree.curves import Curves
from cmfn_cli.spaces.tree.materials import material_of
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.spaces.tree.rules import for_share, on_boxes
from cmfn_cli.spaces.tree.sheets import Sheets
from cmfn_cli.symbolic.boxes import Boxes, blamed_axes
from cmfn_cli.symbolic.distant import Moved, Nonlocal, outermost
from cmfn_cli.symbolic.intervals import HUGE, Enclosure, Range, coordinate_ranges, steep_nodes
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, coordinate, symbols_in

Values = Callable[[Expr, Array], Array]  # of an expression of the unknowns at points; nan outside the domain

_HALVINGS, _MOST_LEAVES, _MOST_BOXES = 45, 3000, 20_000
_NEGLIGIBLE = 1e-14  # of a function's largest value: what it may do between points, in a box that is left whole
_SLACK = 0.25  # of the range of samples, by which a resolved function may pass them
_FEWEST = 4  # samples along each axis of a box
# For each effort: how often an interval is cut in sixteen, and how many leaves a tree gains.
_LEVELS, _MORE_LEAVES = (6, 8, 10), (150, 600, 2400)


def positional(expression: Expr) -> list[Expr]:
    """Its steep parts that depend on the coordinates alone."""
    return [node for node in steep_nodes(expression) if len(axes_in(node)) == len(symbols_in(node))]


def of_unknowns(expression: Expr) -> list[Expr]:
    """Its other steep parts, outside any inner integral."""
    hidden = {inner for node in outermost(expression, (Moved, Nonlocal)) for inner in steep_nodes(node)}
    return [node for node in steep_nodes(expression) if node not in hidden and node not in positional(expression)]


@dataclass(frozen=True)
class Suspects:
    """Steep parts of an expression. Those of the unknowns need their `values`, which have this degree on a cell."""

    steep: Sequence[Expr]
    values: Values | None = None
    degree: int = 0
    _scales: dict[Expr, float] = field(default_factory=dict)

    def blame(self, boxes: Boxes, share: float = 1.0) -> Array:
        """For each axis and box, whether anything could hide. `share` is the boxes' width over a cell's."""
        ranges = coordinate_ranges(*boxes)
        blame = np.zeros(boxes.low.T.shape)
        enclose = Enclosure(ranges | self._sampled(boxes, share) if self.values else ranges)
        for node, found in zip(self.steep, map(enclose, self.steep), strict=True):
            sizes = np.atleast_1d(found.magnitude)
            scale = self._scales.setdefault(node, np.max(sizes, where=sizes < HUGE, initial=0.0))
            blame += np.broadcast_to(found.wild, blame.shape) * (share if self.values else 1) > _NEGLIGIBLE * scale
        return blame

    def _sampled(self, boxes: Boxes, share: float) -> dict[Expr, Range]:
        assert self.values
        whole = sp.Tuple(*self.steep)
        count = max(int(for_share(np.array(self.degree + 2), np.array(share))), _FEWEST)
        points, _, owners = on_boxes(boxes, np.full(boxes.size, count))
        distant = outermost(whole, (Moved, Nonlocal))
        symbols = symbols_in(whole.xreplace(dict.fromkeys(distant, sp.Dummy("?"))))
        known = set(map(coordinate, range(points.shape[1])))
        ranges = {}
        for node in (*distant, *(each for each in symbols - known if not each.is_Dummy)):
            values = self.values(node, points)
            low, high = np.full((2, boxes.size), np.nan)
            np.fmin.at(low, owners, values)
            np.fmax.at(high, owners, values)
            low, high = (np.nan_to_num(each, nan=np.nanmax(np.r_[high, 0.0])) for each in (low, high))
            slack = _SLACK * (high - low)
            ranges[node] = Range(low - slack, high + slack, (high - low) * (boxes.widths.T > 0))
        return ranges

    def closing_in(self, boxes: Boxes, levels: int = _LEVELS[-1]) -> Iterator[tuple[Boxes, Boxes]]:
        """Level by level, the boxes in which anything could hide, and the parts that they are cut into."""
        for level in range(levels + 1):
            axes = blamed_axes(self.blame(boxes, 16.0**-level), boxes)
            if not len(rows := np.flatnonzero(axes.any(axis=1))) or boxes.size > _MOST_BOXES:
                return
            wild = boxes.take(rows)
            yield wild, (boxes := wild.split(axes[rows])[0])


def _as_tree(mesh: Mesh | TreeMesh, space: list[int]) -> TreeMesh:
    if isinstance(mesh, TreeMesh):
        return mesh
    low, high = (tuple(corner) for corner in np.array(mesh.box).T)
    lines = [(axis, position) for axis in space for position in mesh.edges[axis][1:-1]]
    walls = Boxes(*(np.reshape([replaced(corner, *line) for line in lines], (-1, len(low))) for corner in (low, high)))
    return TreeMesh.whole(mesh.box, max(mesh.degrees)).cut(np.full((1, len(low)), np.inf), None, walls)


def _through(boxes: Boxes, axes: list[int], point: Array) -> Boxes:
    """With the other coordinates held at a point's."""
    return Boxes(*(np.where(np.isin(np.arange(len(point)), axes), corner, point) for corner in boxes))


def _tamed(tree: TreeMesh, suspects: Suspects, space: list[int], most: int, point: Array | None = None) -> TreeMesh:
    """Halves the leaves in which anything could hide."""
    for level in range(_HALVINGS):
        leaves = tree.leaves
        blame = suspects.blame(leaves if point is None else _through(leaves, space, point), 2.0**-level)
        axes = blamed_axes(blame * np.isin(np.arange(len(blame)), space)[:, None], leaves)
        if not axes.any() or tree.cells > most:
            break
        tree = tree.cut(np.where(axes, leaves.widths / 2, np.inf))
    return tree


def _on_tree(cubature: Cubature, tree: TreeMesh, material: Expr = sp.S.Zero) -> Cubature:
    domain, space = cubature.domain, list(cubature.domain.space)
    domain = replace(domain, region=domain.as_region)
    body = (Curves if len(space) == 2 else Sheets)(material := sp.Add(cubature.material, material), domain, ())
    widths = np.tile(lengths(tree.box)[space], (tree.cells, 1))
    mesh = tree.cut_along(space, widths, Foci(*body.foci), body.walls)
    return replace(cubature, mesh=mesh, material=material, _rims={})


def tailored(cubature: Cubature, density: Expr) -> Cubature:
    """For an integral over a plane or a solid, to what depends on the coordinates alone."""
    space = list(cubature.domain.space)
    steep = [node for node in positional(density) if not isinstance(node, Where)]
    material = material_of([density], cubature.domain.space)
    if len(space) not in (2, 3) or not (steep or symbols_in(material)):
        return cubature
    tree = _tamed(first := _as_tree(cubature.mesh, space), Suspects(steep), space, _MOST_LEAVES)
    return _on_tree(cubature, tree, material) if tree.cells > first.cells or symbols_in(material) else cubature


def tailored_in_plane(cubature: Cubature, suspects: Suspects, point: Array, effort: int) -> Cubature:
    """To what depends on the unknowns, at one point's other coordinates. Small leaves get few points."""
    first = _as_tree(cubature.mesh, space := list(cubature.domain.space))
    if (tree := _tamed(first, suspects, space, first.cells + _MORE_LEAVES[effort], point)).cells == first.cells:
        return cubature
    homes = first.leaves.take(first.tree.leaf_of(tree.leaves.centres))
    degrees = for_share(tree.degrees + cubature.spare, (tree.leaves.widths / homes.widths)[:, space].max(axis=1))
    return _on_tree(replace(cubature, spare=_FEWEST + effort), tree.with_degrees(degrees))


def tailored_along(cubature: Cubature, suspects: Suspects, point: Array, axis: int, effort: int) -> Cubature:
    """To what depends on the unknowns, on the line through a point."""
    edges = cubature.mesh.edges
    cells = _through(Boxes.between([own if k == axis else own[[0, -1]] for k, own in enumerate(edges)]), [axis], point)
    if not (cuts := [each[:, axis] for wild, _ in suspects.closing_in(cells, _LEVELS[effort]) for each in wild]):
        return cubature
    mesh = Mesh(edges, (int(np.max(cubature.mesh.degrees)),) * len(edges))
    return replace(cubature, mesh=mesh.with_edges(axis, np.unique(np.concatenate([edges[axis], *cuts]))))
