"""The function that the linearised problem answers to most, found by inverse iteration with a network of its own.

A weakly driven mode near resonance leaves almost no residual, and the solution's network may be unable to express it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, rms
from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.solver.outcome import Fault
from cmfn_cli.spaces.homogeneous import homogeneous
from cmfn_cli.spaces.scattered import Sample, Sampler
from cmfn_cli.studies.many.growth import first_widths, larger
from cmfn_cli.training.trainer import Trainer
from cmfn_cli.training.weights import random_weights

_MOST_ROUNDS, _STEPS, _POINTS_PER_WEIGHT = 14, 4, 3.0
_PULL = 0.3  # toward the last function, over its residual: a round favours a resonant mode twelvefold
_SETTLED, _LEAST_ROUNDS = 0.85, 5  # the share of its residual that two more rounds leave
_NEAR = 0.02  # the mode's residual over its terms without derivatives; a network cannot be trusted to resolve less
SINGULAR = 1e-5  # and over the size of all its terms
NEARLY_SINGULAR = Fault(
    "not_unique",
    "the problem is singular, or too nearly so for a network: some function can be added to the solution at almost no"
    " cost in the equations and conditions. Look for a resonance, or for a missing value.",
)


class Mode(NamedTuple):
    residual: float  # for an N of its usual size
    is_singular: bool


def _imitation(sampler: Sampler, count: int, target: Patch) -> tuple[Sample, float]:
    """Rows that draw w N toward the target's, brought to the usual size; and the size that that had."""
    sample = sampler.imitating(count, target)
    sample.factors = sample.factors / np.sqrt(sampler.mean_squares)[:, None]
    gaps: Array = sample.factors * list(sample.lifts.values())
    size = max(rms(gaps) * gaps.size**0.5, 1e-300)
    sample.lifts = {jet: values / size for jet, values in sample.lifts.items()}
    return sample, size


def weakest_mode(sampler: Sampler, about: Fields, like: Trainer) -> Mode:
    """`like` lends its inputs and its device."""
    task, networks = sampler.task, like.networks
    widths = larger(first_widths(networks.inputs, len(task.unknowns)))
    weights = [random_weights(networks.inputs, widths, sampler.generator) for _ in task.unknowns]
    trainer = Trainer(task, replace(networks, widths=widths), weights, sampler.scales, like.device)
    count = int(_POINTS_PER_WEIGHT * trainer.networks.count / len(task.unknowns))
    found = list[float]()
    for _ in range(_MOST_ROUNDS):
        drawn = sampler.draw(count, about)
        rows = [homogeneous(each, about) for each in drawn]
        imitation, size = _imitation(sampler, count, trainer.patch())
        found.append(float(np.linalg.norm(trainer.residual(rows))) / size)
        feeding = float(np.linalg.norm(trainer.residual([homogeneous(each, about, True) for each in drawn]))) / size
        if found[-1] < max(SINGULAR, _NEAR * feeding * task.problem.is_steady):
            return Mode(found[-1], True)
        if len(found) >= _LEAST_ROUNDS and min(found[-2:]) > _SETTLED * min(found[:-2]):
            break
        imitation.factors = imitation.factors * _PULL * found[-1]
        batch = trainer.batch([*rows, imitation])
        for _ in range(_STEPS):
            trainer.step(batch)
    return Mode(min(found), False)
