"""Whole iterations of Lloyd's algorithm, for so few rows that a call from Python costs more than one."""

from ..._kernels.blocks import copy_row
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room, take_matrix
from ..._kernels.screen import Screen, prepare_screen
from ..nearest.kernels.bounds import squared_move
from ..nearest.kernels.nearest_center import (
    Assignment,
    list_all,
    search,
    take_search_scratch,
)
from .cluster_sums import Sums, move_rows, take_means


@kernel_with_room
def iterate(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    centers: Matrix,
    screen: Screen,
    state: Assignment,
    summed: Labels,
    sums: Sums,
    steps: int,
    smallest_shift: float,
) -> tuple[int, bool, float]:
    """Return the steps taken, whether they converged, and the last one's summed squared moves.

    Stops short of a step with an empty cluster.
    """
    open_room(room)
    means = take_matrix(room, len(centers), X.shape[1])
    scratch = take_search_scratch(room, len(X), X.shape[1])
    if is_short(room):
        return 0, False, 0.0
    shift = 0.0
    for step in range(steps):
        if take_means(sums, means) > 0:
            return step, False, shift
        shift = 0.0
        for c in range(len(centers)):
            shift += squared_move(centers[c], means[c])
            copy_row(means[c], centers[c])
        prepare_screen(centers, screen)
        search(X, list_all(scratch.picks), centers, screen, state, scratch)
        if move_rows(X, weights, summed, state.labels, scratch.picks, sums) == 0 or shift <= smallest_shift:
            return step + 1, True, shift
    return steps, False, shift
