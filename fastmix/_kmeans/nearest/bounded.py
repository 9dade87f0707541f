"""Relabel dense rows, sparing most of them a search by two bounds each."""

import threading

import numpy as np

from ..._geometry.layout import rough_center, screen_of
from ..._kernels.language import MAX_WIDE
from ..._kernels.screen import Screen
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.pool import row_ranges, sum_each
from .filtering import MOST_FILTERED_FEATURES, Filter, building_cost, filtering_cost, has_room_for_filter
from .kernels import bounds
from .kernels import nearest_center as kernels
from .tracker import DenseTracker, Then

# Below this many nanoseconds for a whole search, planning what to skip costs more than it saves.
_SHORTEST_BOUNDED_SEARCH = 200e3
_SAMPLED_ROWS = 128
# In nanoseconds for each row, to carry its bounds over a move.
_LOOSENING_COST = 4
# Searching scattered rows takes this many times as long, for each, as searching all in order.
_SCATTERED_SEARCH_FACTOR = 1.5


def _search_cost(X: Array, k: int) -> float:
    """About how many nanoseconds it takes to find a row's nearest of k centres."""
    return 8 + X.shape[1] * 0.5 + k * (X.shape[1] + 5) * X.itemsize / 140


def _reading_cost(X: Array) -> float:
    """The same to fetch a row from memory."""
    return 6 + X.shape[1] * X.itemsize / 8


class BoundedTracker(DenseTracker):
    """In few dimensions a `Filter` may take over from the bounds for good."""

    def __init__(self, X: Array, centers: Array) -> None:
        super().__init__(X, centers)
        self._row_cost, self._reading_cost = _search_cost(X, len(centers)), _reading_cost(X)
        self.is_small = len(X) * self._row_cost <= _SHORTEST_BOUNDED_SEARCH
        self._share_searched = 1.0
        self.origin = rough_center(X)
        self._scratch_by_thread: dict[int, kernels.SearchScratch] = {}
        self._filter: Filter | None = None
        self._filter_would_have_saved = 0.0
        self._assign(None, None)

    def relabel(self, rows: Array, label: int) -> None:
        super().relabel(rows, label)
        if self._filter:
            self._filter.reread_labels()

    def _follow(self, drifts: Array, then: Then) -> None:
        if self.is_small or not self._filter_pays():
            return self._assign(None if self.is_small else drifts, then)
        self._filter = self._filter or Filter(self.X, self.labels)
        self._filter.move_to(self.centers)
        self._call_for_all(then)

    def scratch(self, rows: int) -> kernels.SearchScratch:
        """The calling thread's own, which is kept for later moves."""
        thread, picks = threading.get_ident(), np.empty(rows, np.int32)
        if thread not in self._scratch_by_thread:
            d = self.X.shape[1]
            memory = aligned_zeros((2 * d + 3, MAX_WIDE), self.X.dtype)
            self._scratch_by_thread[thread] = kernels.SearchScratch(
                picks=np.empty(0, np.int32),
                rows=memory[d + 3 :].reshape(MAX_WIDE, d),
                block=memory[:d],
                lanes=memory[d : d + 3],
                exact=np.empty(MAX_WIDE),
            )
        return self._scratch_by_thread[thread]._replace(picks=picks)

    def _assign(self, drifts: Array | None, then: Then) -> None:
        X, centers, screen = self.X, self.centers, screen_of(self.centers, self.origin)
        motion = None if drifts is None else self._plan(drifts, screen)
        labels, upper, lower = self.state
        # Measuring a doubtful row's own centre first pays only if a search costs far more.
        tighten = self._row_cost > 10 * self._reading_cost

        def assign(rows: slice) -> int:
            points, padded = X[rows], slice(rows.start, round_up(rows.stop, MAX_WIDE))
            state = kernels.Assignment(labels[padded], upper[padded], lower[padded])
            scratch, searched = self.scratch(len(points)), len(points)
            if motion:
                searched = bounds.reassign(points, centers, screen, motion, tighten, state, scratch)
            else:
                kernels.search_all(points, centers, screen, state, scratch)
            if then:
                then(rows)
            return searched

        # The ranges follow the work that was left last time, which depends on the data alone.
        expected = self._row_cost * max(self._share_searched, 0.25)
        self._share_searched = sum_each(assign, row_ranges(len(X), expected)) / max(len(X), 1)

    def _filter_pays(self) -> bool:
        """The moves to come are unknown, so build the tree once it would have paid for itself."""
        if self._filter or self.X.shape[1] > MOST_FILTERED_FEATURES:
            return self._filter is not None
        bounds_cost = _LOOSENING_COST + _SCATTERED_SEARCH_FACTOR * self._share_searched * self._row_cost
        self._filter_would_have_saved += bounds_cost - filtering_cost(self.X, len(self.centers))
        return self._filter_would_have_saved > building_cost(self.X) and has_room_for_filter(self.X)

    def _plan(self, drifts: Array, screen: Screen) -> bounds.Motion:
        fastest, ranks = (-drifts).argsort(), np.empty_like(drifts)
        overhead, sample = self._reading_cost / self._row_cost, np.empty(_SAMPLED_ROWS, drifts.dtype)
        count = bounds.choose_movers(drifts, fastest, self.state, len(self.X), overhead, ranks, sample)
        movers = Screen(
            screen.origin, screen.slopes.take(fastest[:count], axis=0), screen.norms[fastest[:count]]
        )
        return bounds.Motion(drifts, float(drifts[fastest[count]]), movers, ranks)
