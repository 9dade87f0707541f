"""Run the kernel for linear log densities over all rows."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.language import MAX_LANES, MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros, lane_rows, part_of, round_up
from .._runtime.pool import row_ranges, sum_each
from .kernels.linear_pass import Linear, LinearScratch, linear_pass
from .kernels.posteriors import Outputs
from .rows import Rows, new_posteriors, outputs_of

# Turns a range of rows into what the model is linear in.
Widen = Callable[[Array], Array]


class Totals(NamedTuple):
    """Each component's weight (k,) and weighted `features` (k, width), and the log-likelihood."""

    counts: Array
    features: Array
    log_likelihood: float


def linear_score(
    model: Linear, cutoffs: Array, rows: Rows, outputs: Outputs, widen: Widen = np.asarray
) -> float:
    """Fill in the outputs, and return the log-likelihood."""
    run = _pass(model, cutoffs, rows, outputs, widen)
    return sum_each(lambda part: run(part, None), _ranges(model, rows))


def linear_sums(
    model: Linear, cutoffs: Array, rows: Rows, outputs: Outputs, widen: Widen = np.asarray
) -> Totals:
    (k, width), run = model.slopes.shape, _pass(model, cutoffs, rows, outputs, widen)

    def summed(part: slice) -> tuple[Array, float]:
        sums = aligned_zeros((width + 8, round_up(k, MAX_LANES)))
        return sums, run(part, sums)

    sums, log_likelihood = sum_each(summed, _ranges(model, rows))
    return Totals(sums[width, :k].copy(), sums[:width, :k].T.copy(), log_likelihood)


def _pass(
    model: Linear, cutoffs: Array, rows: Rows, outputs: Outputs, widen: Widen
) -> Callable[[slice, Array | None], float]:
    def run(part: slice, sums: Array | None) -> float:
        scratch = rows.derived(_thread_scratch, *model.slopes.shape, threading.get_ident())
        scratch.posteriors.cutoffs[:] = cutoffs
        X, weights = widen(rows.X[part]), part_of(rows.weights, part)
        return linear_pass(X, weights, model, sums, outputs_of(outputs, part), scratch)

    return run


def _thread_scratch(X: Array, k: int, width: int, _thread: int) -> LinearScratch:
    lanes = MAX_WIDE * (4 if k + width <= 20 and len(X) > MAX_WIDE else 1)
    block = lane_rows(width + 1, lanes, X.dtype)
    block[width] = 1
    return LinearScratch(
        block=block,
        posteriors=new_posteriors(np.zeros(k, X.dtype), lanes),
        by_point=lane_rows(lanes, round_up(k, MAX_LANES), X.dtype),
        zeros=np.zeros(width + 1, X.dtype),
    )


def _ranges(model: Linear, rows: Rows) -> list[slice]:
    k, width = model.slopes.shape
    row_nanoseconds = width * (1 + 0.1 * k) + 3 * k
    return row_ranges(len(rows.X), row_nanoseconds)
