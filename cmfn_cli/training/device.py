"""Where torch works, and with which of its settings."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

from cmfn_cli.errors import InputError, Place


def pick_device(name: str) -> torch.device:
    """CUDA if present. Never MPS, which has no float64."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if name != "cpu" and int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
        raise InputError(f"there is no device '{name}'", Place("--device"), "Use cpu, or leave the device out.")
    return torch.device(name)


@contextmanager
def training_on(threads: int) -> Iterator[None]:
    """Whatever the caller's own torch settings are; they are left as they were."""
    threads = min(torch.get_num_threads(), threads)
    with torch.inference_mode(False), torch.enable_grad(), threadpool_limits(threads, user_api="openmp"):
        yield
