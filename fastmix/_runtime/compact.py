"""Rows of a small type, which are converted a block at a time so that a memory map can stay on disk."""

import copy
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .buffers import Array, round_up
from .inputs import as_float64, as_reals, position_of, real_dtype_of, require_features, require_safe_magnitude
from .pool import row_ranges, run_each, slices_of

# Up to this many values are simply converted. A block has the second number, and stays in cache.
MOST_CONVERTED_VALUES, _BLOCK_VALUES = 2**20, 2**18
# A fit keeps more bytes for each row than a copy of so few columns takes.
_MOST_CONVERTED_FEATURES = 6


class CompactRows:
    """Stands in for an (n, d) array of `dtype`. Indexing it by rows gives those as such an array."""

    def __init__(self, stored: Array, dtype: DTypeLike) -> None:
        self.stored = stored
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.shape, self.itemsize = stored.shape, self.dtype.itemsize
        self._picks: Array | None = None
        self._prepare: Callable[[Array], Array] | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | Array | list[int]) -> Array:
        block = as_reals(self.stored[rows if self._picks is None else self._picks[rows]], "X", self.dtype)
        return self._prepare(block) if self._prepare else block

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def among(self, rows: slice | Array) -> "CompactRows | Array":
        """Some rows, which are not converted yet unless they are few."""
        some = copy.copy(self)
        if isinstance(rows, slice) and self._picks is None:
            some.stored = self.stored[rows]
        else:
            some._picks = (np.arange(len(self)) if self._picks is None else self._picks)[rows]
        some.shape = len(some.stored if some._picks is None else some._picks), self.shape[1]
        return some if some.size > MOST_CONVERTED_VALUES else some[:]

    def prepared(self, prepare: Callable[[Array], Array]) -> "CompactRows":
        """With each block passed through a function that treats each row by itself, and keeps its shape."""
        assert self._prepare is None
        rows = copy.copy(self)
        rows._prepare = prepare
        return rows


DenseRows: TypeAlias = Array | CompactRows


def is_compact(X: Any) -> bool:
    """Whether X is a large array of numbers that take one or two bytes each."""
    return is_large_matrix(X) and X.itemsize <= 2 and X.shape[1] > _MOST_CONVERTED_FEATURES


def is_large_matrix(X: Any) -> bool:
    is_plain = type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.dtype.kind in "biuf"
    return is_plain and X.size > MOST_CONVERTED_VALUES


def as_compact_rows(X: Array, name: str, features: int | None, dtype: DTypeLike | None) -> CompactRows:
    """As `as_points`, but with no copy."""
    require_features(X.shape, name, features, allow_empty=False)
    stored = np.asarray(X)
    rows = CompactRows(stored, dtype or real_dtype_of(stored))

    def magnitude_in(block: slice) -> float:
        cells = stored[block]
        # Half floats are slow to compare, but without their signs they are in the order of their bits.
        if cells.dtype == np.float16:
            return float((cells.view(np.uint16) & 0x7FFF).max().view(np.float16))
        return float(np.maximum(abs(float(cells.max())), abs(float(cells.min()))))

    blocks = blocks_of(rows, slice(0, len(rows))) if X.dtype.kind == "f" or X.itemsize > 4 else []
    magnitudes = run_each(magnitude_in, blocks)
    for block, magnitude in zip(blocks, magnitudes, strict=True):
        if not magnitude < np.inf:
            first = int(np.isfinite(stored[block]).argmin())
            found = "NaN" if np.isnan(stored[block].flat[first]) else "infinity"
            raise ValueError(
                f"{name} has {found} at {position_of(block.start * X.shape[1] + first, X.shape)}"
            )
    require_safe_magnitude(max(magnitudes, default=1), rows.dtype, name, allow_tiny=features is not None)
    return rows


def as_common_rows(a: DenseRows, b: DenseRows) -> tuple[DenseRows, DenseRows]:
    """As `in_common_dtype`."""
    if a.dtype == b.dtype:
        return a, b
    return _in_float64(a), _in_float64(b)


def _in_float64(X: DenseRows) -> DenseRows:
    if not isinstance(X, CompactRows):
        return as_float64(X)
    rows = copy.copy(X)
    rows.dtype, rows.itemsize = np.dtype(np.float64), 8
    return rows


def blocks_of(X: Any, rows: slice) -> list[slice]:
    """The pieces in which to read a range of X: one, unless it is compact. They hold whole tiles."""
    if not isinstance(X, CompactRows):
        return [rows]
    size = round_up(-(-_BLOCK_VALUES // X.shape[1]), 64)
    return [
        slice(rows.start + some.start, rows.start + some.stop)
        for some in slices_of(rows.stop - rows.start, size)
    ]


def ranges_of(X: Any, row_cost: float, multiple: int = 64) -> list[slice]:
    """`row_ranges`, cut into blocks. For work whose result does not depend on them."""
    return [block for rows in row_ranges(len(X), row_cost, multiple) for block in blocks_of(X, rows)]


def rows_among(X: Any, rows: slice | Array) -> Any:
    """X[rows], for a slice or row numbers, but that many compact rows stay so."""
    if isinstance(X, CompactRows):
        return X.among(rows)
    is_gather = isinstance(X, np.ndarray) and not isinstance(rows, slice)
    return X.take(rows, axis=0) if is_gather else X[rows]  # The first is quicker for short rows.


def sample_of(X: DenseRows) -> Array:
    """Rows for a trial: all those of an array, or as many compact ones as may be converted."""
    return X[:: -(-X.size // MOST_CONVERTED_VALUES)] if isinstance(X, CompactRows) else X


def stored_row_bytes(X: DenseRows) -> int:
    return X.shape[1] * (X.stored if isinstance(X, CompactRows) else X).itemsize
