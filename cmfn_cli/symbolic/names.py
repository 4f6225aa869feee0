"""The user's names for symbols, and expressions printed with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from cmfn_cli.symbolic.distant import Integral, Moved, Nonlocal, Over
from cmfn_cli.symbolic.piecewise import Recalled, SinPi, Sought, Tabulated, floor, passes_knot
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, jet_of, nodes, symbols_in


@dataclass(frozen=True)
class Names:
    coordinates: tuple[str, ...]
    unknowns: tuple[str, ...]
    constants: tuple[str, ...] = ()
    # For a coordinate that stands for an infinite one: the user's name for that, and its value at a position.
    mapped: tuple[tuple[int, str, Callable[[Any], Any]], ...] = ()

    def in_parts(self) -> "Names":
        """With the real and the imaginary part of each unknown."""
        return replace(self, unknowns=tuple(f"{name}_{part}" for name in self.unknowns for part in ("re", "im")))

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
        if kind in "&~%":
            return {"&": "i", "~": f"s{rest}", "%": f"z{rest}"}[kind]
        if kind == "!":
            return f"n_{self.coordinates[int(rest)]}"
        return self.coordinates[int(rest)] if kind == "#" else self.constants[int(rest)]

    def named(self, expression: Expr) -> Expr:
        """For printing only: each symbol has its name."""
        noted = self.noted(expression)
        return noted.xreplace({symbol: sp.Symbol(self.of_symbol(symbol)) for symbol in symbols_in(noted)})

    def noted(self, expression: Expr) -> Expr:
        """Likewise: what has no usual notation becomes a call of a function."""

        @cache
        def shown(node: Expr) -> Expr:
            if notation := self._notation(node):
                return sp.Function(notation[0])(*map(shown, notation[1]))
            return node.func(*map(shown, node.args)) if node.args else node

        return shown(expression)

    def _notation(self, node: Expr) -> tuple[str, Sequence[Expr]] | None:
        if isinstance(node, Moved):
            return self.of_jet(node.jet._replace(place=())), node.position
        if node.func is Recalled:
            return self.of_jet(node.args[0].content.jet._replace(place=())), node.args[1:]
        if isinstance(node, Sought):
            alpha = node.series.alpha
            mark = (
                "'" * alpha[0]
                if len(alpha) == 1
                else "_" * any(alpha) + "".join(f"{k + 1}" * n for k, n in enumerate(alpha))
            )
            return node.series.name + mark, node.args[1:]
        if isinstance(node, Integral):
            return "integral", node.args
        if isinstance(node, Over):
            return " on ".join(["integral", *node.args[1].content.names[:1]]), node.args[:1]
        if isinstance(node, Nonlocal):
            each = node.integration
            return "integral", [each.density] if each.axis is None else [each.kernel, each.density, *each.bounds]
        if isinstance(node, Where) and isinstance(switch := node.args[0], SinPi) and node == floor(switch.args[0]):
            return "floor", switch.args
        if isinstance(node, Tabulated) or (isinstance(node, Where) and passes_knot(node)):
            own = max(nodes(node, Tabulated), key=lambda each: each.spline.table)
            return f"table{own.spline.table + 1}" + "'" * own.spline.order, own.args[1:]
        return None

    def text(self, expression: Expr) -> str:
        """The expression as one would type it in a problem file."""
        return str(_Printer().doprint(self.named(expression))).replace("**", "^")

    def of_point(self, point: Any, axes: tuple[int, ...] | None = None, digits: int = 6) -> str:
        shown = {axis: (name, value) for axis, name, value in self.mapped}
        pairs = zip(range(len(self.coordinates)) if axes is None else axes, point, strict=True)
        named = ((shown[k][0], shown[k][1](at)) if k in shown else (self.coordinates[k], at) for k, at in pairs)
        return ", ".join(f"{name} = {value:.{digits}g}" for name, value in named)


class _Printer(StrPrinter):
    def _print_Float(self, value: Expr) -> str:
        return f"{float(value):.12g}"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: Expr) -> str:
        arguments = [self._print(argument) for argument in call.args]
        name = call.func.__name__ if isinstance(call, AppliedUndef) else call.func.__name__.lower()
        if name == "where":
            arguments[0] += " > 0"
        return f"{name}({', '.join(arguments)})"
