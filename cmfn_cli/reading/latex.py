"""LaTeX is not read, but its error shows the same formula in plain text."""

import re

from cmfn_cli.reading.text import Text

LATEX_CAUSE = "LaTeX is not read"
LATEX_REMEDY = "Write plain text, without backslashes, as in: du/dt = alpha*d^2u/dx^2 + sin(pi*x)/2"
# Commands that are also valid escapes in YAML's double quotes. After a finished statement, `\nu` is a new line.
ESCAPED_COMMAND = re.compile(
    r"(?<!\\)\\(?:frac|nabla|alpha|beta|theta|tau|tanh?|times|text|rho|right|var[a-z]+|e(?:ta|psilon|xp)|Phi|Lambda)"
    r'(?![a-z])|(?:[-+=*/(]\s*\\nu|(?:^"|\d )\\nu(?!.*\\n))(?![\w\'(]|\s*=)'
)

_LONGEST = 400  # beyond which a rewritten formula is of no help in a message
_WORDS = {
    **dict.fromkeys(("left", "right", "big", "Big", "bigg", "Bigg", "displaystyle", "quad", "qquad"), ""),
    **dict.fromkeys(("le", "leq"), "<="),
    **dict.fromkeys(("ge", "geq"), ">="),
    **dict.fromkeys(("cdot", "times"), "*"),
    "partial": "∂",
    "nabla": "∇",
    "Delta": "Δ",
    "infty": "inf",
    "varepsilon": "epsilon",
    "varphi": "phi",
}
_ARGUMENT = r"\s*\{([^{}]*)\}"
_INNERMOST = (
    (r"\\(?:math[a-z]+|text[a-z]*|operatorname)" + _ARGUMENT, r"\1"),
    (r"\\dot" + _ARGUMENT, "\\1\u0307"),
    (r"\\ddot" + _ARGUMENT, "\\1\u0308"),
    (r"\\sqrt" + _ARGUMENT, r" sqrt(\1)"),
    (r"([_^])\{\s*([\d.]+|\w|\(\d+\))\s*\}", r"\1\2 "),
    (r"_\{\s*(\w+)\s*\}", r"_\1"),
    (r"\^" + _ARGUMENT, r"^(\1)"),
    (r"\\[dt]?frac\s*\{\s*([d∂][^{}]*)\}\s*\{\s*([d∂][^{}]*)\}", r" \1/\2 "),
    (r"\\[dt]?frac\s*\{\s*(\w+)\s*\}\s*\{\s*(\w+)\s*\}", r" (\1/\2)"),
    (r"\\[dt]?frac" + _ARGUMENT * 2, r" ((\1)/(\2))"),
)


def refuse_latex(text: Text) -> None:
    if command := re.search(r"\\[A-Za-z(\[,;!]|^\$.*\$$", text.value):
        plain = _plain(text.value) if len(text.value) <= _LONGEST else None
        raise text.error(LATEX_CAUSE, f"Write it as plain text: {plain}" if plain else LATEX_REMEDY, command.start())


def _plain(formula: str) -> str | None:
    """None if something in it has no plain form."""
    formula = re.sub(r"\$|&|\\[,;:! ()\[\]]", " ", formula)
    formula = re.sub(r"\\([A-Za-z]+)", lambda word: _WORDS.get(word[1], word[0]), formula)
    formula = re.sub(r"([_^]?)\\(?!(?:[dt]?frac|sqrt|d?dot|math|text|operatorname))([A-Za-z]+)", _word, formula)
    before = None
    while formula != before:
        before = formula
        for pattern, replacement in _INNERMOST:
            formula = re.sub(pattern, replacement, formula)
    formula = re.sub(r"(?<=[(∂]) | (?=[)/\u0307\u0308])", "", " ".join(formula.split()))
    return None if "\\" in formula else formula


def _word(command: re.Match[str]) -> str:
    return (command[1] or " ") + command[2]
