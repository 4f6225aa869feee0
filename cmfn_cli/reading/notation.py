"""Pasted mathematics and Leibniz's notation, rewritten in the plain form that the grammar reads."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import partial

from cmfn_cli.reading.text import Text

NAME = r"[^\W\d]\w*"

# Operators that stand in front, as the grammar reads them. The first two are followed by their coordinates.
DERIVATIVE = "∂_"  # d/dx, which acts on the next factor
QUOTIENT = "∂:"  # d(...)/dx, which acts on exactly the next bracket
NABLA, DIVERGENCE, CURL, LAPLACIAN, ROOT = "∇", "∇·", "∇⨯", "∆", "√"
PIECE = "\ue001"  # before each name in `integral(... on hole, rim)`
IMAGINARY_UNIT = "ⅈ"  # the j of 2j, which no declared name can hide

_SUPERSCRIPTS = "[⁰¹²³⁴-⁹⁻⁺⁽⁾ⁱⁿᵃᵇᶜᵈᵉᶠᵍʰʲᵏˡᵐᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵝᵞᶿ]+"
_DOTS = {"\u0307": 1, "\u0308": 2, "\u20db": 3, "\u20dc": 4}  # combining marks, with their orders
DOT = f"[{''.join(_DOTS)}]"
_BRACKET = r"\((?:[^()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))*\)"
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


GREEK_NAMES = frozenset(canonical(chr(code)) for code in (*range(ord("α"), ord("ω") + 1), *map(ord, "ΓΔΘΛΞΣΦΨΩ")))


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
    text = text.sub(r"^“(.*)”$", r"\1").sub(_SUPERSCRIPTS, _exponent).sub(r"(?<![\w.^])(\d+)([½⅓¼¾])", r"(\1+\2)")
    text = text.sub(r"_\{(\w+)\}", r"_\1").sub("[ₓₜᵣ]+", lambda letters: "_" + _letters(letters[0]))
    text = text.sub(r'[^\x00-\x7f]|[\[\]{}"\n]', lambda sign: _SIGNS.get(sign[0]) or _letters(sign[0]))
    return text.sub(r"\*\*", "^").sub("==", "=")


def _exponent(raised: re.Match[str]) -> str:
    plain = _letters(raised[0]).replace("−", "-")
    return f"^{plain} " if re.fullmatch(r"[-+]?\d*|\(\d+\)", plain) else f"^({plain}) "


def rewrite(text: Text, declared: Collection[str], coordinates: Sequence[str], time: str | None) -> Text:
    text = text.sub(r"∇\s*[×⨯]", CURL).sub(r"(?i)(?<![\w)])\.inf\b", "inf")
    text = (
        plain_signs(text)
        .sub(r"\|(?!_)([^|]+)\|", r" abs(\1)")
        .sub(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)[eE][-+]?\d+)(?=[^\W\d])", r"\1 ")
    )
    text = text.sub(rf"[^\W\d](?:\w|{DOT})*", partial(_newton, text, {*declared} - {*coordinates}, time))
    text = text.sub(NAME, partial(_greek_apart, declared)).sub(r"∇\s*[*.]", DIVERGENCE)
    text = text.sub(rf"\(\s*({NAME})\s*[*.]\s*∇\s*\)\s*({NAME})", r"(\1*∇(\2))")
    text = text.sub(r"\s+on\s+([\w\s,]+)(?=\))", _pieces)
    if "j" not in declared:
        text = text.sub(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+ )?)j\b", rf"(\1*{IMAGINARY_UNIT})")
    text = text.sub(r"(?<=\))_\w+", lambda name: " " * (name[0] in declared) + name[0])
    text = _leibniz(text, declared, coordinates)
    return text.sub(r"∂(?:\s*\^\s*(\d+)\s*)?_?(\w{1,100})", partial(_subscripted, declared, coordinates))


def _pieces(match: re.Match[str]) -> str:
    return "".join(PIECE + name for name in re.findall(r"\w+", match[1]) if name not in ("and", "the"))


def _subscripted(declared: Collection[str], coordinates: Sequence[str], match: re.Match[str]) -> str:
    """∂_x, ∂x and ∂²_x, which may run into the name after them, as in ∂ₓu."""
    order, word = match.groups()
    for cut in range(len(word), 0, -1):
        letters, rest = word[:cut], word[cut:]
        is_operand = not rest or rest in declared or rest.split("_")[0] in declared
        if is_operand and (split_coordinates(letters, coordinates) or set(letters) == {"n"}):
            return f"{DERIVATIVE}{letters}{f'^{order}' if order else ''} {rest}"
    return match[0]


def _any_of(names: Collection[str]) -> str:
    return "|".join(map(re.escape, sorted(names, key=len, reverse=True)))


def _derivative(name: str, letters: str, declared: Collection[str]) -> str:
    """u_x, unless the user has taken that name for something else."""
    return f" {QUOTIENT}{letters}({name})" if f"{name}_{letters}" in declared else f" {name}_{letters}"


def _newton(text: Text, declared: Collection[str], time: str | None, word: re.Match[str]) -> str:
    """ẋ and ẍ. A dotted letter run together with others, as in mẍ, is a factor of its own."""
    letters = unicodedata.normalize("NFD", word[0])
    if not re.search(DOT, letters):
        return word[0]
    if (whole := canonical(word[0])) in declared or whole.rpartition("_")[0] in declared:
        return whole

    def spelled(dotted: re.Match[str]) -> str:
        before, dots, after = dotted.groups()
        for cut in range(len(before)):
            if (name := canonical(before[cut:] + after)) in declared:
                if time is None:
                    cause = "a dot is a derivative in time, but no coordinate is named t or time"
                    raise text.error(cause, f"Name the coordinate, as in {name}_x.", word.start())
                return f"{before[:cut]}{_derivative(name, time * sum(map(_DOTS.__getitem__, dots)), declared)} "
        return dotted[0]

    return unicodedata.normalize("NFC", re.sub(rf"(\w+)({DOT}+)(\d*(?:_[^\W_]+)?)", spelled, letters)).rstrip()


def _greek_apart(declared: Collection[str], word: re.Match[str]) -> str:
    """Greek letters spelled out; side by side with others, as in 2πx, they are separate factors."""
    whole = canonical(word[0])
    if whole in declared or not re.search(_GREEK, word[0]) or whole.split("_")[0] in ("", *declared):
        return whole
    pieces = re.findall(rf"(?:d?{_GREEK}|(?:(?!{_GREEK})[^\W_])+)\d*(?:_\w*)?", word[0])
    names: list[str] = []
    for piece in pieces:
        if names[-1:] == ["Δ"] and canonical("Δ" + piece) in declared:
            names[-1] += piece  # as ΔT in hΔT
        else:
            names.append(piece)
    return " ".join(LAPLACIAN if name == "Δ" else canonical(name) for name in names)


def _leibniz(text: Text, declared: Collection[str], coordinates: Sequence[str]) -> Text:
    if not re.search(r"/\s*\(?[d∂]", text.value):  # the patterns below are slow to compile
        return text
    below = rf"[d∂]\s*({_any_of([*coordinates, 'n'])})(?:\s*\^\s*(\d+)|(\d))?"
    above = r"(?P<d>∂(?![_:])|(?<![^\W\d])d)(?:\s*\^\s*(?P<order>\d+)|(?P<bare>\d))?\s*"
    # In du/dx dn/dx, the dn belongs to the next quotient.
    several = rf"{below}\s*(?:{below}(?!\s*/\s*[d∂]\w)\s*)*"
    denominator = rf"\s*/\s*(?P<below>{several}|\({several}\))(?!\w)"

    def spelled(text: Text, match: re.Match[str]) -> str:
        words = re.findall(r"\bd\w+", match[0].split("(")[0] + " " + match["below"])
        if match["d"] == "d" and any(word in declared for word in words):
            return match[0]
        powers = [(name, int((power or bare or "1")[:4])) for name, power, bare in re.findall(below, match["below"])]
        if sum(power for _, power in powers) != int((match["order"] or match["bare"] or "1")[:4]):
            remedy = "Write d^2u/dx^2 for a second derivative, or (du/dx)^2 for a square."
            raise text.error("the orders above and below the line differ", remedy, match.start())
        letters = "".join(name * power for name, power in powers)
        top = match["top"]
        gap = " " * match[0].endswith(" ")
        if not top:
            return f" {DERIVATIVE}{letters}" + gap
        if re.fullmatch(NAME, top):
            return _derivative(top, letters, declared) + gap
        return f" {QUOTIENT}{letters}({top}){gap}"

    text = text.sub(rf"{above}(?P<top>{NAME})?{denominator}", partial(spelled, text))
    power = r"(?:\s*\^\s*[\w.]+\s*)?"
    compound = rf"{above}(?P<top>(?:{NAME}'*{power})?{_BRACKET}{power}|{NAME}'*{power}){denominator}"
    while (rewritten := text.sub(compound, partial(spelled, text))).value != text.value:  # from the outside in
        text = rewritten
    return text
