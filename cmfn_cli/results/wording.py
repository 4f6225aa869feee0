"""A quantity's entry in the metrics, as a line of text."""

import math
from collections.abc import Mapping
from typing import Any

_MOST_DIGITS = 12


def _number(entry: Mapping[str, Any], index: int | None, digits: int) -> str:
    real, imaginary = (
        entry.get(key) if index is None else entry.get(key, {index: None})[index] for key in ("value", "value_imag")
    )
    return (
        "unknown"
        if real is None or math.isnan(real)
        else f"{real:.{digits}g}" + (f" {imaginary:+.{digits}g}i" if imaginary else "")
    )


def in_words(entry: Mapping[str, Any]) -> str:
    """With one digit more than is sure."""
    error, absolute = entry["estimated_error"], entry["absolute_error"]
    digits = min(max(2 - math.floor(math.log10(max(error, 1e-20))), 4), _MOST_DIGITS)
    doubt = f"estimated error {error:.1e}" if error < 1 else "no digit is sure"
    for name, places in entry.get("along", {}).items():
        return f"a curve in {name}, ending with {_number(entry, -1, digits)} at {places[-1]:.6g} ({doubt})"
    if (
        entry["value"] is not None
        and error < 1
        and math.hypot(entry["value"], entry.get("value_imag", 0.0)) <= absolute
    ):
        return f"zero, to within {absolute:.1e}"
    place = ", ".join(f"{name} = {at:.6g}" for name, at in entry.get("at", {}).items() if at is not None)
    return _number(entry, None, digits) + f" at {place}" * bool(place) + f" ({doubt})"
