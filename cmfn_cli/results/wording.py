"""A quantity's entry in the metrics, as a line of text."""

import math
from collections.abc import Mapping
from typing import Any

_MOST_DIGITS = 12


def _number(entry: Mapping[str, Any], digits: int) -> str:
    """Of a curve, the last."""
    real, imaginary = (entry.get(key) for key in ("value", "value_imag"))
    if isinstance(real, list):
        real, imaginary = real[-1], imaginary and imaginary[-1]
    if real is None or math.isnan(real):
        return "unknown"
    return f"{real:.{digits}g}" + (f" {imaginary:+.{digits}g}i" if imaginary else "")


def in_words(entry: Mapping[str, Any]) -> str:
    """With one digit more than is sure."""
    error = entry["estimated_error"]
    absolute = entry["absolute_error"]
    digits = min(max(2 - math.floor(math.log10(max(error, 1e-20))), 4), _MOST_DIGITS)
    doubt = f"estimated error {error:.1e}" if error < 1 else "no digit is sure"
    for name, places in entry.get("along", {}).items():
        return f"a curve in {name}, ending with {_number(entry, digits)} at {places[-1]:.6g} ({doubt})"
    if (
        entry["value"] is not None
        and error < 1
        and math.hypot(entry["value"], entry.get("value_imag", 0.0)) <= absolute
    ):
        return f"zero, to within {absolute:.1e}"
    place = ", ".join(f"{name} = {at:.6g}" for name, at in entry.get("at", {}).items() if at is not None)
    return _number(entry, digits) + f" at {place}" * bool(place) + f" ({doubt})"
