"""The steps of k-means on the user's own arrays. `fastmix.kernels` documents them."""

import math
from typing import NamedTuple

from ..._kernels.blocks import round_up, weight_at
from ..._kernels.guards import BAD_ROWS, BAD_WEIGHTS, are_weights, are_within, can_be_squared, largest_size
from ..._kernels.language import *
from ..._kernels.room import (
    is_short,
    open_room,
    take_double_matrix,
    take_indices,
    take_labels,
    take_matrix,
    take_vector,
)
from ..._kernels.screen import Screen, prepare_screen
from ..nearest.kernels.nearest_center import (
    MAX_CENTERS,
    Assignment,
    SearchScratch,
    list_all,
    nearest_to_row,
    own_distances,
    search,
    squared_between,
    take_search_scratch,
)
from .cluster_sums import Sums, absorb_sums, move_rows

# Rows are checked, searched and measured in pieces of this many, while they are in cache.
PIECE = 512
# For fewer rows, preparing the screen costs more than it saves.
_FEWEST_SCREENED = 8
_MISFIT_CENTERS = "centers must have shape (k, d) for X (n, d), with k from 1 to 2**24"
_BAD_CENTERS = "centers has NaN, infinity or values whose squares overflow"


class Searcher(NamedTuple):
    """All that labelling a piece needs. Where there are few rows, the `screen` has no centres."""

    screen: Screen
    state: Assignment
    scratch: SearchScratch


@inline
def _fit_together(X: Matrix, centers: Matrix) -> bool:
    return 0 < len(centers) <= MAX_CENTERS and centers.shape[1] == X.shape[1] > 0


@inline
def take_searcher(room: Indices, X: Matrix, k: int) -> Searcher:
    size, is_screened = min(round_up(len(X), WIDE), PIECE), len(X) >= _FEWEST_SCREENED
    k, d = k if is_screened else 0, X.shape[1] if is_screened else 0
    scratch = take_search_scratch(room, size, d)
    return Searcher(
        Screen(take_vector(room, d), take_matrix(room, k, d), take_vector(room, k)),
        Assignment(take_labels(room, size), take_vector(room, size), take_vector(room, size)),
        scratch,
    )


@inline
def prepare_around_centers(centers: Matrix, screen: Screen) -> None:
    """The origin is the median of three centres, which one far centre cannot drag from the rows."""
    for j in range(len(screen.origin)):
        a, b, c = centers[0, j], centers[len(centers) // 2, j], centers[len(centers) - 1, j]
        screen.origin[j] = max(min(a, b), min(max(a, b), c))
    prepare_screen(centers[: len(screen.norms)], screen)


@inline
def label_rows(piece: Matrix, centers: Matrix, searcher: Searcher) -> Labels:
    if len(searcher.screen.norms) > 0:
        count = list_all(searcher.scratch.picks[: len(piece)])
        search(piece, count, centers, searcher.screen, searcher.state, searcher.scratch)
    else:
        for i in range(len(piece)):
            searcher.state.labels[i] = nearest_to_row(piece[i], centers)
    return searcher.state.labels


@inline
def _weights_of(weights: Doubles | None, start: int, stop: int) -> Doubles | None:
    return weights if weights is None else weights[start:stop]


@guarded_kernel
def nearest_center(
    X: Matrix,
    centers: Matrix,
    labels: Out[Labels],
    squared: Out[Vector],
    sample_weight: Doubles | None,
    room: Indices,
) -> tuple[int, float]:
    require(_fit_together(X, centers), _MISFIT_CENTERS)
    require(len(labels) == len(squared) == len(X), "labels and squared must have shape (n,)")
    require(are_weights(sample_weight, len(X)), BAD_WEIGHTS)
    open_room(room)
    searcher = take_searcher(room, X, len(centers))
    if is_short(room):
        return room[0], 0.0
    require(can_be_squared(centers), _BAD_CENTERS)
    prepare_around_centers(centers, searcher.screen)
    inertia = 0.0
    for start in range(0, len(X), PIECE):
        stop = min(start + PIECE, len(X))
        piece, weights = X[start:stop], _weights_of(sample_weight, start, stop)
        require(can_be_squared(piece), BAD_ROWS)
        found = label_rows(piece, centers, searcher)
        inertia += own_distances(piece, weights, centers, found, squared[start:stop], 0.0)
        for i in range(len(piece)):
            labels[start + i] = found[i]
    return 0, inertia


@guarded_kernel
def minibatch_update(
    X: Matrix, centers: Out[Matrix], counts: Out[Doubles], sample_weight: Doubles | None, room: Indices
) -> tuple[int, float]:
    k, d = len(centers), X.shape[1]
    require(_fit_together(X, centers), _MISFIT_CENTERS)
    require(
        len(counts) == k and are_within(counts, 0.0, 1e300), "counts must be k finite weights, none negative"
    )
    require(are_weights(sample_weight, len(X)), BAD_WEIGHTS)
    open_room(room)
    searcher = take_searcher(room, X, k)
    sums = Sums(take_double_matrix(room, k, d + 1), take_double_matrix(room, k, d + 1), take_indices(room, k))
    summed = take_labels(room, len(searcher.state.labels))
    if is_short(room):
        return room[0], 0.0
    require(can_be_squared(centers), _BAD_CENTERS)
    prepare_around_centers(centers, searcher.screen)
    inertia = 0.0
    for start in range(0, len(X), PIECE):
        stop = min(start + PIECE, len(X))
        piece, weights = X[start:stop], _weights_of(sample_weight, start, stop)
        require(can_be_squared(piece), BAD_ROWS)
        found = label_rows(piece, centers, searcher)
        inertia += own_distances(piece, weights, centers, found, searcher.state.upper, 0.0)
        for i in range(len(summed)):
            summed[i] = -1
        move_rows(piece, weights, summed, found, searcher.scratch.picks, sums)
    absorb_sums(sums, counts, centers)
    for c in range(k):
        counts[c] += sums.high[c, d] + sums.low[c, d]
    return 0, inertia


@guarded_kernel
def plusplus_update(
    X: Matrix, center: Vector, closest: Out[Vector], sample_weight: Doubles | None, room: Indices
) -> tuple[int, float]:
    n = len(X)
    require(len(center) == X.shape[1] > 0, "center must have shape (d,), for X (n, d)")
    require(len(closest) == n, "closest must have shape (n,)")
    require(are_weights(sample_weight, n), BAD_WEIGHTS)
    open_room(room)
    squared = take_vector(room, n)  # So that `closest` is left as it was if a row is refused.
    if is_short(room):
        return room[0], 0.0
    require(are_within(closest, 0.0, math.inf), "closest must hold squared distances, or infinity")
    for i in range(n):
        squared[i] = squared_between(X[i], center)
    require(
        largest_size(squared) < math.inf, "X or center has NaN, infinity or values whose squares overflow"
    )
    potential = 0.0
    for i in range(n):
        closest[i] = min(closest[i], squared[i])
        potential += weight_at(sample_weight, i) * closest[i]
    return 0, potential
