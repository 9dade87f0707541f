"""Choose the tracker that suits the rows and the centres."""

from typing import Any

from ..._geometry.sketch import Basis
from ..._runtime.buffers import Array
from ..._runtime.sparse import SparseRows
from ..points import Points
from .bounded import BoundedTracker
from .pruning import PrunedTracker, basis_for, pays_to_prune
from .sparse import SparseTracker
from .tracker import Tracker

# Bounds spare most of the later moves their search.
_MOST_MOVES_EXPECTED = 8


def track(X: Points, centers: Array, moves: int = 0, basis: Basis | None = None) -> Tracker[Any]:
    """At most so many `moves` are to come. A `basis` for rows like these spares finding one."""
    if isinstance(X, SparseRows):
        return SparseTracker(X, centers)
    basis = basis or basis_for(X, centers, len(X) * (1 + min(moves, _MOST_MOVES_EXPECTED)))
    if pays_to_prune(X, centers, basis, moves > 0):
        return PrunedTracker(X, centers, basis, moves > 0)
    return BoundedTracker(X, centers)


def track_two_nearest(X: Points, centers: Array) -> Tracker[Any]:
    """One whose `state` holds about the distances to each row's two nearest centres."""
    return SparseTracker(X, centers) if isinstance(X, SparseRows) else BoundedTracker(X, centers)
