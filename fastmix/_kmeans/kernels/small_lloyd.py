"""Whole iterations of Lloyd's algorithm, for so few rows that a call from Python costs more than one."""

from ..._kernels.blocks import copy_row
from ..._kernels.language import *
from ..._kernels.screen import Screen, prepare_screen
from ..nearest.kernels.bounds import squared_move
from ..nearest.kernels.nearest_center import Assignment, SearchScratch, search_all
from .cluster_sums import Sums, move_rows, take_means


@kernel
def iterate(
    X: Matrix,
    weights: Doubles | None,
    centers: Matrix,
    means: Matrix,
    screen: Screen,
    state: Assignment,
    scratch: SearchScratch,
    summed: Labels,
    sums: Sums,
    steps: int,
    smallest_shift: float,
) -> tuple[int, bool, float]:
    """Return the steps taken, whether they converged, and the last one's summed squared moves.

    Stops short of a step with an empty cluster.
    """
    shift = 0.0
    for step in range(steps):
        if take_means(sums, means) > 0:
            return step, False, shift
        shift = 0.0
        for c in range(len(centers)):
            shift += squared_move(centers[c], means[c])
            copy_row(means[c], centers[c])
        prepare_screen(centers, screen)
        search_all(X, centers, screen, state, scratch)
        if move_rows(X, weights, summed, state.labels, scratch.picks, sums) == 0 or shift <= smallest_shift:
            return step + 1, True, shift
    return steps, False, shift
