"""The grammar of expressions: plain text to a parse tree."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any

import lark

from cmfn_cli import limits
from cmfn_cli.reading.document import DECIMAL_COMMA
from cmfn_cli.reading.latex import refuse_latex
from cmfn_cli.reading.text import Text

DEGREE_REMEDY = "Leave the unit out: write 20 for 20 °C (293.15 in kelvin), and 30*pi/180 for an angle of 30°."

# Calls are not syntax: whether `a(b)` calls or multiplies depends on what `a` is. factors.py decides that,
# and what each OPERATOR, as notation.py spells it, acts on.
_GRAMMAR = r"""
?either: both (_OR both)*
?both: relation (_AND relation)*
?relation: sum (COMPARE sum)*
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: SIGN+ chain | chain
chain: power+
power: atom (CARET exponent)*
exponent: SIGN* atom
?atom: NUMBER | NAME | OPERATOR | group
group: OPEN either ("," either)* PIECE? ")" MARK?

_OR.2: /or\b/
_AND.2: /and\b/
COMPARE: /<=|>=|<|>|=/
SIGN: /[-+]/
TIMES: /[*\/]/
CARET: "^"
OPEN: "("
MARK.2: /'+|(?<=\))_\w+/
OPERATOR: /∂[_:]\w+|∇[·⨯]|[∇∆√]/
PIECE: /(\ue001\w+)+/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d]\w*'*/
%ignore /\s+/
"""
Tree = lark.Tree | lark.Token

_STRAY_SIGNS = {
    "°": DEGREE_REMEDY,
    ",": "Start each statement on its own line. To limit a condition, write as in: u(x, 0) = 1 where x > 0",
    "%": "Write a share as a number: 0.05 for 5%.",
    "!": "Write gamma(n + 1) for a factorial.",
    ".": "Write * and ^ without a dot, sin(x) without a module, and diff(u, x) for a derivative.",
    "|": "Write u_x(x=0) for a value at a place, and abs(...) where bars are nested.",
    "∂": "Write a derivative as in ∂u/∂x or ∂(k*u)/∂x, along a coordinate in 'domain'.",
    "'": "A prime follows a name or a bracket directly, as in u' or (u^2)'.",
}


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic")


def check_limits(text: Text) -> None:
    if text.lost_prime:
        raise text.error(
            "inside single quotes YAML reads two primes as one", "Remove the quotes, or use double quotes."
        )
    refuse_latex(text)
    if len(text.value) > limits.EXPRESSION_CHARACTERS:
        raise text.error(f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    if max(accumulate((sign in "([{") - (sign in ")]}") for sign in text.value), default=0) > limits.EXPRESSION_DEPTH:
        raise text.error(f"brackets are nested deeper than the limit of {limits.EXPRESSION_DEPTH}")


def parse(text: Text) -> Tree:
    if (sign := re.search(r"\bintegral\s", text.value)) and text.typed(sign.start()) == "∫":
        raise text.error("the sign ∫ is not read", "Write integral(EXPR, s, a, b) for one from a to b.", sign.start())
    try:
        return _parser().parse(text.value)
    except lark.UnexpectedInput as error:
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        index = len(text.value) if ended else error.pos_in_stream or 0
    if ended:
        unclosed = text.depth(index) > 0
        raise text.error(
            "a parenthesis or bracket is not closed" if unclosed else "the expression ends too soon", index=index
        )
    if index and re.match(r"\d,\d", text.value[index - 1 :]):
        raise text.error("this looks like a decimal comma", DECIMAL_COMMA, index)
    remedy = _STRAY_SIGNS.get(text.value[index], "Write an expression as in: 2*sin(pi*x)^2")
    raise text.error(f"'{text.value[index]}' is not expected here", remedy, index)


def is_kind(tree: Tree, kind: str) -> bool:
    return (tree.data if isinstance(tree, lark.Tree) else tree.type) == kind


def start_of(tree: Tree) -> int:
    while isinstance(tree, lark.Tree):
        tree = tree.children[0]
    return tree.start_pos or 0


def inside(group: Any) -> tuple[list[Any], str]:
    """What stands between a bracket's commas, and the primes or subscript after it."""
    parts = group.children
    return (parts[1:-1], str(parts[-1])) if is_kind(parts[-1], "MARK") else (parts[1:], "")


def bare(tree: Tree) -> Tree:
    """The tree without the brackets and other layers that hold just one thing."""
    while isinstance(tree, lark.Tree) and len(tree.children) == (2 if tree.data == "group" else 1):
        tree = tree.children[-1]
    return tree


def lone_token(tree: Tree) -> lark.Token | None:
    """The one name, number or operator that the tree holds, if that is all."""
    return token if isinstance(token := bare(tree), lark.Token) else None


def names_in(tree: Tree) -> Iterator[str]:
    tokens = tree.scan_values(lambda _: True) if isinstance(tree, lark.Tree) else [tree]
    return (str(token) for token in tokens if token.type == "NAME")
