"""Relabel sparse rows."""

import numpy as np

from ..._kernels.blocks import transpose_into
from ..._kernels.language import MAX_LANES
from ..._runtime.buffers import CACHE_LINE, Array, aligned_zeros, round_up
from ..._runtime.pool import row_ranges, run_each
from ..._runtime.sparse import SparseRows
from ..kernels import sparse_rows as kernels
from ..sparse import (
    FETCHING_COST,
    SWEEPING_COST,
    compressed,
    errors_of,
    listed_centers,
    require_memory_for_centers,
)
from .tracker import Tracker


class SparseTracker(Tracker[SparseRows]):
    """Makes a full search after each move."""

    def __init__(self, X: SparseRows, centers: Array) -> None:
        super().__init__(X, centers)
        k, d = centers.shape
        require_memory_for_centers(k, d, X.itemsize)
        self._by_feature = aligned_zeros((d, round_up(k, CACHE_LINE // X.itemsize)), X.dtype)
        self._centers = listed_centers(centers)
        self._search()

    def errors(self, weights: Array | None) -> tuple[Array, float]:
        squared = errors_of(self.X, self._centers, self.labels)
        return squared, float((squared if weights is None else squared * weights).sum(dtype=np.float64))

    def _follow(self, drifts: Array) -> None:
        self._centers = listed_centers(self.centers, self._centers)
        self._search()

    def _search(self) -> None:
        X, centers, by_feature, (k, d) = self.X, self.centers, self._by_feature, self.centers.shape
        listed = self._centers
        run_each(
            lambda part: transpose_into(centers, part.start, part.stop, by_feature),
            row_ranges(d, SWEEPING_COST * k, MAX_LANES),
        )
        norms = np.full(by_feature.shape[1], np.inf, X.dtype)
        norms[:k] = listed.norms

        def search(rows: slice) -> None:
            values = aligned_zeros(len(norms), X.dtype)
            kernels.search_sparse(compressed(X, rows), listed, by_feature, norms, self.labels[rows], values)

        # A row that shares no column with any centre may tie with all of them.
        run_each(search, row_ranges(len(X), (1 + X.entries_a_row) * (FETCHING_COST + 2 * k)))
