"""The domain, its region, and each kind of shape."""

from typing import Any

from cmfn_cli.geometry.frames import DIRECTIONS, Frame
from cmfn_cli.geometry.region import Formula, Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon, Shape, Slit
from cmfn_cli.problem.definition import Domain
from cmfn_cli.results.saved.entries import DEEPEST, Entry, Json, Kind, Kinds, Writer, real


def _write_ball(ball: Ball, _: Writer) -> Json:
    return {"center": ball.center, "radius": ball.radius}


def _read_ball(entry: Entry, dimensions: int) -> Ball:
    return Ball(entry["center"].reals(dimensions), entry["radius"].real())


def _write_box(block: Block, _: Writer) -> Json:
    return {"bounds": block.bounds}


def _read_box(entry: Entry, dimensions: int) -> Block:
    return Block(entry["bounds"].box(dimensions))


def _write_polygon(polygon: Polygon, _: Writer) -> Json:
    return {"vertices": polygon.vertices}


def _read_polygon(entry: Entry, dimensions: int) -> Polygon:
    entry.require(dimensions == 2, "is a polygon outside the plane")
    vertices = tuple(vertex.reals(2) for vertex in entry["vertices"].items(least=3))
    entry.require(len(set(vertices)) == len(vertices), "repeats a vertex")
    return Polygon(vertices)


def _read_slit(entry: Entry, dimensions: int) -> Slit:
    entry.require(dimensions == 2, "is a slit outside the plane")
    vertices = tuple(vertex.reals(2) for vertex in entry["vertices"].items(least=2))
    entry.require(len(set(vertices)) == len(vertices), "repeats a vertex")
    return Slit(vertices)


def _write_level_set(shape: Implicit, out: Writer) -> Json:
    return {"function": out.formula(shape.function), "bounds": shape.bounds}


def _read_level_set(entry: Entry, dimensions: int) -> Implicit:
    return Implicit(entry["function"].formula(dimensions), entry["bounds"].box(dimensions))


SHAPES = Kinds[Shape](
    "shape",
    Kind("ball", Ball, _write_ball, _read_ball),
    Kind("box", Block, _write_box, _read_box),
    Kind("polygon", Polygon, _write_polygon, _read_polygon),
    Kind("slit", Slit, _write_polygon, _read_slit),
    Kind("level_set", Implicit, _write_level_set, _read_level_set),
)
_SET_OPERATIONS = {"union": "+", "difference": "-", "intersection": "&"}
_SET_OPERATION_NAMES = {sign: name for name, sign in _SET_OPERATIONS.items()}


def _write_set(formula: Formula) -> Any:
    if isinstance(formula, int):
        return formula
    return [_SET_OPERATION_NAMES[formula[0]], _write_set(formula[1]), _write_set(formula[2])]


def _read_set(entry: Entry, shapes: int, depth: int = 0) -> Formula:
    if not isinstance(entry.value, list):
        return entry.index(shapes)
    entry.require(depth < DEEPEST, "is nested too deeply")
    name, left, right = entry.items(3)
    sign = _SET_OPERATIONS[name.word(_SET_OPERATIONS, "operation on sets")]
    return sign, _read_set(left, shapes, depth + 1), _read_set(right, shapes, depth + 1)


def write_domain(domain: Domain, out: Writer) -> Json:
    written: Json = {"box": [list(map(real, ends)) for ends in domain.box], "space": domain.space}
    if frame := domain.frame:
        written["geometry"] = {"name": frame.geometry, "axes": frame.axes}
    if region := domain.region:
        named = zip(region.names, region.shapes, strict=True)
        shapes = [{"name": name} | SHAPES.write(shape, out) for name, shape in named]
        written["region"] = {"shapes": shapes, "set": _write_set(region.formula)}
    return written


def read_domain(entry: Entry, dimensions: int) -> Domain:
    box = tuple(item.interval(may_be_infinite=True) for item in entry["box"].items(dimensions))
    space, frame = entry["space"].indices(dimensions), None
    if geometry := entry.optional("geometry"):
        name = geometry["name"].word(DIRECTIONS, "geometry")
        items = geometry["axes"].items(DIRECTIONS[name])
        frame = Frame(
            name, tuple(None if item.value is None and k else item.index(dimensions) for k, item in enumerate(items))
        )
    if not (region := entry.optional("region")):
        return Domain(box, space, None, frame)
    region.require(space, "has no space coordinates")
    listed = region["shapes"].items(least=1)
    names = tuple(item["name"].text() for item in listed)
    shapes = tuple(SHAPES.read(item, len(space)) for item in listed)
    formula = _read_set(region["set"], len(shapes))
    return Domain(box, space, Region(names, shapes, formula, tuple(box[axis] for axis in space)), frame)
