"""The coordinates: their intervals as written, which are time and space, and whether space is Cartesian."""

import math
import re
from collections.abc import Sequence
from functools import reduce

from cmfn_cli import limits
from cmfn_cli.arrays import Box
from cmfn_cli.errors import InputError, suggest
from cmfn_cli.geometry.frames import CARTESIAN, CYLINDRICAL, DIRECTIONS, GEOMETRIES, POLAR, SPHERICAL, Frame
from cmfn_cli.reading.document import (
    DECIMAL_COMMA,
    Items,
    Node,
    Table,
    as_entries,
    as_list,
    as_text,
    is_blank,
    place_of,
)
from cmfn_cli.reading.latex import refuse_latex
from cmfn_cli.reading.notation import NAME
from cmfn_cli.reading.text import Text

_LIKE_TIME = r"(?i:t|tau|time)(?:[_\d]\w*|star|bar|hat)?|Fo"  # Fo is the Fourier number
_LIKE_A_PLACE = r"(?i:[xyzr]|rho|(?:var)?(?:theta|phi)|xi|eta|zeta)(?:[_\d]\w*|star|bar|hat)?"
_RADII = ("r", "rho")
_ANGLES = ("theta", "phi", "vartheta", "varphi")

_BELOW, _ABOVE = r"<=?|[≤⩽≦]", r">=?|[≥⩾≧]"
_NUMBERED = r"([^\W\d]\w*?)(\d{1,9})\s*(?:\.{2,3}|…)\s*(?:\1)?(\d{1,9})"
_WITHIN = r"\s+in\b|∈"
_RANGE = f"{_BELOW}|{_ABOVE}|{_WITHIN}"


def numbered(text: Text) -> list[Text]:
    """The names that `x1..x100` stands for; any other text stands for itself."""
    if not (match := re.fullmatch(_NUMBERED, text.value)):
        return [text]
    first, last = int(match[2]), int(match[3])
    if not 0 < last - first < limits.COORDINATES:
        raise text.error(f"this must count up, to at most the limit of {limits.COORDINATES} coordinates")
    return [text.sub("^.+", f"{match[1]}{index}") for index in range(first, last + 1)]


def vector_name(text: Text) -> Text | None:
    """`x` for `x1..x100`."""
    match = re.fullmatch(_NUMBERED, text.value)
    return text.part(0, len(match[1].rstrip("_"))) if match else None


def intervals_of(domain: Node) -> list[tuple[Text, Node]]:
    return [(name, node) for key, node in as_entries(domain, "a coordinate") for name in numbered(key)]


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


def parameter_doubt(space: Sequence[str]) -> tuple[str, str] | None:
    """Likewise, if some that count as space are named like places and others are not."""
    places = [name for name in space if re.fullmatch(_LIKE_A_PLACE, name)]
    if not 0 < len(places) < len(space):
        return None
    others = ", ".join(name for name in space if name not in places)
    return (
        f"operators, integrals and extremes over space also act along {others}",
        f"Add 'space: [{', '.join(places)}]' if they should not, or 'space: [{', '.join(space)}]' if they should.",
    )


def geometry_doubt(space: Sequence[str]) -> tuple[str, str] | None:
    """A cause and a remedy, if space is named as curvilinear coordinates are."""
    radii, angles = ([name for name in space if name in names] for names in (_RADII, _ANGLES))
    if len(radii) != 1 or len(radii + angles) + ("z" in space) != len(space) or len(space) > 3:
        return None
    kinds = [POLAR] * ("z" not in space and len(angles) < 2) + [CYLINDRICAL] * (len(angles) < 2)
    kinds += [SPHERICAL] * ("z" not in space)
    return (
        f"({', '.join(space)}) may be {' or '.join(kinds)}, and no 'geometry' says which",
        f"Add 'geometry: {kinds[0]}'" + ", or one of the others" * bool(kinds[1:]) + ", or 'geometry: cartesian'.",
    )


def read_frame(node: Node, coordinates: Sequence[str], space: tuple[int, ...]) -> Frame:
    """Each coordinate takes the part that its name says, and the others those that are left, in order."""
    text = as_text(node, "the geometry")
    if (kind := text.value.lower()) not in GEOMETRIES:
        raise text.error(f"'{text.value}' is not a geometry", suggest(kind, GEOMETRIES))
    if kind == CARTESIAN:
        return Frame(kind, space)
    if len(space) > DIRECTIONS[kind]:
        remedy = "If some are not coordinates of space, list those that are under 'space'."
        raise text.error(f"{kind} geometry has at most {DIRECTIONS[kind]} coordinates", remedy)
    usual = [(*_RADII, "R"), _ANGLES, ("z",)]
    if kind == SPHERICAL and len(space) == 3:
        usual[1:] = ("theta", "vartheta"), ("phi", "varphi")
    axes = [next((axis for axis in space if coordinates[axis] in names), None) for names in usual[: DIRECTIONS[kind]]]
    if kind != CYLINDRICAL and "z" in (coordinates[axis] for axis in space) and space[1:]:
        raise text.error(f"{kind} geometry has no coordinate z", "Write 'geometry: cylindrical'.")
    order = (0, 2) if kind == CYLINDRICAL and len(space) < 3 else range(len(axes))
    for direction, axis in zip(
        [k for k in order if axes[k] is None], [a for a in space if a not in axes], strict=False
    ):
        axes[direction] = axis
    if axes[0] is None:
        raise text.error(f"{kind} geometry needs a radius", "Name that coordinate r.")
    return Frame(kind, tuple(axes))


def check_ranges(frame: Frame, box: Box, intervals: Sequence[Node]) -> None:
    slack = 1e-9
    if frame.radius is not None and box[frame.radius][0] < 0:
        raise InputError("the radius cannot be negative", place_of(intervals[frame.radius]), "List the radius first.")
    if (axis := frame.polar_angle) is not None and not 0 <= box[axis][0] < box[axis][1] <= math.pi + slack:
        remedy = "The coordinates are r, the angle theta from the pole, and phi around it; in radians."
        raise InputError("the polar angle must lie between 0 and pi", place_of(intervals[axis]), remedy)
    if (axis := frame.azimuth) is not None and box[axis][1] - box[axis][0] > 2 * math.pi + slack:
        raise InputError("this angle covers more than a whole turn", place_of(intervals[axis]), "Give it in radians.")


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
        if not all(re.fullmatch(NAME, name.value) or vector_name(name) for name in names):
            break
        entries += [(name, bounds) for name in names]
        pending = None
    if pending and re.search(r"\d,\d", text.value):
        raise pending.error("this looks like a decimal comma", DECIMAL_COMMA)
    if pending:
        raise pending.error("a coordinate needs a lower and an upper end", "Write it as in: 0 < x < 1, 0 < t < 10")
    return entries
