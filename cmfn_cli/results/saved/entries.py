"""What every kind of thing is written and read with. Reading checks each value against the schema."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np

from cmfn_cli.arrays import Array, Box

Json = dict[str, Any]
T = TypeVar("T")

DEEPEST = 400  # levels of nesting: more than a problem can reach, yet within Python's limit on recursion
_TYPES: dict[str, np.dtype] = {
    "float64": np.dtype("<f8"),
    "int32": np.dtype("<i4"),
    "int64": np.dtype("<i8"),
    "complex128": np.dtype("<c16"),
}
_TYPE_NAMES = {"f": "float64", "i": "int64", "c": "complex128"}
_NOT_FINITE = ("nan", "inf", "-inf")


class Damaged(Exception):
    """The file breaks the schema."""


class Unknown(Exception):
    """The file names a kind of thing that a later version must have added."""


def real(value: float) -> float | str:
    """JSON has numbers only for what is finite."""
    return float(value) if math.isfinite(value) else str(float(value))


class Writer:
    """Gathers the arrays, each only once. `formula` gives an expression's index in the file's list of them."""

    def __init__(self, formula: Callable[[Any], int]) -> None:
        self.formula = formula
        self._offsets: dict[bytes, int] = {}
        self._size = 0

    def array(self, values: Array) -> Json:
        name = "int32" if values.dtype == np.int32 else _TYPE_NAMES[values.dtype.kind]
        content = values.astype(_TYPES[name], copy=False).tobytes()
        if content not in self._offsets:
            self._offsets[content] = self._size
            self._size += len(content)
        return {"type": name, "shape": values.shape, "offset": self._offsets[content]}

    def numbers(self) -> bytes:
        return b"".join(self._offsets)


@dataclass
class Source:
    """What entries refer to. `formulas` holds each expression with how many coordinates it needs."""

    numbers: bytes = b""
    formulas: list[tuple[Any, float]] = field(default_factory=list)


class Entry:
    """A JSON value that knows its place in the file. Each method gives it as one type, or raises `Damaged`."""

    __slots__ = ("_key", "_parent", "source", "value")

    def __init__(self, value: Any, source: Source, parent: "Entry | None" = None, key: str | int = "") -> None:
        self.value, self.source, self._parent, self._key = value, source, parent, key

    def refuse(self, fault: str) -> NoReturn:
        keys, entry = [], self
        while entry._parent:
            keys.append(str(entry._key)[:30])
            entry = entry._parent
        raise Damaged(f"{'/'.join(keys[::-1][:12]) or 'its description'} {fault}")

    def require(self, holds: Any, fault: str) -> None:
        if not holds:
            self.refuse(fault)

    def table(self) -> Json:
        self.require(isinstance(self.value, dict), "is not a table")
        return self.value

    def __getitem__(self, key: str) -> "Entry":
        if key not in self.table():
            self.refuse(f"has no '{key}'")
        return Entry(self.value[key], self.source, self, key)

    def optional(self, key: str) -> "Entry | None":
        return None if self.table().get(key) is None else self[key]

    def named(self) -> dict[str, "Entry"]:
        return {key: self[key] for key in self.table()}

    def items(self, count: int | None = None, least: int = 0) -> list["Entry"]:
        self.require(isinstance(self.value, list), "is not a list")
        self.require(count in (None, len(self.value)) and len(self.value) >= least, "has the wrong length")
        return [Entry(value, self.source, self, index) for index, value in enumerate(self.value)]

    def listed(self, key: str) -> list["Entry"]:
        """The items of a list that may be left out when it is empty."""
        return entry.items() if (entry := self.optional(key)) else []

    def text(self) -> str:
        self.require(isinstance(self.value, str), "is not text")
        return self.value

    def texts(self, least: int = 0) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items(least=least))

    def word(self, known: Collection[str], what: str) -> str:
        """One of a set of names that later versions may add to."""
        if self.text() not in known:
            raise Unknown(f"the {what} '{self.value[:40]}'")
        return self.value

    def integer(self, low: float = 0, high: float = math.inf) -> int:
        self.require(type(self.value) is int and low <= self.value <= high, "is not a whole number within its range")
        return self.value

    def index(self, count: int) -> int:
        return self.integer(0, count - 1)

    def indices(self, count: int, length: int | None = None) -> tuple[int, ...]:
        return tuple(item.index(count) for item in self.items(length))

    def pick(self, choices: Sequence[T]) -> T:
        return choices[self.index(len(choices))]

    def real(self) -> float:
        whole = type(self.value) is int and abs(self.value) < 1e308
        self.require(whole or type(self.value) is float or self.value in _NOT_FINITE, "is not a number")
        return float(self.value)

    def reals(self, count: int | None = None) -> tuple[float, ...]:
        return tuple(item.real() for item in self.items(count))

    def interval(self, may_be_infinite: bool = False) -> tuple[float, float]:
        low, high = self.reals(2)
        self.require(low < high and (may_be_infinite or math.isfinite(high - low)), "is not an interval")
        return low, high

    def box(self, dimensions: int) -> Box:
        return tuple(item.interval() for item in self.items(dimensions))

    def place(self, dimensions: int) -> tuple[tuple[int, float], ...]:
        pairs = (item.items(2) for item in self.items())
        return tuple((axis.index(dimensions), position.real()) for axis, position in pairs)

    def array(self, *shape: int | None, of: str = "float64") -> Array:
        """None in the shape stands for any length but zero. An array may be of a type that `of` can hold."""
        dtype = _TYPES[self["type"].word(_TYPES, "type of array")]
        offset = self["offset"].integer()
        found = [size.integer(1) for size in self["shape"].items(len(shape))]
        self.require(all(size in (None, has) for size, has in zip(shape, found, strict=True)), "has the wrong shape")
        self.require(dtype <= _TYPES[of], "has the wrong type")
        count = math.prod(found)
        self.require(offset + count * dtype.itemsize <= len(self.source.numbers), "runs past the end of the numbers")
        return np.frombuffer(self.source.numbers, dtype, count, offset).reshape(found)

    def edges(self) -> Array:
        """The ends of one or more intervals in a row."""
        edges = self.array(None)
        self.require(len(edges) > 1, "has no interval")
        return edges

    def formula(self, dimensions: float) -> Any:
        """An expression of so many coordinates and of nothing else; with infinity, any expression."""
        formula, needed = self.pick(self.source.formulas)
        self.require(needed <= dimensions, "is not a function of the coordinates")
        return formula


@dataclass(frozen=True)
class Kind:
    """One kind of thing: its name in the file, its class, and the two ways between them."""

    name: str
    holder: type
    write: Callable[[Any, Writer], Json]
    read: Callable[[Entry, int], Any]  # with the number of coordinates


class Kinds(Generic[T]):
    """The kinds that may stand in one place, told apart by the key `kind`."""

    def __init__(self, what: str, *kinds: Kind) -> None:
        self.what, self.kinds = what, kinds
        self._by_name = {kind.name: kind for kind in kinds}
        self._by_class = {kind.holder: kind for kind in kinds}

    def write(self, item: T, out: Writer) -> Json:
        kind = self._by_class[type(item)]
        return {"kind": kind.name, **kind.write(item, out)}

    def read(self, entry: Entry, dimensions: int) -> T:
        return self._by_name[entry["kind"].word(self._by_name, f"kind of {self.what}")].read(entry, dimensions)
