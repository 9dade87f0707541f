"""Scratch arrays for kernels."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_CACHE_LINE = 64
_UNWEIGHTED = np.empty(0)


def round_up(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    offset = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE
    return np.ndarray(shape, dtype, raw.data, offset)


def lane_rows(rows: int, lanes: int, dtype: DTypeLike) -> Array:
    """A block with room for `lanes` points side by side.

    One spare cache line a row stops the rows from all competing for the same few cache sets.
    """
    return aligned_zeros((rows, lanes + _CACHE_LINE // np.dtype(dtype).itemsize), dtype)


def weights_of(weights: Array | None, rows: slice = slice(None)) -> Array:
    """Weights as kernels take them: an empty array stands for all ones."""
    return _UNWEIGHTED if weights is None else weights[rows]
