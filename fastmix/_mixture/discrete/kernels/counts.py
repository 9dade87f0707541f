"""Check and pack cells that count successes."""

from ...._kernels.language import *

WORD_BITS = 32


@kernel
def first_non_count(values: Vector, trials: float, allow_nan: bool) -> int:
    """The position of the first value that is not a whole number from 0 to `trials`, or -1."""
    rounder = 1 / EPSILON
    for i in range(0, len(values), LANES):
        prefetch(values, i + 512)
        x = load_first(values, i, len(values) - i)
        faults = lane_bits(minimum(maximum(x + rounder - rounder, 0.0), trials) != x)
        if allow_nan:
            faults &= lane_bits(x == x)
        if faults != 0:
            return i + lowest_bit(faults)
    return -1


@kernel
def pack_words(X: Matrix, words: LabelMatrix) -> None:
    d = X.shape[1]
    for i in range(len(X)):
        for w in range(words.shape[1]):
            bits = 0
            for j in range(w * WORD_BITS, min((w + 1) * WORD_BITS, d), LANES):
                prefetch(X[i], j + 512)
                bits |= lane_bits(load_first(X[i], j, d - j) > 0) << (j % WORD_BITS)
            words[i, w] = bits
