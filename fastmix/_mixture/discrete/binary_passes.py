"""Run the kernel for rows of 0 and 1 over all rows."""

import numpy as np

from ..._runtime.buffers import CACHE_LINE, Array, aligned_zeros, part_of, round_up
from ..._runtime.pool import row_ranges, run_each, sum_each
from ..kernels.linear_pass import Linear
from ..kernels.posteriors import Outputs
from ..linear_passes import Totals
from ..rows import Rows, assert_room_for, outputs_of
from .kernels import binary_pass as binary
from .kernels.counts import WORD_BITS, pack_words

# Which of a group's features each of its values has set.
_BITS = (np.arange(binary.GROUP_VALUES)[:, None] >> np.arange(binary.GROUP_BITS)) % 2.0
# In nanoseconds for each cell.
_PACKING_COST = 1


class BinaryPasses:
    """`linear_score` and `linear_sums` for rows that hold only 0 and 1, by looking their bits up."""

    def __init__(self, model: Linear, cutoffs: Array, rows: Rows, outputs: Outputs) -> None:
        self._cutoffs, self._rows, self._outputs = cutoffs, rows, outputs
        (k, d), dtype = model.slopes.shape, rows.X.dtype
        assert rows.X.shape[1] == d and len(cutoffs) == k
        assert_room_for(outputs, len(rows.X), k)
        self._shape, self._words = (k, d), rows.derived(_packed)
        page_components = 2 * CACHE_LINE // dtype.itemsize
        slopes = np.zeros((round_up(d, WORD_BITS), round_up(k, page_components)))
        slopes[:d, :k] = model.slopes.T
        # By group of features, its value, and component: what the group adds to the log density.
        self._terms = _BITS @ slopes.reshape(-1, binary.GROUP_BITS, slopes.shape[1])
        self._terms[0, :, :k] += model.intercepts
        page_entries = binary.WORD_GROUPS * binary.GROUP_VALUES
        pages = self._terms.reshape(self._words.shape[1], page_entries, -1, page_components).swapaxes(1, 2)
        self._page_shape = pages.shape
        self._table = aligned_zeros((*pages.shape[:2], page_entries * page_components), dtype)
        self._table.reshape(pages.shape)[:] = pages
        groups = len(self._terms)
        row_nanoseconds = k * (2 + 0.1 * groups) + groups
        self._ranges = row_ranges(len(self._words), row_nanoseconds)

    def score(self) -> float:
        return sum_each(lambda part: self._run(part, None), self._ranges)

    def sums(self) -> Totals:
        def tallied(part: slice) -> tuple[Array, float]:
            tallies = aligned_zeros(self._table.shape)
            return tallies, self._run(part, tallies)

        k, d = self._shape
        paged, log_likelihood = sum_each(tallied, self._ranges)
        tallies = paged.reshape(self._page_shape).swapaxes(1, 2).reshape(self._terms.shape)[..., :k]
        return Totals(tallies[0].sum(axis=0), (_BITS.T @ tallies).reshape(-1, k)[:d].T, log_likelihood)

    def _run(self, part: slice, tallies: Array | None) -> float:
        weights, outputs = part_of(self._rows.weights, part), outputs_of(self._outputs, part)
        return binary.binary_pass(self._words[part], weights, self._table, self._cutoffs, tallies, outputs)


def _packed(X: Array) -> Array:
    words = np.empty((len(X), -(-X.shape[1] // WORD_BITS)), np.int32)
    run_each(lambda rows: pack_words(X[rows], words[rows]), row_ranges(len(X), X.shape[1] * _PACKING_COST))
    return words
