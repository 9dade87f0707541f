"""Rows that are converted as they are read, so that a memory map can stay on disk."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array, part_of
from .._runtime.inputs import as_points, as_reals, as_weights
from .._runtime.options import Random
from .._runtime.sparse import SparseRows
from .points import Points, as_any_points, directions

_CHUNK_VALUES = 2**24


class RowReader:
    """X and its weights, checked. `chunks` cut it into pieces that are small enough to convert.

    On a `sphere`, rows are read as their directions.
    """

    def __init__(self, X: Any, sample_weight: Any, sphere: bool = False) -> None:
        is_mapped = isinstance(X, np.memmap) and X.ndim == 2 and X.size
        self.X: Points = X if is_mapped else as_any_points(X)
        self.sphere, self._normalizes = sphere, sphere and is_mapped
        if sphere and not is_mapped:
            self.X = directions(self.X, "X")
        n, d = self.X.shape
        step = n if isinstance(self.X, SparseRows) else max(1, _CHUNK_VALUES // d)
        self.chunks = [slice(start, start + step) for start in range(0, n, step)]
        for rows in self.chunks if is_mapped else ():
            name = f"X[{rows.start}:]" if rows.start else "X"
            chunk = as_points(self.X[rows], name)
            if sphere:
                directions(chunk, name)
        self.weights = as_weights(sample_weight, n)
        self._cumulative = None if self.weights is None else self.weights.cumsum()
        self.usable_rows = n if self.weights is None else int(np.count_nonzero(self.weights))

    def read(self, rows: slice | Array) -> Points:
        X = self.X
        if isinstance(X, SparseRows):
            return X[rows]
        # `take` is quicker, but first copies an array whole if it is not contiguous.
        if isinstance(rows, slice) or not (X.flags.c_contiguous and X.flags.aligned):
            picked = as_reals(X[rows], "X")
        else:
            picked = as_reals(X.take(rows, axis=0), "X")
        return directions(picked, "X") if self._normalizes else picked

    def draw(self, size: int, rng: Random) -> tuple[Points, Array | None]:
        """Rows drawn by weight; or all of them, with their weights, if there are no more."""
        if size >= self.usable_rows:
            rows = np.arange(len(self.X)) if self.weights is None else np.flatnonzero(self.weights)
            return self.read(rows), part_of(self.weights, rows)
        uniforms = np.sort(rng.random(size))
        if self._cumulative is None:
            return self.read((uniforms * len(self.X)).astype(np.int64)), None
        return self.read(self._cumulative.searchsorted(uniforms * self._cumulative[-1], side="right")), None
