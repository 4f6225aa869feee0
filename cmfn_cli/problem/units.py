"""Numbers written with units. There are no units here, so each is an error, or else a product in doubt."""

import re

from cmfn_cli.problem.algebra import varies
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.grammar import DEGREE_REMEDY
from cmfn_cli.reading.notation import NAME, canonical
from cmfn_cli.reading.text import Text

UNIT_REMEDY = "Leave the unit out, and give all numbers in one system of units, such as SI: 0.05 for 5 cm."

_PREFIXED = r"[nuµμmckMG]?(?:m|s|g|N|J|W|Pa|Hz|V|A|K|F|H|L|l|mol|bar|Ω|[Oo]hms?|eV|Wh|cal)"
_OTHERS = (
    r"[hCT℃℉]|[°º]\s*[CFK]?|deg[CF]?|degrees?|rad|min|sec|hrs?|ft|in|inch(?:es)?|lbf?|psi|atm|rpm|mph|yr|kgK|m\dK"
    r"|(?:second|minute|hour|day|week|year|meter|metre|litre|liter|gram|kelvin|volt|watt|newton|joule)s?"
)
_UNIT = rf"(?:{_PREFIXED}|{_OTHERS})"
_POWERED = rf"{_UNIT}(?:(?:\^|\*\*)[-−]?\d|[-−]?[23]|[-−]1|[⁻¹²³⁴]+)?(?!\w)"
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+−]?\d+)?(?:\s*[*×·]\s*10(?:(?:\^|\*\*)\(?[-−]?\d+\)?|[⁻⁰¹²³⁴-⁹]+))?"
# A whole value, side or argument that is a number and units, and nothing else.
_QUANTITY = re.compile(
    rf"(?:^|[=<>≤≥,]|(?<!\w)(?P<function>{NAME})['′″]*\()\s*[-+−]?\s*(?P<number>{_NUMBER})(?P<gap>\s*)"
    rf"(?P<units>(?:\[|1?/)?{_POWERED}(?:(?:[\s*·⋅/]+|\s*/\s*\(){_POWERED}){{0,6}})(?=[\s\])]*(?:$|[=<>≤≥,]))"
)
_USUAL_FACTORS = {*"LlTHhAFCVgΩ", "m2", "m3"}  # 2L and 3T are everyday products, so these count only after a space


def is_unit(name: str) -> bool:
    return bool(re.fullmatch(_UNIT, name))


def check_units(text: Text, scope: Scope) -> None:
    for quantity in _QUANTITY.finditer(text.value):
        units = quantity["units"].lstrip("[")
        index = quantity.start("units")
        units += ")" * units.count("(")
        names = [canonical(name) for name in re.findall(r"[^\W\d_¹²³⁴]+\d?|[°℃℉]", units)]
        function = canonical(quantity["function"] or "").split("_")[0]
        if (function and function not in scope) or any(_is_variable(name, scope) for name in names):
            continue
        if all(name in scope or _is_greek_product(name, scope) for name in names):
            if quantity["gap"] or not (units in _USUAL_FACTORS or units.startswith("/")):
                number = quantity["number"]
                doubt = f"'{units}' may be meant as a unit, but {names[0]} is declared, so it multiplies {number}"
                scope.warn(text.place_of(index), doubt, f"Write {number} alone, or {number}*{units} for the product.")
        else:
            remedy = DEGREE_REMEDY if re.match("[°º℃℉]|deg", units) else UNIT_REMEDY
            if len(names) == len(names[0]) == 1 and names[0].isalpha():
                remedy += f" If {names[0]} is a constant, add it under 'parameters'."
            elif all(letter in scope for letter in units):
                remedy += f" To multiply, write {'*'.join(units)}."
            raise text.error(f"'{units}' looks like a unit, and numbers here have no units", remedy, index)


def _is_variable(name: str, scope: Scope) -> bool:
    """Asks for no value that is still to be worked out, since `m: 2 m` would be circular."""
    return name in scope.own_arguments or (name in scope.values and varies(scope.values[name]))


def _is_greek_product(name: str, scope: Scope) -> bool:
    """μm and kΩ are read as two factors where both are declared."""
    parts = [part for part in re.split("(^mu|Omega$)", name) if part]
    return len(parts) == 2 and all(part in scope for part in parts)
