"""Run the kernels for linear log densities over all rows."""

from collections.abc import Callable

import numpy as np

from .._backends.dialect import MAX_LANES, MAX_WIDE
from .._kernels import binary_pass as binary
from .._kernels.counts import WORD_BITS, pack_words
from .._kernels.linear_pass import Linear, Scratch, linear_pass
from .._kernels.posteriors import Outputs
from .._runtime.buffers import CACHE_LINE, Array, aligned_zeros, lane_rows, round_up, weights_of
from .._runtime.pool import row_ranges, run_each, sum_each
from .rows import Rows, new_posteriors, part_of

# Which of a group's features each of its values has set.
_BITS = (np.arange(binary.GROUP_VALUES)[:, None] >> np.arange(binary.GROUP_BITS)) % 2.0
_BLOCK_ROWS = 256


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
    words, width = rows.derived(_packed), 2 * CACHE_LINE // dtype.itemsize
    slopes = np.zeros((round_up(d, WORD_BITS), round_up(k, width)))
    slopes[:d, :k] = model.slopes.T
    terms = _BITS @ slopes.reshape(-1, binary.GROUP_BITS, slopes.shape[1])
    terms[0, :, :k] += model.intercepts
    pages = terms.reshape(words.shape[1], binary.WORD_GROUPS * binary.GROUP_VALUES, -1, width).swapaxes(1, 2)
    table = aligned_zeros((*pages.shape[:2], pages[0, 0].size), dtype)
    table.reshape(pages.shape)[:] = pages

    def run(part: slice) -> tuple[Array, float]:
        tallies = aligned_zeros(table.shape)
        scratch = (
            aligned_zeros((_BLOCK_ROWS, slopes.shape[1]), dtype),
            new_posteriors(negligible, _BLOCK_ROWS),
        )
        weights, results = weights_of(rows.weights, part), part_of(outputs, part)
        wanted = tallies if summed else tallies[:0]
        return tallies, binary.binary_pass(words[part], weights, table, wanted, results, *scratch)

    tallies, log_likelihood = sum_each(run, row_ranges(len(words), k * (2 + 0.1 * len(terms)) + len(terms)))
    tallies = tallies.reshape(pages.shape).swapaxes(1, 2).reshape(terms.shape)[..., :k]
    return tallies[0].sum(axis=0), (_BITS.T @ tallies).reshape(-1, k)[:d].T, log_likelihood


def _packed(X: Array) -> Array:
    words = np.empty((len(X), -(-X.shape[1] // WORD_BITS)), np.int32)
    run_each(lambda rows: pack_words(X[rows], words[rows]), row_ranges(len(X), X.shape[1]))
    return words
