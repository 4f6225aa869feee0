"""Format 1 to format 2, from data to data. Both refer to the same `numbers.bin`.

Format 1 is a list of objects, `[class name, fields]`, that refer to earlier ones as `{"ref": index}`; the last
is the solution. Nothing was ever added to it, so whatever is not named here is damage.
"""

import re
from typing import Any

from cmfn_cli.results.saved.entries import DEEPEST, Entry, Json, Source, real

_TYPES = {"<f8": "float64", "<i8": "int64", "<c16": "complex128"}
_SIGNS = {"+": "union", "-": "difference", "&": "intersection"}
_CONSTANTS = {"pi": "pi", "E": "e", "nan": "nan"}
_NUMBERED = {"#": "coordinate", "!": "normal", "$": "constant"}
_OPERATIONS = {
    **{"Add": "sum", "Mul": "product", "Pow": "power", "Slope": "derivative", "exp": "power_of_e"},
    **{name: name.lower() for name in ("Where", "Delta", "Exp", "Abs", "Atan2", "Gamma", "Polygamma")},
    **{name: name for name in ("sin", "cos", "tan", "cot", "sinh", "cosh", "tanh", "coth", "log", "erf", "erfc")},
    **{name: name for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh", "gamma")},
    **{name: name for name in ("besselj", "bessely", "besseli", "besselk")},
    **{name: name for name in ("airyai", "airybi", "airyaiprime", "airybiprime")},
}
_RECORDS = {
    *("array", "table", "Solution", "Names", "Domain", "Region", "Ball", "Block", "Polygon", "Implicit", "Outcome"),
    *("Fault", "Stretch", "Mesh", "Windows", "Patch", "Function", "Term", "Form", "Rule", "Pin", "Combination"),
    *("Piecewise", "Network", "PlaneTerms", "SolidTerms", "Varying"),
}
_INDEX = "[0-9]{1,9}"
_PIN = rf"{_INDEX}=-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?"
_JET = re.compile(rf"@({_INDEX});({_INDEX}(?:,{_INDEX})*);({_PIN}(?:,{_PIN})*)?")


def migrate(description: Json) -> Json:
    """Values that are only copied are checked later, as part of format 2."""
    root = Entry(description, Source())
    return _Migration(root["objects"].items(least=1)).solution(root["metrics"].value)


def _symbol(entry: Entry) -> list[Any]:
    if re.fullmatch(f"[#!$]{_INDEX}", entry.text()):
        return [_NUMBERED[entry.value[0]], int(entry.value[1:])]
    if not (jet := _JET.fullmatch(entry.value)):
        entry.refuse("is not a symbol")
    pins = (pin.split("=") for pin in jet[3].split(",")) if jet[3] else ()
    orders = [int(order) for order in jet[2].split(",")]
    return ["unknown", int(jet[1]), orders, [[int(axis), float(position)] for axis, position in pins]]


def _translated(entry: Entry, words: dict[str, str]) -> str:
    entry.require(entry.text() in words, "is not a word of format 1")
    return words[entry.value]


def _set(entry: Entry, depth: int = 0) -> Any:
    if not isinstance(entry.value, list):
        return entry.value
    entry.require(depth < DEEPEST, "is nested too deeply")
    sign, left, right = entry.items(3)
    return [_translated(sign, _SIGNS), _set(left, depth + 1), _set(right, depth + 1)]


def _copied(record: Entry, *keys: str) -> Json:
    return {key: record[key].value for key in keys}


def _reals(entry: Entry) -> list[float | str]:
    return [real(value) for value in entry.reals()]


class _Migration:
    def __init__(self, objects: list[Entry]) -> None:
        self.objects = objects
        self.expressions: list[list[Any]] = []
        self.patches: list[list[Json]] = []
        self._expression_at: dict[int, int] = {}  # by the object's index
        self._patch_at: dict[int, int] = {}
        for index, entry in enumerate(objects):
            kind, *rest = entry.items(least=2)
            if kind.text() not in _RECORDS:
                self.expressions.append(self._node(kind, *rest))
                self._expression_at[index] = len(self.expressions) - 1

    def _node(self, kind: Entry, first: Entry, *rest: Entry) -> list[Any]:
        if kind.value == "symbol":
            return _symbol(first)
        if kind.value == "ratio":
            return ["rational", first.value, *(entry.value for entry in rest)]
        if kind.value == "float":
            return ["float", real(first.real())]
        if kind.value == "constant":
            return [_translated(first, _CONSTANTS)]
        return [_translated(kind, _OPERATIONS), *map(self.formula, first.items())]

    def formula(self, reference: Entry) -> int:
        reference.require(reference["ref"].integer() in self._expression_at, "is not an earlier expression")
        return self._expression_at[reference.value["ref"]]

    def one_of(self, reference: Entry, *kinds: str) -> tuple[str, Entry]:
        kind, fields, *_ = reference["ref"].pick(self.objects).items()
        reference.require(kind.value in kinds, "refers to the wrong kind of object")
        return kind.value, fields

    def record(self, reference: Entry, kind: str) -> Entry:
        return self.one_of(reference, kind)[1]

    def array(self, reference: Entry) -> Json:
        kind, code, shape, offset = reference["ref"].pick(self.objects).items(4)
        reference.require(kind.value == "array", "is not an array")
        return {"type": _translated(code, _TYPES), "shape": shape.value, "offset": offset.value}

    def solution(self, metrics: Any) -> Json:
        kind, solution = self.objects[-1].items(2)
        kind.require(kind.value == "Solution", "is not a solution")
        outcome = self.record(solution["outcome"], "Outcome")
        cover = self.cover(outcome["fields"])
        modes = [self.patch(item) for item in outcome["modes"].items()]
        evaluated = len(self.patches)
        resume = {
            "trial_function": outcome["trial"].value,
            "steps": [self.step(item) for item in outcome["stretches"].items()],
            "shadows": [self.patch(item) for item in outcome["shadows"].items()],
            "warnings": outcome["warnings"].value,
        }
        definitions = self.record(solution["vocabulary"], "table").named()
        return {
            "format": 2,
            **_copied(self.record(solution["names"], "Names"), "coordinates", "unknowns", "constants"),
            "domain": self.domain(solution["domain"]),
            "solution": cover,
            "modes": modes,
            "patches": self.patches[:evaluated],
            "constant_values": _reals(outcome["constants"]),
            "definitions": {name: self.definition(item) for name, item in definitions.items()},
            "estimated_error": real(outcome["estimate"].real()),
            "metrics": metrics,
            "fingerprint": "1:" + solution["fingerprint"].text(),
            "resume": resume | {"patches": self.patches[evaluated:]},
            "expressions": self.expressions,
        }

    def definition(self, entry: Entry) -> Any:
        return [self.formula(item) for item in entry.items()] if isinstance(entry.value, list) else self.formula(entry)

    def domain(self, reference: Entry) -> Json:
        domain = self.record(reference, "Domain")
        found = _copied(domain, "box", "space")
        if domain.optional("region"):
            region = self.record(domain["region"], "Region")
            names = region["names"].texts()
            named = zip(names, region["shapes"].items(len(names)), strict=True)
            shapes = [{"name": name} | self.shape(shape) for name, shape in named]
            found["region"] = {"shapes": shapes, "set": _set(region["formula"])}
        return found

    def shape(self, reference: Entry) -> Json:
        kind, shape = self.one_of(reference, "Ball", "Block", "Polygon", "Implicit")
        if kind == "Ball":
            return {"kind": "ball", **_copied(shape, "center", "radius")}
        if kind == "Block":
            return {"kind": "box", **_copied(shape, "bounds")}
        if kind == "Polygon":
            return {"kind": "polygon", **_copied(shape, "vertices")}
        return {"kind": "level_set", "function": self.formula(shape["function"]), **_copied(shape, "bounds")}

    def cover(self, reference: Entry) -> Json:
        kind, windows = self.one_of(reference, "Patch", "Windows")
        if kind == "Patch":
            return {"kind": "whole", "patch": self.patch(reference)}
        edges = self.array(windows["edges"])
        patches = [self.patch(item) for item in windows["patches"].items()]
        return {"kind": "windows", "axis": windows["axis"].value, "edges": edges, "patches": patches}

    def patch(self, reference: Entry) -> int:
        if (index := reference["ref"].integer()) not in self._patch_at:
            self._patch_at[index] = len(self.patches)
            self.patches.append([self.function(item) for item in self.record(reference, "Patch")["functions"].items()])
        return self._patch_at[index]

    def function(self, reference: Entry) -> Json:
        function = self.record(reference, "Function")
        terms = [self.term(item) for item in function["terms"].items()]
        return {"lift": self.formula(function["lift"]), "terms": terms}

    def term(self, reference: Entry) -> Json:
        term = self.record(reference, "Term")
        form = self.record(term["form"], "Form")
        found: Json = {"weight": self.formula(form["weight"]), "parts": list(map(self.part, term["parts"].items()))}
        if projections := form["projections"].items():
            found["projections"] = [self.projection(item) for item in projections]
        if form.optional("pin"):
            pin = self.record(form["pin"], "Pin")
            found["pin"] = {"place": pin["place"].value, "profile": self.formula(pin["profile"])}
        return found

    def projection(self, reference: Entry) -> Json:
        rule = self.record(reference, "Rule")
        functionals = rule["functionals"].items()
        pairs = zip(functionals, rule["polynomials"].items(len(functionals)), strict=True)
        conditions = [{"functional": each.value, "polynomial": self.formula(polynomial)} for each, polynomial in pairs]
        return {"axis": rule["axis"].value, "conditions": conditions}

    def part(self, reference: Entry) -> Json:
        kind, part = self.one_of(reference, "Piecewise", "Combination")
        coefficients = self.array(part["coefficients"])
        if kind == "Combination":
            return {"kind": "expansion", "basis": self.basis(part["units"]), "coefficients": coefficients}
        edges = [self.array(item) for item in part["edges"].items()]
        return {"kind": "legendre_grid", "edges": edges, "coefficients": coefficients}

    def basis(self, reference: Entry) -> Json:
        kind, units = self.one_of(reference, "Network", "Varying", "PlaneTerms", "SolidTerms")
        if kind == "Network":
            pairs = (layer.items(2) for layer in units["layers"].items())
            layers = [{"weights": self.array(weights), "biases": self.array(biases)} for weights, biases in pairs]
            return {"kind": "network", **_copied(units, "box", "activation"), "layers": layers}
        if kind == "Varying":
            singular = self.singular(units["units"])
            edges = self.array(units["edges"])
            return {"kind": "times_legendre", "basis": singular, "edges": edges, **_copied(units, "axis", "degree")}
        return self.singular(reference)

    def singular(self, reference: Entry) -> Json:
        kind, units = self.one_of(reference, "PlaneTerms", "SolidTerms")
        both = {"center": self.array(units["point"]), "exponents": self.array(units["terms"])}
        if kind == "SolidTerms":
            return {"kind": "multipoles", **both, **_copied(units, "axes", "radius")}
        frame = self.array(units["frame"])
        selected = self.array(units["parts"])
        return {"kind": "complex_powers", **both, "frame": frame, "selected": selected, **_copied(units, "axes", "cut")}

    def step(self, reference: Entry) -> Json:
        stretch = self.record(reference, "Stretch")
        mesh = self.record(stretch["mesh"], "Mesh")
        edges = [self.array(item) for item in mesh["edges"].items()]
        grid = {"edges": edges, "degrees": mesh["degrees"].value, "singular_degree": mesh["richness"].value}
        return {
            "mesh": {"kind": "grid", **grid},
            "patch": self.patch(stretch["patch"]),
            "errors": _reals(stretch["errors"]),
            "sizes": _reals(stretch["sizes"]),
            "direction": stretch["direction"].value,
        }
