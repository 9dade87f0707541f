"""Weigh all swaps after some were made, reading only the rows of the points that those affected."""

import numpy as np

from .._geometry.distances import Distances, Square
from .._geometry.kernels.audit import Audit
from .._geometry.matrices import Unverified
from .._kernels.language import MAX_LANES
from .._plans.paths import Method
from .._runtime.buffers import Array, aligned_zeros, round_up
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, run_each, slices_of
from .kernels.ledger import Accounts, Entries, book
from .kernels.swaps import SwapState

# A smaller matrix is in cache, and is as quick to read again.
_FEWEST_ROWS = 1500
# Rows that are not in a matrix are made this many distances at a time.
_BATCH_DISTANCES = 2**20
# In nanoseconds for each distance.
_BOOKING_COST = 0.5
# And for each row of a strip of candidates.
_STARTING_COST = 40
# Entries that are taken out leave their rounding behind. It must stay far below the cost.
_MOST_RETIRED = 1e5


def keeps_ledger(n: int, k: int) -> bool:
    """By the size alone, since a ledger leads to other swaps than sweeps do."""
    return k > 1 and Method.LEDGER.is_taken(n >= _FEWEST_ROWS)


class Ledger:
    """Follows a state. `rows_read` counts the work done."""

    def __init__(self, distances: Distances, state: SwapState) -> None:
        self._distances, self._state, self.rows_read = distances, state, 0
        padded, k = round_up(distances.n, MAX_LANES), len(state.medoids)
        require_memory(8 * padded * k, f"Weighing {k:,} swaps for each of {distances.n:,} rows", "use clara")
        self._accounts = Accounts(aligned_zeros((k, padded)), aligned_zeros(padded))
        self._booked: Entries | None = None
        self._retired = 0.0

    def best_changes(self) -> Array:
        """For each candidate, the change in cost if it took the slot that suits it best."""
        state, old = self._state, self._booked
        new = Entries(state.nearest.copy(), state.to_nearest.copy(), state.to_second.copy())
        points = np.arange(self._distances.n)
        if old:
            changed = np.flatnonzero(np.any([a != b for a, b in zip(old, new, strict=True)], axis=0))
            self._retired += float((state.weights[changed] * old.to_second[changed]).sum())
            if self._retired <= _MOST_RETIRED * (state.weights * state.to_nearest).sum():
                points = changed
            else:
                old = None
                self._clear()
        # By slot, so that its losses stay in cache.
        self._book(points[new.nearest[points].argsort(kind="stable")], old, new)
        self._booked, self.rows_read = new, self.rows_read + len(points)
        return np.asarray(self._accounts.losses.min(axis=0) + self._accounts.gains)[: self._distances.n]

    def _clear(self) -> None:
        self._accounts.losses[:] = self._accounts.gains[:] = self._retired = 0

    def _book(self, points: Array, old: Entries | None, new: Entries) -> None:
        distances = self._distances
        batch_size = (
            distances.n if isinstance(distances, Square) else max(16, _BATCH_DISTANCES // distances.n)
        )
        for part in slices_of(len(points), batch_size):
            self._book_batch(points[part], old, new)

    def _book_batch(self, points: Array, old: Entries | None, new: Entries) -> None:
        distances, weights = self._distances, self._state.weights
        matrix, rows = distances.located(points)
        strips = row_ranges(distances.n, _BOOKING_COST * len(rows), setup_cost=_STARTING_COST * len(rows))

        def enter(strip: slice, audit: Audit | None = None) -> None:
            book(matrix, rows, points, strip.start, strip.stop, weights, old, new, self._accounts, audit)

        if not isinstance(distances, Unverified) or distances.is_verified:
            run_each(enter, strips)
        elif not distances.verify_during(enter, strips):
            self._clear()
            self._book_batch(points, old, new)
