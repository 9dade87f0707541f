"""PAM's inner step on the user's own arrays. `fastmix.kernels` documents it."""

from ..._kernels.blocks import weight_at
from ..._kernels.guards import BAD_WEIGHTS, are_below, are_weights, are_within
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room, take_doubles, take_indices, take_matrix
from .swaps import SwapState, sum_removal_losses, swap_changes

# Sums of such distances stay finite under any weights.
_FARTHEST = 1e280


@inline
def _are_in_order(smaller: Vector, larger: Vector) -> bool:
    ordered = 0
    for o in range(len(smaller)):
        ordered += int(smaller[o] <= larger[o])
    return ordered == len(smaller)


@guarded_kernel
def swap_gains(
    distances: Vector,
    nearest: Labels,
    to_nearest: Vector,
    to_second: Vector,
    gains: Out[Doubles],
    sample_weight: Doubles | None,
    room: Indices,
) -> tuple[int, float]:
    n, k = len(distances), len(gains)
    require(
        len(nearest) == len(to_nearest) == len(to_second) == n,
        "distances, nearest, to_nearest and to_second must all have shape (n,)",
    )
    open_room(room)
    state = SwapState(
        weights=take_doubles(room, n),
        medoids=take_indices(room, k),
        rows=take_matrix(room, 0, n),
        removal_losses=take_doubles(room, k),
        nearest=nearest,
        second=nearest[:0],
        to_nearest=to_nearest,
        to_second=to_second,
    )
    changes = take_doubles(room, k)
    if is_short(room):
        return room[0], 0.0
    require(are_weights(sample_weight, n), BAD_WEIGHTS)
    require(k > 0 and are_below(nearest, k), "nearest must hold numbers from 0 to k - 1, for gains (k,)")
    require(
        are_within(distances, 0.0, _FARTHEST) and are_within(to_nearest, 0.0, _FARTHEST),
        "distances and to_nearest must be finite, and not negative",
    )
    require(_are_in_order(to_nearest, to_second), "to_second must be at least to_nearest")
    for o in range(n):
        state.weights[o] = weight_at(sample_weight, o)
    sum_removal_losses(state)
    slot, shared = swap_changes(distances, state, changes)
    for m in range(k):
        gains[m] = 0.0 - (changes[m] + shared)
    return 0, float(slot)
