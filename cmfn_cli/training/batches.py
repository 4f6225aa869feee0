"""Residuals at one set of points, and their Jacobian, as functions of all the weights."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
import torch

from cmfn_cli.arrays import Alpha, Array, placed
from cmfn_cli.model import stencil
from cmfn_cli.model.network import scaled_inputs
from cmfn_cli.spaces.scattered import Sample
from cmfn_cli.symbolic import calculus
from cmfn_cli.symbolic.symbols import Expr, Jet, jets_in
from cmfn_cli.training.perceptrons import Perceptrons, Tape
from cmfn_cli.training.tensors import TensorEvaluator, as_tensor


@lru_cache(100)
def _pool(residuals: tuple[Expr, ...], unknown: int) -> tuple[Alpha, ...]:
    """The most pure second derivatives of an unknown that the residuals take only through their sum."""
    jets = [jet for jet in jets_in(sp.Tuple(*residuals)) if jet.unknown == unknown]
    if any(jet.place or sum(jet.alpha) > 2 for jet in jets):
        return ()
    alike = defaultdict[tuple[Expr, ...], list[Alpha]](list)
    for jet in (jet for jet in jets if max(jet.alpha) == 2):
        alike[tuple(calculus.partial(each, jet.symbol) for each in residuals)].append(jet.alpha)
    return tuple(most) if len(most := max(alike.values(), key=len, default=[])) > 1 else ()


class _Rows:
    """One sample on the device."""

    def __init__(self, sample: Sample, networks: Perceptrons, scales: Array, device: torch.device) -> None:
        moved = partial(as_tensor, device=device)
        self.residuals = sample.residuals
        self.factors = moved(sample.factors)
        self.evaluate = TensorEvaluator(sample.evaluate, device)
        self.known = {node: moved(value) for node, value in sample.known.items()}
        self.lifts = {jet: moved(values) for jet, values in sample.lifts.items()}
        self.samplers = []
        for (unknown, place), terms in sample.stencils.items():
            points = placed(sample.site.points, place)
            inputs = {pins: moved(scaled_inputs(placed(points, pins), networks.box)) for pins in terms}
            scaled = {pins: {key: moved(c * scales[unknown]) for key, c in own.items()} for pins, own in terms.items()}
            is_product = list(terms) == [()] and not sample.known  # else N's derivatives are weighted unequally
            pool = _pool(tuple(self.residuals), unknown) if is_product else ()
            self.samplers.append((unknown, place, scaled, inputs, pool))

    def __call__(self, networks: Perceptrons, vector: torch.Tensor, tape: Tape | None) -> list[torch.Tensor]:
        values: dict[Expr, Any] = dict(self.known)
        for unknown, place, terms, inputs, pool in self.samplers:

            def reduced(pins: Any, alphas: Any, unknown: int = unknown, inputs: Any = inputs, pool: Any = pool) -> Any:
                return networks.jets(vector, unknown, inputs[pins], alphas, tape, pool)

            for alpha, value in stencil.apply(terms, reduced).items():
                jet = Jet(unknown, alpha, place)
                values[jet.symbol] = value + self.lifts[jet]
        found = self.evaluate.many(self.residuals, values)
        return [factor * each for factor, each in zip(self.factors, found, strict=True)]


class Batch:
    """`scales` multiply the networks' outputs."""

    def __init__(self, samples: Sequence[Sample], networks: Perceptrons, scales: Array, device: torch.device) -> None:
        self.networks = networks
        self.count = sum(np.size(each.factors) for each in samples)
        self._rows = [_Rows(sample, networks, scales, device) for sample in samples]

    def residual(self, vector: torch.Tensor) -> torch.Tensor:
        return torch.cat([each for rows in self._rows for each in rows(self.networks, vector, None)])

    def linearised(self, vector: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The residual and its Jacobian."""
        jacobian = vector.new_zeros((self.count, len(vector)))
        residuals = []
        start = 0
        for rows in self._rows:
            for residual in rows(self.networks, vector, tape := Tape()):
                tape.add_rows(residual, jacobian[start : (start := start + len(residual))])
                residuals.append(residual.detach())
        return torch.cat(residuals), jacobian
