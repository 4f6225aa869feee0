"""LAPACK's QR of a triangle on top of more rows, called so that other threads can run meanwhile.

SciPy's own wrappers hold the interpreter's lock, and copy their arguments when they see fit.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from cmfn_cli.arrays import Array


@cache
def _routine(name: str, arguments: int) -> Any:
    capsule = cython_lapack.__pyx_capi__[name]
    api = ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(pointer(capsule, label))


def _call(name: str, *arguments: Array | int | bytes) -> None:
    """Each array is passed with its leading dimension, but for the last, which is workspace."""
    arrays = [each for each in arguments if isinstance(each, np.ndarray)]
    kind = arrays[0].dtype
    if kind not in (float, complex) or not all(each.flags.f_contiguous and each.dtype == kind for each in arrays):
        raise TypeError(f"{name} needs column-major arrays of one type")
    info, passed = ctypes.c_int(), list[Any]()
    for each in arguments:
        if isinstance(each, np.ndarray):
            passed += [each.ctypes.data, ctypes.byref(ctypes.c_int(max(len(each), 1)))]
        else:
            passed.append(each if isinstance(each, bytes) else ctypes.byref(ctypes.c_int(each)))
    passed[-1] = ctypes.byref(info)
    _routine(("z" if kind.kind == "c" else "d") + name, len(passed))(*passed)
    if info.value:
        raise ArithmeticError(f"LAPACK's {name} failed with code {info.value}")


def fold(triangle: Array, below: Array, triangular: bool) -> Array:
    """Folds rows into an upper triangle. Both change in place, `below` into reflectors; returns their products."""
    count = len(triangle)
    width = min(count, 16 if count < 500 else 48)  # of a block of reflectors, as measured to be fastest
    products, work = (np.zeros((width, count), triangle.dtype, order="F") for _ in range(2))
    _call("tpqrt", len(below), count, len(below) * triangular, width, triangle, below, products, work)
    return products


def reflect(reflectors: Array, products: Array, triangular: bool, upper: Array, lower: Array) -> None:
    """Does to right-hand sides, in place, what `fold` did to the matrix. `upper` may have further rows."""
    sizes = len(lower), upper.shape[1], reflectors.shape[1], len(lower) * triangular, len(products)
    work = np.empty(len(products) * upper.shape[1], upper.dtype)
    _call("tpmqrt", b"L", b"C" if np.iscomplexobj(upper) else b"T", *sizes, reflectors, products, upper, lower, work)
