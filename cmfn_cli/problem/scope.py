"""The names that a problem declares, and what each stands for."""

import copy
import itertools
import re
from collections.abc import Callable, Mapping, Sequence

from cmfn_cli import limits
from cmfn_cli.errors import Place
from cmfn_cli.geometry.frames import CARTESIAN, Frame
from cmfn_cli.problem.algebra import Differentiator, Refused, Value, components, is_own_argument, varies
from cmfn_cli.problem.tabulated import TableRange
from cmfn_cli.reading.document import duplicate
from cmfn_cli.reading.notation import NAME, canonical, split_coordinates
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.distant import dummies_in, dummy
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, Jet, constant, coordinate

_RESERVED = ("and", "or", "on", "where")
_SIGNATURE = "()"  # in a vocabulary, `f()` holds the arguments that f was defined with


class Scope:
    """Parameters and definitions are worked out on first use, so they may come in any order."""

    def __init__(self, names: Names, space: tuple[int, ...], known: Mapping[str, Value] | None = None) -> None:
        self.names = names
        self.space = space
        self.frame = Frame(CARTESIAN, space)
        self.has_history = known is not None
        self.is_componentwise = False  # whether a product of two vectors is one
        self.is_observing = known is not None  # whether the solution is known, so that it has extremes
        self.is_complex = False  # whether the unknowns are
        self.coordinates = [canonical(name) for name in names.coordinates]
        self.unknowns = [canonical(name) for name in names.unknowns]
        self.differentiate = Differentiator()
        self.is_open = known is None  # whether the user can still declare names
        self.values: dict[str, Value] = {}
        self.definitions: dict[str, tuple[Expr, ...]] = {}  # each with its arguments, if written as f(x)
        for name, value in (known or {}).items():
            if name.endswith(_SIGNATURE):
                self.definitions[name.removesuffix(_SIGNATURE)] = components(value)
            else:
                self.values[name] = value
        self.values |= {name: coordinate(axis) for axis, name in enumerate(self.coordinates)}
        zero = (0,) * len(self.coordinates)
        self.values |= {name: Jet(index, zero).symbol for index, name in enumerate(self.unknowns)}
        self.values |= {canonical(name): constant(index) for index, name in enumerate(names.constants)}
        self.tolerance = 1e-9  # within which `x = 1` holds as a test
        self.space_doubt: tuple[str, str] | None = None  # why laplacian and its kin are refused, and the remedy
        self.space_warning: tuple[Place, str, str] | None = None  # that they give where the doubt is slighter
        self.space_used = False  # whether any of them, or a boundary, was read
        self.warnings: list[str] = []
        self.own_arguments: Mapping[str, Expr] = {}
        self.functions: dict[str, float] = {}  # to fit, with their starts
        self.tables: list[TableRange] = []
        taken = (each for value in self.values.values() for part in components(value) for each in dummies_in(part))
        self._variables = itertools.count(1 + max((int(each.name[1:]) for each in taken), default=0))
        self._pending: dict[str, Callable[[], Value]] = {}
        self._working: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.values or name in self._pending or name in self.own_arguments

    def declared(self) -> list[str]:
        return list({**self.values, **self._pending, **self.own_arguments})

    def vocabulary(self) -> dict[str, Value]:
        """What a later scope needs as `known` to read the same names."""
        return self.values | {name + _SIGNATURE: formals for name, formals in self.definitions.items()}

    def within(self, arguments: Mapping[str, Expr]) -> "Scope":
        """The scope inside a function, where its own arguments hide other names."""
        inner = copy.copy(self)
        inner.own_arguments = arguments
        return inner

    def componentwise(self) -> "Scope":
        inner = copy.copy(self)
        inner.is_componentwise = True
        return inner

    def names_of(self, vector: str) -> list[str]:
        """Of the coordinates that make up a declared vector; none if it is anything else."""
        value = None if vector in self.own_arguments else self.values.get(vector)
        axes = [self.values[name] for name in self.coordinates]
        is_position = isinstance(value, tuple) and all(each in axes for each in value)
        return [self.coordinates[axes.index(each)] for each in value] if is_position and value else []

    def repeated_vector(self, letters: str) -> tuple[str, int] | None:
        """For the `xx` of `u_xx`, where x is a vector of coordinates: its name, and how often it stands."""
        names = (letters[: len(letters) // count] for count in range(1, len(letters) + 1))
        return next(
            ((name, letters.count(name)) for name in names if not letters.replace(name, "") and self.names_of(name)),
            None,
        )

    def new_variable(self) -> Expr:
        """Of integration."""
        return dummy(next(self._variables))

    def formals(self, name: str) -> Sequence[Expr]:
        return () if name in self.own_arguments else self.definitions.get(name, ())

    def has_own_arguments(self, name: str) -> bool:
        return any(map(is_own_argument, self.formals(name)))

    def stem(self, word: str) -> str | None:
        """The declared name that a word is, or is a derivative of, as u is for u' and u_xx."""
        if (name := word.rstrip("'")) in self:
            return name
        for cut in reversed([index for index, letter in enumerate(name) if letter == "_"]):
            stem, letters = name[:cut], name[cut + 1 :]
            is_derivative = (
                split_coordinates(letters, self.coordinates) or set(letters) == {"n"} or self.repeated_vector(letters)
            )
            # On a constant, a subscript is more likely a slip than a derivative that is zero.
            if stem in self and is_derivative and varies(self[stem]):
                return stem
        return None

    def warn(self, place: Place, doubt: str, remedy: str) -> None:
        if (warning := f"{place}: {doubt}. {remedy}") not in self.warnings:
            self.warnings.append(warning)

    def use_space(self, what: str) -> None:
        """For whatever acts on all the coordinates of space."""
        if self.space_doubt:
            raise Refused(f"{what} is ambiguous here: {self.space_doubt[0]}", self.space_doubt[1])
        if self.space_warning:
            self.warn(*self.space_warning)
        self.space_used = True

    def defer(self, name: str, work_out: Callable[[], Value]) -> None:
        self._pending[name] = work_out

    def __getitem__(self, name: str) -> Value:
        if name in self.own_arguments:
            return self.own_arguments[name]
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
