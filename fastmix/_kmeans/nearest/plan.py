"""Choose how to find each row's nearest centre. Every path is a shortcut, and gives the same labels.

    a few rows, once                   few-rows           one guarded kernel
    sparse rows                                           SparseTracker
    many wide centres                  screen             PrunedTracker, if its codes are coarse
      that move                        group-bounds         with any codes
    other centres that move            bounds             BoundedTracker, with movers
      many, with many rows each        tile-bounds          TiledTracker, if a trial finds that it pays
      in few columns, for long         filter               and then a k-d tree of the rows
    otherwise                                             PlainTracker
      for a whole short fit            small-lloyd          with the iterations in one kernel

The first line that applies is taken.
"""

from typing import Any

import numpy as np

from ..._geometry.kdtree import MAX_TREE_ROWS
from ..._geometry.screen.coder import Coder
from ..._geometry.screen.plan import LEAST_SKETCHED_WORK, Demand, coder_for
from ..._kernels.language import MAX_WIDE
from ..._plans.paths import Shortcut
from ..._runtime.buffers import Array
from ..._runtime.compact import DenseRows, sample_of, stored_row_bytes
from ..._runtime.inputs import are_few_plain_rows
from ..._runtime.machine import fits_in_memory
from ..._runtime.sparse import SparseRows
from ..kernels import center_steps
from ..points import Points
from .bounded import BoundedTracker, PlainTracker, Tactics, search_cost
from .filtering import building_cost, filtering_cost
from .pruning import PrunedTracker
from .sparse import SparseTracker
from .tiled import TiledTracker, TileTactics, tiles_bytes
from .tracker import Tracker

# Bounds spare most of the later moves their search.
_MOST_MOVES_EXPECTED = 8
# Each row costs the screen a few hundred nanoseconds more than the plain search. To repay that, the centres
# must hold so many values, or if bounds on groups help too, the second number. One in float64 counts thrice.
_FEWEST_CODED_VALUES, _FEWEST_MOVING_VALUES, _FLOAT64_FACTOR = 2**16, 9 * 2**12, 3
_FEWEST_CODED_CENTERS, _FEWEST_CODED_FEATURES = 64, 24
# Where codes are no coarser than the rows, only the groups gain, and they need so many centres.
_FEWEST_GROUPED_CENTERS = 256
# In products of one feature: less work than this would not repay choosing the codes.
_LEAST_CODED_WORK = 6e8
# In nanoseconds. In a shorter search, working out what to skip costs more than it saves.
_SHORTEST_BOUNDED_SEARCH = 200e3
# Boxes rule out little in more dimensions.
_MOST_FILTERED_FEATURES = 6
# For each row, the nanoseconds to carry its bounds over a move; and the times that it takes longer to search
# scattered rows than all in order.
_LOOSENING_COST, _SCATTERED_SEARCH_FACTOR = 4, 1.5
# A tile's rows have a few dozen centres around them, and more in more columns.
_FEWEST_TILED_CENTERS, _MOST_TILED_FEATURES, _FEWEST_TILED_MOVES = 128, 64, 4
# Each row's own bounds do better if more than this share of the rows lie well apart from all other centres,
# if tiles meet more than this share of the centres, or once fewer rows than this move.
_MOST_SHARE_APART, _MOST_SHARE_MET, _LEAST_SHARE_MOVED = 0.3, 0.6, 0.002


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


def track(X: Points, centers: Array, moves: int = 0, coder: Coder | None = None) -> Tracker[Any]:
    """At most so many `moves` are to come. A `coder` for rows like these spares choosing one."""
    if isinstance(X, SparseRows):
        return SparseTracker(X, centers)
    if not len(X):
        return PlainTracker(X, centers)
    searches = 1 + min(moves, _MOST_MOVES_EXPECTED)
    coder = coder or coder_for_centers(X, centers, len(X), searches)
    if coder and Shortcut.SCREEN.is_taken(_screen_pays(coder, centers, moves)):
        # A shortcut must never be why a fit fails.
        has_room = moves > 0 and fits_in_memory(len(X) * (coder.row_bytes + stored_row_bytes(X) / 4))
        return PrunedTracker(X, centers, coder, moves > 0 and Shortcut.GROUP_BOUNDS.is_taken(has_room))
    if moves > 0 and Shortcut.BOUNDS.is_taken(not _is_short(X, len(centers))):
        tactics = _tactics(X, len(centers))
        if isinstance(X, np.ndarray) and Shortcut.TILE_BOUNDS.is_allowed(
            _tiles_may_pay(X, len(centers), moves)
        ):
            return TiledTracker(X, centers, tactics, TileTactics(_tiles_pay, _tiles_still_pay))
        return BoundedTracker(X, centers, tactics)
    return PlainTracker(X, centers)


