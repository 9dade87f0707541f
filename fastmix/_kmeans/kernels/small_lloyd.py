"""Whole iterations of Lloyd's algorithm, for so few rows that a call from Python costs more than one."""

from typing import NamedTuple

from ..._kernels.blocks import copy_row
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room, take_matrix
from ..._kernels.screen import Screen, prepare_screen
from ..nearest.kernels.bounds import squared_move
from ..nearest.kernels.nearest_center import (
    Assignment,
    SearchScratch,
    list_all,
    search,
    take_search_scratch,
)
from .cluster_sums import Sums, move_rows, take_means

# Rows that vary this many times more than they do within clusters have outliers or far-flung groups.
MOST_SPREAD_PER_ERROR = 100
ERRORS_SAMPLED = 256


class LloydState(NamedTuple):
    """The labels, the cluster that each row is `summed` in, those `sums`, and scratch."""

    screen: Screen
    state: Assignment
    summed: Labels
    sums: Sums
    means: Matrix
    scratch: SearchScratch


@helper
def take_steps(
    X: Matrix, weights: Doubles | None, centers: Matrix, lloyd: LloydState, steps: int, smallest_shift: float
) -> tuple[int, bool, float]:
    """Return the steps taken, whether they converged, and the last one's summed squared moves.

    Stops short of a step with an empty cluster.
    """
    shift, picks = 0.0, lloyd.scratch.picks[: len(X)]
    for step in range(steps):
        if take_means(lloyd.sums, lloyd.means) > 0:
            return step, False, shift
        shift = 0.0
        for c in range(len(centers)):
            shift += squared_move(centers[c], lloyd.means[c])
            copy_row(lloyd.means[c], centers[c])
        prepare_screen(centers, lloyd.screen)
        search(X, list_all(picks), centers, lloyd.screen, lloyd.state, lloyd.scratch)
        moved = move_rows(X, weights, lloyd.summed, lloyd.state.labels, picks, lloyd.sums)
        if moved == 0 or shift <= smallest_shift:
            return step + 1, True, shift
    return steps, False, shift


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
    """`take_steps`, from Python."""
    open_room(room)
    scratch = take_search_scratch(room, len(X), X.shape[1])
    lloyd = LloydState(screen, state, summed, sums, take_matrix(room, len(centers), X.shape[1]), scratch)
    if is_short(room):
        return 0, False, 0.0
    return take_steps(X, weights, centers, lloyd, steps, smallest_shift)
