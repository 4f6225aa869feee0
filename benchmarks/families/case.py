"""What a family returns: a problem, and all that is known of it without solving it by cmfn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

_FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt", "atan2", "pi")}
_FUNCTIONS |= {"erf": special.erf, "erfc": special.erfc, "atan": np.arctan, "where": np.where}


class Feature(NamedTuple):
    """A place along one coordinate toward which the true error's quadrature is graded, down to below this width."""

    place: float
    width: float


class Eigenspace(NamedTuple):
    """An eigenvalue, and functions of any size that span its modes: one, unless it is repeated."""

    value: complex
    modes: Sequence[Callable]


@dataclass(frozen=True)
class Case:
    """With neither `truth` nor `spectrum`, the problem is not well posed, and must never be called converged."""

    problem: dict  # the keys of a problem file
    truth: Callable | None = None  # an array for each coordinate -> the values of the unknown, or of each unknown
    features: Mapping[str, Sequence[Feature]] = field(default_factory=dict)  # the ends are graded in any case
    floor: float = 1e-11  # the relative accuracy of the reference itself
    causes: Sequence[str] = ()  # the statuses that would say something true of the problem
    spectrum: Sequence[Eigenspace] = ()  # ascending from the lowest, at least as far as the problem asks
    constants: Mapping[str, float] = field(default_factory=dict)  # of a fit: the values that made the data
    functions: Mapping[str, Callable] = field(default_factory=dict)  # and the functions, of all the coordinates
    data: Mapping[str, np.ndarray] = field(default_factory=dict)  # of a fit: the columns of its CSV file
    tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)  # the columns of each
    rule: tuple[np.ndarray, np.ndarray] | None = None  # points and weights, where no rule along the axes will do
    finest: float = 0.0  # the least tolerance worth asking for, where the solution is not smooth

    @property
    def is_well_posed(self):
        return bool(self.truth or self.spectrum)


def stated(domain, equations, conditions, unknowns="u", **more):
    """A problem's keys. Equations may be one text or a list, and each letter of a text of unknowns is one name."""
    equations = [equations] if isinstance(equations, str) else equations
    return {"domain": domain, "unknowns": list(unknowns), "equations": equations, "conditions": conditions} | more


def formula(text, coordinates):
    """A closed form written by a family, as a NumPy function. Python reads it, so a misreading by cmfn shows."""
    code = compile(text.replace("^", "**"), "<closed form>", "eval")
    return lambda *arrays: eval(code, _FUNCTIONS | dict(zip(coordinates, arrays, strict=True)))


def spot(x, y, width):
    """The features of one point of the plane."""
    return {"x": [Feature(x, width)], "y": [Feature(y, width)]}
