"""What is reported of a fitted function: its standard error, and where the data say little about it."""

from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, rms
from cmfn_cli.problem.sought import ERROR, of_own_arguments
from cmfn_cli.studies.fit.expansion import Expansion
from cmfn_cli.symbolic.functions import Exp
from cmfn_cli.symbolic.series import Series
from cmfn_cli.symbolic.symbols import Expr

_POINTS = {1: 120, 2: 36, 3: 16}  # along each argument, at which the standard error is worked out
# The share of a coarse variation's prior spread that the data leave, where they say enough and where they say little.
_DETERMINED, _UNDETERMINED = 0.5, 0.7
_TOO_WIDE = 0.3  # a standard error, over the function's size
_NOTICEABLE = 0.02  # of the range in use


class Band(NamedTuple):
    formulas: dict[str, Expr]  # of the function and its standard error
    findings: dict[str, Any]
    warnings: tuple[str, ...]


class Roots(NamedTuple):
    """Of covariances of one function's coefficients."""

    fitted: Array
    coarse_prior: Array  # of a variation that the data should reveal, whatever the fit has found
    coarse_posterior: Array


def _left(expansion: Expansion, roots: Roots, points: Array) -> tuple[Array, Array]:
    """The coarse variation's standard error, and its share of the prior's."""
    table = expansion.table(points)
    before, after = (np.linalg.norm(table @ root, axis=1) for root in (roots.coarse_prior, roots.coarse_posterior))
    return after, after / before


def band(expansion: Expansion, roots: Roots, used: Array, labels: tuple[str, ...]) -> Band:
    """`used` are the arguments that the solution gives it, and `labels` their names."""
    name, count = expansion.name, _POINTS[len(expansion.box)]
    points = expansion.points(count)
    coarse, left = _left(expansion, roots, points)
    # Smoothness where the data see the function is no evidence of it where they do not.
    blind = np.interp(left, (_DETERMINED, _UNDETERMINED), (0.0, 1.0))
    errors = np.hypot(np.linalg.norm(expansion.table(points) @ roots.fitted, axis=1), blind * coarse)
    values = expansion.series(*points.T)
    values = expansion.start * np.exp(values) if expansion.is_logarithmic else values
    errors = errors * np.abs(values) if expansion.is_logarithmic else errors
    logarithm = Series.through(name + ERROR, expansion.box, np.log(errors).reshape([count] * len(labels)))
    # A function that trades off against another, or against a constant, is uncertain as a whole.
    spreads = np.exp(logarithm(*used.T)) / max(rms(values), 1e-300)
    shares = np.maximum(_left(expansion, roots, used)[1], _UNDETERMINED * spreads / _TOO_WIDE)
    unseen = used[np.argsort(-shares)[: np.sum(shares > _UNDETERMINED)]]
    findings = {
        "arguments": dict(zip(labels, expansion.box, strict=True)),
        "degree": int(expansion.degrees.max()),
        "size": rms(values),
        "standard_error": rms(np.exp(logarithm(*used.T))),
        "undetermined_share": len(unseen) / len(used),
    }
    formulas = {name: expansion.formula, name + ERROR: Exp(of_own_arguments(logarithm))}
    if len(unseen) <= _NOTICEABLE * len(used):
        return Band(formulas, findings, ())
    share = f"{len(unseen) / len(used):.0%} of its range"
    warning = f"the data do not determine {name} on {share}, {_where(unseen, used, labels)}; see {name}{ERROR}"
    return Band(formulas, findings, (warning,))


def _where(unseen: Array, used: Array, labels: tuple[str, ...]) -> str:
    if len(labels) > 1:
        return "most of all near " + ", ".join(
            f"{label} = {at:.3g}" for label, at in zip(labels, unseen[0], strict=True)
        )
    line = np.unique(used)
    changes = np.flatnonzero(np.diff(np.r_[0, np.isin(line, unseen), 0])).reshape(-1, 2)
    return "for " + " and ".join(f"{line[a]:.3g} < {labels[0]} < {line[b - 1]:.3g}" for a, b in changes[:4])
