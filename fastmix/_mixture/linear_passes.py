"""Run the kernel for linear log densities over all rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.language import MAX_LANES, MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros, lane_rows, part_of, round_up
from .._runtime.pool import row_ranges, sum_each
from .kernels.linear_pass import Linear, LinearScratch, LinearSums, linear_pass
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
    model: Linear, negligible: Array, rows: Rows, outputs: Outputs, widen: Widen = np.asarray
) -> float:
    """Fill in the outputs, and return the log-likelihood."""
    run = _pass(model, negligible, rows, outputs, widen)
    return sum_each(lambda part: run(part, None), _ranges(model, rows))


def linear_sums(
    model: Linear, negligible: Array, rows: Rows, outputs: Outputs, widen: Widen = np.asarray
) -> Totals:
    (k, width), run = model.slopes.shape, _pass(model, negligible, rows, outputs, widen)

    def summed(part: slice) -> Totals:
        sums = LinearSums(aligned_zeros(k), aligned_zeros((k + 2, round_up(width, MAX_LANES))))
        return Totals(sums.counts, sums.features, run(part, sums))

    totals = sum_each(summed, _ranges(model, rows))
    return totals._replace(features=totals.features[:k, :width])


def _pass(
    model: Linear, negligible: Array, rows: Rows, outputs: Outputs, widen: Widen
) -> Callable[[slice, LinearSums | None], float]:
    (k, width), dtype = model.slopes.shape, rows.X.dtype

    def run(part: slice, sums: LinearSums | None) -> float:
        scratch = LinearScratch(
            rows=lane_rows(MAX_WIDE, round_up(width, MAX_LANES), dtype),
            block=lane_rows(width, MAX_WIDE, dtype),
            posteriors=new_posteriors(negligible, MAX_WIDE),
            zeros=np.zeros(k, dtype),
        )
        X, weights = widen(rows.X[part]), part_of(rows.weights, part)
        return linear_pass(X, weights, model, sums, outputs_of(outputs, part), scratch)

    return run


def _ranges(model: Linear, rows: Rows) -> list[slice]:
    k, width = model.slopes.shape
    row_nanoseconds = width * (1 + 0.1 * k) + 3 * k
    return row_ranges(len(rows.X), row_nanoseconds)
