"""Whether the bracket after a name holds its arguments or a factor, and what arguments mean."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Protocol

import lark

from cmfn_cli import limits
from cmfn_cli.problem import algebra
from cmfn_cli.problem.algebra import Refused, Value, scalar, varies
from cmfn_cli.problem.operators import Operand, Operators
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading import grammar
from cmfn_cli.reading.grammar import Tree, is_kind
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic import calculus
from cmfn_cli.symbolic.distant import dummies_in, moved
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import Delta, Expr, Pins, at, axes_in, contains, coordinate, jets_in, symbols_in


class Reader(Protocol):
    """What calls and factors need of the reading that they are part of."""

    scope: Scope
    text: Text
    operators: Operators
    needs_places: bool

    def operand(self, tree: Tree) -> Operand: ...
    def scalar_of(self, tree: Tree) -> Expr: ...
    def bound_of(self, tree: Tree) -> Expr: ...
    def named(self, word: str, called: bool = False) -> Value: ...
    def is_builtin(self, name: str) -> bool: ...
    def builtin(self, name: str, arguments: list[Any]) -> Operand: ...
    def locating(self, tree: Tree) -> AbstractContextManager[None]: ...
    def warn(self, tree: Tree, doubt: str, remedy: str) -> None: ...


def is_coordinate(value: Value) -> bool:
    return not isinstance(value, tuple) and value.is_Symbol and bool(axes_in(value))


def _is_unknown(value: Value) -> bool:
    """Whether it is an unknown itself, anywhere, and not a derivative."""
    return not isinstance(value, tuple) and value.is_Symbol and any(not any(jet.alpha) for jet in jets_in(value))


def _is_constant(value: Value) -> bool:
    return not isinstance(value, tuple) and not symbols_in(value)


def _is_list(arguments: list[Any]) -> bool:
    """Commas, or `x=0`, cannot be a factor."""
    return len(arguments) > 1 or is_kind(arguments[0], "relation")


def _has_no_place(value: Value) -> bool:
    return any(not jet.place for part in algebra.components(value) for jet in jets_in(part))


class Calls:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.scope = reader, reader.scope

    def is_function(self, word: str) -> bool:
        """Whether it names an unknown, a definition that varies, or a derivative of one."""
        stem = self.scope.stem(word)
        if stem is None or stem in self.scope.coordinates:
            return False
        return varies(self.scope[stem]) or bool(self.scope.formals(stem))

    def takes(self, name: lark.Token, bracket: Tree, after_power: bool = False) -> bool:
        """Whether the bracket holds the name's arguments; `after_power` as in `y^2(x)`."""
        word, (arguments, _) = str(name), grammar.inside(bracket)
        if self.reader.is_builtin(word):
            return True
        if (stem := self.scope.stem(word)) is None:
            self.reader.named(word, called=True)
        if (
            _is_list(arguments)
            and self.reader.text.typed(grammar.start_of(bracket)) == "["
            and not self.is_function(word)
        ):
            return False  # a constant times a vector
        if stem is None or not self.is_function(word):
            return self._constant_takes(name, arguments)
        if _is_list(arguments) or self.scope.has_own_arguments(stem):
            return True
        value = self.scope[stem]
        argument = self.reader.operand(arguments[0]).value
        if isinstance(argument, tuple):
            return len(self._spliced(arguments)) > 1
        lone = grammar.lone_token(arguments[0]) is not None
        is_definition = stem not in self.scope.unknowns
        # Brackets round one variable or one number would be needless in a product.
        if is_coordinate(argument) or (lone and _is_constant(argument)) or argument in dummies_in(argument):
            return True
        if is_definition and any(argument in symbols_in(part) for part in algebra.components(value)):
            return True
        has_formals = bool(self.scope.formals(stem)) and stem == word.rstrip("'")
        if after_power or isinstance(value, tuple):
            if _is_constant(argument) and self.reader.needs_places and _has_no_place(value):
                return True
            if has_formals or _is_constant(argument):
                self._warn_of_product(name, f"{word}(...)^2" if after_power else "")
            return False
        if not has_formals and jets_in(argument) and value.is_Symbol and not dummies_in(argument):
            return False  # u(1 - u)
        like_a_factor = self.reader.text.is_spaced(grammar.start_of(bracket)) or (
            not has_formals and _is_constant(argument) and is_kind(arguments[0], "sum")
        )
        if is_definition and like_a_factor:
            self.reader.warn(
                name, f"the bracket is read as the argument of {word}", f"To multiply, write {word}*(...)."
            )
        return True

    def _constant_takes(self, name: lark.Token, arguments: list[Any]) -> bool:
        """`k(1 - x)` is a product, but `k(x)` may be a function that happens to be constant."""
        stem = self.scope.stem(name)
        may_be_function = stem is not None and stem not in self.scope.coordinates
        if _is_list(arguments):
            tokens = map(grammar.lone_token, arguments)
            return may_be_function and not all(token and token.type == "NUMBER" for token in tokens)  # not 0,5
        argument = self.reader.operand(arguments[0]).value
        lone_constant = grammar.lone_token(arguments[0]) is not None and _is_constant(argument)
        if not (is_coordinate(argument) or (may_be_function and (lone_constant or _is_unknown(argument)))):
            return False
        if name == "pi":
            return False
        if may_be_function and grammar.lone_token(arguments[0]) == "0":
            return True  # nobody multiplies by (0)
        if stem in self.scope.definitions and not lone_constant:
            if _is_unknown(argument):
                self.reader.warn(name, f"{name}(...) is read as {name}, a constant", "To multiply, write *.")
            return True
        shown = grammar.lone_token(arguments[0]) or "..."
        remedy = f"Write {name}*{shown} for the product" + f", or {name} alone for the constant" * may_be_function
        self.reader.warn(name, f"{name}({shown}) is ambiguous: the bracket is read as a factor", remedy + ".")
        return False

    def _warn_of_product(self, tree: Tree, other_form: str = "") -> None:
        remedy = "Write * if that is meant" + (f", or else {other_form}." if other_form else ".")
        self.reader.warn(tree, "the bracket after this is read as a factor, not as an argument", remedy)

    def expression_takes(self, trees: Sequence[Tree], value: Value, is_one_function: bool, bracket: Tree) -> bool:
        """Whether the bracket holds the arguments of what is not a name, as in `(du/dx)(0)`.

        `is_one_function` says that the trees spell one function or derivative, not a formula.
        """
        arguments, _ = grammar.inside(bracket)
        if not is_one_function and not any(self.is_function(w) for tree in trees for w in grammar.names_in(tree)):
            return False
        if _is_list(arguments):
            return True
        argument = self.reader.operand(arguments[0]).value
        if is_coordinate(argument):
            if is_one_function and not _is_unknown(value):  # (y)(x) is how some write a product
                return True
            self._warn_of_product(trees[0], "leave the bracket out")
            return False
        if not _is_constant(argument):
            return False
        is_zero = grammar.lone_token(arguments[0]) == "0"
        if is_zero or (self.reader.needs_places and _has_no_place(value)):
            return True
        if is_one_function:
            self._warn_of_product(trees[0], "name the coordinate, as in (x=1)")
        return False

    def call(self, word: str, arguments: list[Any]) -> Operand:
        if self.reader.is_builtin(word):
            return self.reader.builtin(word, arguments)
        arguments = self._spliced(arguments)
        name, mark = word.rstrip("'"), word[len(word.rstrip("'")) :]
        if name not in self.scope:
            return self.placed(word, self.reader.named(word, called=True), arguments)
        body, formals = self.scope[name], self.scope.formals(name)
        if formals and any(is_kind(argument, "relation") for argument in arguments):
            if self.scope.has_own_arguments(name):
                raise Refused(f"{name} takes its arguments in order, without names")
            formals = ()
        if mark:
            variables = formals or [self.reader.bound_of(a) for a in arguments if not is_kind(a, "relation")]
            body = self._primed(name, body, mark, variables, bool(formals))
        return self._applied(word, body, formals, arguments) if formals else self.placed(word, body, arguments)

    def _spliced(self, arguments: list[Any]) -> list[Any]:
        """In u(x, 0), a vector of coordinates stands for them all."""
        found = []
        for argument in arguments:
            names = self.scope.names_of(token) if (token := grammar.lone_token(argument)) else []
            found += [token.update(value=name) for name in names] if token and names else [argument]
        return found

    def _primed(self, name: str, body: Value, primes: str, variables: Sequence[Expr], declared: bool) -> Value:
        """k'(u) is the derivative with respect to u, whatever the coordinates are."""
        is_definition = name not in self.scope.unknowns
        if not is_definition or len(variables) != 1:
            if declared and not all(map(is_coordinate, variables)):
                raise Refused(f"a prime is ambiguous, since {name} has several arguments", "Write the derivative out.")
            return self.reader.operators.marked(Operand(body), primes).value
        (variable,) = variables
        if is_coordinate(variable) and (declared or axes_in(scalar(body)) == axes_in(variable)):
            return self.reader.operators.along(Operand(body), axes_in(variable) * len(primes)).value
        if is_coordinate(variable) or not (
            declared or any(variable in symbols_in(p) for p in algebra.components(body))
        ):
            return self.reader.operators.marked(Operand(body), primes).value
        if len(primes) > limits.DERIVATIVE_ORDER:
            raise Refused(f"the derivative's order is beyond the limit of {limits.DERIVATIVE_ORDER}")
        slope = self._smooth(name, scalar(body))
        for _ in primes:
            self.scope.differentiate.charge(slope, variable)
            slope = algebra.checked(calculus.partial(slope, variable))
        return slope

    def _smooth(self, word: str, expression: Expr) -> Expr:
        if contains(expression, Delta):
            raise Refused(f"{word} holds a delta, so its arguments cannot be changed", "Write the delta out.")
        return self.scope.differentiate.flatten(expression)

    def _applied(self, word: str, body: Value, formals: Sequence[Expr], arguments: list[Any]) -> Operand:
        """A definition that was declared with arguments, given others."""
        if len(arguments) != len(formals):
            raise Refused(f"{word} takes {len(formals)} argument{'s' * (len(formals) > 1)}, not {len(arguments)}")
        actuals = map(self.reader.scalar_of, arguments)
        changes = {formal: actual for formal, actual in zip(formals, actuals, strict=True) if formal != actual}
        if all(map(algebra.is_own_argument, changes)):
            return Operand(algebra.each(partial(algebra.substituted, changes), body))

        def substituted(expression: Expr) -> Expr:
            return algebra.substituted(changes, self._smooth(word, expression))

        smooth = algebra.components(algebra.each(self.scope.differentiate.flatten, body))
        others = [jet for part in smooth for jet in jets_in(part) if jet.symbol not in formals]
        shifted = frozenset(axis for formal in changes for axis in axes_in(formal))
        replaced = {jet.unknown for formal in changes for jet in jets_in(formal)}
        is_place = all(map(_is_constant, changes.values())) and not any(map(algebra.is_own_argument, formals))
        if others and all(map(is_coordinate, formals)):
            return self.placed(word, body, arguments, [axes_in(formal)[0] for formal in formals])
        if others and is_place:
            return self.placed(word, body, arguments)
        if others and (shifted or any(jet.unknown in replaced for jet in others)):
            inner = self.scope.names.of_jet(others[0])
            raise Refused(f"{word} holds {inner}, which would not follow its arguments", "Write the formula out.")
        if is_place and all(map(is_coordinate, changes)):
            return Operand(body, shifted, substituted)
        return Operand(algebra.each(substituted, body))

    def placed(self, word: str, value: Value, arguments: list[Any], order: Sequence[int] = ()) -> Operand:
        """u(0, t) or u(x=0): the value with some coordinates fixed. `order` lists the arguments' axes."""
        order = order or range(len(self.scope.coordinates))
        coordinates = [self.scope.coordinates[axis] for axis in order]
        example = f"Write {word}({', '.join(['0', *coordinates[1:]])}) for a value at a place, or * to multiply."
        if word in self.scope and word not in self.scope.unknowns and not self.scope.formals(word):
            example += f" To give it other arguments, define it as '{word}(z): ...'."
        positional = [self.reader.bound_of(argument) for argument in arguments if not is_kind(argument, "relation")]
        if len(positional) == len(arguments) and _recalls(value, positional):
            return Operand(value)
        if positional and len(arguments) != len(order):
            comma = " If that is a decimal comma, write a point." * (len(arguments) > len(order))
            raise Refused(f"{word} takes one argument for each of {', '.join(coordinates)}", example + comma)
        pins = {}
        running = [coordinate(axis) for axis in range(len(self.scope.coordinates))]
        elsewhere = list(running)
        for index, argument in enumerate(arguments):
            if is_kind(argument, "relation"):
                named = self.reader.scalar_of(argument.children[0])
                if argument.children[1::2] != ["="] or not is_coordinate(named):
                    raise Refused("a place is written as coordinate=value", example)
                axis, argument = axes_in(named)[0], argument.children[2]
            else:
                axis = order[index]
            elsewhere[axis] = position = self.reader.bound_of(argument)
            if _is_constant(position):
                pins[axis] = value_of(position)
            elif position != coordinate(axis) and not self._may_move(word, value, position, axis):
                if len(positional) == len(order):
                    self._refuse_swap(word, arguments, order)
                cause = f"argument {index + 1} of {word} must be {self.scope.coordinates[axis]}, a constant"
                raise Refused(cause + ", or a constant delay; moving places are not supported", example)
        if any(axis not in pins and position != running[axis] for axis, position in enumerate(elsewhere)):
            return Operand(
                algebra.each(lambda part: algebra.checked(moved(self._smooth(word, part), elsewhere)), value)
            )
        return Operand(value, frozenset(pins), partial(self._at, tuple(pins.items()))) if pins else Operand(value)

    def _may_move(self, word: str, value: Value, position: Expr, axis: int) -> bool:
        """Along a variable of integration; or back in time, if the problem has a history."""
        lag = coordinate(axis) - position
        if jets_in(position) or (varies(lag) and not dummies_in(position)):
            return False
        if not varies(lag) and not self.scope.has_history:
            name = self.scope.names.unknowns[0]
            remedy = f"For a delay, add 'history: {{{name}: ...}}'. To multiply, write {word}*(...)."
            raise Refused(f"{word} at a shifted place is a delay, and there is no 'history'", remedy)
        return bool(dummies_in(position)) or any(map(jets_in, algebra.components(value)))

    def _at(self, pins: Pins, expression: Expr) -> Expr:
        return algebra.checked(at(self.scope.differentiate.flatten(expression), pins))

    def _refuse_swap(self, word: str, arguments: list[Any], order: Sequence[int]) -> None:
        """Refuses arguments that would make sense in another order, and shows that order."""
        values = list(map(self.reader.bound_of, arguments))
        running = list(map(coordinate, order))
        places = [
            grammar.lone_token(argument) or self.scope.names.text(value)
            for argument, value in zip(arguments, values, strict=True)
            if _is_constant(value)
        ]
        if len(places) + len(set(values) & set(running)) == len(order):
            names = [self.scope.names.coordinates[axis] for axis in order]
            right = [name if symbol in values else places.pop(0) for name, symbol in zip(names, running, strict=True)]
            raise Refused(
                f"the arguments of {word} are swapped: their order is {', '.join(names)}",
                f"Write {word}({', '.join(right)}), or change the order in 'domain'.",
            )


def _recalls(value: Value, arguments: Sequence[Expr]) -> bool:
    """Whether arguments only recall what a definition depends on, as in k(x) or k(u)."""
    axes = [axis for argument in arguments for axis in axes_in(argument)]
    if any(map(dummies_in, arguments)):
        return False
    if not all(argument.is_Symbol and varies(argument) for argument in arguments) or axes != sorted(set(axes)):
        return False
    variables = {symbol for part in algebra.components(value) for symbol in symbols_in(part) if varies(symbol)}
    return set(arguments) <= variables or variables <= set(arguments)
