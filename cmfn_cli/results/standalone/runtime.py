"""The way into an exported file: its packed data, read and evaluated by the package's own code."""

import base64
import json
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.results.saved.entries import Entry, Source
from cmfn_cli.results.saved.functions import read_cover, read_patches
from cmfn_cli.results.saved.shapes import read_domain
from cmfn_cli.results.saved.tables import read_series, read_spline
from cmfn_cli.results.saved.view import read_view
from cmfn_cli.results.standalone.stand_ins import Node

Operations = dict[str, Callable[..., Any]]


def _node(entry: Entry, earlier: list[Node], operations: Operations) -> Node:
    """The exporter has worked out every constant, so a leaf is a number, a table or a coordinate."""
    word, *rest = entry.items()
    if word.value == "float" or not rest:
        value = np.float64(rest[0].real() if rest else word.value.replace("minus_", "-"))  # else nan or an infinity
        return Node(lambda _: value)
    if word.value in ("spline", "series"):
        function = (read_spline if word.value == "spline" else read_series)(rest[0])
        return Node(lambda _: function)
    if word.value == "coordinate":
        axis = rest[0].integer()
        return Node(lambda points: points[:, axis], axes=(axis,))
    operands = tuple(item.pick(earlier) for item in rest)
    return Node(operations[word.value], operands, tuple({axis for operand in operands for axis in operand.axes}))


class Exported:
    def __init__(self, description: str, numbers: str, operations: Operations) -> None:
        source = Source(base64.b64decode(numbers))
        root = Entry(json.loads(zlib.decompress(base64.b64decode(description))), source)
        nodes: list[Node] = []
        for entry in root["expressions"].items():
            nodes.append(_node(entry, nodes, operations))
        for function, *slopes in root["gradients"].value:
            nodes[function].gradient = tuple(nodes[slope] for slope in slopes)
        source.formulas = [(node, max(node.axes, default=-1) + 1) for node in nodes]
        self.coordinates = root["coordinates"].texts()
        self.unknowns = root["unknowns"].texts()
        dimensions = len(self.coordinates)
        self.domain = read_domain(root["domain"], dimensions)
        self.view, functions = read_view(root, self.domain.box, len(self.unknowns))
        patches = read_patches(root["patches"], dimensions, functions)
        modes = [item.pick(patches) for item in root["modes"].items()]
        self.modes = tuple(modes) or (read_cover(root["solution"], dimensions, functions, patches),)

    def values(self, arrays: tuple[Any, ...], named: dict[str, Any], mode: int) -> Array:
        if set(named) != set(self.coordinates[len(arrays) :]) or len(arrays) > len(self.coordinates):
            raise TypeError(f"give one array for each of {list(self.coordinates)}")
        if not 1 <= mode <= len(self.modes):
            raise IndexError(f"there is no mode {mode}")
        given = [*arrays, *(named[name] for name in self.coordinates[len(arrays) :])]
        columns = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in given))
        points = np.stack([column.ravel() for column in columns], axis=1)
        zero = (0,) * len(columns)
        values = np.full((len(self.view.columns), len(points)), np.nan)
        with np.errstate(all="ignore"):
            inside = self.domain.contains(points)
            for index, column in enumerate(self.view.columns):
                inner, exists = self.view.located(index, points[inside])
                found = column.values(self.modes[mode - 1].jets(column.unknown, inner, [zero])[zero], inner)
                values[index, inside] = np.where(exists, found, np.nan)
        values = values[::2] + 1j * values[1::2] if self.view.choices.is_complex else values
        return values.reshape(len(values), *columns[0].shape) if len(values) > 1 else values.reshape(columns[0].shape)
