"""The fused pass of a Bernoulli mixture over rows packed into bits.

A group of four features has only 16 values. Its share of each log density is looked up, and the
responsibilities are tallied by value, which takes a quarter of the arithmetic of a matrix product.

The table is cut into pages that fit the first-level cache. A page serves one word of each row and
two cache lines of components, and is laid out as (group, value, component).
"""

from ...._kernels.blocks import round_up, transpose_whole
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_matrix
from ...kernels.posteriors import Outputs, normalize, take_posteriors
from .counts import WORD_BITS

_BLOCK_ROWS = 256
GROUP_BITS = 4
WORD_GROUPS, GROUP_VALUES = WORD_BITS // GROUP_BITS, 1 << GROUP_BITS


@inline
def _entry(word: int, g: int) -> int:
    return (g * GROUP_VALUES + ((word >> (g * GROUP_BITS)) & (GROUP_VALUES - 1))) * 2 * LINE


@inline
def _look_up(words: LabelMatrix, w: int, page: Vector, by_row: Matrix, c: int) -> None:
    for i in range(len(words)):
        word, low, high = words[i, w], splat(0.0), splat(0.0)
        if w > 0:
            low, high = load(by_row[i], c), load(by_row[i], c + LANES)
        for g in range(WORD_GROUPS):
            low, high = low + load(page, _entry(word, g)), high + load(page, _entry(word, g) + LANES)
        store(by_row[i], c, low)
        store(by_row[i], c + LANES, high)


@inline
def _tally(words: LabelMatrix, w: int, page: Doubles, by_row: Matrix, c: int) -> None:
    for i in range(len(words)):
        word, low, high = words[i, w], load(by_row[i], c), load(by_row[i], c + LANES)
        for g in range(WORD_GROUPS):
            add_to(page, _entry(word, g), low)
            add_to(page, _entry(word, g) + LANES, high)


@kernel_with_room
def binary_pass(
    room: Indices,
    words: LabelMatrix,
    weights: Doubles | None,
    table: Stack,
    cutoffs: Vector,
    tallies: DoubleStack | None,
    outputs: Outputs,
) -> float:
    """The E-step and any `tallies`, which are laid out as the table is."""
    k, log_likelihood = len(cutoffs), 0.0
    open_room(room)
    by_row = take_matrix(room, _BLOCK_ROWS, round_up(k, 2 * LINE))
    posteriors = take_posteriors(room, cutoffs, _BLOCK_ROWS)
    if is_short(room):
        return 0.0
    for first in range(0, len(words), len(by_row)):
        block = words[first : min(first + len(by_row), len(words))]
        for c in range(0, k, 2 * LANES):
            for w in range(len(table)):
                _look_up(block, w, table[w, c // (2 * LINE)][c % (2 * LINE) :], by_row, c)
        transpose_whole(by_row, round_up(len(block), WIDE), k, posteriors.values)
        log_likelihood += normalize(posteriors, weights, first, len(block), outputs)
        if tallies is None:
            continue
        transpose_whole(posteriors.values, k, len(block), by_row)
        for c in range(0, k, 2 * LANES):
            for w in range(len(tallies)):
                _tally(block, w, tallies[w, c // (2 * LINE)][c % (2 * LINE) :], by_row, c)
    return log_likelihood
