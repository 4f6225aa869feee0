"""Vectors and tensors, as nested tuples, and their algebra."""

from collections.abc import Sequence
from itertools import permutations

import sympy as sp

from cmfn_cli import limits
from cmfn_cli.geometry.frames import Frame
from cmfn_cli.problem.algebra import Refused, Value, add, described, multiply, shape_of
from cmfn_cli.symbolic.symbols import normal


def listed(items: Sequence[Value], frame: Frame) -> Value:
    """`[a, b]`. One with a component for each coordinate has zeros along the directions that are left out."""
    if len(set(map(shape_of, items))) > 1:
        raise Refused("the items of this list differ in shape", "Give each row of a tensor the same length.")
    if len(items) > limits.COMPONENTS or len(shape_of(items[0])) > 1:
        raise Refused(f"a list is beyond the limit of {limits.COMPONENTS} items and two levels")
    present = sorted(axis for axis in frame.axes if axis is not None)
    if len(items) != len(present):
        return tuple(items)
    zero = multiply(sp.S.Zero, items[0])
    return tuple(zero if axis is None else items[present.index(axis)] for axis in frame.axes)


def outward(frame: Frame) -> Value:
    return tuple(sp.S.Zero if axis is None else normal(axis) for axis in frame.axes)


def identity(size: int) -> Value:
    return tuple(tuple(sp.Integer(row == column) for column in range(size)) for row in range(size))


def _rows(value: Value, name: str) -> tuple[tuple[Value, ...], ...]:
    if len(shape_of(value)) != 2:
        raise Refused(f"{name} takes a tensor, such as grad(U), and not {described(value)}")
    return value


def transpose(value: Value) -> Value:
    return tuple(zip(*_rows(value, "transpose"), strict=True))


def trace(value: Value) -> Value:
    rows = _rows(value, "trace")
    if len(rows) != len(rows[0]):
        raise Refused(f"trace takes a square tensor, and not {described(value)}")
    return add([row[index] for index, row in enumerate(rows)])


def outer(left: Value, right: Value) -> Value:
    if not len(shape_of(left)) == len(shape_of(right)) == 1:
        raise Refused("outer takes two vectors")
    return tuple(multiply(each, right) for each in left)


def axial(tensor: Value) -> Value:
    """What a tensor's skew part amounts to: a vector in three dimensions, and a number in two."""
    pairs = (
        [(0, 1)] if len(tensor) == 2 else [pair for pair in permutations(range(3), 2) if (pair[1] - pair[0]) % 3 == 1]
    )
    parts = {3 - i - j: add([tensor[i][j], multiply(sp.S.NegativeOne, tensor[j][i])]) for i, j in pairs}
    return parts[2] if len(tensor) == 2 else tuple(parts[k] for k in range(3))


def cross(left: Value, right: Value) -> Value:
    if shape_of(left) != shape_of(right) or shape_of(left) not in ((2,), (3,)):
        raise Refused("cross takes two vectors, both of two or both of three components")
    return axial(outer(left, right))
