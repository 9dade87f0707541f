"""Draw batches of rows, in such a way that a memory map can stay on disk."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array, part_of
from .._runtime.compact import as_compact_rows, is_large_matrix, rows_among
from .._runtime.inputs import as_precision, as_weights
from .._runtime.options import Random
from .._runtime.pool import slices_of
from .._runtime.sparse import SparseRows
from .points import Points, as_any_points, directions

_CHUNK_VALUES = 2**24


class RowReader:
    """X and its weights, checked. On a `sphere`, rows are read as their directions.

    A search of one of the `chunks` needs little memory.
    """

    def __init__(self, X: Any, sample_weight: Any, sphere: bool = False, dtype: Any = None) -> None:
        is_mapped = isinstance(X, np.memmap) and is_large_matrix(X)
        rows = (
            as_compact_rows(X, "X", None, as_precision(dtype)) if is_mapped else as_any_points(X, dtype=dtype)
        )
        self.X: Points = directions(rows, "X") if sphere else rows
        self.sphere, (n, d) = sphere, rows.shape
        self.chunks = slices_of(n, n if isinstance(rows, SparseRows) else max(1, _CHUNK_VALUES // d))
        self.weights = as_weights(sample_weight, n)
        self._cumulative = None if self.weights is None else self.weights.cumsum()
        self.usable_rows = n if self.weights is None else int(np.count_nonzero(self.weights))

    def draw(self, size: int, rng: Random) -> tuple[Points, Array | None]:
        """Rows drawn by weight; or all of them, with their weights, if there are no more."""
        if size >= self.usable_rows:
            rows = np.arange(len(self.X)) if self.weights is None else np.flatnonzero(self.weights)
            return rows_among(self.X, rows), part_of(self.weights, rows)
        uniforms = np.sort(rng.random(size))
        if self._cumulative is None:
            return rows_among(self.X, (uniforms * len(self.X)).astype(np.int64)), None
        return rows_among(
            self.X, self._cumulative.searchsorted(uniforms * self._cumulative[-1], side="right")
        ), None
