"""Equations min(a, b) = 0 or max(a, b) = 0, in which a has a derivative along the march and b has none.

Newton's method on the kink moves the free boundary by one point a step. Rounded off by a share of the residual
(Chen and Harker, 1993), it takes a few steps on any mesh.
"""

import numpy as np
import sympy as sp

from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tensor.space import time_order
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.piecewise import kink_factor
from cmfn_cli.symbolic.symbols import Expr, Where, jets_in

KINK_WIDTH = sp.Symbol("&rounding")


def wavenumber(axis: int) -> Expr:
    """Stands for that of the shortest wave which the cell or the window can hold."""
    return sp.Symbol(f"&wavenumber{axis}")


def _relative(branch: Expr) -> Expr:
    """Divided by its response to that wave, so that both branches are in the units of the unknown."""
    waves = (sp.Mul(*(wavenumber(axis) ** k for axis, k in enumerate(jet.alpha))) for jet in jets_in(branch))
    terms = (partial(branch, jet.symbol) * wave for jet, wave in zip(jets_in(branch), waves, strict=True))
    return branch / sp.sqrt(sp.Add(*(term**2 for term in terms)))


def branches(task: Task, residual: Expr) -> tuple[Expr, Expr] | None:
    """Both must be positive or zero."""
    if not isinstance(kink := residual.as_coeff_Mul()[1], Where):
        return None
    _, above, below = kink.args
    sign = -int(np.sign(kink_factor(kink) or 0))
    evolves = [any(time_order(task, jet) for jet in jets_in(each)) for each in (above, below)]
    if not sign or sum(evolves) != 1:
        return None
    return (sign * above, sign * below) if evolves[0] else (sign * below, sign * above)


def rounded(task: Task, residual: Expr) -> Expr:
    if not (found := branches(task, residual)):
        return residual
    evolution, gap = map(_relative, found)
    return (evolution + gap - sp.sqrt((evolution - gap) ** 2 + 4 * KINK_WIDTH**2)) / 2
