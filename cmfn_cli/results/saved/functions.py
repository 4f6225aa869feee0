"""Trial functions u = G + w N, the patches that hold them, and how the patches cover the domain."""

from collections.abc import Sequence

from cmfn_cli.model.family import Family
from cmfn_cli.model.fields import Fields, Function, Patch, Term, Windows
from cmfn_cli.results.saved.entries import Entry, Json, Writer
from cmfn_cli.results.saved.parts import PARTS
from cmfn_cli.trial.form import Form, Functional, Pin, Rule

_SPARE_DEGREES = 1000  # beyond those that the number of a family's terms accounts for


def _write_projection(rule: Rule, out: Writer) -> Json:
    pairs = zip(rule.functionals, rule.polynomials, strict=True)
    conditions = [{"functional": functional, "polynomial": out.formula(polynomial)} for functional, polynomial in pairs]
    return {"axis": rule.axis, "conditions": conditions}


def _read_functional(entry: Entry) -> Functional:
    terms = (item.items(3) for item in entry.items())
    return tuple((position.real(), order.integer(), factor.real()) for position, order, factor in terms)


def _read_projection(entry: Entry, dimensions: int) -> Rule:
    conditions = entry["conditions"].items()
    return Rule(
        entry["axis"].index(dimensions),
        tuple(_read_functional(condition["functional"]) for condition in conditions),
        tuple(condition["polynomial"].formula(dimensions) for condition in conditions),
    )


def _write_term(term: Term, out: Writer) -> Json:
    form = term.form
    written: Json = {"weight": out.formula(form.weight), "parts": [PARTS.write(part, out) for part in term.parts]}
    if form.projections:
        written["projections"] = [_write_projection(rule, out) for rule in form.projections]
    if form.pin:
        written["pin"] = {"place": form.pin.place, "profile": out.formula(form.pin.profile)}
    return written


def _read_term(entry: Entry, dimensions: int) -> Term:
    pin = entry.optional("pin")
    form = Form(
        entry["weight"].formula(dimensions),
        tuple(_read_projection(item, dimensions) for item in entry.listed("projections")),
        Pin(pin["place"].place(dimensions), pin["profile"].formula(dimensions)) if pin else None,
    )
    return Term(form, tuple(PARTS.read(item, dimensions) for item in entry["parts"].items(least=1)))


def _write_function(function: Function, out: Writer) -> Json:
    return {"lift": out.formula(function.lift), "terms": [_write_term(term, out) for term in function.terms]}


def _read_function(entry: Entry, dimensions: int) -> Function:
    terms = tuple(_read_term(item, dimensions) for item in entry["terms"].items())
    return Function(entry["lift"].formula(dimensions), terms)


class PatchList:
    """Numbers the patches as they are met, so that each is written once."""

    def __init__(self, out: Writer) -> None:
        self._out = out
        self._indices: dict[int, int] = {}
        self._waiting: list[list[Json]] = []

    def add(self, patch: Patch) -> int:
        if id(patch) not in self._indices:
            self._indices[id(patch)] = len(self._indices)
            self._waiting.append([_write_function(function, self._out) for function in patch.functions])
        return self._indices[id(patch)]

    def take(self) -> list[list[Json]]:
        """Those added since the last call."""
        taken, self._waiting = self._waiting, []
        return taken


def read_patches(entry: Entry, dimensions: int, unknowns: int) -> list[Patch]:
    return [Patch(tuple(_read_function(item, dimensions) for item in patch.items(unknowns))) for patch in entry.items()]


def write_cover(fields: Fields, patches: PatchList, out: Writer) -> Json:
    if isinstance(fields, Family):
        return _write_family(fields, out)
    if isinstance(fields, Windows):
        indices = [patches.add(patch) for patch in fields.patches]
        cover = {"kind": "windows", "axis": fields.axis, "edges": out.array(fields.edges), "patches": indices}
        return cover | ({"held": fields.held} if fields.held else {})
    assert isinstance(fields, Patch)
    return {"kind": "whole", "patch": patches.add(fields)}


def _write_family(family: Family, out: Writer) -> Json:
    patches = PatchList(out)
    return {
        "kind": "family",
        "axes": family.axes,
        "box": family.box,
        "lifts": [out.formula(lift) for lift in family.lifts],
        "members": [write_cover(member, patches, out) for member in family.members],
        "patches": patches.take(),
        "parameters": out.array(family.parameters),
        "degrees": out.array(family.degrees),
        "coefficients": out.array(family.coefficients),
    }


def _read_family(entry: Entry, dimensions: int, unknowns: int) -> Family:
    axes = entry["axes"].indices(dimensions)
    entry.require(0 < len(set(axes)) == len(axes) < dimensions, "has the wrong axes")
    patches = read_patches(entry["patches"], inner := dimensions - len(axes), unknowns)
    members = tuple(read_cover(item, inner, unknowns, patches) for item in entry["members"].items(least=1))
    degrees = entry["degrees"].array(None, len(axes), of="int64")
    entry.require(
        degrees.min() >= 0 and degrees.max() <= 2 * len(degrees) + _SPARE_DEGREES, "has a degree out of range"
    )
    return Family(
        axes,
        entry["box"].box(len(axes)),
        tuple(item.formula(dimensions) for item in entry["lifts"].items(unknowns)),
        members,
        entry["parameters"].array(len(members), len(axes)),
        degrees,
        entry["coefficients"].array(len(degrees), len(members)),
    )


def read_cover(entry: Entry, dimensions: int, unknowns: int, patches: Sequence[Patch]) -> Fields:
    if (kind := entry["kind"].word(("whole", "windows", "family"), "kind of solution")) != "windows":
        return entry["patch"].pick(patches) if kind == "whole" else _read_family(entry, dimensions, unknowns)
    edges = entry["edges"].edges()
    in_order = tuple(item.pick(patches) for item in entry["patches"].items(len(edges) - 1))
    held = entry.optional("held")
    return Windows(entry["axis"].index(dimensions), edges, in_order, held.interval() if held else None)
