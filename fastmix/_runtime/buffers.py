"""Scratch arrays for kernels."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

CACHE_LINE = 64


def round_up(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    # np.zeros lets go of the GIL, and winning it back costs far more than a small allocation.
    raw = bytearray(size + CACHE_LINE) if size < 2**18 else np.zeros(size + CACHE_LINE, np.uint8).data
    return np.ndarray(shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw)) % CACHE_LINE)


def lane_rows(rows: int, lanes: int, dtype: DTypeLike) -> Array:
    """A block with room for `lanes` points side by side.

    One spare cache line a row stops the rows from all competing for the same few cache sets.
    """
    return aligned_zeros((rows, lanes + CACHE_LINE // np.dtype(dtype).itemsize), dtype)


def part_of(values: Array | None, rows: slice | Array) -> Array | None:
    """Some rows of an optional array, such as the weights."""
    return None if values is None else values[rows]
