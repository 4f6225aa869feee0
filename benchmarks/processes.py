"""Timing a fresh Python process."""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "NGS_NUM_THREADS")


class Timed(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # the peak, which cannot read below the size of this process


def timed(*arguments, threads=None):
    environment = os.environ | (dict.fromkeys(POOLS, str(threads)) if threads else {})
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log, env=environment).pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{output[-2000:]}")
    return Timed(output, seconds, usage.ru_maxrss / 1024)


def rounded(seconds):
    """Two digits, which is all that a timing holds."""
    return f"{float(f'{seconds:.2g}'):g}"
