"""Units that are singular at a corner or inside a hole."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from cmfn_cli.arrays import Alpha, Array
from cmfn_cli.model.jets import Jets, closure, compose, multiply
from cmfn_cli.model.legendre import tables

if TYPE_CHECKING:
    from cmfn_cli.trial.singular import Hole, Wedge

_POWER, _LOG, _LOG_MODULUS = 0, 1, 2
_REAL, _IMAGINARY = 0, 1


def _on_axes(alphas: Sequence[Alpha], axes: Sequence[int]) -> dict[Alpha, Alpha | None]:
    """Each derivative in terms of some axes alone; None if it takes another."""
    own = {alpha: tuple(alpha[axis] for axis in axes) for alpha in alphas}
    return {alpha: part if sum(part) == sum(alpha) else None for alpha, part in own.items()}


@dataclass(frozen=True)
class PlaneTerms:
    """Real and imaginary parts of ζ^a · conj(ζ)^b, each times 1, log ζ or log |ζ|."""

    axes: tuple[int, ...]
    point: Array
    frame: Array  # ζ = frame·(x - point), divided by 1 + ζ/cut if there is a cut
    cut: float
    terms: Array  # a row for each complex term: a, b, and the kind of logarithm
    parts: Array  # the units, as indices into the terms' real and imaginary parts side by side

    @property
    def count(self) -> int:
        return len(self.parts)

    def _logarithm(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        zeta = ((points[:, self.axes] - self.point) @ self.frame)[:, None]
        zeta[np.abs(zeta) < 1e-30] = 1e-30
        jets = {}
        for alpha in alphas:
            if order := sum(alpha):
                slope = zeta**-order - ((zeta + self.cut) ** -order if self.cut else 0)
                jets[alpha] = (-1) ** (order - 1) * math.factorial(order - 1) * np.prod(self.frame**alpha) * slope
            else:
                jets[alpha] = np.log(zeta / (1 + zeta / self.cut) * (1 + 1 / self.cut) / 2 if self.cut else zeta)
        return jets

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        wanted = _on_axes(alphas, self.axes)
        own = [alpha for alpha in wanted.values() if alpha is not None] or [(0, 0)]
        needed = closure(own)
        logarithm = self._logarithm(points, needed)
        first, second, kind = self.terms.T
        exponent = {alpha: value * first + value.conj() * second for alpha, value in logarithm.items()}
        powers = compose(
            [np.exp(exponent[0, 0])] * (1 + max(map(sum, needed))), exponent, needed if kind.any() else own
        )
        if kind.any():
            factor = {alpha: v.real * (kind != _POWER) + 1j * v.imag * (kind == _LOG) for alpha, v in logarithm.items()}
            factor[0, 0] += kind == _POWER
            powers = multiply(powers, factor, own)
        zero = np.zeros((len(points), self.count))
        return {
            alpha: zero if part is None else powers[part].view(float)[:, self.parts] for alpha, part in wanted.items()
        }


@dataclass(frozen=True)
class SolidTerms:
    """Monomials over odd powers of the distance from a centre: the multipoles and their relatives."""

    axes: tuple[int, ...]
    point: Array
    radius: float
    terms: Array  # a row for each: three exponents, and the power of the distance

    @property
    def count(self) -> int:
        return len(self.terms)

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        wanted = _on_axes(alphas, self.axes)
        needed = closure([alpha for alpha in wanted.values() if alpha is not None] or [(0, 0, 0)])
        offsets = (points[:, self.axes] - self.point) / self.radius

        def monomials(exponents: Array, alpha: Alpha) -> Array:
            value = np.ones((len(points), len(exponents)))
            for axis, order in enumerate(alpha):
                falling = np.prod(exponents[:, axis, None] - np.arange(order), axis=1) / self.radius**order
                value *= falling * offsets[:, axis, None] ** np.maximum(exponents[:, axis] - order, 0)
            return value

        square = {alpha: monomials(2 * np.eye(3, dtype=int), alpha).sum(axis=1, keepdims=True) for alpha in needed}
        half = self.terms[:, 3] / 2
        slopes = [
            np.prod(half[:, None] - np.arange(order), axis=1) * square[0, 0, 0] ** (half - order)
            for order in range(1 + max(map(sum, needed)))
        ]
        jets = multiply(
            {alpha: monomials(self.terms, alpha) for alpha in needed}, compose(slopes, square, needed), needed
        )
        return {alpha: 0 * jets[0, 0, 0] if part is None else jets[part] for alpha, part in wanted.items()}


@dataclass(frozen=True)
class Varying:
    """Singular units in space, each times the Legendre polynomials of one more coordinate."""

    units: PlaneTerms | SolidTerms
    axis: int
    edges: Array
    degree: int

    @property
    def count(self) -> int:
        return self.units.count * (self.degree + 1)

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        flat = {alpha: tuple(order * (axis != self.axis) for axis, order in enumerate(alpha)) for alpha in alphas}
        spots, spot = np.unique(points[:, self.units.axes], axis=0, return_index=True, return_inverse=True)[1:]
        space = self.units.jets(points[spots], list(set(flat.values())))
        time = tables(self.edges, self.degree, points[:, self.axis], [alpha[self.axis] for alpha in alphas])
        return {
            alpha: (space[flat[alpha]][spot, :, None] * time[alpha[self.axis]][:, None, :]).reshape(len(points), -1)
            for alpha in alphas
        }


def _plane_terms(
    axes: tuple[int, ...], point: Array, frame: Array, cut: float, chosen: set[tuple[float, int, int, int]]
) -> PlaneTerms:
    """`chosen` holds (a, b, kind of logarithm, part); parts that are identically zero are left out."""
    kept = sorted(term for term in chosen if term[0] != term[1] or term[2] == _LOG or term[3] == _REAL)
    terms = list(dict.fromkeys(term[:3] for term in kept))
    parts = [2 * terms.index(term[:3]) + term[3] for term in kept]
    return PlaneTerms(axes, point, frame, cut, np.array(terms, dtype=float).reshape(-1, 3), np.array(parts, dtype=int))


def wedge_units(wedge: Wedge, axes: tuple[int, ...], harmonic: float, mixed: float, lowest: int | None) -> PlaneTerms:
    """Terms that vanish at the corner up to the power `harmonic`, or `mixed` for those that are not harmonic.

    In a system, `lowest` is the power of the distance from which flow-like terms such as conj(ζ)/ζ start.
    """
    exponents = (np.arange(1, 2 * harmonic + 2) - wedge.shift) * np.pi / wedge.angle
    chosen = set()
    for exponent, extra, conjugate in product(exponents, range(int(harmonic) + 1), range(int(mixed) + 1)):
        free = not conjugate and (wedge.cut or not extra)
        if exponent + extra + conjugate <= (harmonic if free else mixed + exponents[0] % 1):
            whole = abs(exponent - round(exponent)) < 1e-7
            term = (
                (round(exponent) + extra, conjugate, _LOG)
                if whole
                else (round(exponent + extra, 14), conjugate, _POWER)
            )
            chosen |= {(*term, _REAL), (*term, _IMAGINARY)}
    if wedge.jumps:
        chosen.add((0, 0, _LOG, _IMAGINARY))
    for first, second, part in product(range(-3, int(mixed) + 1), range(int(mixed) + 3), (_REAL, _IMAGINARY)):
        power = first + second
        if first >= 0 and 0 < power <= mixed and (wedge.jumps or lowest is not None):
            chosen.add((first, second, _LOG, part))
        if (
            lowest is not None
            and lowest <= power <= mixed
            and (first < 0 or (power == 0 and (part or lowest < 0 or not wedge.jumps)))
        ):
            chosen.add((first, second, _POWER if first < 0 else _LOG, part))
    return _plane_terms(axes, wedge.point, wedge.frame, wedge.cut, chosen)


def hole_units(hole: Hole, axes: tuple[int, ...], harmonic: int, mixed: int) -> PlaneTerms | SolidTerms:
    if len(axes) == 3:
        terms = [
            (*exponents, 2 * (lift - sum(exponents)) - 1)
            for exponents in product(range(harmonic // 2 + 1), repeat=3)
            for lift in range(mixed + 1)
            if sum(exponents) + 2 * lift <= harmonic // 2
        ]
        return SolidTerms(axes, hole.point, hole.radius, np.array(terms))
    chosen: set[tuple[float, int, int, int]] = set()
    for first, second, part in product(
        range(-harmonic, mixed + 1), range(-min(mixed, 2), mixed + 1), (_REAL, _IMAGINARY)
    ):
        if first <= min(second, -1) and (second == 0 or abs(second) * 2 - first <= harmonic):
            chosen.add((first, second, _POWER, part))
        if first >= second >= 0:
            chosen.add((first, second, _LOG_MODULUS, part))
    return _plane_terms(axes, hole.point, np.array([1, 1j]) / hole.radius, 0.0, chosen)


def vanishing_units(hole: Hole, axes: tuple[int, ...], degree: int) -> PlaneTerms:
    """Polynomials times log |ζ|, which vanish on a round hole's rim without any help from w."""
    powers = product(range(degree + 1), range(degree + 1), (_REAL, _IMAGINARY))
    chosen = {(float(first), second, _LOG_MODULUS, part) for first, second, part in powers if first >= second}
    return _plane_terms(axes, hole.point, np.array([1, 1j]) / hole.radius, 0.0, chosen)
