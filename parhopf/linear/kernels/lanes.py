"""The arrays on which the C kernels work, and how those are compiled.

The kernels act on many fields at once. Their arrays have a row for each unknown, and in it a lane for each field.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import DTypeLike
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.compiler import library_from

CACHE_LINE = 64  # bytes
C_TYPES = {np.dtype(np.float32): "float", np.dtype(np.float64): "double"}


def empty_lanes(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """An array that starts on a cache line. In NumPy's own, a wide register would have to read two for each row."""
    itemsize = np.dtype(dtype).itemsize
    memory = np.empty(math.prod(shape) * itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % CACHE_LINE)


def zero_lanes(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    lanes = empty_lanes(shape, dtype)
    lanes.fill(0.0)
    return lanes


def mixed(matrix: Array, x: Array, dtype: DTypeLike = float) -> Array:
    """A small real matrix times each x[i], whose rows have a multiple of four lanes."""
    count, columns, fields = x.shape
    matrix = np.ascontiguousarray(matrix, float)
    x = np.ascontiguousarray(x)
    result = empty_lanes((count, len(matrix), fields), dtype)
    kernel = _mixing_kernel(len(matrix), columns, fields, x.dtype, result.dtype)
    PETSc.Log.logFlops(2 * len(matrix) * x.size)
    kernel(count, matrix.ctypes.data, x.ctypes.data, result.ctypes.data)
    return result


@cache
def _mixing_kernel(rows: int, columns: int, fields: int, source: np.dtype, target: np.dtype) -> Callable[..., int]:
    sizes = {"ROWS": rows, "COLUMNS": columns, "FIELDS": fields}
    function = compiled("mixing.c", sizes | {"SOURCE": C_TYPES[source], "TARGET": C_TYPES[target]}).mix
    function.argtypes = [ctypes.c_long, *3 * [ctypes.c_void_p]]
    return function


def as_struct(*arrays: Array) -> ctypes.Array:
    """Pointers to arrays, which the caller must keep alive."""
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


def compiled(name: str, definitions: Mapping[str, object]) -> ctypes.CDLL:
    """A C file of this package with these macros, compiled for this machine and cached with Firedrake's kernels."""
    header = "".join(f"#define {macro} {value}\n" for macro, value in definitions.items())
    source = (files("parhopf.linear.kernels") / name).read_text()
    # Regrouping the sums would take more registers than there are.
    return library_from(header + source, "-fno-associative-math")
