"""The user's names for symbols, and expressions printed with them."""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from cmfn_cli.symbolic.symbols import Expr, Jet, jet_of, symbols_in


@dataclass(frozen=True)
class Names:
    coordinates: tuple[str, ...]
    unknowns: tuple[str, ...]
    constants: tuple[str, ...] = ()

    def of_jet(self, jet: Jet) -> str:
        name = self.unknowns[jet.unknown]
        if len(self.coordinates) == 1:
            name += "'" * jet.alpha[0]
        elif any(jet.alpha):
            name += "_" + "".join(axis * order for axis, order in zip(self.coordinates, jet.alpha, strict=True))
        if not jet.place:
            return name
        pins = dict(jet.place)
        arguments = (f"{pins[index]:.12g}" if index in pins else axis for index, axis in enumerate(self.coordinates))
        return f"{name}({', '.join(arguments)})"

    def of_symbol(self, symbol: Expr) -> str:
        kind, rest = symbol.name[0], symbol.name[1:]
        if kind == "@":
            return self.of_jet(jet_of(symbol))
        if kind == "!":
            return f"n_{self.coordinates[int(rest)]}"
        return self.coordinates[int(rest)] if kind == "#" else self.constants[int(rest)]

    def named(self, expression: Expr) -> Expr:
        return expression.xreplace({symbol: sp.Symbol(self.of_symbol(symbol)) for symbol in symbols_in(expression)})

    def text(self, expression: Expr) -> str:
        """The expression as one would type it in a problem file."""
        return str(_Printer().doprint(self.named(expression))).replace("**", "^")

    def of_point(self, point: Any, axes: tuple[int, ...] | None = None) -> str:
        names = self.coordinates if axes is None else [self.coordinates[axis] for axis in axes]
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, point, strict=True))


class _Printer(StrPrinter):
    def _print_Float(self, value: Expr) -> str:
        return f"{float(value):.12g}"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: Expr) -> str:
        arguments = [self._print(argument) for argument in call.args]
        name = call.func.__name__.lower()
        if name == "where":
            arguments[0] += " > 0"
        return f"{name}({', '.join(arguments)})"
