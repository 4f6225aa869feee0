"""The `shapes` and `region` keys."""

import itertools
import math
import re
from dataclasses import dataclass
from functools import reduce

from cmfn_cli import limits
from cmfn_cli.arrays import Box, lengths
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.geometry.contours import TooIntricate
from cmfn_cli.geometry.indicator import indicator
from cmfn_cli.geometry.outline import outline
from cmfn_cli.geometry.region import BOUNDARY, BOX, Formula, Region
from cmfn_cli.geometry.sampling import surface
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon, Shape, Slit
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading import grammar
from cmfn_cli.reading.document import (
    DECIMAL_COMMA,
    Items,
    Node,
    Table,
    as_entries,
    as_list,
    as_options,
    as_text,
    place_of,
    required,
)
from cmfn_cli.reading.notation import NAME, canonical
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.symbols import Expr, axes_in, coordinate, is_known

SHAPE_KINDS = {
    "disk": ("disc", "circle", "ball", "sphere"),
    "rectangle": ("box", "block", "cuboid"),
    "polygon": ("triangle",),
    "inside": ("inequality",),
    "line": ("slit", "crack", "polyline"),
}


def numbers(node: Node, scope: Scope, what: str, count: int, may_be_infinite: bool = False) -> tuple[float, ...]:
    """A bracketed list of constants."""
    if isinstance(node, Text) and node.value[:1] in ("(", "[") and node.value[-1] in ")]":
        parts = node.part(1, len(node.value) - 1).split(",")
    elif isinstance(node, Text):
        parts = node.split(r",|\.\.+|\bto\b")
    else:
        parts = [as_text(item, what) for item in as_list(node)]
    if len(parts) != count:
        for before, after in itertools.pairwise(parts):
            if len(parts) > count and after.offsets[0] == before.offsets[-1] + 1 and after.value[:1].isdigit():
                raise after.error(
                    f"{what} has {len(parts)} numbers, not {count}; is this a decimal comma?", DECIMAL_COMMA
                )
        raise InputError(f"{what} needs {count} numbers between commas", place_of(node), "Write it as in: [0, 1]")
    return tuple(Reading(part, scope).number(may_be_infinite) for part in parts)


def interval(node: Node, scope: Scope, name: str, may_be_infinite: bool = False) -> tuple[float, float]:
    low, high = numbers(node, scope, f"the interval of {name}", 2, may_be_infinite)
    if not low < high:
        raise InputError(f"the interval of {name} must run from low to high", place_of(node))
    if math.isinf(high - low) and math.inf in (-low, high):
        return low, high
    if not 1e-100 < high - low < 1e100 or high - low < 1e-11 * max(abs(low), abs(high)):
        raise InputError(f"the interval of {name} is too short or too long for float64", place_of(node))
    return low, high


def _ball(node: Node, scope: Scope) -> Ball:
    options = as_options(node, "a disk", {"center": ("centre",), "radius": ("r",)})
    example = "{center: [0, 0], radius: 1}"
    given = required(options, "center", node, example)
    is_shared = len(scope.space) > 3 and isinstance(given, Text) and "," not in given.value
    center = numbers(given, scope, "the center", 1 if is_shared else len(scope.space)) * len(scope.space) ** is_shared
    text = as_text(required(options, "radius", node, example), "the radius")
    if not 1e-100 < (radius := Reading(text, scope).number()) < 1e100:
        raise text.error("the radius must be positive")
    return Ball(center, radius)


