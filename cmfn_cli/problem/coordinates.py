"""The coordinates: their intervals as written, which are time and space, and whether space is Cartesian."""

import re
from collections.abc import Sequence
from functools import reduce

from cmfn_cli.errors import suggest
from cmfn_cli.reading.document import DECIMAL_COMMA, Items, Node, Table, as_entries, as_list, as_text, is_blank
from cmfn_cli.reading.latex import refuse_latex
from cmfn_cli.reading.notation import NAME
from cmfn_cli.reading.text import Text

_GEOMETRIES = ("cartesian", "polar", "cylindrical", "spherical")
_LIKE_TIME = r"(?i:t|tau|time)(?:[_\d]\w*|star|bar|hat)?|Fo"  # Fo is the Fourier number
_RADII, _ANGLES = ("r", "rho"), ("theta", "phi", "vartheta", "varphi")

_BELOW, _ABOVE = r"<=?|[≤⩽≦]", r">=?|[≥⩾≧]"
_WITHIN = r"\s+in\b|∈"
_RANGE = f"{_BELOW}|{_ABOVE}|{_WITHIN}"


def time_name(coordinates: Sequence[str]) -> str | None:
    return next((name for name in ("t", "time") if name in coordinates), None)


def default_space(coordinates: Sequence[str]) -> tuple[int, ...]:
    return tuple(axis for axis, name in enumerate(coordinates) if name != time_name(coordinates)) or (0,)


def time_doubt(space: Sequence[str]) -> tuple[str, str] | None:
    """A cause and a remedy, if a coordinate that counts as space is named like time."""
    others = [name for name in space if not re.fullmatch(_LIKE_TIME, name)]
    if not 0 < len(others) < len(space):
        return None
    name = next(name for name in space if name not in others)
    return (
        f"{name} would count as space, but may be time",
        f"Add 'space: [{', '.join(others)}]' if it is time, or 'space: [{', '.join(space)}]' if it is not.",
    )


def geometry_doubt(space: Sequence[str], unknown: str) -> tuple[str, str] | None:
    """A cause and a remedy, if space is named as curvilinear coordinates are."""
    if not (forms := _laplacians(space, unknown)):
        return None
    written = "; ".join(f"{kind}, {form}" for kind, form in forms.items())
    return (
        f"({', '.join(space)}) may be {' or '.join(forms)}, and no 'geometry' says which",
        f"Add 'geometry: cartesian' if it is Cartesian. Otherwise write the operator out. The Laplacian is: {written}",
    )


def check_geometry(node: Node, space: Sequence[str], unknown: str) -> None:
    text = as_text(node, "the geometry")
    if (kind := text.value.lower()) not in _GEOMETRIES:
        raise text.error(f"'{text.value}' is not a geometry", suggest(kind, _GEOMETRIES))
    if kind != "cartesian":
        usual = {"polar": ["r", "theta"], "cylindrical": ["r", "theta", "z"], "spherical": ["r", "theta", "phi"]}
        form = _laplacians(space, unknown).get(kind) or _laplacians(usual[kind], unknown)[kind]
        raise text.error(
            f"{kind} geometry is not supported yet",
            f"Remove 'geometry' and write the operator out. The Laplacian is: {form}",
        )


def _laplacians(space: Sequence[str], u: str) -> dict[str, str]:
    """The Laplacian written out, in each geometry whose coordinates go by these names."""
    radii, axial = [name for name in space if name in _RADII], [name for name in space if name == "z"]
    angles = sorted((name for name in space if name in _ANGLES), key=lambda name: "phi" in name)
    if len(radii) != 1 or len(radii + angles + axial) != len(space) or len(space) > 3:
        return {}
    (r,), forms = radii, {}
    around = [f"{u}_{angle}{angle}/{r}^2" for angle in angles]
    if len(angles) < 2:
        terms = [f"{u}_{r}{r} + {u}_{r}/{r}", *around, *(f"{u}_zz" for _ in axial)]
        forms = dict.fromkeys(["cylindrical"] if axial else ["polar", "cylindrical"], " + ".join(terms))
    if not axial:
        terms = [f"{u}_{r}{r} + 2*{u}_{r}/{r}", *around[:1]]
        terms += [f"cot({polar})*{u}_{polar}/{r}^2" for polar in angles[:1]]
        terms += [f"{u}_{azimuth}{azimuth}/({r}*sin({angles[0]}))^2" for azimuth in angles[1:]]
        forms["spherical"] = " + ".join(terms)
    return forms


def as_intervals(domain: Node) -> Table:
    """The domain as coordinate → interval, where it may be written as `0 < x < 1` or `x in [0, 1]`."""
    entries: list[tuple[Text, Node]] = []
    for item in _items(domain):
        if isinstance(item, Text) and re.search(rf"{_RANGE}|\\", item.value):
            entries += _ranges(item)
            continue
        for key, value in as_entries(item, "a coordinate"):
            if isinstance(value, Text) and re.search(f"{_BELOW}|{_ABOVE}", value.value):
                ranges = _ranges(value)
                if [name.value for name, _ in ranges] != [key.value]:
                    raise value.error(f"this must be the interval of {key.value}", f"Write {key.value}: [0, 1]")
                value = ranges[0][1]
            entries.append((key, value))
    return Table(tuple(entries), domain if isinstance(domain, Text) else domain.start)


def _items(domain: Node) -> list[Node]:
    """Inside brackets YAML splits `0 < x, y < 1` at the comma, so the pieces are joined again."""
    items = as_list(domain)
    if isinstance(domain, Table) and domain.entries and all(is_blank(value) for _, value in domain.entries):
        texts = [key for key, _ in domain.entries]
    else:
        texts = [item for item in items if isinstance(item, Text)]
    if len(texts) >= len(items) and any(re.search(_RANGE, text.value) for text in texts):
        return [reduce(lambda first, second: first.joined(", ", second), texts)]
    return items


def _ranges(text: Text) -> list[tuple[Text, Node]]:
    refuse_latex(text)
    text = text.with_line_breaks()
    entries: list[tuple[Text, Node]] = []
    pending: Text | None = None
    for piece in (part for part in text.split(r"[,;\n]|\band\b") if part.value):
        pending = pending.joined(", ", piece) if pending else piece
        rising, falling, within = (pending.split(signs) for signs in (_BELOW, _ABOVE, _WITHIN + "|(?<![<>])="))
        bounds: Node
        if len(rising) == 3 or len(falling) == 3:
            low, listed, high = rising if len(rising) == 3 else falling[::-1]
            bounds = Items((low, high), low)
        elif len(within) == 2:
            listed, bounds = within
        else:
            continue
        names = listed.split(r",|\band\b")
        if not all(re.fullmatch(NAME, name.value) for name in names):
            break
        entries += [(name, bounds) for name in names]
        pending = None
    if pending and re.search(r"\d,\d", text.value):
        raise pending.error("this looks like a decimal comma", DECIMAL_COMMA)
    if pending:
        raise pending.error("a coordinate needs a lower and an upper end", "Write it as in: 0 < x < 1, 0 < t < 10")
    return entries
