"""Relabel dense rows by the plain search, or spare most of them that by two bounds each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._geometry.layout import rough_center, screen_of
from ..._kernels.language import MAX_WIDE
from ..._kernels.screen import Screen
from ..._plans.rates import cost_of_fetching, cost_of_products
from ..._runtime.buffers import Array, round_up
from ..._runtime.compact import DenseRows, ranges_of
from ..._runtime.pool import sum_each
from .filtering import Filter
from .kernels import bounds
from .kernels.nearest_center import Assignment, search_all
from .tracker import DenseTracker

_SAMPLED_ROWS = 128


def search_cost(X: DenseRows, k: int) -> float:
    """To find a row's nearest of k centres."""
    return 8 + X.shape[1] * 0.5 + cost_of_products(k * (X.shape[1] + 5), X.itemsize)


def _reading_cost(X: DenseRows) -> float:
    """To fetch a row from memory."""
    return 6 + cost_of_fetching(X.shape[1], X.itemsize)


class PlainTracker(DenseTracker):
    """Searches every row after each move."""

    def __init__(self, X: DenseRows, centers: Array) -> None:
        super().__init__(X, centers)
        self.origin, self._row_cost = rough_center(X), search_cost(X, len(centers))
        self._search_all()

    def _follow(self, drifts: Array) -> None:
        self._search_all()

    def _search_all(self) -> None:
        screen = screen_of(self.centers, self.origin)

        def search(points: Array, state: Assignment) -> int:
            search_all(points, self.centers, screen, state)
            return len(points)

        self._over_ranges(search, self._row_cost)

    def _over_ranges(self, search: Callable[[Array, Assignment], int], row_cost: float) -> int:
        """Add up the rows that `search` says it has searched."""
        labels, upper, lower = self.state

        def run(rows: slice) -> int:
            padded = slice(rows.start, round_up(rows.stop, MAX_WIDE))
            return search(self.X[rows], Assignment(labels[padded], upper[padded], lower[padded]))

        return sum_each(run, ranges_of(self.X, row_cost))


class Tactics(NamedTuple):
    """How a `BoundedTracker` is to save work."""

    # Whether to measure the centres that moved furthest, so that they do not loosen every bound.
    measures_movers: bool
    # Is told before each move what share of the rows the last one searched. Once it says True, a `Filter`
    # takes over from the bounds for good.
    wants_filter: Callable[[float], bool]


class BoundedTracker(PlainTracker):
    """Searches only the rows whose bounds leave their label in doubt."""

    def __init__(self, X: DenseRows, centers: Array, tactics: Tactics) -> None:
        super().__init__(X, centers)
        self._tactics, self._share_searched = tactics, 1.0
        self._filter: Filter | None = None

    def relabel(self, rows: Array, label: int) -> None:
        super().relabel(rows, label)
        if self._filter:
            self._filter.reread_labels()

    def _follow(self, drifts: Array) -> None:
        if not self._filter and self._tactics.wants_filter(self._share_searched):
            self._filter = Filter(self.X[:], self.labels)
        if self._filter:
            self._filter.move_to(self.centers)
            return
        screen = screen_of(self.centers, self.origin)
        motion = self._motion(drifts, screen)

        def search(points: Array, state: Assignment) -> int:
            return bounds.reassign(points, self.centers, screen, motion, state)

        # The ranges follow the work that was left last time, which depends on the data alone.
        searched = self._over_ranges(search, self._row_cost * max(self._share_searched, 0.25))
        self._share_searched = searched / max(len(self.X), 1)

    def _motion(self, drifts: Array, screen: Screen) -> bounds.Motion:
        fastest, ranks, count = (-drifts).argsort(), np.full_like(drifts, -1), 0
        if self._tactics.measures_movers:
            overhead, sample = _reading_cost(self.X) / self._row_cost, np.empty(_SAMPLED_ROWS, drifts.dtype)
            count = bounds.choose_movers(drifts, fastest, self.state, len(self.X), overhead, ranks, sample)
        movers = Screen(
            screen.origin, screen.slopes.take(fastest[:count], axis=0), screen.norms[fastest[:count]]
        )
        return bounds.Motion(drifts, float(drifts[fastest[count]]), movers, ranks)
