"""A region as a formula that is 1 inside it and 0 outside."""

from functools import reduce

import sympy as sp

from cmfn_cli.geometry.region import Formula, Region
from cmfn_cli.geometry.shapes import Polygon, Shape, Slit
from cmfn_cli.symbolic.symbols import Expr, Where

_ONE, _ZERO = sp.S.One, sp.S.Zero


def _within(shape: Shape, yes: Expr, no: Expr) -> Expr:
    if isinstance(shape, Slit):
        return no
    if not isinstance(shape, Polygon):
        return reduce(lambda rest, factor: Where(factor, rest, no), shape.factors(), yes)
    import shapely

    # Its convex hull, less the pockets between the two.
    hull = shapely.geometry.polygon.orient((whole := shapely.Polygon(shape.vertices)).convex_hull)
    for pocket in shapely.get_parts(hull - whole):
        if pocket.area > 1e-12 * hull.area:
            yes = _within(Polygon(tuple(pocket.exterior.coords[:-1])), no, yes)
    sides = Polygon(tuple(hull.exterior.coords[:-1])).factors()
    return reduce(lambda rest, factor: Where(factor, rest, no), sides, yes)


def _chosen(region: Region, formula: Formula, yes: Expr, no: Expr) -> Expr:
    if isinstance(formula, int):
        return _within(region.shapes[formula], yes, no) if formula else yes  # the first is the box
    operator, left, right = formula
    if operator == "+":
        return _chosen(region, left, yes, _chosen(region, right, yes, no))
    return _chosen(region, left, _chosen(region, right, *((yes, no) if operator == "&" else (no, yes))), no)


def indicator(region: Region) -> Expr:
    return _chosen(region, region.formula, _ONE, _ZERO)
