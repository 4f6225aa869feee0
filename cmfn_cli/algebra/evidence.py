"""Linear least squares under a Gaussian prior whose scales the data choose (MacKay, Bayesian Interpolation, 1992)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Array

_ITERATIONS = 60
_DRAWS = 40  # of the scales, for the covariance


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass(frozen=True)
class Prior:
    """The logarithm of each coefficient's spread is `offsets + features @ scales`, with scales within bounds."""

    offsets: Array
    features: Array
    bounds: Array  # a row for each scale


class Regression:
    """targets = table @ coefficients + noise."""

    def __init__(self, table: Array, targets: Array) -> None:
        self.count = len(targets)
        reduced = _triangle(np.c_[table, targets])
        self.table, self.targets = reduced[:, :-1], reduced[:, -1]

    def posterior(self, spreads: Array, noise: float) -> "Posterior":
        stacked = np.block(
            [[self.table * spreads / noise, self.targets[:, None] / noise], [np.eye(len(spreads), len(spreads) + 1)]]
        )
        return Posterior(spreads, noise, self.count, _triangle(stacked))

    def _at(self, prior: Prior, scales: Array) -> "Posterior":
        """The last of the scales is the logarithm of the noise."""
        return self.posterior(np.exp(prior.offsets + prior.features @ scales[:-1]), float(np.exp(scales[-1])))

    def _cost(self, scales: Array, prior: Prior) -> tuple[float, Array]:
        found = self._at(prior, scales)
        variances = np.square(found.whitened_root).sum(axis=1)
        by_noise = (
            self.count - (len(variances) - variances.sum()) - (found.misfit - found.whitened_mean @ found.whitened_mean)
        )
        return -found.evidence, np.r_[(1 - variances - found.whitened_mean**2) @ prior.features, by_noise]

    def likeliest(self, prior: Prior, least_noise: float, starts: list[Array]) -> tuple[Array, "Posterior"]:
        """The scales with the greatest evidence, sought from each start."""
        from scipy.optimize import minimize

        bounds = np.vstack([prior.bounds, [np.log(least_noise), np.inf]])
        found = (
            minimize(
                self._cost,
                start.clip(*bounds.T),
                (prior,),
                "L-BFGS-B",
                True,
                bounds=bounds,
                options={"maxiter": _ITERATIONS, "ftol": 1e-7},
            )
            for start in starts
        )
        scales = min(found, key=lambda each: each.fun).x
        return scales, self._at(prior, scales)

    def scatter(self, prior: Prior, scales: Array, least_noise: float, generator: np.random.Generator) -> Array:
        """A root of the coefficients' mean squared distance from the likeliest, over all scales that the data allow."""
        bounds = np.vstack([prior.bounds, [np.log(least_noise), np.inf]])
        steps = 1e-3 * np.eye(len(scales))
        slope = self._cost(scales, prior)[1]
        curvature = np.array([self._cost(scales + step, prior)[1] - slope for step in steps]) / steps.max()
        strengths, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        jumps = directions / np.sqrt(np.maximum(strengths, 1.0))
        current = best = self._at(prior, scales)
        roots = []
        for _ in range(_DRAWS):  # Metropolis
            for _ in range(3):
                moved = scales + jumps @ generator.normal(size=len(scales))
                if (moved == moved.clip(*bounds.T)).all() or moved[-1] < bounds[-1, 0]:
                    moved = moved.clip(*bounds.T)
                    if (tried := self._at(prior, moved)).evidence - current.evidence > np.log(generator.uniform()):
                        scales, current = moved, tried
            roots += [current.root, (current.mean - best.mean)[:, None]]
        return _triangle(np.hstack(roots).T).T / _DRAWS**0.5


@dataclass(frozen=True)
class Posterior:
    """`factor` is the triangle of the whitened problem, with its right-hand side."""

    spreads: Array
    noise: float
    count: int
    factor: Array

    @cached_property
    def whitened_root(self) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(self.factor[:-1, :-1], np.eye(len(self.spreads)), check_finite=False)

    @property
    def whitened_mean(self) -> Array:
        return self.whitened_root @ self.factor[:-1, -1]

    @property
    def mean(self) -> Array:
        return self.spreads * self.whitened_mean

    @property
    def root(self) -> Array:
        """Of the covariance."""
        return self.spreads[:, None] * self.whitened_root

    @property
    def misfit(self) -> float:
        """To the data and the prior together, as a chi-square."""
        return float(self.factor[-1, -1] ** 2)

    @property
    def evidence(self) -> float:
        """Its logarithm, but for a constant."""
        return float(
            -self.misfit / 2 - np.log(np.abs(np.diag(self.factor)[:-1])).sum() - self.count * np.log(self.noise)
        )

    def distance(self, coefficients: Array) -> float:
        """From the mean, in standard errors."""
        return float(np.linalg.norm(self.factor[:-1, :-1] @ ((coefficients - self.mean) / self.spreads)))
