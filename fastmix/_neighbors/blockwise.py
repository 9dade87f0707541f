"""Search rows of a small type, with only one block of the rows and one of the queries converted at a time."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from .._geometry.metrics import MetricName
from .._geometry.plan import Searches
from .._kernels.heaps import NOBODY, Heaps, absorb_heaps, sort_heaps
from .._runtime.buffers import Array
from .._runtime.compact import CompactRows, DenseRows, rows_among
from .._runtime.meter import part
from .._runtime.pool import slices_of
from .lookups import Lookup, SearchLookup

# Each block of rows is encoded anew for each block of queries, so both are large.
_BLOCK_VALUES = 2**21


class BlockLookup(Lookup):
    """With no queries, each row asks for the others. The rows may be a search that is ready."""

    def __init__(
        self, X: CompactRows | Searches, queries: DenseRows | None, name: MetricName, algorithm: str
    ) -> None:
        self._X, self._algorithm, self.skip_self = X, algorithm, queries is None
        if queries is None:
            assert isinstance(X, CompactRows)
            queries = X
        self._queries, self._metric = queries, name.for_features(queries.shape[1])
        self.n, self.m = len(X.points if isinstance(X, Searches) else X), len(queries)
        self.reported_dtype = queries.dtype
        self.dtype = self._metric.queries(queries[:0], "queries").dtype

    def asking(self, picks: Array) -> Lookup:
        some = copy.copy(self)
        some._queries, some.m, some.skip_self = rows_among(self._queries, picks), len(picks), False
        return some

    def among(self, rows: Array) -> Lookup:
        some = copy.copy(self)
        some._X = self._X.among(rows, self.m) if isinstance(self._X, Searches) else rows_among(self._X, rows)
        some.n, some.skip_self = len(rows), False
        return some

    def count_within(self, radius: float, sample: Array | None) -> Array:
        if sample is not None:
            return self.asking(sample).count_within(radius, None)
        counts = np.zeros(self.m, np.int64)
        for _, asked, lookup in self._lookups():
            with part(lookup.n * lookup.m / (self.n * self.m)):
                counts[asked] += lookup.count_within(radius, None)
        return counts

    def fill(self, heaps: Heaps, k: int | None) -> None:
        for first, asked, lookup in self._lookups():
            ends = heaps.indptr[asked.start : asked.stop + 1]
            own = heaps._replace(indptr=ends)
            # Only what could still enter a heap is wanted.
            reaches = heaps.distances[np.repeat(ends[:-1], np.diff(ends))]
            found = Heaps(ends - ends[0], reaches, np.full(len(reaches), NOBODY))
            with part(lookup.n * lookup.m / (self.n * self.m)):
                lookup.fill(found, k if lookup.n == self.n else None)
            absorb_heaps(found, first, own)
            if first + lookup.n == self.n:
                sort_heaps(own, np.arange(lookup.m))

    def _lookups(self) -> Iterator[tuple[int, slice, SearchLookup]]:
        """The number of a block's first row, some queries, and the search of the one by the other."""
        metric, size = self._metric, math.ceil(_BLOCK_VALUES / self._queries.shape[1])
        for first, search in self._searches(size):
            for asked in slices_of(self.m, size):
                name = _name_of("X" if self.skip_self else "queries", asked)
                queries = metric.queries(self._queries[asked], name)
                yield first, asked, SearchLookup(search, queries, self.skip_self and asked.start == first)

    def _searches(self, size: int) -> Iterator[tuple[int, Searches]]:
        if isinstance(self._X, Searches):
            yield 0, self._X
            return
        for rows in slices_of(self.n, size):
            points = self._metric.prepare(self._X[rows], _name_of("X", rows))
            yield rows.start, Searches(self._algorithm, self._metric, points, self.m)


def _name_of(whole: str, rows: slice) -> str:
    """For an error, which counts from the block's first row."""
    return f"{whole}[{rows.start}:]" if rows.start else whole