def coder_for_centers(X: DenseRows, centers: Array, n: int, searches: int = 1) -> Coder | None:
    """For so many searches of n rows like those of X. None if they would not repay codes."""
    k, d = centers.shape
    work = n * searches * k * d
    is_large = _are_many(centers, searches > 1) and work >= _LEAST_CODED_WORK
    may_sketch = k >= _FEWEST_CODED_CENTERS and work >= LEAST_SKETCHED_WORK
    if not Shortcut.SCREEN.is_allowed(is_large or may_sketch):
        return None
    return coder_for(sample_of(X), centers, Demand(n * searches * k, n + searches * k))


def iterates_in_kernel(tracker: Tracker[Any], max_iter: int) -> bool:
    """Whether calls from Python would cost more than Lloyd's iterations themselves."""
    is_plain = isinstance(tracker, PlainTracker) and isinstance(tracker.X, np.ndarray)
    return is_plain and Shortcut.SMALL_LLOYD.is_taken(
        max_iter > 2 and _is_short(tracker.X, len(tracker.centers))
    )


def _is_short(X: DenseRows, k: int) -> bool:
    return len(X) * search_cost(X, k) <= _SHORTEST_BOUNDED_SEARCH


def _are_many(centers: Array, do_move: bool) -> bool:
    k, d = centers.shape
    values = centers.size * (_FLOAT64_FACTOR if centers.itemsize == 8 else 1)
    fewest = _FEWEST_MOVING_VALUES if do_move else _FEWEST_CODED_VALUES
    return k >= _FEWEST_CODED_CENTERS and d >= _FEWEST_CODED_FEATURES and values >= fewest


def _screen_pays(coder: Coder, centers: Array, moves: int) -> bool:
    is_coarser = coder.in_bytes or coder.dtype != centers.dtype
    has_groups = moves > 0 and len(centers) >= _FEWEST_GROUPED_CENTERS
    return coder.directions is not None or (_are_many(centers, moves > 0) and (is_coarser or has_groups))


def _tiles_may_pay(X: Array, k: int, moves: int) -> bool:
    n, d = X.shape
    is_crowded = k >= _FEWEST_TILED_CENTERS and n >= MAX_WIDE * k and moves >= _FEWEST_TILED_MOVES
    return (
        is_crowded
        and _MOST_FILTERED_FEATURES < d <= _MOST_TILED_FEATURES
        and fits_in_memory(tiles_bytes(X, k))
    )


def _tiles_pay(share_apart: float, share_met: float) -> bool:
    return Shortcut.TILE_BOUNDS.is_taken(share_apart < _MOST_SHARE_APART and share_met < _MOST_SHARE_MET)


def _tiles_still_pay(share_met: float, share_moved: float) -> bool:
    return Shortcut.TILE_BOUNDS.is_allowed(share_met < _MOST_SHARE_MET and share_moved > _LEAST_SHARE_MOVED)


def _tactics(X: DenseRows, k: int) -> Tactics:
    row_cost, would_have_saved = search_cost(X, k), 0.0

    def filter_pays(share_searched: float) -> bool:
        """The moves to come are unknown, so build the tree once it would have paid for itself."""
        nonlocal would_have_saved
        if X.shape[1] > _MOST_FILTERED_FEATURES:
            return False
        bounds_cost = _LOOSENING_COST + _SCATTERED_SEARCH_FACTOR * share_searched * row_cost
        would_have_saved += bounds_cost - filtering_cost(X, k)
        return would_have_saved > building_cost(X) and fits_in_memory(2 * X.size * X.itemsize + 16 * len(X))

    return Tactics(
        measures_movers=Shortcut.MOVERS.is_taken(True),
        wants_filter=lambda share: len(X) < MAX_TREE_ROWS and Shortcut.FILTER.is_taken(filter_pays(share)),
    )
