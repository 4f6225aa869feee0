"""The names that a problem declares, and what each stands for."""

import re
from collections.abc import Callable, Mapping

from cmfn_cli import limits
from cmfn_cli.problem.algebra import Differentiator, Refused, Value
from cmfn_cli.problem.document import duplicate
from cmfn_cli.problem.notation import NAME, canonical
from cmfn_cli.problem.text import Text
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, Jet, constant, coordinate

_RESERVED = ("and", "or", "on", "where")


class Scope:
    """Parameters and definitions are worked out on first use, so they may come in any order."""

    def __init__(self, names: Names, space: tuple[int, ...], known: Mapping[str, Value] | None = None) -> None:
        self.names, self.space = names, space
        self.coordinates = [canonical(name) for name in names.coordinates]
        self.differentiate = Differentiator()
        self.formals: dict[str, tuple[Expr, ...]] = {}  # the arguments of a definition written as f(x)
        self.values: dict[str, Value] = dict(known or {})
        self.values |= {name: coordinate(axis) for axis, name in enumerate(self.coordinates)}
        zero = (0,) * len(self.coordinates)
        self.values |= {canonical(name): Jet(index, zero).symbol for index, name in enumerate(names.unknowns)}
        self.values |= {canonical(name): constant(index) for index, name in enumerate(names.constants)}
        self.tolerance = 1e-9  # within which `x = 1` holds as a test
        self._pending: dict[str, Callable[[], Value]] = {}
        self._working: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.values or name in self._pending

    def declared(self) -> list[str]:
        return list(self.values | self._pending)

    def defer(self, name: str, work_out: Callable[[], Value]) -> None:
        self._pending[name] = work_out

    def __getitem__(self, name: str) -> Value:
        if name not in self.values:
            if name in self._working:
                circle = " -> ".join([*self._working[self._working.index(name) :], name])
                raise Refused(
                    f"these names are defined by each other, which is circular: {circle}", "Give one of them a value."
                )
            if len(self._working) >= limits.EXPRESSION_DEPTH:
                raise Refused(f"definitions are nested deeper than the limit of {limits.EXPRESSION_DEPTH}")
            self._working.append(name)
            self.values[name] = self._pending[name]()
            self._working.pop()
        return self.values[name]


def check_names(declared: list[Text]) -> None:
    seen: dict[str, Text] = {}
    for text in declared:
        name = canonical(text.value)
        if not re.fullmatch(NAME, name) or name in _RESERVED or len(name) > 100:
            raise text.error(f"'{text.value[:100]}' cannot be a name", "Use letters, digits and underscores.")
        if name in seen:
            first, second = sorted([seen[name], text], key=lambda named: named.offsets[0])
            raise duplicate(second, first)
        seen[name] = text
