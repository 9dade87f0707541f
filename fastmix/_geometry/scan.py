"""Search prepared rows by meeting every one, in register tiles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backends.dialect import MAX_LANES, MAX_WIDE
from .._kernels import scan_nearest, scan_radius
from .._kernels.formulas import SQUARES, Formula
from .._kernels.heaps import Heaps
from .._kernels.scan import CHUNK, Scan, Scratch
from .._kernels.screen import Screen
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up, weights_of
from .._runtime.loading import cached_property
from .._runtime.pool import LONGEST_RANGE, SHORTEST_RANGE, row_ranges, run_each
from .._runtime.settings import thread_count
from .distances import pair_cost
from .layout import rough_center, screen_of

# Below this many features, a dot product saves too little over measuring.
_SCREENED_FEATURES = 6
# Queries sweep this many bytes of points before moving on, so that the points stay in cache.
_PANEL_BYTES = 2**19
# Up to this many queries, points fill the lanes instead, and need no screen.
_FEW_QUERIES = 32
_NO_ROWS = np.empty((0, 0))


class ScanSearch:
    """With `limit`, all searches will be for that measure, which may let float32 screen float64."""

    def __init__(self, formula: Formula, points: Array, limit: float | None = None) -> None:
        self.formula, self.points = formula, points
        self._screened = formula.terms == SQUARES and points.shape[1] >= _SCREENED_FEATURES
        self._origin = _origin_for_float32(points, limit) if self._screened and limit else None
        self._rounded = self._round(points)
        self._pair_cost = pair_cost(formula, self._rounded) / (3 if self._screened else 1)

    @cached_property
    def _screen(self) -> Screen:
        return screen_of(self._rounded if self._screened else self._rounded[:0])

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps) -> None:
        def search(*arguments: Any) -> None:
            scan_nearest.nearest_in_scan(*arguments, _pairs(self.points.dtype))  # type: ignore[call-arg]

        if len(queries) <= _FEW_QUERIES and not skip_self:
            self._nearest_to_few(queries, heaps)
        else:
            self._sweep(queries, search, skip_self, heaps)

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        masses = np.zeros(len(queries))
        arguments = limit, weights_of(weights), enough, masses
        self._sweep(
            queries, scan_radius.weigh_in_scan, *arguments, pending=lambda _: np.flatnonzero(masses < enough)
        )
        return masses

    def components(self, limit: float) -> Array:
        n = len(self.points)
        parents = np.arange(n)
        self._sweep(
            self.points, scan_radius.link_in_scan, limit, parents, pending=lambda start: np.arange(start, n)
        )
        point_at_roots(parents)
        return parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        def pending(start: int) -> Array:
            return np.flatnonzero(lowest > labels[start:].min())

        self._sweep(queries, scan_radius.lowest_label_in_scan, limit, labels, lowest, pending=pending)

    def _nearest_to_few(self, queries: Array, heaps: Heaps) -> None:
        (n, d), dtype, cost = self.points.shape, queries.dtype, pair_cost(self.formula, self.points)
        panel = min(n, math.ceil(LONGEST_RANGE / (_FEW_QUERIES * cost)))
        # Each range of queries transposes the points anew, so there are no more ranges than threads.
        threads = thread_count() if 4 * n * cost > SHORTEST_RANGE else 1
        size = round_up(max(math.ceil(len(queries) / threads), 1), 4)
        for start in range(0, n, panel):

            def search(first: int, points: tuple[int, int] = (start, min(start + panel, n))) -> None:
                own = heaps._replace(indptr=heaps.indptr[first:])
                scratch = lane_rows(d, MAX_WIDE, dtype), aligned_zeros((size, MAX_WIDE), dtype)
                scan_nearest.nearest_to_few(
                    self.formula, queries[first : first + size], self.points, *points, own, *scratch
                )

            run_each(search, range(0, len(queries), size))

    def _sweep(
        self,
        queries: Array,
        search: Callable[..., None],
        *arguments: object,
        pending: Callable[[int], Array] | None = None,
    ) -> None:
        """Search one panel of points after another, with the queries that are still `pending`."""
        n, d = self.points.shape
        fine = (_NO_ROWS, _NO_ROWS) if self._origin is None else (queries, self.points)
        rounded = self._rounded if queries is self.points else self._round(queries)
        scan = Scan(self.formula, rounded, self._rounded, self._screen, *fine)
        panel = round_up(max(min(_PANEL_BYTES // (d * rounded.itemsize), 8192), 512), CHUNK)
        everyone = np.arange(len(queries))
        for start in range(0, n, panel):
            stop, picks = min(start + panel, n), pending(start) if pending else everyone

            def task(part: slice, picks: Array = picks, points: tuple[int, int] = (start, stop)) -> None:
                search(scan, picks[part], *points, *arguments, _scratch(d, rounded.dtype))

            run_each(task, row_ranges(len(picks), 50 + (stop - start) * self._pair_cost))

    def _round(self, rows: Array) -> Array:
        if self._origin is None:
            return rows
        # Clipping a far query brings it no nearer than any limit that float32 is used for.
        return np.clip(rows - self._origin, -1e15, 1e15).astype(np.float32)


def _origin_for_float32(points: Array, limit: float) -> Array | None:
    """A point to shift the rows to, if float32 can then decide nearly every pair."""
    origin = rough_center(points)
    extent = float((np.maximum(points.max(axis=0) - origin, origin - points.min(axis=0)) ** 2).sum())
    rounding = (points.shape[1] + 6) * float(np.finfo(np.float32).eps)
    return (
        origin if points.itemsize == 8 and 1e-20 < limit < 1e20 and rounding * extent < 0.02 * limit else None
    )


def _scratch(d: int, dtype: np.dtype[np.floating]) -> Scratch:
    lanes = aligned_zeros((2 * d + 2 + CHUNK, MAX_WIDE), dtype)
    rows, block, rest = lanes[:d].reshape(MAX_WIDE, d), lanes[d : 2 * d], lanes[2 * d :]
    return Scratch(rows, block, rest[0], rest[1], rest[2:], np.empty(CHUNK, np.int64))


def _pairs(dtype: np.dtype[np.floating]) -> scan_nearest.Pairs:
    lanes, points = np.empty((2, MAX_LANES), np.int64)
    return scan_nearest.Pairs(
        lanes, points, np.empty(MAX_LANES, dtype), aligned_zeros((2, MAX_LANES, MAX_LANES), dtype)
    )
