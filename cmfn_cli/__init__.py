"""Solve differential equations written as in a textbook, with a true statement of the error."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cmfn_cli.errors import InputError
from cmfn_cli.version import __version__

if TYPE_CHECKING:
    from cmfn_cli.api import Solution, load, solve

__all__ = ["InputError", "Solution", "__version__", "load", "solve"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `cmfn --help` does not wait for NumPy and sympy.
    if name in __all__:
        return getattr(import_module("cmfn_cli.api"), name)
    raise AttributeError(f"module 'cmfn_cli' has no attribute {name!r}")
