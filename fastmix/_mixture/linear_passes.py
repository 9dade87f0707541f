"""Run the kernels for linear log densities over all rows."""

from collections.abc import Callable

import numpy as np

from .._backends.dialect import MAX_LANES, MAX_WIDE
from .._kernels import binary_pass as binary
from .._kernels.linear_pass import Linear, Scratch, linear_pass
from .._kernels.posteriors import Outputs
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up, weights_of
from .._runtime.pool import row_ranges, run_each, sum_each
from .rows import Rows, new_posteriors, part_of

# Which of a group's features each of its values has set.
_BITS = (np.arange(binary.GROUP_VALUES)[:, None] >> np.arange(binary.GROUP_BITS)) % 2.0


def linear_sums(
    model: Linear,
    negligible: Array,
    rows: Rows,
    outputs: Outputs,
    summed: bool,
    widen: Callable[[Array], Array] = np.asarray,
) -> tuple[Array, Array, float]:
    """Each component's weight and weighted features if `summed`, and the log-likelihood.

    `widen` turns a range of rows into what the model is linear in.
    """
    (k, width), dtype = model.slopes.shape, rows.X.dtype
    padded = round_up(width, MAX_LANES)

    def run(part: slice) -> tuple[Array, Array, float]:
        counts, sums = aligned_zeros(k * summed), aligned_zeros(((k + 2) * summed, padded))
        blocks = lane_rows(MAX_WIDE, padded, dtype), lane_rows(width, MAX_WIDE, dtype)
        scratch = Scratch(*blocks, new_posteriors(negligible, MAX_WIDE), np.zeros(k, dtype))
        X, weights = widen(rows.X[part]), weights_of(rows.weights, part)
        return counts, sums, linear_pass(X, weights, model, counts, sums, part_of(outputs, part), scratch)

    counts, sums, log_likelihood = sum_each(run, row_ranges(len(rows.X), width * (1 + 0.1 * k) + 3 * k))
    return counts, sums[:k, :width], log_likelihood


def binary_sums(
    model: Linear, negligible: Array, rows: Rows, outputs: Outputs, summed: bool
) -> tuple[Array, Array, float]:
    """`linear_sums` of rows that hold only 0 and 1."""
    (k, d), dtype = model.slopes.shape, rows.X.dtype
    groups, width = -(-d // binary.GROUP_BITS), round_up(k, 128 // dtype.itemsize)
    entries = rows.derived(_entries, groups, width)
    slopes = np.zeros((groups * binary.GROUP_BITS, k))
    slopes[:d] = model.slopes.T
    table = aligned_zeros((groups, binary.GROUP_VALUES, width), dtype)
    table[..., :k] = _BITS @ slopes.reshape(groups, -1, k)
    table[0, :, :k] += model.intercepts

    def run(part: slice) -> tuple[Array, float]:
        tallies = aligned_zeros(table.size * summed, np.float64)
        scratch = aligned_zeros((MAX_WIDE, width), dtype), new_posteriors(negligible, MAX_WIDE)
        weights, results = weights_of(rows.weights, part), part_of(outputs, part)
        return tallies, binary.binary_pass(
            entries[part], weights, table.reshape(-1), tallies, results, *scratch
        )

    tallies, log_likelihood = sum_each(run, row_ranges(len(entries), k * (2 + 0.1 * groups) + groups))
    tallies = (tallies.reshape(table.shape) if summed else np.zeros(table.shape))[..., :k]
    return tallies[0].sum(axis=0), (_BITS.T @ tallies).reshape(-1, k)[:d].T, log_likelihood


def _entries(X: Array, groups: int, width: int) -> Array:
    entries = np.empty((len(X), groups), np.int32)
    run_each(lambda rows: binary.pack_groups(X[rows], width, entries[rows]), row_ranges(len(X), X.shape[1]))
    return entries
