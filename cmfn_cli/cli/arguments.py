"""Option values that need more than one word."""

from __future__ import annotations

import ctypes
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from cmfn_cli.errors import InputError, Place

if TYPE_CHECKING:
    from cmfn_cli.arrays import Array
    from cmfn_cli.reading.text import Text
    from cmfn_cli.results.cuts import Cut
    from cmfn_cli.studies.solution import Solution


def _pairs(given: list[str] | None, option: str) -> dict[str, Text]:
    """`a=1,b=2` and repeats of the option both give several pairs."""
    from cmfn_cli.reading.text import Text

    pairs: dict[str, Text] = {}
    for text in given or ():
        for part in Text.given(text, option).split(r"[,;](?=[^,;=]+=)"):
            name, *value = part.split("=")
            if len(value) != 1 or not name.value or not value[0].value:
                raise part.error(f"'{part.value}' is not of the form name=value", f"Write it as in: {option} x=0.5")
            if name.value in pairs:
                raise name.error(f"'{name.value}' is given twice")
            pairs[name.value] = value[0]
    return pairs


def assignments(given: list[str] | None) -> dict[str, str]:
    pairs = _pairs(given, "--set")
    for value in pairs.values():
        if len(value.split(",")) > 1:
            raise value.error(
                "one value is needed here; is this a decimal comma?", "For several values, use 'cmfn batch'."
            )
    return {name: value.value for name, value in pairs.items()}


def sweep(given: list[str] | None) -> dict[str, list[str]]:
    return {
        name: list(dict.fromkeys(part.value for part in values.split(",")))
        for name, values in _pairs(given, "--set").items()
    }


def check_device(name: str) -> None:
    """Without NVIDIA's or AMD's driver there is no such device, which saves waiting for torch to say so."""
    if not name.startswith("cuda") or Path("/dev/kfd").exists():
        return
    try:
        present = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1").cuInit(0) == 0
    except OSError:
        present = False
    if not present:
        raise InputError(f"there is no device '{name}'", Place("--device"), "Use cpu, or leave the device out.")


def cut(solution: Solution, text: str) -> Cut:
    from cmfn_cli.results.cuts import read_cut

    is_bare = len(solution.coordinates) == 1 and not re.search("=", text)
    return read_cut(solution, _pairs([f"{solution.coordinates[0]}={text}" if is_bare else text], "--at"))


def one_cut(solution: Solution, at: list[str] | None) -> Cut:
    return cut(solution, ",".join(at)) if at else {}


def points(solution: Solution, file: Path | None, at: list[str] | None, grid: str | None) -> Array:
    """Each `at` is a point; or with a grid, a line or a plane."""
    import numpy as np

    from cmfn_cli.reading.tables import read_columns
    from cmfn_cli.results.tabulate import grid_points

    if file and (at or grid is not None):
        raise InputError("give only one of --points, and --at or --grid")
    if file:
        return np.stack(list(read_columns(file, solution.coordinates).values.values()), axis=1)
    cuts = [cut(solution, text) for text in at or ()]
    for each in cuts if grid is None else ():
        if missing := [name for axis, name in enumerate(solution.coordinates) if axis not in each]:
            remedy = f"Give each of {', '.join(solution.coordinates)}; or add --grid, for a line or a plane."
            raise InputError(f"the point has no value for {missing[0]}", Place("--at"), remedy)
    return np.vstack([grid_points(solution, grid, each) for each in cuts or [{}]])
