"""Relabel many rows for each centre through bounds that a tile of like rows shares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._geometry.layout import screen_of
from ..._kernels.language import MAX_WIDE
from ..._plans.rates import cost_of_fetching
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.pool import row_ranges, run_each, sum_each
from .bounded import BoundedTracker, Tactics
from .kernels.nearest_center import Assignment
from .kernels.tile_bounds import SortedTiles, fill_tiles, relabel_tiles, sort_by_label

_TILES_TRIED, _ROWS_SAMPLED = 16, 256


def tiles_bytes(X: Array, k: int) -> float:
    return len(X) * ((X.shape[1] + 1 + k / MAX_WIDE) * X.itemsize + 8)


def by_label(labels: Array, length: int) -> Array:
    """The rows' numbers, by label and then in rising order. The last fills up the `length`."""
    assert 0 < len(labels) <= length
    sizes, order = np.bincount(labels), np.empty(length, np.int32)
    sort_by_label(labels, sizes.cumsum() - sizes, order)
    return order


class TileTactics(NamedTuple):
    """When a `TiledTracker` is to go by tiles."""

    # Is told at the first move what share of the rows are twice as far from any other centre as from their
    # own, and what share of the centres a few tiles would meet.
    begins: Callable[[float, float], bool]
    # Is told after each later move what share of the centres the tiles met, and what share of the rows moved.
    goes_on: Callable[[float, float], bool]


class TiledTracker(BoundedTracker):
    """Goes by tiles while the centres move far, and then by each row's own bounds."""

    X: Array

    def __init__(self, X: Array, centers: Array, tactics: Tactics, tile_tactics: TileTactics) -> None:
        super().__init__(X, centers, tactics)
        self._tile_tactics, self._has_moved, self._share_met = tile_tactics, False, 1.0
        self._tiles: SortedTiles | None = None

    def relabel(self, rows: Array, label: int) -> None:
        super().relabel(rows, label)
        if self._tiles:
            labels = self.labels.take(self._tiles.rows)
            self._tiles.margins[(labels != self._tiles.labels).any(axis=1)] = 0
            self._tiles.labels[:] = labels

    def _follow(self, drifts: Array) -> None:
        is_first, self._has_moved = not self._has_moved, True
        if is_first:
            self._tiles = self._tiles_if_they_pay(drifts)
        if not self._tiles:
            return super()._follow(drifts)
        self._share_met, share_moved = self._sweep(self._tiles, drifts, self.state)
        if not (is_first or self._tile_tactics.goes_on(self._share_met, share_moved)):
            self._tiles, self.state.upper[:], self.state.lower[:] = None, np.inf, 0

    def _tiles_if_they_pay(self, drifts: Array) -> SortedTiles | None:
        order = by_label(self.labels, len(self.state.labels))
        rows, sampled = order.reshape(-1, MAX_WIDE), order[:: len(order) // _ROWS_SAMPLED + 1]
        share_apart = float(np.mean(self.state.lower[sampled] > 2 * self.state.upper[sampled]))
        some = self._tiles_of(rows[:: len(rows) // _TILES_TRIED + 1].copy())
        unused = Assignment(*map(np.empty_like, self.state))
        self._sweep(
            some, drifts, unused
        )  # This finds the margins. The next move is taken to be half as long.
        share_met, _ = self._sweep(some, drifts / 2, unused)
        return self._tiles_of(rows) if self._tile_tactics.begins(share_apart, share_met) else None

    def _tiles_of(self, rows: Array) -> SortedTiles:
        X, count = self.X, len(rows)
        tiles = SortedTiles(
            rows=rows,
            labels=self.labels.take(rows),
            blocks=aligned_zeros((count, X.shape[1], MAX_WIDE), X.dtype),
            norms=aligned_zeros((count, MAX_WIDE), X.dtype),
            margins=aligned_zeros((count, round_up(len(self.centers), MAX_WIDE)), X.dtype),
        )
        ranges = row_ranges(count, MAX_WIDE * (10 + cost_of_fetching(2 * X.shape[1], X.itemsize)), 1)
        run_each(lambda part: fill_tiles(X, self.origin, _some(tiles, part)), ranges)
        return tiles

    def _sweep(self, tiles: SortedTiles, drifts: Array, state: Assignment) -> tuple[float, float]:
        """Returns the shares of the centres that were met, and of the rows that moved."""
        k, (count, lanes) = len(self.centers), tiles.margins.shape
        screen, padded = screen_of(self.centers, self.origin), np.zeros(lanes, drifts.dtype)
        padded[:k] = drifts

        def relabel(part: slice) -> tuple[int, int]:
            return relabel_tiles(self.X, self.centers, screen, padded, _some(tiles, part), state)

        tile_cost = MAX_WIDE * self._row_cost * max(self._share_met, 0.25)
        meetings, moved = sum_each(relabel, row_ranges(count, tile_cost, 1))
        return meetings / (count * k), moved / tiles.rows.size


def _some(tiles: SortedTiles, part: slice) -> SortedTiles:
    return SortedTiles(*(field[part] for field in tiles))
