"""The exact k-means of the user's own column. `fastmix.kernels` documents it, and sorts in between."""

from ..._kernels.guards import BAD_WEIGHTS, are_weights, are_within, largest_size
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room
from ..nearest.kernels.nearest_center import MAX_CENTERS
from .column_runs import solve_column, take_column


@guarded_kernel
def kmeans_1d(
    x: Vector, centers: Out[Vector], labels: Out[Labels], sample_weight: Doubles | None, room: Indices
) -> tuple[int, float]:
    """Only the checks."""
    require(0 < len(centers) <= min(len(x), MAX_CENTERS), "centers must have from 1 to n places, for x (n,)")
    require(len(labels) == len(x), "labels must have shape (n,)")
    require(are_weights(sample_weight, len(x)), BAD_WEIGHTS)
    if sample_weight is not None:
        require(not are_within(sample_weight, 0.0, 0.0), "sample_weight is zero in every row")
    size = largest_size(x)
    require(size <= (1e15 if SINGLE else 1e140), "x has NaN, infinity or values whose squares overflow")
    require(size == 0 or size >= 1e-140, "x has no value above 1e-140, so its squares underflow")
    return 0, 0.0


@guarded_float64_kernel
def best_means(
    rising: Vector, weights: Doubles | None, means: Out[Vector], room: Indices
) -> tuple[int, float]:
    """Of sorted copies of what `kmeans_1d` has passed."""
    open_room(room)
    column = take_column(room, len(rising), len(means))
    if is_short(room):
        return room[0], 0.0
    solve_column(rising, weights, means, column)
    return 0, 0.0
