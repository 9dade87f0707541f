"""Search prepared rows by meeting every one, in register tiles."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._kernels.heaps import Heaps
from .._kernels.language import MAX_LANES, MAX_WIDE
from .._kernels.screen import Screen
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from .._runtime.loading import cached_property
from .._runtime.machine import fits_in_memory
from .._runtime.meter import part, run_metered
from .._runtime.pool import LONGEST_RANGE, SHORTEST_RANGE, row_ranges, run_each, slices_of
from .._runtime.settings import thread_count
from .convoys import boxes_of, new_route, run_convoys
from .distances import pair_cost
from .kernels import scan_nearest, scan_radius
from .kernels.formulas import SQUARES, Formula
from .kernels.kdtree import Tree
from .kernels.scan import CHUNK, Fine, QuerySketches, Scan, ScanScratch
from .layout import rough_center, screen_of
from .sketch import LEAST_SKETCHED_WORK, Basis, best_basis, sketched

# Below this many features, a dot product saves too little over measuring.
_SCREENED_FEATURES = 6
# Queries sweep this many bytes of points before moving on, so that the points stay in cache.
_PANEL_BYTES = 2**19
# Up to this many queries, points fill the lanes instead, and need no screen.
_FEW_QUERIES = 32
_FEWEST_PANEL_POINTS, _MOST_PANEL_POINTS = 512, 8192
# The nanoseconds that it takes to load a query, and the times that a screen is quicker than measuring.
_QUERY_COST, _SCREEN_SPEEDUP = 50, 3
# Sketches repay their making for this many queries, if each wants at most this share of the points.
_FEWEST_SKETCHED_QUERIES, _MOST_SKETCHED_SHARE = 256, 1e-3


# Searches some of the queries among the points from start to stop.
_Step = Callable[[Scan, Array, int, int, ScanScratch], None]


class ScanSearch:
    """A `NeighborSearch`. With `limit`, all searches are for that measure, and float32 may screen float64.

    Searches within a limit may be guided by a `tree`, if the points are in its order.
    """

    def __init__(
        self, formula: Formula, points: Array, limit: float | None = None, tree: Tree | None = None
    ) -> None:
        self.formula, self.points = formula, points
        self._screened = formula.terms == SQUARES and points.shape[1] >= _SCREENED_FEATURES
        self._origin = _origin_for_float32(points, limit) if self._screened and limit else None
        self._rounded = self._round(points)
        self._pair_cost = pair_cost(formula, self._rounded) / (_SCREEN_SPEEDUP if self._screened else 1)
        self._guide = tree and boxes_of(tree, self._as_loaded)

    @cached_property
    def _screen(self) -> Screen | None:
        return screen_of(self._rounded) if self._screened else None

    @cached_property
    def _sketch_screen(self) -> tuple[Basis, Screen] | None:
        basis = best_basis(self.points, self.points, rough_center(self.points))
        if basis.strips is None:
            return None
        rows, origin, norms = sketched(self.points, basis)
        return basis, Screen(origin, np.multiply(rows, -2, out=rows), norms)

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, picks: Array | None = None) -> None:
        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            pairs = _pairs(self.points.dtype)
            scan_nearest.nearest_in_scan(scan, picks, start, stop, skip_self, heaps, scratch, pairs)

        if picks is not None:
            self._sweep(queries, step, lambda _: picks)
        elif len(queries) <= _FEW_QUERIES and not skip_self:
            self._nearest_to_few(queries, heaps)
        else:
            everyone = np.arange(len(queries))
            self._sweep(queries, step, lambda _: everyone, self._sketched_scan(queries, len(heaps.indices)))

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        work = scan_radius.Weighing(limit, weights, enough, masses=np.zeros(len(queries)))

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.weigh_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(queries, step, lambda _: np.flatnonzero(work.masses < enough))
        return work.masses

    def components(self, limit: float) -> Array:
        n = len(self.points)
        work = scan_radius.Linking(limit, parents=np.arange(n), runs=np.arange(1, n + 1))

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.link_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(self.points, step, lambda start: np.arange(start, n))
        point_at_roots(work.parents)
        return work.parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        work = scan_radius.Labelling(limit, labels, lowest)

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.lowest_label_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(queries, step, lambda start: np.flatnonzero(lowest > labels[start:].min()))

    def _nearest_to_few(self, queries: Array, heaps: Heaps) -> None:
        (n, d), dtype, cost = self.points.shape, queries.dtype, pair_cost(self.formula, self.points)
        # Each range of queries transposes the points anew, so there are no more ranges than threads.
        threads = thread_count() if 4 * n * cost > SHORTEST_RANGE else 1
        size = round_up(max(math.ceil(len(queries) / threads), 1), 4)

        def search(panel: slice, first: int) -> None:
            own, own_heaps = queries[first : first + size], heaps._replace(indptr=heaps.indptr[first:])
            block, measures = lane_rows(d, MAX_WIDE, dtype), aligned_zeros((size, MAX_WIDE), dtype)
            scan_nearest.nearest_to_few(
                self.formula, own, self.points, panel.start, panel.stop, own_heaps, block, measures
            )

        for panel in slices_of(n, math.ceil(LONGEST_RANGE / (_FEW_QUERIES * cost))):
            run_each(functools.partial(search, panel), range(0, len(queries), size))

    def _sketched_scan(self, queries: Array, n_neighbors: int) -> Scan | None:
        m, (n, d) = len(queries), self.points.shape
        is_large = m >= _FEWEST_SKETCHED_QUERIES and m * n * d > LEAST_SKETCHED_WORK
        suits = self._screened and self._origin is None and n_neighbors <= _MOST_SKETCHED_SHARE * m * n
        if not (is_large and suits and fits_in_memory(queries.nbytes + self.points.nbytes)):
            return None
        if not self._sketch_screen:
            return None
        basis, screen = self._sketch_screen
        rows, _, norms = sketched(queries, basis)
        return Scan(self.formula, queries, self.points, screen, None, QuerySketches(rows, norms))

    def _plain_scan(self, queries: Array) -> Scan:
        fine = None if self._origin is None else Fine(self.points, queries)
        rounded = self._rounded if queries is self.points else self._round(queries)
        return Scan(self.formula, rounded, self._rounded, self._screen, fine, guide=self._guide)

    def _as_loaded(self, rows: Array) -> Array:
        return self._round(rows) - (self._screen.origin if self._screen else 0)

    def _sweep(
        self, queries: Array, step: _Step, pending: Callable[[int], Array], given: Scan | None = None
    ) -> None:
        """Search one panel of points after another, with the queries that are `pending` at its start."""
        scan = given or self._plain_scan(queries)
        n, dtype = len(self.points), scan.points.dtype
        d = (scan.sketches.rows if scan.sketches else scan.points).shape[1]

        def search(picks: Array, panel: slice, rows: slice) -> None:
            step(scan, picks[rows], panel.start, panel.stop, _scratch(d, dtype))

        if scan.guide:
            picks = pending(0)
            return run_convoys(
                functools.partial(search, picks, slice(0, n)), len(picks), n * self._pair_cost / 4
            )
        in_cache = _PANEL_BYTES // (d * dtype.itemsize)
        panel_points = max(min(in_cache, _MOST_PANEL_POINTS), _FEWEST_PANEL_POINTS)
        for panel in slices_of(n, round_up(panel_points, CHUNK)):
            picks, cost = pending(panel.start), _QUERY_COST + (panel.stop - panel.start) * self._pair_cost
            with part((panel.stop - panel.start) / n):
                run_metered(functools.partial(search, picks, panel), row_ranges(len(picks), cost))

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
    is_in_range, is_sharp = 1e-20 < limit < 1e20, rounding * extent < 0.02 * limit
    return origin if points.itemsize == 8 and is_in_range and is_sharp else None


def _scratch(d: int, dtype: np.dtype[np.floating]) -> ScanScratch:
    lanes = aligned_zeros((2 * d + 2 + CHUNK, MAX_WIDE), dtype)
    rows, block, rest = lanes[:d].reshape(MAX_WIDE, d), lanes[d : 2 * d], lanes[2 * d :]
    return ScanScratch(
        rows,
        block,
        norms=rest[0],
        limits=rest[1],
        values=rest[2:],
        near=np.empty(CHUNK, np.int64),
        route=new_route(dtype),
    )


def _pairs(dtype: np.dtype[np.floating]) -> scan_nearest.ProposedPairs:
    lanes, queries, points = np.empty((3, MAX_LANES), np.int64)
    return scan_nearest.ProposedPairs(
        lanes, queries, points, np.empty(MAX_LANES, dtype), aligned_zeros((2, MAX_LANES, MAX_LANES), dtype)
    )