def _block(node: Node, scope: Scope, bounds: Box) -> Block:
    """Intervals by coordinate, or two opposite corners."""
    names = [scope.coordinates[axis] for axis in scope.space]
    if isinstance(node, Table) and all(canonical(key.value) in names for key, _ in node.entries):
        given = {canonical(key.value): interval(value, scope, key.value) for key, value in node.entries}
        return Block(tuple(given.get(name, ends) for name, ends in zip(names, bounds, strict=True)))
    ends = as_list(node)
    if isinstance(node, Table):
        keys = {"from": ("min", "lower", "low"), "to": ("max", "upper", "high"), "corners": ()}
        options = as_options(node, "a rectangle", keys | dict.fromkeys(names, ()))
        ends = as_list(options["corners"]) if "corners" in options else list(options.values())
    if len(ends) != 2:
        raise InputError("a rectangle needs two opposite corners", place_of(node), "Write {x: [0, 1], y: [0, 2]}.")
    first, second = (numbers(end, scope, "a corner", len(names)) for end in ends)
    if any(a == b for a, b in zip(first, second, strict=True)):
        remedy = "Give two opposite corners, or intervals as in {x: [0, 1], y: [0, 2]}."
        raise InputError("the rectangle with these two corners is empty", place_of(node), remedy)
    return Block(tuple((min(pair), max(pair)) for pair in zip(first, second, strict=True)))


def _polygon(node: Node, scope: Scope) -> Polygon:
    import shapely

    place = place_of(node)
    if len(scope.space) != 2:
        raise InputError("a polygon needs exactly two space coordinates", place)
    if not isinstance(node, Items) or len(node.items) > limits.POLYGON_VERTICES:
        raise InputError(f"a polygon is a list of vertices, up to the limit of {limits.POLYGON_VERTICES}", place)
    given = [numbers(item, scope, "a vertex", 2) for item in node.items]
    vertices = [vertex for vertex, following in zip(given, given[1:] + given[:1], strict=True) if vertex != following]
    if len(vertices) < 3:
        raise InputError("a polygon needs at least three vertices", place)
    ring = shapely.LinearRing(vertices)
    if not ring.is_simple:
        near = shapely.is_valid_reason(shapely.Polygon(ring)).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise InputError(f"the polygon crosses itself at ({near})", place, "List the vertices in order around it.")
    return Polygon(tuple(vertices if ring.is_ccw else vertices[::-1]))


def _slit(node: Node, scope: Scope) -> Slit:
    import shapely

    if len(scope.space) != 2:
        raise InputError("a line needs exactly two space coordinates", place_of(node))
    if not isinstance(node, Items) or not 2 <= len(node.items) <= limits.POLYGON_VERTICES:
        cause = f"a line is a list of points, from two up to the limit of {limits.POLYGON_VERTICES}"
        raise InputError(cause, place_of(node), "Write it as in: {line: [[0, 0], [1, 0]]}")
    points = tuple(numbers(item, scope, "a point", 2) for item in node.items)
    if len(set(points)) < len(points) or not shapely.LineString(points).is_simple:
        raise InputError(
            "the line repeats a point or crosses itself", place_of(node), "Give each branch a line of its own."
        )
    return Slit(points)


def _inequalities(node: Node, scope: Scope, bounds: Box) -> list[Shape]:
    text = as_text(node, "the inequality")
    own_axes = {coordinate(axis): coordinate(index) for index, axis in enumerate(scope.space)}
    shapes: list[Shape] = []
    for margin in Reading(text, scope).margins():
        if not is_known(margin) or not axes_in(margin) or not set(axes_in(margin)) <= set(scope.space):
            raise text.error("the inequality must depend on the space coordinates, and on nothing else")
        shapes.append(Implicit(margin.xreplace(own_axes), bounds))
    return shapes


def _shapes(node: Node, scope: Scope, bounds: Box) -> list[Shape]:
    options = as_options(node, "a shape", SHAPE_KINDS)
    if len(options) != 1:
        raise InputError("a shape is of exactly one kind", place_of(node), suggest("", SHAPE_KINDS))
    ((kind, value),) = options.items()
    if kind == "inside":
        return _inequalities(value, scope, bounds)
    if kind == "rectangle":
        return [_block(value, scope, bounds)]
    return [_ball(value, scope) if kind == "disk" else (_polygon if kind == "polygon" else _slit)(value, scope)]


