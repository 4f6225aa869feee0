"""One self-contained page about a solve. Formulas are MathML, which browsers typeset by themselves."""

import base64
import hashlib
import html
import re
import xml.etree.ElementTree as ElementTree
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources

import jinja2
import sympy as sp
from markupsafe import Markup
from sympy.printing.mathml import MathMLPresentationPrinter

from cmfn_cli.problem.algebra import Value
from cmfn_cli.problem.definition import Problem
from cmfn_cli.reading.notation import canonical
from cmfn_cli.results.wording import in_words
from cmfn_cli.studies.entry import Solved
from cmfn_cli.symbolic.calculus import expanded
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, jet_of, size, symbols_in

_LONGEST_TYPESET = 300
_LEADING = ("quantities", "solution", "streamlines", "functions")
# The page's policy lets this script alone run.
_SLIDER = """
const slider = document.getElementById("time"), slides = document.querySelectorAll("#slides img");
slider.addEventListener("input", () => {
  slides.forEach((slide, index) => { slide.hidden = index != slider.value; });
  document.getElementById("shown").textContent = slides[slider.value].alt;
});
"""
_CAPTIONS = {
    "quantities": "The quantities that vary",
    "cells": "The cells; the last terms of their series, where any are kept, show where the error is",
    "solution": "The solution",
    "streamlines": "Speed and streamlines",
    "functions": "The fitted functions, with one standard error",
    "fit": "The data against the fit",
    "errors": "Errors against the exact solution",
    "residual": "What is left of the equations",
    "history": "The course of the solve",
}


class _Printer(MathMLPresentationPrinter):
    """Builds a document tree, so that names are escaped as text."""

    def __init__(self, names: Names) -> None:
        super().__init__()
        self._names = names

    def _element(self, tag: str, *children: object) -> object:
        element = self.dom.createElement(tag)
        for child in children:
            element.appendChild(self.dom.createTextNode(child) if isinstance(child, str) else child)
        return element

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> object:
        names = self._names
        if symbol.name[0] != "@":
            return super()._print_Symbol(sp.Symbol(names.of_symbol(symbol)))
        jet = jet_of(symbol)
        base = super()._print_Symbol(sp.Symbol(names.unknowns[jet.unknown]))
        if not any(jet.alpha):
            return base
        if len(jet.alpha) == 1:
            return self._element("mrow", base, self._element("mi", "′" * jet.alpha[0]))
        letters = (
            self._element("mi", axis)
            for axis, order in zip(names.coordinates, jet.alpha, strict=True)
            for _ in range(order)
        )
        return self._element("msub", base, self._element("mrow", *letters))

    def _print_Exp(self, call: Expr) -> object:
        return self._element("msup", self._element("mi", "e"), self._element("mrow", self._print(call.args[0])))

    def _print_Float(self, value: Expr) -> object:
        return self._element("mn", f"{float(value):.10g}")


def _with_brackets(markup: str) -> str:
    """Browsers have dropped <mfenced>, which older versions of sympy write."""
    root = ElementTree.fromstring(markup)
    for fence in root.iter("mfenced"):
        children, fence.tag = list(fence), "mrow"
        fence[:] = [part for child in children for part in (ElementTree.fromstring("<mo>,</mo>"), child)][1:]
        for position, sign in ((0, fence.attrib.pop("open", "(")), (len(fence) + 1, fence.attrib.pop("close", ")"))):
            fence.insert(position, ElementTree.fromstring(f"<mo>{sign}</mo>"))
    return ElementTree.tostring(root, encoding="unicode")


def typeset(expression: Expr, names: Names) -> Markup:
    if size(expression) > _LONGEST_TYPESET:
        return Markup("<mtext>a formula of {} parts, too long to show</mtext>").format(size(expression))
    markup = _Printer(names)._print(names.noted(expression)).toxml()
    markup = re.sub(r"&(?:amp;)?(?!lt|gt|amp|quot)(#?\w+);", lambda entity: html.unescape(f"&{entity[1]};"), markup)
    return Markup(_with_brackets(markup.replace("<mo>\u2062</mo>", '<mspace width="0.17em"/>')))


def _parameters(problem: Problem) -> Iterator[tuple[str, str]]:
    def shown(value: Value) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(shown, value))}]"
        return problem.names.text(value)[:_LONGEST_TYPESET] if symbols_in(value) else f"{value_of(value):.10g}"

    return ((name, shown(problem.vocabulary[canonical(name)])) for name in problem.parameters)


def _encoded(picture: bytes) -> str:
    return base64.b64encode(picture).decode()


def report(solved: Solved, pictures: Mapping[str, bytes], slides: Sequence[tuple[str, bytes]] = ()) -> str:
    """`slides` are pictures at successive times, each with its label."""
    problem, names, stated = solved.problem, solved.problem.names, solved.problem.as_stated
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["figure"] = lambda value, style=".1e": "unknown" if value is None else format(value, style)
    template = environment.from_string(resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8"))
    return template.render(
        metrics=solved.solution.metrics,
        description=problem.description,
        domain=list(zip(stated.names.coordinates, stated.box, strict=True)),
        geometry=problem.domain.frame and problem.domain.frame.geometry,
        equations=[(each.text, typeset(expanded(each.residual), stated.names)) for each in stated.equations],
        eigenvalues=solved.solution.eigenvalues,
        trials=[
            (
                name,
                typeset(ansatz.lift, names),
                typeset(ansatz.form.weight, names),
                [names.coordinates[rule.axis] for rule in ansatz.form.projections],
            )
            for name, ansatz in zip(names.unknowns, solved.trial.ansatz, strict=True)
        ],
        quantities=[
            (name, each["expression"], in_words(each)) for name, each in solved.solution.metrics["quantities"].items()
        ],
        parameters=list(_parameters(stated)),
        leading=[(_CAPTIONS[name], _encoded(picture)) for name, picture in pictures.items() if name in _LEADING],
        pictures=[(_CAPTIONS[name], _encoded(picture)) for name, picture in pictures.items() if name not in _LEADING],
        slides=[(label, _encoded(picture)) for label, picture in slides],
        script=Markup(_SLIDER),
        script_digest=_encoded(hashlib.sha256(_SLIDER.encode()).digest()),
    )
