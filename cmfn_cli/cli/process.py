"""Settings of the whole process, which only a command, and not the library, may change."""

import atexit
import ctypes
import gc
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for them
_KEPT_BYTES, _LARGEST_REUSED = 2**28, 2**25


def tune() -> None:
    # Importing sympy and torch makes many lasting objects; collecting among them, now and at exit, takes seconds.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    # glibc hands freed arrays back to the system, and faulting their pages in again took a sixth of some solves.
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED)
