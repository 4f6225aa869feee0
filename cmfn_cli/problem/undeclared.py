"""What a name that is not declared was probably meant to be."""

import re
import unicodedata
from collections.abc import Collection

from cmfn_cli.errors import nearest
from cmfn_cli.problem import units
from cmfn_cli.problem.algebra import Refused, varies
from cmfn_cli.problem.operators import SPATIAL
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading import notation

# Other programs' and books' names, with ours.
_OUR_FORMS = {
    **dict.fromkeys(("H", "step", "UnitStep", "HeavisideTheta"), "heaviside(x - a)"),
    **dict.fromkeys(("dirac", "Dirac", "DiracDelta"), "delta(x - a)"),
    **dict.fromkeys(("if", "If", "ifelse", "piecewise", "Piecewise"), "where(x < 1, a, b)"),
    **dict.fromkeys(("lap", "laplace", "Laplace", "del2", "nabla2"), "laplacian(u)"),
    **dict.fromkeys(("nabla", "gradient"), "grad(u)"),
    **dict.fromkeys(("D", "deriv", "derivative"), "diff(u, x, 2)"),
    **dict.fromkeys(("pow", "power"), "a^b"),
    **{f"{letter}{cut}{n}": f"bessel{letter.lower()}({n}, x)" for letter in "JYIK" for cut in ("", "_") for n in "012"},
    **dict.fromkeys(("integrate", "Integral", "int", "quad"), "integral(EXPR, s, a, b)"),
    **dict.fromkeys(("real", "Re", "imag", "Im"), "re(u) or im(u)"),
    **dict.fromkeys(("rem", "fmod", "Mod"), "mod(t, period)"),
    **dict.fromkeys(("average", "avg"), "mean(EXPR)"),
    "conjugate": "conj(u)",
    "angle": "arg(u)",
    "tr": "trace(A)",
    "rot": "curl(U)",
    "divergence": "div(k*grad(u))",
    "Eq": "left = right",
    "sgn": "sign(x)",
    "tg": "tan(x)",
    "lg": "log10(x)",
}
_ROMAN_ORDERS = ("iii", "iv")  # as in y^(iv)
_USUAL_COORDINATES = {"x", "y", "z", "t", "r"}
_LONGEST_PRODUCT = 20  # letters in a word that is tried as names run together


def refusal(word: str, called: bool, scope: Scope, builtins: Collection[str]) -> Refused:
    """`called` says that a bracket follows the word."""
    name = word.rstrip("'")
    if name in builtins:
        argument = "u" if name in SPATIAL else "x"
        remedy = f"Put its argument in brackets, as in {name}({argument})."
        if name in notation.GREEK_NAMES:
            remedy = f"For a constant, add it under 'parameters'. For the function, write {name}(...)."
        return Refused(f"'{name}' is a function, or else is not declared", remedy)
    if word in ("j", "I") and not called:
        other = "For the imaginary unit, write i or 1j" + "; for the unit tensor, identity" * (word == "I")
        return Refused(f"'{name}' is not declared", f"{_how_to_declare(word, called, scope)} {other}.")
    remedy = _as_derivative(name, scope) or _as_other_spelling(name, called, scope, builtins)
    return Refused(f"'{name}' is not declared", remedy or _as_new_name(word, called, scope, builtins))


def _as_new_name(word: str, called: bool, scope: Scope, builtins: Collection[str]) -> str:
    name = word.rstrip("'")
    declaring = _how_to_declare(word, called, scope)
    otherwise = f" If not, {declaring[0].lower()}{declaring[1:]}"
    if name == "D" and not called and scope.is_open:
        return f"{declaring} If it is an operator, write {_OUR_FORMS[name]} in its place."
    if called and name in _OUR_FORMS:
        return f"Write {_OUR_FORMS[name]} if that is meant." + otherwise * (len(name) < 3)
    if len(name) > 1 and not called and units.is_unit(name):
        return f"Is it a unit? {units.UNIT_REMEDY}{otherwise}"
    if name in notation.GREEK_NAMES and name not in ("mu", "nu"):  # only these two look alike
        return declaring
    ours = builtins if called and len(name) > 2 else ["pi"] if name.lower() == "pi" else []
    near = nearest(name, [*scope.declared(), *ours])
    return f"Did you mean '{near}'?" + otherwise * (near in scope) if near else declaring


