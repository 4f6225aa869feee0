"""The grammar of expressions: plain text to a parse tree."""

import re
from functools import cache
from itertools import accumulate

import lark

from cmfn_cli import limits
from cmfn_cli.problem.document import DECIMAL_COMMA
from cmfn_cli.problem.text import Text

# Calls are not syntax: whether `a(b)` calls or multiplies depends on what `a` is.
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
?atom: NUMBER | NAME | group
group: OPEN either ("," either)* ")" PRIMES?

_OR.2: /or\b/
_AND.2: /and\b/
COMPARE: /<=|>=|<|>|=/
SIGN: /[-+]/
TIMES: /[*\/]/
CARET: "^"
OPEN: "("
PRIMES: /'+/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d]\w*'*/
%ignore /\s+/
"""
Tree = lark.Tree | lark.Token


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic")


def check_limits(text: Text) -> None:
    if text.lost_prime:
        raise text.error(
            "inside single quotes YAML reads two primes as one", "Remove the quotes, or use double quotes."
        )
    if len(text.value) > limits.EXPRESSION_CHARACTERS:
        raise text.error(f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    if max(accumulate((sign in "([{") - (sign in ")]}") for sign in text.value), default=0) > limits.EXPRESSION_DEPTH:
        raise text.error(f"brackets are nested deeper than the limit of {limits.EXPRESSION_DEPTH}")


def parse(text: Text) -> Tree:
    if re.search(r"\bintegral\s+[^(\s]", text.value) and "∫" in text.place.text:
        raise text.error("integrals are not supported yet", "Differentiate the equation, or add an unknown.")
    if re.search(r"(?i)\.inf\b", text.value):
        raise text.error("infinite intervals are not supported yet", "End the interval where the solution has settled.")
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
    raise text.error(f"'{text.value[index]}' is not expected here", "Write an expression as in: 2*sin(pi*x)^2", index)


def start_of(tree: Tree) -> int:
    while isinstance(tree, lark.Tree):
        tree = tree.children[0]
    return tree.start_pos or 0
