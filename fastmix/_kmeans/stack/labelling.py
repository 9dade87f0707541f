"""Share a stack's problems among the threads, and find each row's nearest centre in its own problem."""

from collections.abc import Callable

import numpy as np

from ..._plans.rates import cost_of_products
from ..._runtime.buffers import Array
from ..._runtime.meter import advance, run_metered
from ..._runtime.pool import LONGEST_RANGE, row_ranges, slices_of
from ..nearest.plan import track
from .kernels.stack_steps import label_problems
from .problems import Problems

# In nanoseconds. Ctrl-C must wait for a worker's problem, so longer ones take their turn, each on all
# threads.
_LONGEST_SHARED = 10 * LONGEST_RANGE
# In products of one feature: with more for each problem, the tracker's shortcuts repay its calls.
_MOST_LABELLED_IN_KERNEL = 4e6
_MOST_VALUES_A_PIECE = 2**18


def pass_cost(problems: Problems, k: int) -> float:
    """To label the rows of one problem."""
    n, d = problems.n, problems.d
    return 200 + n * (8 + d / 2 + cost_of_products(k * (d + 5), problems.dtype.itemsize))


def run_in_pieces(task: Callable[[slice], None], problems: Problems, cost: float) -> None:
    """Over all the problems, of which each has this cost."""
    m = problems.m
    if cost > _LONGEST_SHARED:
        for some in slices_of(m, 1):
            task(some)
            advance(1 / m)
        return
    size = min(row_ranges(m, cost, 1)[0].stop, _MOST_VALUES_A_PIECE // (problems.n * problems.d + 1) + 1)
    run_metered(task, slices_of(m, size))


def label_piece(piece: Array, centers: Array, labels: Array) -> Array:
    """Fill in the labels of a checked piece, and return the rows' squared distances."""
    (m, n, d), k = piece.shape, centers.shape[1]
    assert centers.shape == (m, k, d) and labels.shape == (m, n) and m > 0 and k > 0
    squared = np.empty((m, n), piece.dtype)
    if n * k * (d + 2) <= _MOST_LABELLED_IN_KERNEL:
        label_problems(piece, centers, labels, squared)
        return squared
    for p in range(m):
        tracker = track(piece[p], centers[p])
        labels[p], squared[p] = tracker.labels, tracker.errors(None)[0]
    return squared
