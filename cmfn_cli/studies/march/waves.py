"""The modes of a partial differential equation, from waves in its frozen coefficients."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from cmfn_cli.arrays import Array, alpha_along, lengths, placed
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.modes import REGROWTH, Modes, Pumping
from cmfn_cli.symbolic.calculus import partial, partials
from cmfn_cli.symbolic.dispersion import Slopes, exponents, growth_rates
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, axes_in, constant_values, jets_in

_POINTS, _WAVES = 32, 10  # at which the growth of waves is worked out
_DENSE_POINTS = 400  # among which the peaks of a medium are sought
_HALF_WAVES = (1, 2)  # across the box, in the longest waves that fixed and periodic sides allow
_PATTERN_WAVES = np.geomspace(1, 3000, 20)  # radians across the box, among which a pattern is sought
_ZOOMS, _DISTINCT = 2, 0.05  # on a hump in the rates of waves; and the share by which two rates differ in earnest


def fastest_wave(exponents_at: Callable[[Array], Array], numbers: Array) -> tuple[float, Array]:
    """The longest wave that grows about as fast as any, and its exponents. A narrow band may lie between numbers."""
    for zooms in range(_ZOOMS + 1):
        rates = growth_rates((found := exponents_at(numbers)).swapaxes(0, 1))
        humps = 1 + np.flatnonzero(rates[1:-1] - _DISTINCT * np.abs(rates[1:-1]) > np.maximum(rates[:-2], rates[2:]))
        if not len(humps) or zooms == _ZOOMS:
            break
        top = humps[rates[humps].argmax()]
        closer = np.linspace(numbers[top - 1], numbers[top + 1], len(numbers))
        numbers = np.union1d(numbers.take(np.r_[rates.argmax(), top, -1]), closer)
    first = int(np.argmax(rates >= rates.max() - _DISTINCT * abs(rates.max())))
    return numbers[first], found[:, [first]]


def _robin_sides(task: Task) -> Iterator[tuple[int, float, Expr]]:
    """The axis, the outward direction, and the outward slope over the value; if the state has no say in it."""
    box = task.problem.box
    for condition in task.problem.conditions:
        for value in (jet for jet in jets_in(condition.residual) if len(jet.place) == 1 and not any(jet.alpha)):
            ((axis, end),) = value.place
            slope = value._replace(alpha=alpha_along(axis, 1, len(box)))
            if axis != task.marched and end in box[axis] and slope in jets_in(condition.residual):
                ratio = -partial(condition.residual, value.symbol) / partial(condition.residual, slope.symbol)
                outward = 1.0 if end == box[axis][1] else -1.0
                yield from [] if jets_in(ratio) else [(axis, outward, outward * ratio)]


class Waves:
    def __init__(self, task: Task, direction: int) -> None:
        assert task.marched is not None
        self.task, self.axis, self.direction = task, task.marched, direction
        self._spans = lengths(task.problem.box)
        self._in_space = np.arange(len(self._spans)) != self.axis
        self._length = self._spans[self._in_space].max()
        self._sides = list(_robin_sides(task))
        self._slopes = list(map(partials, task.residuals))
        plain = (slope for each in self._slopes for jet, slope in each.items() if not any(jet.alpha))
        self._is_uneven = any(set(axes_in(slope)) - {self.axis} for slope in plain)
        self._may_ring = task.problem.orders[:, self.axis].sum() > 1
        self._pumping = Pumping(task)

    @functools.cached_property
    def _dense(self) -> Array:
        return self.task.problem.domain.sample(_DENSE_POINTS)

    def modes(self, slopes: Slopes, shape: tuple[int, ...], wavenumber: float, fields: Fields, time: float) -> Modes:
        """Of the waves up to this number. The slopes are at the cells' points, and the fields hold at that time.

        Modes are to be followed unseen only if they oscillate: one that merely decays is damped too little, and by the
        two runs differently. They are those of any one place; and in the usual medium, the longest waves, those bound
        to a side, and the fastest growing.
        """
        sampled = self._with_peaks(_sampled(slopes, shape), fields, time)
        numbers = np.r_[0.0, np.geomspace(1 / self._length, wavenumber, _WAVES)]
        number, fastest = fastest_wave(functools.partial(self._along, self._in_space, sampled), numbers)
        pattern = self._pattern(medium := _usual(slopes))
        wavevectors = [pattern, *np.outer(_HALF_WAVES, np.pi * self._in_space / self._spans), *self._bound(time)]
        if number < numbers[-1]:  # growth that rises on to the shortest waves comes of freezing a medium that varies
            wavevectors.append(number * self._in_space)
        usual = self.direction * exponents(medium, self.axis, np.array(wavevectors))
        rate = max(growth_rates(fastest).max(), growth_rates(usual).max(), 0.0)
        found = np.append(usual, self._along(self._in_space, sampled, np.zeros(1)) if self._may_ring else [])
        found = found[np.abs(found.imag) > np.maximum(-found.real, 0.0)]
        turning = np.minimum(found.real, np.abs(found.imag)) + 1j * found.imag  # the rate speaks for the rest
        modes = Modes.of(rate, turning, self._spans[self.axis], self.pumping(time))
        return modes._replace(pattern=float(np.linalg.norm(pattern)))

    def pumping(self, time: float) -> float:
        return self._pumping.at(time) if self._may_ring else 0.0

    def _with_peaks(self, sampled: Slopes, fields: Fields, time: float) -> Slopes:
        """Where all is quiet the cells are wide, and their points may miss the spot at which a medium feeds a mode."""
        if not self._is_uneven:
            return sampled
        points = placed(self._dense, [(self.axis, time)])
        dense = [
            {jet: evaluate(slope, fields, points, self.task.constants) for jet, slope in each.items()}
            for each in self._slopes
        ]
        chosen = _extremes(dense, (len(points),))
        pairs = zip(sampled, dense, strict=True)
        return [{jet: np.r_[own[jet], more[jet][chosen]] for jet in own} for own, more in pairs]

    def _pattern(self, usual: Slopes) -> Array:
        """The wavevector that the usual state would grow into, however coarse the cells; zero if there is none."""
        axes = np.eye(len(self._spans))[self._in_space]
        numbers = np.r_[0.0, _PATTERN_WAVES / self._length]
        best, least = 0 * self._spans, REGROWTH / self._spans[self.axis]
        for heading in np.unique([*axes, axes.sum(axis=0)], axis=0):
            number, found = fastest_wave(functools.partial(self._along, heading, usual), numbers)
            if (rate := growth_rates(found).max()) > least and number < numbers[-1]:
                best, least = number * heading, rate
        return best

    def _along(self, heading: Array, slopes: Slopes, numbers: Array) -> Array:
        return self.direction * exponents(slopes, self.axis, np.outer(numbers, heading))

    def _bound(self, time: float) -> Iterator[Array]:
        """The imaginary wavevectors of the layers that a side feeds, if its flux rises with the value."""
        for axis, outward, ratio in self._sides:
            points = placed(self._dense[:_POINTS], [(self.axis, time)])
            if (gain := np.max(Evaluator(points)(ratio, constant_values(self.task.constants)))) > 0:
                steepness = np.sqrt(gain**2 + 2 * gain / self._spans[axis])  # a bound, even if both sides feed it
                yield -1j * outward * steepness * (np.arange(len(self._spans)) == axis)


def _usual(slopes: Slopes) -> Slopes:
    return [{jet: np.median(slope)[None] for jet, slope in each.items()} for each in slopes]


def _extremes(slopes: Slopes, shape: tuple[int, ...]) -> list[int]:
    """The points at which each factor of an unknown's own value is greatest and least."""
    plain = (slope for each in slopes for jet, slope in each.items() if not any(jet.alpha) and np.ptp(slope) > 0)
    return [int(pick(np.broadcast_to(slope, shape))) for slope in plain for pick in (np.argmin, np.argmax)]


def _sampled(slopes: Slopes, shape: tuple[int, ...]) -> Slopes:
    varies = any(np.ptp(slope) > 0 for each in slopes for slope in each.values())
    spread = np.linspace(0, np.prod(shape) - 1, _POINTS if varies else 1).astype(int)
    chosen = np.unravel_index(np.unique([*spread, *_extremes(slopes, shape)]), shape)
    return [{jet: np.broadcast_to(slope, shape)[chosen] for jet, slope in each.items()} for each in slopes]
