"""The metric of each coordinate system."""

import sympy as sp

from cmfn_cli.geometry.frames import CARTESIAN, SPHERICAL, Frame
from cmfn_cli.problem.algebra import Value, add, multiply
from cmfn_cli.symbolic.symbols import Expr, coordinate, normal


def _polar_angle(frame: Frame) -> Expr:
    """Where nothing depends on it, the equator serves for all."""
    return sp.pi / 2 if frame.polar_angle is None else coordinate(frame.polar_angle)


def scale_factors(frame: Frame) -> tuple[Expr, ...]:
    """The length of a unit step in each coordinate."""
    if frame.radius is None:
        return (sp.S.One,) * len(frame.axes)
    radius = coordinate(frame.radius)
    third = radius * sp.sin(_polar_angle(frame)) if frame.geometry == SPHERICAL else sp.S.One
    return (sp.S.One, radius, third)[: len(frame.axes)]


def volume_element(frame: Frame) -> Expr:
    """An angle that is left out counts for a whole turn."""
    if frame.geometry == CARTESIAN:
        return sp.S.One
    around = 2 * sp.pi if frame.azimuth is None else sp.S.One
    over = 2 if frame.geometry == SPHERICAL and frame.polar_angle is None else 1
    return around * over * sp.Mul(*scale_factors(frame))


def surface_element(frame: Frame) -> Expr:
    """For the sides of a box; and for any curve, where there is no angle."""
    if not frame.angles:
        return volume_element(frame)
    steps = zip(frame.axes, scale_factors(frame), strict=True)
    return sp.Add(*(volume_element(frame) / factor * normal(axis) ** 2 for axis, factor in steps if axis is not None))


def _rotation(frame: Frame, direction: int) -> Value | None:
    """The components of the unit vectors' derivatives along a coordinate, one unit vector to a column."""
    if frame.geometry == CARTESIAN or not direction or (direction == 2 and frame.geometry != SPHERICAL):
        return None
    angle, size = _polar_angle(frame), len(frame.axes)
    rates = {(1, 0): sp.S.One} if direction == 1 else {(2, 0): sp.sin(angle), (2, 1): sp.cos(angle)}
    return tuple(
        tuple(rates.get((row, column), sp.S.Zero) - rates.get((column, row), 0) for column in range(size))
        for row in range(size)
    )


def turning(frame: Frame, direction: int, value: Value) -> Value:
    """The part of a vector's or tensor's derivative that is due to the turning of the unit vectors."""
    if not isinstance(value, tuple) or (rotation := _rotation(frame, direction)) is None:
        return multiply(sp.S.Zero, value)
    return add([multiply(rotation, value), tuple(turning(frame, direction, each) for each in value)])
