"""Search prepared rows by meeting every one, in register tiles."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.heaps import Heaps
from .._kernels.language import MAX_LANES, MAX_WIDE
from .._kernels.screen import Screen
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from .._runtime.loading import cached_property
from .._runtime.meter import part, run_metered
from .._runtime.pool import LONGEST_RANGE, SHORTEST_RANGE, row_ranges, run_each, slices_of
from .._runtime.settings import thread_count
from .convoys import boxes_of, new_route, run_convoys
from .distances import pair_cost
from .kernels import scan_nearest, scan_radius
from .kernels.convoy import Boxes
from .kernels.formulas import SQUARES, Formula
from .kernels.kdtree import Tree
from .kernels.scan import CHUNK, Fine, QuerySketches, Scan, ScanScratch
from .layout import screen_of
from .shift import Shift, shift_for
from .sketch import Basis, sketched

# Queries sweep this many bytes of points before moving on, so that the points stay in cache.
_PANEL_BYTES = 2**19
# Up to this many queries, points fill the lanes instead, and need no screen.
FEW_QUERIES = 32
_FEWEST_PANEL_POINTS, _MOST_PANEL_POINTS = 512, 8192
# The nanoseconds that it takes to load a query, and the times that a screen is quicker than measuring.
_QUERY_COST, _SCREEN_SPEEDUP = 50, 3


# Searches some of the queries among the points from start to stop.
_Step = Callable[[Scan, Array, int, int, ScanScratch], None]


class SketchedPoints(NamedTuple):
    basis: Basis
    screen: Screen


def sketched_points(points: Array, basis: Basis) -> SketchedPoints:
    rows, origin, norms = sketched(points, basis)
    return SketchedPoints(basis, Screen(origin, np.multiply(rows, -2, out=rows), norms))


class ScanSearch:
    """A `NeighborSearch`. If it is `screened`, dot products rule pairs out before they are measured.

    Two more options suit searches within one limit. With a `shift` from `shift_for_float32`, the screen is
    of rounded copies. With a `tree` whose order the points are in, boxes out of reach are skipped.
    """

    def __init__(
        self, formula: Formula, points: Array, screened: bool, shift: Shift | None, tree: Tree | None
    ) -> None:
        assert formula.terms == SQUARES or not screened
        self.formula, self.points, self._screened, self._shift = formula, points, screened, shift
        self._rounded = self._round(points)
        self._pair_cost = pair_cost(formula, self._rounded) / (_SCREEN_SPEEDUP if self._screened else 1)
        self._tree = tree
        self._closed: tuple[float, tuple[Shift, Screen] | None] = -1.0, None

    @cached_property
    def _screen(self) -> Screen | None:
        return screen_of(self._rounded) if self._screened else None

    @cached_property
    def _guide(self) -> Boxes | None:
        return self._tree and boxes_of(self._tree, self._as_loaded)

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, picks: Array | None = None) -> None:
        self._fill(self._scan(queries, 0.0), skip_self, heaps, picks)

    def nearest_by_sketches(
        self, points: SketchedPoints, queries: Array, skip_self: bool, heaps: Heaps
    ) -> None:
        rows, _, norms = sketched(queries, points.basis)
        scan = Scan(self.formula, queries, self.points, points.screen, None, QuerySketches(rows, norms))
        self._fill(scan, skip_self, heaps, None)

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        assert weights is None or len(weights) == len(self.points)
        work = scan_radius.Weighing(limit, weights, enough, masses=np.zeros(len(queries)))

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.weigh_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(self._scan(queries, limit), step, lambda _: np.flatnonzero(work.masses < enough))
        return work.masses

    def components(self, limit: float) -> Array:
        n = len(self.points)
        work = scan_radius.Linking(limit, parents=np.arange(n), runs=np.arange(1, n + 1))

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.link_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(self._scan(self.points, limit), step, lambda start: np.arange(start, n))
        point_at_roots(work.parents)
        return work.parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        assert len(labels) == len(self.points) and len(lowest) == len(queries)
        work = scan_radius.Labelling(limit, labels, lowest)

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.lowest_label_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(
            self._scan(queries, limit), step, lambda start: np.flatnonzero(lowest > labels[start:].min())
        )

    def nearest_to_few(self, queries: Array, heaps: Heaps) -> None:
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

        for panel in slices_of(n, math.ceil(LONGEST_RANGE / (FEW_QUERIES * cost))):
            run_each(functools.partial(search, panel), range(0, len(queries), size))

    def _fill(self, scan: Scan, skip_self: bool, heaps: Heaps, picks: Array | None) -> None:
        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            pairs = _pairs(self.points.dtype)
            scan_nearest.nearest_in_scan(scan, picks, start, stop, skip_self, heaps, scratch, pairs)

        asking = np.arange(len(scan.queries)) if picks is None else picks
        self._sweep(scan, step, lambda _: asking, _from_coarse_to_fine)

    def _scan(self, queries: Array, limit: float) -> Scan:
        """The `limit` is 0 if the screen is only to rule pairs out."""
        if self._screened and self._shift is None and (closed := self._without_gulfs(limit)):
            shift, screen = closed
            rows = -0.5 * screen.slopes if queries is self.points else shift(queries)
            guide = None if self._tree is None else boxes_of(self._tree, shift.__call__)
            sketches = QuerySketches(rows, np.einsum("ij,ij->i", rows, rows))
            return Scan(self.formula, queries, self.points, screen, None, sketches, guide)
        fine = None if self._shift is None else Fine(self.points, queries)
        rounded = self._rounded if queries is self.points else self._round(queries)
        return Scan(self.formula, rounded, self._rounded, self._screen, fine, guide=self._guide)

    def _without_gulfs(self, limit: float) -> tuple[Shift, Screen] | None:
        """If the points have any. They are kept, and serve any lower limit too."""
        made_for, closed = self._closed
        if made_for < limit:
            shift, zeros = shift_for(self.points, math.sqrt(limit)), np.zeros_like(self.points[0])
            closed = (shift, screen_of(shift(self.points), zeros)) if shift.gulfs else None
            self._closed = limit, closed
        return closed

    def _as_loaded(self, rows: Array) -> Array:
        return self._round(rows) - (self._screen.origin if self._screen else 0)

    def _sweep(
        self,
        scan: Scan,
        step: _Step,
        pending: Callable[[int], Array],
        arranged: Callable[[list[slice]], list[slice]] = list,
    ) -> None:
        """Search one panel of points after another, with the queries that are `pending` at its start."""
        assert scan.queries.shape[1] == scan.points.shape[1]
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
        for panel in arranged(slices_of(n, round_up(panel_points, CHUNK))):
            picks, cost = pending(panel.start), _QUERY_COST + (panel.stop - panel.start) * self._pair_cost
            with part((panel.stop - panel.start) / n):
                run_metered(functools.partial(search, picks, panel), row_ranges(len(picks), cost))

    def _round(self, rows: Array) -> Array:
        if self._shift is None:
            return rows
        # Clipping a far query brings it no nearer than any limit that float32 is used for.
        return np.clip(self._shift(rows, np.float32), -1e15, 1e15)


def shift_for_float32(points: Array, limit: float) -> Shift | None:
    """One for float64 rows, if float32 can then decide nearly every pair."""
    shift = shift_for(points, math.sqrt(limit))
    extent = float((shift(np.array([points.min(axis=0), points.max(axis=0)])) ** 2).max(axis=0).sum())
    rounding = (points.shape[1] + 6) * float(np.finfo(np.float32).eps)
    is_in_range, is_sharp = 1e-20 < limit < 1e20, rounding * extent < 0.02 * limit
    return shift if is_in_range and is_sharp else None


def _from_coarse_to_fine(panels: list[slice]) -> list[slice]:
    """As the kernel takes their chunks. The last stays last, since it sorts the heaps."""
    places = sorted(range(1, len(panels)), key=lambda place: -(place & -place))
    return [panels[place - 1] for place in places] + panels[-1:]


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