class _Combination:
    """Reads `a + b - c & d`; `&` binds first, the rest go from left to right."""

    def __init__(self, declared: dict[str, list[Shape]], bounds: Box) -> None:
        self.declared = declared
        self.names, self.shapes = [BOX], [Block(bounds)]  # type: list[str], list[Shape]
        self.formulas: dict[str, Formula] = {BOX: 0}

    def read(self, text: Text) -> Formula:
        for signs in ("+-", "&"):
            cuts = [index for index, sign in enumerate(text.value) if sign in signs and not text.depth(index)]
            if cuts:
                return text.value[cuts[-1]], self.read(text.part(0, cuts[-1])), self.read(text.part(cuts[-1] + 1))
        if text.value.startswith("(") and text.value.endswith(")"):
            return self.read(text.part(1, len(text.value) - 1))
        if text.value not in self.formulas:
            if text.value not in self.declared:
                raise text.error(f"'{text.value}' is not a shape", suggest(text.value, [BOX, *self.declared]))
            parts = self.declared[text.value]
            indices: list[Formula] = list(range(len(self.shapes), len(self.shapes) + len(parts)))
            self.formulas[text.value] = reduce(lambda left, right: ("&", left, right), indices)
            self.names += [text.value] * len(parts)
            self.shapes += parts
        return self.formulas[text.value]


def _combined(formula: Text, declared: dict[str, list[Shape]], bounds: Box) -> Region:
    text = formula.sub(r"[−–\\∖]", "-").sub("[∪|]", "+").sub("∩", "&")
    grammar.check_limits(text)
    if len(re.findall("[-+&]", text.value)) >= limits.SHAPES:
        raise text.error(f"the region has more shapes than the limit of {limits.SHAPES}")
    combination = _Combination(declared, bounds)
    tree = combination.read(text)
    return Region(tuple(combination.names), tuple(combination.shapes), tree, bounds)


@dataclass(frozen=True)
class Shapes:
    declared: dict[str, list[Shape]]
    bounds: Box
    space: tuple[int, ...]

    def indicator(self, formula: Text) -> Expr:
        """1 within some shapes, combined as in a region."""
        own_axes = {coordinate(index): coordinate(axis) for index, axis in enumerate(self.space)}
        return indicator(_combined(formula, self.declared, self.bounds)).xreplace(own_axes)


def read_shapes(node: Node | None, scope: Scope, box: Box) -> Shapes:
    bounds, declared = tuple(box[axis] for axis in scope.space), {}
    if node and len(scope.space) < 2:
        raise InputError("shapes need two or more space coordinates", place_of(node), "List them under 'space'.")
    if node and (math.isinf(lengths(box).sum()) or scope.frame.angles):
        cause = "shapes cannot be combined with an infinite interval, or with an angle as a coordinate"
        raise InputError(cause, place_of(node), "Write the problem in a finite Cartesian box.")
    for key, value in as_entries(node, "a shape"):
        if not re.fullmatch(NAME, key.value) or key.value in (BOX, BOUNDARY):
            raise key.error(f"'{key.value}' cannot name a shape", "Use letters, digits and underscores.")
        declared[key.value] = _shapes(value, scope, bounds)
    return Shapes(declared, bounds, scope.space)


def read_region(formula: Node, shapes: Shapes) -> Region | None:
    if len(bounds := shapes.bounds) < 2:
        raise InputError("shapes need two or more space coordinates", place_of(formula), "List them under 'space'.")
    region = _combined(text := as_text(formula, "the region"), shapes.declared, bounds)
    if region.formula == 0:
        return None
    try:
        is_empty = not (outline(region) if len(bounds) == 2 else len(surface(region, 14).points))
    except TooIntricate:
        cause = "a shape given by 'inside' has more small parts, or a thinner one, than the limit of what can be traced"
        raise text.error(cause, "Give its parts as disks, polygons or lines.") from None
    if is_empty:
        raise text.error("the region is empty", "Check that its shapes overlap the domain and do not cancel.")
    return region
