"""A deadline that also stops work which never looks at the clock, such as sympy's."""

import ctypes
import threading
import time
from typing import Self


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it must pass through any library's `except Exception`."""


class Alarm:
    """Raises `OutOfTime` in the thread that entered it. Unlike a signal, that works in any thread and on Windows."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._lock = threading.Lock()
        self._timer: threading.Timer | None = None

    def set(self, deadline: float) -> None:
        """On the clock of `time.perf_counter`."""
        self._clear()
        self._timer = threading.Timer(min(deadline - time.perf_counter(), threading.TIMEOUT_MAX), self._ring)
        self._timer.daemon = True
        self._timer.start()

    def _ring(self) -> None:
        with self._lock:
            if self._timer is threading.current_thread():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread), ctypes.py_object(OutOfTime))

    def _clear(self) -> None:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            self._timer = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()
