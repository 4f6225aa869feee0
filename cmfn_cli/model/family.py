"""The solution of a family: a few of its members, weighted by polynomials in the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cmfn_cli.arrays import Alpha, Array, Box, placed
from cmfn_cli.model.fields import Fields, Function
from cmfn_cli.model.jets import Jets
from cmfn_cli.symbolic.series import chebyshev_products

if TYPE_CHECKING:
    from cmfn_cli.symbolic.symbols import Expr

_PRODUCTS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Family:
    """u(x, p) = G(x, p) + Σ c_k(p) (u_k(x) - G(x, p_k)), so that what G builds in still holds."""

    axes: tuple[int, ...]  # of the parameters
    box: Box  # their intervals
    lifts: tuple[Expr, ...]
    members: tuple[Fields, ...]  # of the other coordinates
    parameters: Array  # a row for each member
    degrees: Array  # a row for each product of Chebyshev polynomials
    coefficients: Array  # for each product and member

    def _weights(self, points: Array, alpha: Alpha) -> Array:
        distinct, which = np.unique(points[:, self.axes], axis=0, return_inverse=True)
        chunks = np.array_split(distinct, len(distinct) * len(self.degrees) // _PRODUCTS_AT_ONCE + 1)
        weights = [chebyshev_products(each, self.box, self.degrees, alpha) @ self.coefficients for each in chunks]
        return np.vstack(weights)[which.ravel()]

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        lift = Function(self.lifts[unknown])
        others = [k for k in range(points.shape[1]) if k not in self.axes]
        across = {alpha: tuple(alpha[axis] for axis in self.axes) for alpha in alphas}
        inner = {alpha: tuple(alpha[axis] for axis in others) for alpha in alphas}
        whole = {alpha: tuple(order * (axis in others) for axis, order in enumerate(alpha)) for alpha in alphas}
        weights = {own: self._weights(points, own) for own in set(across.values())}
        found = lift.jets(points, alphas)
        for index, (member, values) in enumerate(zip(self.members, self.parameters, strict=True)):
            own = member.jets(unknown, points[:, others], list(dict.fromkeys(inner.values())))
            lifted = lift.jets(placed(points, list(zip(self.axes, values, strict=True))), list(whole.values()))
            for alpha in found:
                found[alpha] = found[alpha] + weights[across[alpha]][:, index] * (
                    own[inner[alpha]] - lifted[whole[alpha]]
                )
        return found

    def __str__(self) -> str:
        solves, kept = len(self.degrees), len(self.members)
        return f"polynomials in the parameters through {solves:,} ordinary solves, as a blend of {kept}"