def _as_derivative(name: str, scope: Scope) -> str:
    coordinates = scope.coordinates
    listed = ", ".join(scope.coordinates)
    stem, _, letters = name.rpartition("_")
    function = stem or name.removeprefix("d")
    if function in scope.definitions and (not stem or letters in scope.unknowns or scope.has_own_arguments(stem)):
        return f"For the derivative of {function} with respect to its argument, write {function}'(...)."
    if dotted := re.search(rf"(\w){notation.DOT}", unicodedata.normalize("NFD", name)):
        return f"If the dots are a derivative, add {dotted[1]} under 'unknowns'. If not, declare {name}."
    if stem in scope.unknowns and letters and set(letters) <= _USUAL_COORDINATES:
        return f"Derivatives are taken along the coordinates in 'domain': {listed}."
    if notation.split_coordinates(letters, coordinates):
        if "_" in name and not stem:
            return "A subscript must follow a name or a bracket, as in u_x^2 or (u^2)_x."
        if stem in scope and not varies(scope[stem]):
            return f"{stem} is constant, so its derivative would be zero. If {name} is another constant, declare it."
        if stem and stem not in scope and (factors := _run_together(stem, scope)):
            return f"For the derivative of a product, write ({'*'.join(factors)})_{letters}."
        if stem and stem not in scope:
            return f"If {stem} is an unknown, add it under 'unknowns'. If {name} is a constant, declare that."
    for unknown in scope.unknowns:
        rest = name.removeprefix(unknown)
        if rest != name and notation.split_coordinates(rest, coordinates):
            return f"Write {unknown}_{rest} for the derivative, or * to multiply."
        if rest != name and (dots := re.fullmatch("_?(d*)dot", rest)):
            return f"Write {unknown}_{coordinates[-1] * (len(dots[1]) + 1)} for the derivative."
    if (differential := re.fullmatch(r"d\d?(\w+)", name)) and differential[1] in [*scope.unknowns, *coordinates]:
        first = f"d{scope.unknowns[0]}/d{coordinates[0]}"
        return f"Write a derivative as in {first} or d(...)/d{coordinates[0]}, along one of: {listed}."
    return ""


def _as_other_spelling(name: str, called: bool, scope: Scope, builtins: Collection[str]) -> str:
    if name.lower() in _ROMAN_ORDERS:
        order = _ROMAN_ORDERS.index(name.lower()) + 3
        return f"If it is an order, write the derivative as diff({scope.unknowns[0]}, {scope.coordinates[0]}, {order})."
    if name == "x10":
        return "Write a power of ten as in 1.5e-3."
    if any(name.lower() == known.lower() for known in [*scope.declared(), *builtins]):
        return ""
    for function in sorted(builtins, key=len, reverse=True):
        if name.startswith(function) and (factors := _run_together(name.removeprefix(function), scope)):
            return f"Write {function}({'*'.join(factors)})."
        if called and name.endswith(function) and (factors := _run_together(name.removesuffix(function), scope)):
            return f"To multiply, write {'*'.join(factors)}*{function}(...)."
    if factors := _run_together(name, scope):
        return f"To multiply, write {'*'.join(factors)}." + f" Is it a unit? {units.UNIT_REMEDY}" * units.is_unit(name)
    return ""


def _run_together(word: str, scope: Scope) -> list[str]:
    """The declared names that make up a word such as `kx`, longest first; none if they do not."""
    names = sorted([*scope.declared(), "pi"], key=len, reverse=True)
    factors = []
    while 0 < len(word) <= _LONGEST_PRODUCT and (name := next(filter(word.startswith, names), None)):
        factors.append(name)
        word = word.removeprefix(name)
    return [] if word else factors


def _how_to_declare(word: str, called: bool, scope: Scope) -> str:
    name = word.rstrip("'")
    if not scope.is_open:
        return f"Choose from: {', '.join(scope.declared()[:30])}."
    if name != word:
        return f"Add it under 'unknowns', which now has: {', '.join(scope.unknowns)}."
    if called:
        return f"Define a function under 'definitions', as '{name}(z): ...', or a constant under 'parameters'."
    if name in _USUAL_COORDINATES:
        return f"Use a coordinate of 'domain' ({', '.join(scope.coordinates)}), or declare {name}."
    return "Add it under 'parameters'."
