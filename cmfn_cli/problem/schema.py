"""A JSON Schema of the problem file, for editors. Its keys and choices are the reader's own."""

from collections.abc import Mapping
from typing import Any

from cmfn_cli.geometry.frames import GEOMETRIES
from cmfn_cli.problem import settings
from cmfn_cli.problem.declarations import EIGENVALUE_KEYS
from cmfn_cli.problem.reader import KEYS
from cmfn_cli.problem.regions import SHAPE_KINDS
from cmfn_cli.problem.tabulated import INTERPOLATIONS, TABLE_KEYS

Schema = dict[str, Any]

_VALUE: Schema = {"type": ["string", "number"]}
_LISTED: Schema = {"type": ["string", "number", "array"]}
_ANY: Schema = {"type": ["string", "number", "array", "object"]}


def _options(keys: Mapping[str, tuple[str, ...]], kinds: Mapping[str, Schema], usual: Schema) -> Schema:
    """With each synonym."""
    properties = {name: kinds.get(key, usual) for key, others in keys.items() for name in (key, *others)}
    return {"properties": properties, "additionalProperties": False}


def _named(values: Schema) -> Schema:
    return {"type": ["object", "array", "string"], "additionalProperties": values}


_SOLVER: Schema = {"method": {"enum": settings.METHODS}, "activation": {"enum": settings.ACTIVATIONS}}
_TABLE = _options(TABLE_KEYS, {"interpolation": {"enum": INTERPOLATIONS}}, _VALUE)
_FORMS: dict[str, tuple[str, Schema]] = {
    "name": ("Of the result folder; by default the file's.", _VALUE),
    "description": ("Shown in the report.", _VALUE),
    "domain": ("Coordinate: [low, high].", _named(_LISTED)),
    "unknowns": ("The functions to solve for.", _LISTED),
    "equations": ("One for each unknown.", _LISTED),
    "conditions": ("Boundary and initial conditions.", _LISTED),
    "parameters": ("Constants, which --set can replace.", _named(_ANY)),
    "definitions": ("Named expressions and functions.", _named(_LISTED)),
    "tables": ("CSV files as functions.", _named({"type": ["string", "object"]} | _TABLE)),
    "history": ("The unknowns before the start, for delays.", _ANY),
    "exact": ("Used only to report errors.", _ANY),
    "guess": ("Where Newton's method starts.", _ANY),
    "trial": ("Your own G and w.", _named(_ANY)),
    "periodic": ("Coordinates in which every unknown is periodic.", _LISTED),
    "space": ("The coordinates that the operators and shapes act on.", _LISTED),
    "geometry": ("The coordinate system.", {"enum": GEOMETRIES}),
    "shapes": ("Named parts of space.", _named({"type": "object"} | _options(SHAPE_KINDS, {}, _ANY))),
    "region": ("How the shapes combine, as in: box - hole.", _VALUE),
    "fit": ("Constants and functions to fit, with their starts.", _named(_VALUE)),
    "data": ("The CSV file of readings.", _VALUE),
    "eigenvalue": (
        "Its name, and how many to find.",
        {"type": ["string", "object"]} | _options(EIGENVALUE_KEYS, {}, _VALUE),
    ),
    "quantities": ("Numbers to work out from the solution.", _named(_VALUE)),
    "solver": ("Settings.", {"type": "object"} | _options(settings.KEYS, _SOLVER, _LISTED)),
}


def schema() -> Schema:
    forms = {key: {"description": _FORMS[key][0]} | _FORMS[key][1] for key in KEYS}
    needed = (
        {"anyOf": [{"required": [name]} for name in (key, *KEYS[key])]} for key in ("domain", "unknowns", "equations")
    )
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A cmfn problem", "type": "object"}
    return head | _options(KEYS, forms, _ANY) | {"allOf": list(needed)}
