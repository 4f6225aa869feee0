"""Timing a fresh Python process."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# A process's peak memory cannot read below its parent's size, so a small one starts it.
STARTER = """
import json, os, subprocess, sys, time
began = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
_, status, usage = os.wait4(child.pid, 0)
print(json.dumps([status, time.perf_counter() - began, usage.ru_maxrss / 1024]))
"""


class Timed(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # at the peak


def timed(*arguments, threads=None):
    environment = os.environ | (dict.fromkeys(POOLS, str(threads)) if threads else {})
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run([sys.executable, "-c", STARTER, *command], capture_output=True, text=True, env=environment)
    status, *figures = json.loads(done.stdout)
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return Timed(done.stderr, *figures)


def rounded(seconds):
    """Two digits, which is all that a timing holds."""
    return f"{float(f'{seconds:.2g}'):g}"
