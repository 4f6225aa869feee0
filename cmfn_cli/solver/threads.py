"""BLAS has one count of threads for the whole process, however many solves run in it."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_undo = ExitStack()
_holders = set[object]()


def _let_go(blas: ThreadpoolController) -> None:
    """threadpoolctl heeds only the thread that last set a limit, until that thread leaves a block such as this."""
    with blas.limit():
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The first to come sets the limit, and the last to go restores what was there before."""
    with _lock:
        if not _holders:
            _undo.callback(_let_go, blas := ThreadpoolController().select(user_api="blas"))
            _undo.callback(blas.limit(limits=1).restore_original_limits)
            _let_go(blas)
        _holders.add(holder := object())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _undo.close()
