"""Where the large products of a grid without matrices are worked out."""

import ctypes.util
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from cmfn_cli.algebra.separable import device_products
from cmfn_cli.arrays import Array


@contextmanager
def large_products_on(name: str, on_use: Callable[[str], None]) -> Iterator[None]:
    """Torch is imported only when the first large product comes, and only if CUDA's driver is there or asked for."""

    @cache
    def device() -> Any:
        if name == "cpu" or (name == "auto" and not any(map(ctypes.util.find_library, ("cuda", "nvcuda")))):
            return None
        from cmfn_cli.training.device import pick_device

        return found if (found := pick_device(name)).type != "cpu" else None

    def products(matrices: Sequence[Any], values: Array) -> Array | None:
        if not device():
            return None
        from cmfn_cli.training.products import across_on

        on_use(str(device()))
        return across_on(device(), matrices, values).cpu().numpy()

    token = device_products.set(products)
    try:
        yield
    finally:
        device_products.reset(token)
