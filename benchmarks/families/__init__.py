"""Seeded families of problems whose truth is known, each from easy to far too hard.

A family is a function of a random generator and a level from 0 to 1 that returns a `Case`. To add one, list it in its
module's FAMILIES, and a new module in _MODULES. Its random numbers follow from its name, so no other family changes.
"""

import zlib
from dataclasses import replace

import numpy as np

from benchmarks.families import (
    continua,
    cuts,
    events,
    fits,
    hidden,
    inverse,
    language,
    manufactured,
    many,
    materials,
    misleading,
    orders,
    plane,
    regrowth,
    solids,
    spectra,
    spots,
    systems,
    transients,
    travelling,
    unsolvable,
)
from benchmarks.families.draws import RoundNumbers

_MODULES = (manufactured, systems, orders, spectra, fits, events, hidden, spots, misleading, regrowth, unsolvable)
_LOCAL_MODULES = (materials, cuts, continua)
LOCAL = {family.__name__: family for module in _LOCAL_MODULES for family in module.FAMILIES}
LARGE = {family.__name__: family for module in (transients, travelling, solids) for family in module.FAMILIES}
LOWERED = {family.__name__: family for family in language.FAMILIES}
MANY = {family.__name__: family for family in many.FAMILIES}
INVERSE = {family.__name__: family for family in inverse.FAMILIES}
FAMILIES = {family.__name__: family for module in _MODULES for family in module.FAMILIES}
FAMILIES |= LOCAL | LARGE | LOWERED | MANY | INVERSE
LEVELS = 12


def _stream(family):
    """The manufactured families go by their position, on which the published figures rest."""
    if family in manufactured.FAMILIES:
        return manufactured.FAMILIES.index(family)
    return zlib.crc32(family.__name__.encode())


def draw(name, level, seed=0, is_round=False):
    """One case, with its name and tolerance. `level` counts from 0 to LEVELS - 1."""
    family = FAMILIES[name]
    rng = (RoundNumbers if is_round else np.random.Generator)(np.random.PCG64([seed, _stream(family), level]))
    tolerance = float(rng.choice(plane.TOLERANCES if name in LOCAL | LARGE else [1e-3, 1e-6, 1e-6, 1e-9]))
    tolerance = float(rng.choice(many.TOLERANCES)) if name in MANY else tolerance
    case = family(rng, level / (LEVELS - 1))
    tolerance = max(tolerance, case.finest, float(f"{10 * case.floor:.0e}"))  # never more than the reference can judge
    return replace(case, problem={"name": f"{name}-{level}"} | case.problem | {"solver": {"tolerance": tolerance}})
