"""Search prepared rows by meeting every one, in register tiles."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._kernels.heaps import Heaps
from .._kernels.language import MAX_WIDE
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from .._runtime.meter import part, run_metered
from .._runtime.pool import LONGEST_RANGE, SHORTEST_RANGE, row_ranges, run_each, slices_of
from .._runtime.settings import thread_count
from .convoys import boxes_of, new_route, run_convoys
from .distances import pair_cost
from .kernels import scan_nearest, scan_radius
from .kernels.formulas import SQUARES, Formula
from .kernels.kdtree import Tree
from .kernels.scan import CHUNK, Scan, ScanScratch
from .screen.coder import Coder
from .screen.plan import Demand, coder_for
from .screen.shift import Shift
from .screen.sifting import CodedPoints

# Queries sweep this many bytes of points before moving on, so that the points stay in cache.
_PANEL_BYTES = 2**19
# Up to this many queries, points fill the lanes instead, and need no screen.
FEW_QUERIES = 32
_FEWEST_PANEL_POINTS, _MOST_PANEL_POINTS = 512, 4096
# The nanoseconds that it takes to load a query.
_QUERY_COST = 50
# Codes that were chosen for one search are chosen again for one with this many times the queries.
_MOST_GROWTH = 8


# Searches some of the queries among the points from start to stop.
_Step = Callable[[Scan, Array, int, int, ScanScratch], None]


class ScanSearch:
    """A `NeighborSearch`. If it is `screened`, codes rule pairs out before they are measured.

    With a `tree` whose order the points are in, searches within a limit skip the boxes out of reach.
    """

    def __init__(self, formula: Formula, points: Array, screened: bool, tree: Tree | None = None) -> None:
        assert formula.terms == SQUARES or not screened
        self.formula, self.points, self._screened, self._tree = formula, points, screened, tree
        self._kept: tuple[int, CodedPoints] | None = None

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, picks: Array | None = None) -> None:
        asking = np.arange(len(queries)) if picks is None else picks
        if not self._screened:
            return self.nearest_by_measures(queries, skip_self, heaps, asking)
        coded = self._coded(queries, len(asking), None, self.share_wanted(heaps))
        coded.fill_heaps(self.formula, queries, asking, skip_self, heaps, asking)

    def share_wanted(self, heaps: Heaps) -> float:
        """Of the points, by the average query."""
        return len(heaps.indices) / max((len(heaps.indptr) - 1) * len(self.points), 1)

    def nearest_by_measures(self, queries: Array, skip_self: bool, heaps: Heaps, asking: Array) -> None:
        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_nearest.nearest_in_scan(scan, picks, start, stop, skip_self, heaps, scratch)

        self._sweep(queries, None, step, lambda _: asking, _from_coarse_to_fine)

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        assert weights is None or len(weights) == len(self.points)
        work = scan_radius.Weighing(limit, weights, enough, masses=np.zeros(len(queries)))

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.weigh_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(queries, limit, step, lambda _: np.flatnonzero(work.masses < enough))
        return work.masses

    def components(self, limit: float) -> Array:
        n = len(self.points)
        work = scan_radius.Linking(limit, parents=np.arange(n), runs=np.arange(1, n + 1))

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.link_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(self.points, limit, step, lambda start: np.arange(start, n))
        point_at_roots(work.parents)
        return work.parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        assert len(labels) == len(self.points) and len(lowest) == len(queries)
        work = scan_radius.Labelling(limit, labels, lowest)

        def step(scan: Scan, picks: Array, start: int, stop: int, scratch: ScanScratch) -> None:
            scan_radius.lowest_label_in_scan(scan, picks, start, stop, work, scratch)

        self._sweep(queries, limit, step, lambda start: np.flatnonzero(lowest > labels[start:].min()))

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

    def _coded(self, queries: Array, m: int, reach: float | None, share: float = 0.0) -> CodedPoints:
        """The points' codes are kept for later searches. This one has m of the queries."""
        if self._kept is None or m > _MOST_GROWTH * self._kept[0]:
            n, is_guided = len(self.points), self._tree is not None
            coder = coder_for(queries, self.points, Demand(m * n, m + n, reach, share, not is_guided))
            self._kept = m, CodedPoints(coder, self.points, with_reals=is_guided)
        return self._kept[1]

    def _scan(self, queries: Array, limit: float | None) -> tuple[Coder, Scan]:
        """Only a search within a limit gets codes here. Other rows are laid out as plain codes would be."""
        if limit is None or not self._screened:
            coder = Coder(Shift(np.zeros_like(self.points[0])), self.points.dtype)
            guide = self._tree and boxes_of(self._tree)
            return coder, Scan(self.formula, coder.originals(queries, self.points), None, None, guide)
        coded = self._coded(queries, len(queries), math.sqrt(limit))
        coder, rows = coded.coder, coded.coder.originals(queries, self.points)
        guide = self._tree and boxes_of(self._tree, coder.shifted)
        return coder, Scan(self.formula, rows, coded.codes_of(queries), coded.codes, guide)

    def _sweep(
        self,
        queries: Array,
        limit: float | None,
        step: _Step,
        pending: Callable[[int], Array],
        arranged: Callable[[list[slice]], list[slice]] = list,
    ) -> None:
        """Search one panel of points after another, with the queries that are `pending` at its start."""
        n, (coder, scan) = len(self.points), self._scan(queries, limit)
        pair = coder.pair_cost if scan.point_codes else pair_cost(self.formula, self.points)

        def search(picks: Array, panel: slice, rows: slice) -> None:
            step(scan, picks[rows], panel.start, panel.stop, _scratch(coder, scan))

        if scan.guide:
            picks = pending(0)
            return run_convoys(functools.partial(search, picks, slice(0, n)), len(picks), n * pair / 4)
        panel_points = max(min(_PANEL_BYTES // coder.row_bytes, _MOST_PANEL_POINTS), _FEWEST_PANEL_POINTS)
        panel_points = min(panel_points, math.ceil(LONGEST_RANGE / (MAX_WIDE * pair)))
        for panel in arranged(slices_of(n, round_up(panel_points, CHUNK))):
            picks, cost = pending(panel.start), _QUERY_COST + (panel.stop - panel.start) * pair
            with part((panel.stop - panel.start) / n):
                run_metered(functools.partial(search, picks, panel), row_ranges(len(picks), cost))


def _from_coarse_to_fine(panels: list[slice]) -> list[slice]:
    """As the kernel takes their chunks. The last stays last, since it sorts the heaps."""
    places = sorted(range(1, len(panels)), key=lambda place: -(place & -place))
    return [panels[place - 1] for place in places] + panels[-1:]


def _scratch(coder: Coder, scan: Scan) -> ScanScratch:
    lanes = aligned_zeros((1 + CHUNK, MAX_WIDE), coder.dtype)
    return ScanScratch(
        queries=coder.empty_tiles(MAX_WIDE, with_reals=scan.guide is not None),
        limits=lanes[0],
        chunk=np.empty(CHUNK, np.int32),
        values=lanes[1:],
        near=np.empty(CHUNK, np.int64),
        route=new_route(coder.dtype),
        rows=np.empty((0 if scan.point_codes else MAX_WIDE, coder.width), coder.dtype),
        products=aligned_zeros(6 * MAX_WIDE, np.int32),
        spare_row=coder.spare_row(),
    )
