"""A network for each unknown, with all their weights in one vector."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from cmfn_cli.arrays import Alpha, Array, Box, replaced
from cmfn_cli.model.jets import Jets, closure
from cmfn_cli.model.network import hidden_jets, radial_input


class _Tap(NamedTuple):
    """What one layer was given, and the sums that it formed, for the value and each derivative."""

    weights: slice  # in the vector; its biases follow
    inputs: Jets
    sums: Jets
    rates: Jets  # of a first layer: the one input that each first derivative has, and its size
    radial: Jets  # and its last input, if that is the radial one


@dataclass
class Tape:
    """Each point has sums of its own. So one backward pass to those gives each point's gradient for all weights."""

    taps: list[_Tap] = field(default_factory=list)

    def add_rows(self, values: torch.Tensor, rows: torch.Tensor) -> None:
        """Adds the derivatives of the values, one for each point, with respect to the weights."""
        sums = [each for tap in self.taps for each in tap.sums.values()]
        slopes = iter(torch.autograd.grad(values.sum(), sums, retain_graph=True, allow_unused=True))
        for tap in self.taps:
            own = {alpha: slope for alpha, slope in zip(tap.sums, slopes, strict=False) if slope is not None}
            if not own:
                continue
            block = rows[:, tap.weights].unflatten(1, (-1, next(iter(own.values())).shape[1]))
            if dense := [alpha for alpha in own if alpha in tap.inputs]:
                given = torch.stack([tap.inputs[alpha].detach() for alpha in dense], dim=2)
                block[:, : given.shape[1]] += given @ torch.stack([own[alpha] for alpha in dense], dim=1)
            for alpha in own.keys() & tap.rates.keys():
                axis, rate = tap.rates[alpha]
                block[:, axis] += rate * own[alpha]
            for alpha in own.keys() & tap.radial.keys():
                block[:, -1] += tap.radial[alpha] * own[alpha]
            if (value := next((slope for alpha, slope in own.items() if not any(alpha)), None)) is not None:
                rows[:, tap.weights.stop : tap.weights.stop + value.shape[1]] += value


@dataclass(frozen=True)
class Perceptrons:
    box: Box  # that the inputs map to [-1, 1]
    activation: str
    widths: tuple[int, ...]
    unknowns: int
    radial: tuple[int, ...] = ()

    @property
    def inputs(self) -> int:
        return len(self.box) + bool(self.radial)

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        sizes = zip([self.inputs, *self.widths], [*self.widths, 1], strict=True)
        return [shape for inputs, outputs in sizes for shape in ((inputs, outputs), (outputs,))]

    @cached_property
    def _spans(self) -> list[list[slice]]:
        ends = np.cumsum([0, *map(np.prod, self._shapes * self.unknowns)]).tolist()
        spans = list(map(slice, ends[:-1], ends[1:]))
        own = len(self._shapes)
        return [spans[start : start + own] for start in range(0, len(spans), own)]

    @cached_property
    def _rates(self) -> Jets:
        zero = (0,) * len(self.box)
        return {replaced(zero, axis, 1): (axis, 2 / (high - low)) for axis, (low, high) in enumerate(self.box)}

    @property
    def count(self) -> int:
        return int(self._spans[-1][-1].stop)

    def split(self, vector: Array) -> list[list[Array]]:
        """For each unknown, in the form of `weights.py`."""
        shapes = [*self._shapes[:-2], (-1,), (1,)]
        return [[vector[span].reshape(shape) for span, shape in zip(own, shapes, strict=True)] for own in self._spans]

    def jets(
        self,
        vector: torch.Tensor,
        unknown: int,
        inputs: torch.Tensor,
        alphas: Sequence[Alpha],
        tape: Tape | None,
        pool: Sequence[Alpha] = (),
    ) -> Jets:
        """Each second derivative in `pool` gets the mean of them all, which is far cheaper."""
        spans = self._spans[unknown]
        needed = closure(alphas)
        zero = (0,) * len(self.box)
        *arrays, output, bias = (vector[span].view(shape) for span, shape in zip(spans, self._shapes, strict=True))

        radial = radial_input(inputs, self.box, self.radial) if self.radial else {}
        radial |= {pool[0]: np.mean([radial.get(each, 0.0) for each in pool])} if pool and radial else {}

        def tapped(depth: int, given: Jets, sums: Jets) -> Jets:
            if tape is None:
                return sums
            if not depth:
                sums = {a: sums[a].expand_as(sums[zero]).requires_grad_() for a in needed if a in sums}
            tape.taps.append(_Tap(spans[2 * depth], given, sums, *(({}, {}) if depth else (self._rates, radial))))
            return sums

        layers = list(zip(arrays[::2], arrays[1::2], strict=True))
        last = hidden_jets(torch, inputs, self.box, layers, self.activation, alphas, radial, tapped, pool)
        sums = {alpha: value @ output if any(alpha) else value @ output + bias for alpha, value in last.items()}
        found = {alpha: value[:, 0] for alpha, value in tapped(len(layers), last, sums).items()}
        return found | dict.fromkeys(pool, found[pool[0]]) if pool else found
