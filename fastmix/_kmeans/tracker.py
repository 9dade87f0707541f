"""Know each row's nearest centre while the centres move."""

import threading
from collections.abc import Callable

import numpy as np

from .._geometry.layout import rough_center, screen_of
from .._kernels.language import MAX_WIDE
from .._kernels.screen import Screen
from .._runtime.buffers import Array, aligned_zeros, part_of, round_up
from .._runtime.pool import row_ranges, run_each, sum_each
from .filtering import MOST_FILTERED_FEATURES, Filter, building_cost, filtering_cost, has_room_for_filter
from .kernels import bounds
from .kernels import nearest_center as kernels

# Labels pass through float32 lanes.
MAX_CENTERS = 2**24
# Below this many nanoseconds for a whole search, planning what to skip costs more than it saves.
_SHORTEST_BOUNDED_SEARCH = 200e3
_SAMPLED_ROWS = 128
# In nanoseconds for each row: to see whether its label changed, and to carry its bounds over a move.
_COMPARING_COST, _LOOSENING_COST = 3, 4
# Searching scattered rows takes this many times as long, for each, as searching all in order.
_SCATTERED_SEARCH_FACTOR = 1.5


def _search_cost(X: Array, k: int) -> float:
    """About how many nanoseconds it takes to find a row's nearest of k centres."""
    return 8 + X.shape[1] * 0.5 + k * (X.shape[1] + 5) * X.itemsize / 140


def _reading_cost(X: Array) -> float:
    """The same to fetch a row from memory."""
    return 6 + X.shape[1] * X.itemsize / 8


class Tracker:
    """`labels` always holds the nearest of `centers` to each row of X, the lower index on a tie.

    After a move, distance bounds spare most rows a search. In few dimensions a `Filter` may take
    over from them for good; the labels are the same either way.
    """

    def __init__(self, X: Array, centers: Array) -> None:
        if len(centers) > MAX_CENTERS:
            raise ValueError(f"at most {MAX_CENTERS:,} centers are supported, not {len(centers):,}")
        self.X, self.centers = X, centers
        padded = round_up(len(X), MAX_WIDE)
        self.state = kernels.Assignment(
            np.zeros(padded, np.int32), np.zeros(padded, X.dtype), np.zeros(padded, X.dtype)
        )
        self.labels = self.state.labels[: len(X)]
        self._row_cost, self._reading_cost = _search_cost(X, len(centers)), _reading_cost(X)
        self.is_small = len(X) * self._row_cost <= _SHORTEST_BOUNDED_SEARCH
        self._share_searched = 1.0
        self.origin = rough_center(X)
        self._scratch_by_thread: dict[int, kernels.SearchScratch] = {}
        self._filter: Filter | None = None
        self._filter_would_have_saved = 0.0
        self._assign(None, None)

    def move_to(self, centers: Array, then: Callable[[slice], None] | None = None) -> float:
        """Relabel the rows for new centres, and return the sum of the centres' squared moves.

        `then` is called with each range of rows, on its own thread, once its labels are final.
        """
        drifts = np.empty(len(centers), centers.dtype)
        shift = bounds.measure_drifts(self.centers, centers, drifts)
        self.centers = centers
        if not self.is_small and self._filter_pays():
            self._filter = self._filter or Filter(self.X, self.labels)
            self._filter.move_to(centers)
            if then:
                run_each(then, row_ranges(len(self.X), _COMPARING_COST))
        else:
            self._assign(None if self.is_small else drifts, then)
        return shift

    def relabel(self, rows: Array, label: int) -> None:
        """Overrule some labels until the next move."""
        self.labels[rows], self.state.upper[rows], self.state.lower[rows] = label, np.inf, 0
        if self._filter:
            self._filter.reread_labels()

    def errors(self, weights: Array | None) -> tuple[Array, float]:
        """Each row's squared distance to its centre, and their weighted sum."""
        X, squared = self.X, np.empty(len(self.X), self.X.dtype)

        def measure(rows: slice) -> float:
            return kernels.own_distances(
                X[rows], part_of(weights, rows), self.centers, self.labels[rows], squared[rows]
            )

        row_nanoseconds = 5 + 0.5 * X.shape[1]
        return squared, sum_each(measure, row_ranges(len(X), row_nanoseconds))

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

    def _assign(self, drifts: Array | None, then: Callable[[slice], None] | None) -> None:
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
