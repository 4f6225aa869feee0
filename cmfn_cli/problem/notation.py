"""Pasted mathematics and Leibniz's notation, rewritten in the plain form that the grammar reads."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import partial

from cmfn_cli.problem.text import Text

NAME = r"[^\W\d]\w*"
OPERATOR = "d__"  # prefixes the derivative operator that `d/dx` becomes

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SIGNS = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("·×⋅∙∗•\u2062", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("′’‘´ʹ", "'"),
    **dict.fromkeys('″"”', "''"),
    **dict.fromkeys("[{", "("),
    **dict.fromkeys("]}", ")"),
    "‴": "'''",
    "⁗": "''''",
    "≤": "<=",
    "≥": ">=",
    "∆": "Δ",
    "½": "(1/2)",
    "⅓": "(1/3)",
    "¼": "(1/4)",
    "¾": "(3/4)",
    "∞": " infinity",
    "∫": " integral ",
    "\n": " ",
}
_GREEK = "[Α-Ωα-ω]"


def _letters(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _spelled(letter: re.Match[str]) -> str:
    words = unicodedata.name(letter[0], "unknown").split()
    name = words[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if "CAPITAL" in words else name


def canonical(name: str) -> str:
    """One spelling for a name, so that ν and nu are the same."""
    return re.sub(_GREEK, _spelled, _letters(name))


def split_coordinates(letters: str, coordinates: Sequence[str]) -> list[int] | None:
    """The axes that a subscript such as `xxt` names."""
    letters, axes = letters.replace("_", ""), []
    bare = [name.replace("_", "") for name in coordinates]
    while letters:
        fitting = [axis for axis, name in enumerate(bare) if name and letters.startswith(name)]
        if not fitting:
            return None
        axes.append(max(fitting, key=lambda axis: len(bare[axis])))
        letters = letters[len(bare[axes[-1]]) :]
    return axes or None


def plain_signs(text: Text) -> Text:
    text = text.sub(r"^“(.*)”$", r"\1").sub(
        "[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda power: f"^{power[0].translate(_SUPERSCRIPTS)}\u2009"
    )
    text = text.sub(r"_\{(\w+)\}", r"_\1").sub("[ₓₜᵣ]+", lambda letters: "_" + _letters(letters[0]))
    text = text.sub(r'[^\x00-\x7f]|[\[\]{}"\n]', lambda sign: _SIGNS.get(sign[0]) or _letters(sign[0]))
    return text.sub(r"\*\*", "^").sub("==", "=")


def rewrite(text: Text, declared: Collection[str], coordinates: Sequence[str]) -> Text:
    text = (
        plain_signs(text)
        .sub(r"\|([^|]+)\|", r" abs(\1)")
        .sub(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)[eE][-+]?\d+)(?=[^\W\d])", r"\1 ")
    )
    text = text.sub(NAME, partial(_greek_apart, declared))
    text = _prefix(text, r"∇\s*\^4", "biharmonic")
    text = _prefix(text, r"∇\s*\^2|Δ", "laplacian")
    text = _prefix(text.sub(r"∇\s*[*.]", " div"), "∇", "grad")
    text = _prefix(text, "√", "sqrt").sub(r"∂_(\w+)\s*", rf" {OPERATOR}\1 ")
    return _leibniz(text, declared, coordinates)


def _greek_apart(declared: Collection[str], word: re.Match[str]) -> str:
    """Greek letters spelled out; side by side with others, as in 2πx, they are separate factors."""
    whole = canonical(word[0])
    if whole in declared or not re.search(_GREEK, word[0]):
        return whole
    pieces = re.findall(rf"(?:d?{_GREEK}|(?:(?!{_GREEK})[^\W_])+)\d*(?:_\w*)?", word[0])
    if whole.split("_")[0] in declared:
        return whole
    return " ".join(piece if piece == "Δ" else canonical(piece) for piece in pieces)


def _prefix(text: Text, sign: str, function: str) -> Text:
    text = text.sub(rf"(?:{sign})\s*({NAME}|[\d.]+)(?![\w(])", rf" {function}(\1)")
    return text.sub(rf"(?:{sign})\s*(?=\()", f" {function}")


def _leibniz(text: Text, declared: Collection[str], coordinates: Sequence[str]) -> Text:
    names = "|".join(map(re.escape, sorted([*coordinates, "n"], key=len, reverse=True)))
    below = rf"[d∂]\s*({names})(?:\s*\^\s*(\d+)|(\d))?"
    above = r"(?P<d>∂|(?<![^\W\d])d)(?:\s*\^\s*(?P<order>\d+)|(?P<bare>\d))?\s*"
    denominator = rf"\s*/\s*(?P<below>(?:{below}\s*)+|\((?:{below}\s*)+\))(?!\w)"

    def subscript(match: re.Match[str]) -> str | None:
        if match["d"] == "d" and any(
            word in declared for word in re.findall(r"\bd\w+", match[0].split("(")[0] + " " + match["below"])
        ):
            return None
        powers = [(name, int((power or bare or "1")[:4])) for name, power, bare in re.findall(below, match["below"])]
        if sum(power for _, power in powers) != int((match["order"] or match["bare"] or "1")[:4]):
            raise text.error("the orders above and below the line differ", "Write it as d^2u/dx^2.", match.start())
        return "".join(name * power for name, power in powers)

    def of_name(match: re.Match[str]) -> str:
        letters = subscript(match)
        if letters is None:
            return match[0]
        if not match["top"] or f"{match['top']}_{letters}" in declared:
            return f" {OPERATOR}{letters} {match['top'] or ''} "
        return f" {match['top']}_{letters}" + " " * match[0].endswith(" ")

    def of_bracket(match: re.Match[str]) -> str:
        letters = subscript(match)
        return match[0] if letters is None else f" {OPERATOR}{letters}{match['top']} "

    text = text.sub(rf"{above}(?P<top>{NAME})?{denominator}", of_name)
    return text.sub(rf"{above}(?P<top>\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)){denominator}", of_bracket)
