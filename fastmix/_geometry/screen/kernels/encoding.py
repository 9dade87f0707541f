"""Turn rows into codes, and keep with each how far it is from its row."""

import math

from ...._kernels.blocks import copy_row
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_vector
from ...._kernels.tiles import add_square
from .codes import Codes
from .sketches import (
    BLOCK_ROWS,
    Directions,
    shift_row,
    sketch_block,
    sketch_error,
    squared_length,
    take_shifted,
)

_RUN = 4 * RUN_WORDS
# Rounding adds less than 3 to the length of half a run, and 181 squared is below 2 ** 15.
_LONGEST_HALF = 178
# With more blur, the bounds' second-order terms would matter.
_MOST_BLUR = 0.05


@inline
def _least_error() -> float:
    """It is more than underflow can take from a distance."""
    return sqrt(TINY / EPSILON)


@inline
def _step_for(row: Vector, width: int, is_low: Vector) -> float:
    """The finest at which the codes are within the limits of `dot_bytes`."""
    top, longest = splat(0.0), 0.0
    for first in range(0, width, _RUN):
        low, both = splat(0.0), splat(0.0)
        for j in range(first, min(first + _RUN, width), LANES):
            x = load(row, j)
            top, both = maximum(abs(x), top), both + x * x
            low = fma(x * x, load(is_low, j - first), low)
        longest = max(longest, total(low), total(both - low))
    return to_real(max(largest(top) / BYTE_BIAS, sqrt(longest) / _LONGEST_HALF, _least_error()))


@inline
def _round_to_bytes(
    row: Vector, width: int, step: float, is_low: Vector, words: Labels
) -> tuple[float, float]:
    """Returns the squared lengths of the code, and of what it has lost."""
    n, whole_sum, kept, lost = (width + 3) // 4, 0, splat(0.0), splat(0.0)
    rounder, inverse = 1.5 / EPSILON, 1 / step  # A sum with the first has no bits left for a fraction.
    # The last run comes first, since its last vector may overwrite the words that follow the codes.
    for run in range((n - 1) // RUN_WORDS, -1, -1):
        low, both = splat(0.0), splat(0.0)
        for j in range(run * _RUN, min((run + 1) * _RUN, 4 * n), LANES):
            x = load(row, j)
            code = fma(x, inverse, rounder) - rounder
            store_bytes(words, j, code)
            kept, lost = add_square(code, kept), add_square(fnma(code, step, x), lost)
            low, both = fma(code, load(is_low, j - run * _RUN), low), both + code
        low_sum, run_sum = int(total(low)), int(total(both))
        words[n + 1 + run] = (-BYTE_BIAS * low_sum & 0xFFFF) | -BYTE_BIAS * (run_sum - low_sum) << 16
        whole_sum += run_sum
    words[n] = -BYTE_BIAS * whole_sum
    return total(kept) * step * step, total(lost)


@inline
def _encode(row: Vector, width: int, norm: float, error: float, is_low: Vector, codes: Codes, i: int) -> None:
    """`row` is padded with zeros, and already has an `error`."""
    if not (norm < 1e-4 / TINY and error < math.inf and codes.blur < _MOST_BLUR):
        norm, error = 0.0, math.inf  # Its products might overflow, so it is to survive every screen.
        for j in range(width):
            row[j] = 0.0
    error += 2 * EPSILON * sqrt(norm) + _least_error()
    copy_row(row[: codes.reals.shape[1]], codes.reals[i])
    if SINGLE and codes.words.shape[1] > 0:
        codes.steps[i] = _step_for(row, width, is_low)
        norm, lost = _round_to_bytes(row, width, codes.steps[i], is_low, codes.words[i])
        error += sqrt(lost)
    codes.halves[i], codes.errors[i] = -0.5 * norm * (1 - codes.blur), error * (1 + codes.blur)


@kernel_with_room
def encode_rows(
    room: Indices, X: Matrix, origin: Vector, directions: Directions | None, codes: Codes
) -> None:
    d, width = X.shape[1], 0 if directions is None else len(directions.strips) * MAX_LANES
    open_room(room)
    shifted, sketches = take_shifted(room, d), take_shifted(room, width)
    norms, is_low = take_vector(room, BLOCK_ROWS), take_vector(room, _RUN)
    if is_short(room):
        return
    for j in range(_RUN):
        is_low[j] = float(j % 4 < 2)
    size = 1 if directions is None else BLOCK_ROWS
    for first in range(0, len(X), size):
        count = min(size, len(X) - first)
        for i in range(count):
            norms[i] = shift_row(X[first + i], origin, shifted[i])
        if directions is None:
            _encode(shifted[0], d, norms[0], 0.0, is_low, codes, first)
            continue
        sketch_block(shifted[:count], norms, directions, sketches)
        for i in range(count):
            error = sketch_error(norms[i], sketches[i, width - 1], d, width)
            _encode(sketches[i], width, squared_length(sketches[i], width), error, is_low, codes, first + i)


@kernel
def has_quick_bytes(like: Vector) -> bool:
    return multiplies_bytes()
