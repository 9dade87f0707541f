"""The fused pass of a categorical mixture.

Its log density is linear in a row's indicators, of which one is set for each column. So the products of the
linear pass come down to adding up rows of a table, and tallying into rows of another.
"""

from ...._kernels.blocks import round_up, transpose_whole
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block
from ...kernels.posteriors import Outputs, normalize, take_posteriors

_BLOCK_ROWS = 128


@kernel
def find_slots(X: Matrix, starts: Indices, slots: LabelMatrix) -> None:
    """Each cell's row of the table: its column's start plus its code. After the last column's rows comes one
    for all missing cells, and one for all unseen categories."""
    missing = starts[len(starts) - 1]
    for i in range(len(X)):
        for j in range(X.shape[1]):
            code = X[i, j]
            is_known = 0 <= code < starts[j + 1] - starts[j]
            slots[i, j] = starts[j] + int(code) if is_known else missing + int(code == code)


@float64_kernel_with_room
def categorical_pass(
    room: Indices,
    slots: LabelMatrix,
    weights: Doubles | None,
    table: Matrix,
    log_weights: Vector,
    cutoffs: Vector,
    tallies: DoubleMatrix | None,
    outputs: Outputs,
) -> float:
    """The E-step. `table` has the log probabilities, with components side by side.

    Any `tallies` are laid out alike, and their last row takes every row of the data.
    """
    k, log_likelihood = len(cutoffs), 0.0
    open_room(room)
    by_row = take_block(room, _BLOCK_ROWS, round_up(k, LANES))
    posteriors = take_posteriors(room, cutoffs, _BLOCK_ROWS)
    if is_short(room):
        return 0.0
    for first in range(0, len(slots), len(by_row)):
        block = slots[first : min(first + len(by_row), len(slots))]
        for c in range(0, k, LANES):
            for i in range(0, len(block), 4):  # Four rows at a time, so that no sum waits for itself.
                rows = [min(i + t, len(block) - 1) for t in unrolled(4)]
                sums = [load(log_weights, c) for _ in unrolled(4)]
                for j in range(block.shape[1]):
                    for t in unrolled(4):
                        sums[t] += load(table[block[rows[t], j]], c)
                for t in unrolled(4):
                    store(by_row[i + t], c, sums[t])
        transpose_whole(by_row, round_up(len(block), WIDE), k, posteriors.values)
        log_likelihood += normalize(posteriors, weights, first, len(block), outputs)
        if tallies is None:
            continue
        transpose_whole(posteriors.values, k, len(block), by_row)
        for c in range(0, k, LANES):
            for i in range(len(block)):
                shares = load(by_row[i], c)
                add_to(tallies[len(tallies) - 1], c, shares)
                for j in range(block.shape[1]):
                    add_to(tallies[block[i, j]], c, shares)
    return log_likelihood
