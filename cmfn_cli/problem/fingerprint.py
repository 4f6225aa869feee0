"""Whether a saved solution belongs to a problem.

The words below are saved, in effect, so never change one. A feature gets a new key, which is empty or None
for the problems that do not use it: those are left out, and so their fingerprints stay as they were.
"""

import hashlib
import json
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.geometry.region import Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon, Shape, Slit
from cmfn_cli.problem import fingerprint_1
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.canonical import digest

SCHEMES = ("1", "2")  # a fingerprint is SCHEME:DIGEST


def fingerprint(problem: Problem) -> str:
    """The same for two problems that ask for the same function, however they are spelled or solved."""
    return "2:" + hashlib.sha256(json.dumps(canonical_form(problem), sort_keys=True).encode()).hexdigest()


def is_fingerprint_of(saved: str, problem: Problem) -> bool:
    if saved.startswith("1:"):
        return set(canonical_form(problem)) <= fingerprint_1.COVERED and saved[2:] in fingerprint_1.digests(problem)
    return saved == fingerprint(problem)


def canonical_form(problem: Problem) -> dict[str, Any]:
    """A problem that the passes have rewritten counts as stated, since their work varies with sympy's release."""
    problem = problem if problem.is_plain else problem.as_stated
    names, domain, data, spectrum = problem.names, problem.domain, problem.data, problem.spectrum
    return _used(
        coordinates=names.coordinates,
        unknowns=names.unknowns,
        constants=names.constants,
        box=_reals(domain.box),
        space=domain.space,
        region=domain.region and _region(domain.region),
        equations=[digest(equation.residual) for equation in problem.equations],
        conditions=[_condition(condition) for condition in (*problem.conditions, *problem.interface_conditions)],
        guess=[(unknown, digest(formula)) for unknown, formula in sorted(problem.guess.items())],
        trial=[(*key, digest(override.expression)) for key, override in sorted(problem.overrides.items())],
        eigenvalues=spectrum and _used(count=spectrum.count, near=_complex(spectrum.near)),
        starts=_reals(problem.starts),
        data=data and [_hashed(column) for column in (data.points, data.unknown, data.value, data.stated_sigma)],
        observed_orders=_hashed(data.orders) if data and data.orders.any() else None,
        geometry=domain.frame and [domain.frame.geometry, domain.frame.axes],
        parts=[digest(equation.part) for equation in problem.equations] if problem.has_parts else None,
        history=[(unknown, digest(formula)) for unknown, formula in sorted(problem.history.items())],
        periodic=None if problem.stated else problem.periodic,  # lowering makes conditions of it
    )


def _complex(value: complex | None) -> Any:
    return value and _reals([value.real, value.imag]) if isinstance(value, complex) else _reals(value)


def _used(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value not in (None, (), [], {})}


def _reals(values: Any) -> Any:
    """Adding zero makes -0.0 and 0.0 one number."""
    return None if values is None else (np.asarray(values, dtype=float) + 0.0).tolist()


def _hashed(values: Array | None) -> str | None:
    return None if values is None else hashlib.sha256((values + 0.0).astype("<f8").tobytes()).hexdigest()


def _condition(condition: Condition) -> dict[str, Any]:
    mask = None if condition.mask == 1 else digest(condition.mask)
    return _used(residual=digest(condition.residual), on=condition.on, where=mask)


def _region(region: Region) -> dict[str, Any]:
    return _used(names=region.names, shapes=[_shape(shape) for shape in region.shapes], formula=region.formula)


def _shape(shape: Shape) -> list[Any]:
    match shape:
        case Ball():
            return ["ball", _reals(shape.center), _reals(shape.radius)]
        case Block():
            return ["box", _reals(shape.bounds)]
        case Slit():
            return ["slit", _reals(shape.vertices)]
        case Polygon():
            return ["polygon", _reals(shape.vertices)]
        case Implicit():
            return ["level_set", digest(shape.function)]
    raise LookupError(f"{type(shape).__name__} needs a canonical form")
