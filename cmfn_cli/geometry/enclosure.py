"""Which boxes may meet a region or its boundary. No shape is too small to be found this way."""

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.geometry.region import Formula, Region
from cmfn_cli.geometry.shapes import Block, Implicit, Shape
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.zeros import centred_range


def shape_bounds(shape: Shape, boxes: Boxes) -> tuple[Array, Array]:
    """Bounds on a function with the sign of the shape's level."""
    if isinstance(shape, Implicit):
        found = centred_range(shape.function, boxes)[0]
        return found.low, found.high
    if isinstance(shape, Block):
        first, last = shape.landmarks()
        least = np.minimum(boxes.low - first, last - boxes.high)
        most = np.minimum(boxes.high - first, last - boxes.low)
        return least.min(axis=1), most.min(axis=1)
    level = shape.level(boxes.centres)
    reach = np.linalg.norm(boxes.widths, axis=1) / 2
    return level - reach, level + reach


def region_bounds(region: Region, boxes: Boxes, formula: Formula = None) -> tuple[Array, Array]:
    """The same for a region: a box is inside if both are positive, and outside if both are negative."""
    formula = ("&", 0, region.formula) if formula is None else formula
    if isinstance(formula, int):
        return shape_bounds(region.shapes[formula], boxes)
    (low, high), (other_low, other_high) = (region_bounds(region, boxes, part) for part in formula[1:])
    if formula[0] == "-":
        other_low, other_high = -other_high, -other_low
    pick = np.maximum if formula[0] == "+" else np.minimum
    return pick(low, other_low), pick(high, other_high)
