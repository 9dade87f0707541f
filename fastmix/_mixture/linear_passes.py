"""Run the kernel for linear log densities over all rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.language import MAX_LANES
from .._runtime.buffers import Array, aligned_zeros, part_of, round_up
from .._runtime.pool import row_ranges, sum_each
from .kernels.linear_pass import Linear, linear_pass
from .kernels.posteriors import Outputs
from .rows import Rows, assert_room_for, outputs_of

# Turns a range of rows into what the model is linear in.
Widen = Callable[[Array], Array]
# In nanoseconds: what a range loses to Python, and to the other threads' wait for it.
PYTHON_COST = 1e5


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
    assert len(model.slopes) == len(model.intercepts) == len(cutoffs)
    assert_room_for(outputs, len(rows.X), len(cutoffs))

    def run(part: slice, sums: Array | None) -> float:
        X, weights = widen(rows.X[part]), part_of(rows.weights, part)
        assert X.shape[1] == (model.slopes.shape[1] if model.origin is None else len(model.origin))
        return linear_pass(X, weights, model, cutoffs, sums, outputs_of(outputs, part))

    return run


def _ranges(model: Linear, rows: Rows) -> list[slice]:
    k, width = model.slopes.shape
    row_nanoseconds = (width * (0.4 + 0.05 * k) + 0.6 * k) * model.slopes.itemsize / 8
    return row_ranges(len(rows.X), row_nanoseconds, setup_cost=PYTHON_COST)
