"""Feedforward networks and their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from cmfn_cli.arrays import Alpha, Array, Box, lengths, replaced
from cmfn_cli.model.jets import Jets, closure, compose_pooled

Layer = tuple[Any, Any]  # weights (inputs by outputs) and biases
Tap = Callable[[int, Jets, Jets], Jets]  # hears each layer's depth, inputs and sums, and hands the sums on


def _activation(library: Any, name: str, value: Any, order: int) -> list[Any]:
    """The activation and its derivatives up to an order."""
    if name == "sin":
        sine, cosine = library.sin(value), library.cos(value)
        return [(sine, cosine, -sine, -cosine)[count % 4] for count in range(order + 1)]
    if name == "sigmoid":
        slopes = _activation(library, "tanh", value / 2, order)
        return [(slopes[0] + 1) / 2, *(slope / 2 ** (count + 2) for count, slope in enumerate(slopes[1:]))]
    slopes = [library.tanh(value)]
    if order:
        slopes.append(1 - slopes[0] * slopes[0])
    for count in range(1, order):  # differentiate t' = 1 - t^2, pairing the equal terms
        terms = [
            -comb(count, low) * (1 if 2 * low == count else 2) * slopes[low] * slopes[count - low]
            for low in range(count // 2 + 1)
        ]
        slopes.append(sum(terms[1:], terms[0]))
    return slopes


def scaled_inputs(points: Array, box: Box) -> Array:
    return (points - np.mean(box, axis=1)) * (2 / lengths(box))


def radial_input(inputs: Any, box: Box, axes: Sequence[int]) -> Jets:
    """The squared distance from the middle along some axes, standardised; and its derivatives."""
    zero, factor = (0,) * len(box), 2 / len(axes) ** 0.5
    found = {zero: factor * ((inputs[:, list(axes)] ** 2).sum(1) - len(axes) / 3)[:, None]}
    for axis, rate in zip(axes, (2 / lengths(box)[list(axes)]).tolist(), strict=True):
        found[replaced(zero, axis, 1)] = 2 * factor * rate * inputs[:, axis, None]
        found[replaced(zero, axis, 2)] = 2 * factor * rate**2
    return found


def hidden_jets(
    library: Any,
    inputs: Any,
    box: Box,
    layers: Sequence[Layer],
    activation: str,
    alphas: Sequence[Alpha],
    radial: Jets | None = None,
    tap: Tap = lambda depth, given, sums: sums,
    pool: Sequence[Alpha] = (),
) -> Jets:
    """The last hidden layer and its derivatives, for inputs scaled to [-1, 1]. `radial` is one further input.

    Of the second derivatives in `pool`, only the first is given, and it holds their mean.
    """
    needed = [each for each in closure(alphas) if each not in pool[1:]]
    zero = (0,) * len(box)
    weights, biases = layers[0]
    jets = {replaced(zero, axis, 1): weights[axis] * (2 / (high - low)) for axis, (low, high) in enumerate(box)}
    jets[zero] = inputs @ weights[: len(box)] + biases
    for alpha in radial.keys() & needed if radial else ():
        assert radial
        jets[alpha] = jets.get(alpha, 0.0) + radial[alpha] * weights[-1]
    for depth in range(len(layers)):
        given = jets if depth else {zero: inputs}
        if depth:
            jets = {alpha: value @ layers[depth][0] for alpha, value in jets.items()}
            jets[zero] = jets[zero] + layers[depth][1]
        jets = tap(depth, given, jets)
        slopes = _activation(library, activation, jets[zero], max(map(sum, needed)))
        jets = compose_pooled(slopes, jets, alphas if depth == len(layers) - 1 else needed, pool)
    return jets


@dataclass(frozen=True)
class Network:
    """The units of a network's last hidden layer."""

    box: Box
    layers: tuple[Layer, ...]
    activation: str = "tanh"
    radial: tuple[int, ...] = ()  # the axes of `radial_input`, which ridges would need a unit for each axis to form

    @property
    def count(self) -> int:
        return len(self.layers[-1][1])

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        inputs = scaled_inputs(points, self.box)
        radial = radial_input(inputs, self.box, self.radial) if self.radial else None
        return hidden_jets(np, inputs, self.box, self.layers, self.activation, alphas, radial)


def fixed_units(box: Box, count: int, spread: float, seed: int) -> Network:
    """One layer of random tanh units, the first of them constant."""
    values = np.random.default_rng(seed).uniform(-spread, spread, (len(box) + 1, count))
    values[:, 0] = [0] * len(box) + [1]
    return Network(box, ((values[:-1], values[-1]),))
