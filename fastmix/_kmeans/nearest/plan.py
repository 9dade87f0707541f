"""Choose how to find each row's nearest centre. Every path is a shortcut, and gives the same labels.

    a few rows, once                   few-rows           one guarded kernel
    sparse rows                                           SparseTracker
    wide rows near a few directions    center-sketches    PrunedTracker
    many wide centres that move        group-bounds       PrunedTracker
    other centres that move            bounds             BoundedTracker, with movers
      in few columns, for long         filter               and then a k-d tree of the rows
    otherwise                                             PlainTracker
      for a whole short fit            small-lloyd          with the iterations in one kernel

The first line that applies is taken.
"""

from typing import Any

import numpy as np

from ..._geometry.kdtree import MAX_TREE_ROWS
from ..._geometry.layout import rough_center
from ..._geometry.plan import LEAST_SKETCHED_WORK, basis_that_prunes
from ..._geometry.sketch import Basis
from ..._plans.paths import Shortcut
from ..._runtime.buffers import Array
from ..._runtime.inputs import are_few_plain_rows
from ..._runtime.machine import fits_in_memory
from ..._runtime.sparse import SparseRows
from ..kernels import center_steps
from ..points import Points
from .bounded import BoundedTracker, PlainTracker, Tactics, search_cost
from .filtering import building_cost, filtering_cost
from .pruning import PrunedTracker
from .sparse import SparseTracker
from .tracker import Tracker

# Bounds spare most of the later moves their search.
_MOST_MOVES_EXPECTED = 8
# With fewer centres, or fewer values in them, sketches and groups are no quicker than the plain search.
_FEWEST_SKETCHED_CENTERS, _FEWEST_GROUPED_CENTERS, _FEWEST_GROUPED_VALUES = 64, 256, 3 * 2**14
_FEWEST_GROUPED_FEATURES = 24
# In products of one feature: less work than this would not repay grouping the centres.
_LEAST_GROUPED_WORK = 1e8
# In nanoseconds. In a shorter search, working out what to skip costs more than it saves.
_SHORTEST_BOUNDED_SEARCH = 200e3
# Boxes rule out little in more dimensions.
_MOST_FILTERED_FEATURES = 6
# For each row, the nanoseconds to carry its bounds over a move; and the times that it takes longer to search
# scattered rows than all in order.
_LOOSENING_COST, _SCATTERED_SEARCH_FACTOR = 4, 1.5


def nearest_of_few(X: Any, centers: Any) -> tuple[Array, Array] | None:
    """The labels and squared distances in one call, or None unless the arrays are small, plain and sound."""
    is_plain = type(centers) is np.ndarray and centers.ndim == 2 and are_few_plain_rows(X, centers.shape[1])
    if not (is_plain and Shortcut.FEW_ROWS.is_taken(True)):
        return None
    labels, squared = np.empty(len(X), np.int32), np.empty(len(X), X.dtype)
    try:
        center_steps.nearest_center(X, centers, labels, squared, None)
    except (TypeError, ValueError):  # The usual checks will convert them, or say where the fault is.
        return None
    return labels, squared


def track(X: Points, centers: Array, moves: int = 0, basis: Basis | None = None) -> Tracker[Any]:
    """At most so many `moves` are to come. A `basis` for rows like these spares finding one."""
    if isinstance(X, SparseRows):
        return SparseTracker(X, centers)
    if not len(X):
        return PlainTracker(X, centers)
    basis = basis or basis_for(X, centers, len(X) * (1 + min(moves, _MOST_MOVES_EXPECTED)))
    has_sketches = basis is not None and basis.strips is not None and _has_room_to_prune(X)
    keeps_bounds = moves > 0 and Shortcut.GROUP_BOUNDS.is_taken(has_sketches or _groups_pay(X, centers))
    if has_sketches or keeps_bounds:
        return PrunedTracker(X, centers, basis if has_sketches else None, keeps_bounds)
    if moves > 0 and Shortcut.BOUNDS.is_taken(not _is_short(X, len(centers))):
        return BoundedTracker(X, centers, _tactics(X, len(centers)))
    return PlainTracker(X, centers)


def basis_for(X: Array, centers: Array, searched_rows: float) -> Basis | None:
    """For searches of about so many rows in all, like those of X. None if they would not repay a trial.

    If the trial finds that sketches would not help, the basis has no strips.
    """
    k, d = centers.shape
    pays = k >= _FEWEST_SKETCHED_CENTERS and searched_rows * k * d > LEAST_SKETCHED_WORK
    found = basis_that_prunes(Shortcut.CENTER_SKETCHES, pays, X, centers)
    return found or (Basis(rough_center(X)) if pays else None)


def iterates_in_kernel(tracker: Tracker[Any], max_iter: int) -> bool:
    """Whether calls from Python would cost more than Lloyd's iterations themselves."""
    return isinstance(tracker, PlainTracker) and Shortcut.SMALL_LLOYD.is_taken(
        max_iter > 2 and _is_short(tracker.X, len(tracker.centers))
    )


def _is_short(X: Array, k: int) -> bool:
    return len(X) * search_cost(X, k) <= _SHORTEST_BOUNDED_SEARCH


def _has_room_to_prune(X: Array) -> bool:
    """A shortcut must never be why a fit fails."""
    return fits_in_memory(1.5 * X.nbytes)


def _groups_pay(X: Array, centers: Array) -> bool:
    k, d = centers.shape
    large = k >= _FEWEST_GROUPED_CENTERS and d >= _FEWEST_GROUPED_FEATURES and k * d >= _FEWEST_GROUPED_VALUES
    return large and len(X) * k * d > _LEAST_GROUPED_WORK and _has_room_to_prune(X)


def _tactics(X: Array, k: int) -> Tactics:
    row_cost, would_have_saved = search_cost(X, k), 0.0

    def filter_pays(share_searched: float) -> bool:
        """The moves to come are unknown, so build the tree once it would have paid for itself."""
        nonlocal would_have_saved
        if X.shape[1] > _MOST_FILTERED_FEATURES:
            return False
        bounds_cost = _LOOSENING_COST + _SCATTERED_SEARCH_FACTOR * share_searched * row_cost
        would_have_saved += bounds_cost - filtering_cost(X, k)
        return would_have_saved > building_cost(X) and fits_in_memory(2 * X.nbytes + 16 * len(X))

    return Tactics(
        measures_movers=Shortcut.MOVERS.is_taken(True),
        wants_filter=lambda share: len(X) < MAX_TREE_ROWS and Shortcut.FILTER.is_taken(filter_pays(share)),
    )
