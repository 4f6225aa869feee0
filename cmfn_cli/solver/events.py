"""Where an expression of the solution, along one coordinate, changes sign. No excursion is too narrow to be found."""

from collections.abc import Mapping

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields, by_place
from cmfn_cli.symbolic.boxes import Boxes, crowded, sampled_range
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.intervals import Enclosure, Range, coordinate_ranges
from cmfn_cli.symbolic.symbols import Expr, Jet, jets_in
from cmfn_cli.symbolic.zeros import TooManySwitches

_MOST_BOXES = 20_000
_STRAIGHT = 0.2  # of the rise across three samples: with less bend, a parabola has no extreme in their box
_PASSES = 4  # on a bracket, after which the secant is exact to rounding
_SECTIONS = 128  # of a bracket in one pass; each pass costs the same for few points as for many


class Along:
    """An expression of some fields, as a function of their one coordinate."""

    def __init__(self, expression: Expr, fields: Fields, constants: Mapping[Expr, Array]) -> None:
        self.expression, self.fields, self.constants = expression, fields, constants

    def _jets(self, points: Array) -> dict[Expr, Array]:
        return {
            Jet(unknown, alpha).symbol: value
            for (unknown, _), alphas in by_place(jets_in(self.expression)).items()
            for alpha, value in self.fields.jets(unknown, points, alphas).items()
        }

    def __call__(self, positions: Array) -> Array:
        return Evaluator(positions[:, None])(self.expression, {**self.constants, **self._jets(positions[:, None])})

    def signs(self, edges: Array, noise: float) -> tuple[Array, Array]:
        """Positions, with the sign at each, between which the expression does not pass from beyond the noise on one
        side to beyond it on the other. The fields must be nearly quadratic between the edges."""
        pending = Boxes.between([edges])
        positions = [edges[[0, -1]]]
        values = [self(edges[[0, -1]])]
        while pending.size:
            if pending.size > _MOST_BOXES:
                raise TooManySwitches
            jets = self._jets(points := pending.samples((0,)))
            positions.append(points[:, 0])
            values.append(Evaluator(points)(self.expression, {**self.constants, **jets}))
            ranges = coordinate_ranges(*pending) | {name: Range(value, value) for name, value in self.constants.items()}
            bounds = Enclosure(ranges | {name: sampled_range(v, 1, (0,)) for name, v in jets.items()})(self.expression)
            seen = sampled_range(values[-1], 1, (0,))
            # Where nothing is wild the samples tell more than the enclosure, whose terms may cancel.
            tame = np.max(np.broadcast_to(bounds.wild, (1, pending.size)), axis=0) <= noise
            low = np.where(tame, seen.low, bounds.low)
            high = np.where(tame, seen.high, bounds.high)
            samples = values[-1].reshape(pending.size, -1)
            unseen = (low < -noise) & (samples.min(axis=1) >= -noise) | (high > noise) & (samples.max(axis=1) <= noise)
            bend = np.abs(np.diff(samples, 2)[:, 0])
            rise = np.abs(samples[:, -1] - samples[:, 0])
            monotone = tame & (bend < _STRAIGHT * rise)  # then the neighbours' samples show any crossing
            pending = pending.take(unseen & ~monotone & pending.divisible[:, 0])
            pending = pending.split(np.ones((pending.size, 1), dtype=bool))[0]
        order = np.argsort(found := np.concatenate(positions))
        sizes = np.concatenate(values)[order]
        return found[order], np.where(np.abs(sizes) > noise, np.sign(sizes), 0.0)

    def first_negative(self, edges: Array, noise: float, direction: int) -> float | None:
        """Where it first falls below the noise, going that way: the start, if it was never above."""
        positions, signs = (each[::direction] for each in self.signs(edges, noise))
        if not (signs < 0).any():
            return None
        held = np.flatnonzero(signs[: (beyond := int(np.argmax(signs < 0)))] > 0)
        return self.root(positions[held[-1]], positions[beyond]) if len(held) else float(edges[::direction][0])

    def root(self, inside: float, beyond: float) -> float:
        """The last place before `beyond` at which the sign is still that at `inside`."""
        for _ in range(_PASSES):
            values = self(positions := np.linspace(inside, beyond, _SECTIONS + 1))
            last = np.flatnonzero(values[:-1] * values[0] > 0).max(initial=0)
            inside, beyond = positions[last : last + 2]
            before, after = values[last : last + 2]
        return float(inside + (beyond - inside) * (before / (before - after) if before * after < 0 else 1.0))


def crowded_edges(edges: Array, parts: int) -> Array:
    """Each cell cut into parts that crowd toward its ends, on which a polynomial of about that degree is quadratic."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * crowded(parts)[:-1]
    return np.unique(np.clip(np.r_[inner.ravel(), edges], edges[0], edges[-1]))
