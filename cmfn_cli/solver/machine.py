"""How much memory and how many cores this process may use."""

import os
from contextlib import suppress
from pathlib import Path

_CONTAINERS = (("memory.max", "memory.current"), ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes"))
_RECLAIMABLE = ("inactive_file", "total_inactive_file")  # cached files, which count as used but are given up on demand


def free_memory(groups: Path = Path("/sys/fs/cgroup")) -> int:
    """In bytes: what the machine has free, or the container if that is less."""
    import psutil

    free = int(psutil.virtual_memory().available)
    for limit, usage in _CONTAINERS:
        with suppress(OSError, ValueError):
            room = int((groups / limit).read_text()) - int((groups / usage).read_text())
            with suppress(OSError, ValueError):
                counts = dict(
                    line.split() for line in (groups / limit).with_name("memory.stat").read_text().splitlines()
                )
                room += max(int(counts.get(name, 0)) for name in _RECLAIMABLE)
            free = min(free, room)
    return max(free, 0)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
