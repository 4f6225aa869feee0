"""Each kind of part that N is a sum of, and each kind of basis."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmfn_cli.model.fields import Combination, Part, Piecewise, Sparse, Units
from cmfn_cli.model.network import Network
from cmfn_cli.model.singular import PlaneTerms, SolidTerms, Varying
from cmfn_cli.model.tree import LEAF, KdTree, Partition, TreeSeries
from cmfn_cli.results.saved.entries import Entry, Json, Kind, Kinds, Writer

_ACTIVATIONS = ("tanh", "sigmoid", "sin")
_MOST_COEFFICIENTS = 2**31 - 1  # of a sparse series, whose places are 32-bit integers


def _write_network(network: Network, out: Writer) -> Json:
    layers = [{"weights": out.array(weights), "biases": out.array(biases)} for weights, biases in network.layers]
    written = {"box": network.box, "activation": network.activation, "layers": layers}
    return written | ({"radial": network.radial} if network.radial else {})


def _read_network(entry: Entry, dimensions: int) -> Network:
    radial = tuple(item.index(dimensions) for item in entry.listed("radial"))
    layers, inputs = [], dimensions + bool(radial)
    for layer in entry["layers"].items(least=1):
        biases = layer["biases"].array(None)
        layers.append((layer["weights"].array(inputs, len(biases)), biases))
        inputs = len(biases)
    return Network(
        entry["box"].box(dimensions), tuple(layers), entry["activation"].word(_ACTIVATIONS, "activation"), radial
    )


def _write_complex_powers(basis: PlaneTerms, out: Writer) -> Json:
    return {
        "axes": basis.axes,
        "center": out.array(basis.point),
        "frame": out.array(basis.frame),
        "cut": basis.cut,
        "exponents": out.array(basis.terms),
        "selected": out.array(basis.parts),
    }


def _read_complex_powers(entry: Entry, dimensions: int) -> PlaneTerms:
    exponents = entry["exponents"].array(None, 3)
    selected = entry["selected"].array(None, of="int64")
    entry.require(selected.min() >= 0 and selected.max() < 2 * len(exponents), "selects a term that it lacks")
    center = entry["center"].array(2)
    frame = entry["frame"].array(2, of="complex128")
    return PlaneTerms(entry["axes"].indices(dimensions, 2), center, frame, entry["cut"].real(), exponents, selected)


def _write_multipoles(basis: SolidTerms, out: Writer) -> Json:
    center = out.array(basis.point)
    exponents = out.array(basis.terms)
    return {"axes": basis.axes, "center": center, "radius": basis.radius, "exponents": exponents}


def _read_multipoles(entry: Entry, dimensions: int) -> SolidTerms:
    center = entry["center"].array(3)
    exponents = entry["exponents"].array(None, 4, of="int64")
    return SolidTerms(entry["axes"].indices(dimensions, 3), center, entry["radius"].real(), exponents)


_SINGULAR = Kinds[PlaneTerms | SolidTerms](
    "singular basis",
    Kind("complex_powers", PlaneTerms, _write_complex_powers, _read_complex_powers),
    Kind("multipoles", SolidTerms, _write_multipoles, _read_multipoles),
)


def _write_times_legendre(basis: Varying, out: Writer) -> Json:
    singular = _SINGULAR.write(basis.units, out)
    return {"basis": singular, "axis": basis.axis, "edges": out.array(basis.edges), "degree": basis.degree}


def _read_times_legendre(entry: Entry, dimensions: int) -> Varying:
    singular = _SINGULAR.read(entry["basis"], dimensions)
    return Varying(singular, entry["axis"].index(dimensions), entry["edges"].edges(), entry["degree"].integer())


BASES = Kinds[Units](
    "basis",
    Kind("network", Network, _write_network, _read_network),
    *_SINGULAR.kinds,
    Kind("times_legendre", Varying, _write_times_legendre, _read_times_legendre),
)


def _write_expansion(part: Combination, out: Writer) -> Json:
    return {"basis": BASES.write(part.units, out), "coefficients": out.array(part.coefficients)}


def _read_expansion(entry: Entry, dimensions: int) -> Combination:
    basis = BASES.read(entry["basis"], dimensions)
    return Combination(basis, entry["coefficients"].array(basis.count))


def write_tree(tree: KdTree, out: Writer) -> Json:
    return {"axes": out.array(tree.axes), "positions": out.array(tree.positions)}


def read_tree(entry: Entry, dimensions: int) -> KdTree:
    axes = entry["axes"].array(None, of="int64")
    waiting = 1 + np.cumsum(np.where(axes == LEAF, -1, 1))  # nodes still owed, after each
    is_whole = len(axes) and waiting[-1] == 0 and (waiting[:-1] > 0).all()
    entry.require(is_whole and axes.min() >= LEAF and axes.max() < dimensions, "is not a tree")
    return KdTree(axes, entry["positions"].array(len(axes)))


def _write_legendre_grid(part: Piecewise, out: Writer) -> Json:
    return {"edges": [out.array(edges) for edges in part.edges], "coefficients": out.array(part.coefficients)}


def _grid_outline(entry: Entry, dimensions: int) -> tuple[Piecewise, list[int]]:
    """With no coefficients; and the first part of their shape."""
    edges = tuple(item.edges() for item in entry["edges"].items(dimensions))
    return Piecewise(edges, np.zeros(0)), [len(axis) - 1 for axis in edges]


def _write_legendre_tree(part: TreeSeries, out: Writer) -> Json:
    pieces = part.partition
    return {
        "tree": write_tree(pieces.tree, out),
        "material": out.formula(pieces.material),
        "members": out.array(pieces.members),
        "low": out.array(pieces.low),
        "high": out.array(pieces.high),
        "coefficients": out.array(part.coefficients),
    }


def _tree_outline(entry: Entry, dimensions: int) -> tuple[TreeSeries, list[int]]:
    low = entry["low"].array(None, dimensions)
    members = entry["members"].array(None, 3, of="int64")
    high = entry["high"].array(len(low), dimensions)
    entry.require((low < high).all(), "has an empty box")
    entry.require(len(members) and members.min() >= 0 and members[:, 2].max() < len(low), "names a piece that it lacks")
    tree = read_tree(entry["tree"], dimensions)
    material = entry["material"].formula(dimensions)
    return TreeSeries(Partition(tree, material, members, low, high), np.zeros(0)), [len(low)]


_OUTLINES: dict[str, Callable[[Entry, int], tuple[Piecewise | TreeSeries, list[int]]]] = {
    "legendre_grid": _grid_outline,
    "legendre_tree": _tree_outline,
}


def _read_series(entry: Entry, dimensions: int) -> Part:
    outline, cells = _OUTLINES[entry["kind"].text()](entry, dimensions)
    return replace(outline, coefficients=entry["coefficients"].array(*cells, *[None] * dimensions))


def _write_sparse(part: Sparse, out: Writer) -> Json:
    outline = {key: value for key, value in PARTS.write(part.outline, out).items() if key != "coefficients"}
    return {"of": outline, "shape": part.shape, "places": out.array(part.places), "values": out.array(part.values)}


def _read_sparse(entry: Entry, dimensions: int) -> Sparse:
    outline, cells = _OUTLINES[entry["of"]["kind"].word(_OUTLINES, "kind of series")](entry["of"], dimensions)
    shape = tuple(size.integer(1) for size in entry["shape"].items(len(cells) + dimensions))
    places = entry["places"].array(None, of="int64")
    entry.require(list(shape[: len(cells)]) == cells and math.prod(shape) <= _MOST_COEFFICIENTS, "has the wrong shape")
    entry.require(places.min() >= 0 and places.max() < math.prod(shape), "places a value outside its shape")
    return Sparse(outline, shape, places, entry["values"].array(len(places)))


PARTS: Kinds[Part] = Kinds(
    "part",
    Kind("legendre_grid", Piecewise, _write_legendre_grid, _read_series),
    Kind("legendre_tree", TreeSeries, _write_legendre_tree, _read_series),
    Kind("sparse", Sparse, _write_sparse, _read_sparse),
    Kind("expansion", Combination, _write_expansion, _read_expansion),
)
