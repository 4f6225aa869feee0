"""A network's weights as a list of arrays: each hidden layer's weights and biases, then the output's."""

import itertools
from collections.abc import Sequence

import numpy as np

from cmfn_cli.arrays import Array, Box
from cmfn_cli.model.fields import Combination
from cmfn_cli.model.network import Network

_FIRST_SPREAD = 1.5  # of the first layer's weights, over the root of the dimension
_NEARLY_LINEAR = 0.2  # the weights with which an added layer passes its inputs on


def widths_of(weights: Sequence[Array]) -> tuple[int, ...]:
    return tuple(len(biases) for biases in weights[1:-2:2])


def random_weights(inputs: int, widths: Sequence[int], generator: np.random.Generator) -> list[Array]:
    """Glorot's, but wider in the first layer, whose units should differ across the domain."""
    arrays: list[Array] = []
    for before, after in itertools.pairwise([inputs, *widths]):
        bound = (6 / (before + after)) ** 0.5 if arrays else _FIRST_SPREAD / before**0.5
        arrays += [generator.uniform(-bound, bound, (before, after)), generator.uniform(-bound, bound, after)]
    return [*arrays, generator.uniform(-0.1, 0.1, widths[-1]) / widths[-1] ** 0.5, np.zeros(1)]


def widened(weights: Sequence[Array], widths: Sequence[int], generator: np.random.Generator) -> list[Array]:
    """The same function, with further units that no old one listens to yet."""
    grown = random_weights(len(weights[0]), widths, generator)
    grown[-2][:] = 0
    if (known := weights[0].shape[1]) < len(weights[0]):  # a random direction among many would miss those that matter
        grown[0] = weights[0] @ generator.normal(size=(known, widths[0])) / known**0.5
    for new, old in zip(grown, weights, strict=True):
        if old.ndim == 2:
            new[:, : old.shape[1]] = 0
        new[tuple(map(slice, old.shape))] = old
    return grown


def deepened(weights: Sequence[Array], activation: str) -> list[Array]:
    """Nearly the same function, with one more layer."""
    *hidden, output, bias = weights
    at_zero, slope = (0.5, 0.25) if activation == "sigmoid" else (0.0, 1.0)
    added = _NEARLY_LINEAR * np.eye(len(output))
    output = output / (_NEARLY_LINEAR * slope)
    return [*hidden, added, np.zeros(len(output)), output, bias - at_zero * output.sum()]


def _constant(activation: str) -> float:
    """The value of a unit with no inputs and a bias of 1, which stands for the output's bias."""
    unit = Network(((0.0, 1.0),), ((np.zeros((1, 1)), np.ones(1)),), activation)
    return float(unit.jets(np.zeros((1, 1)), [(0,)])[0,][0, 0])


def as_combination(
    weights: Sequence[Array], box: Box, activation: str, scale: float, radial: tuple[int, ...] = ()
) -> Combination:
    *first, last, biases, output, bias = weights
    layers = (*zip(first[::2], first[1::2], strict=True), (np.pad(last, ((0, 0), (0, 1))), np.r_[biases, 1.0]))
    return Combination(Network(box, layers, activation, radial), scale * np.r_[output, bias / _constant(activation)])


def from_combination(part: Combination, scale: float) -> list[Array]:
    assert isinstance(part.units, Network)
    *first, (last, biases) = part.units.layers
    output = part.coefficients / scale
    bias = output[-1:] * _constant(part.units.activation)
    return [*itertools.chain(*first), last[:, :-1], biases[:-1], output[:-1], bias]
