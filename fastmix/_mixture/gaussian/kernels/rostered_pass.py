"""The pass in which each diagonal Gaussian reads only the rows on its roster."""

import math

from ...._kernels.blocks import block_after, prefetch_share
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room
from ...._kernels.tiles import add_square
from ...kernels.posteriors import Outputs, Posteriors, find_tops, normalize, take_posteriors
from .density import Gaussians
from .moments import Moments, Picked, add_picked_moments, take_picked

# A roster has a bit for each row, in words of this many. A word with all its bits set is open.
ROWS_A_WORD, OPEN = 64, -1
# Each component reads its rows of a block again, so even wide ones should stay in the cache.
_WORDS_A_BLOCK = 2


@inline
def _pick_enrolled(rosters: IndexMatrix, c: int, size: int, picked: Picked) -> int:
    count = 0
    for word in range(len(rosters)):
        for offset in lanes_where(rosters[word, c]):
            if word * ROWS_A_WORD + offset < size:
                picked.rows[count] = word * ROWS_A_WORD + offset
                count += 1
    return count


@helper
def _picked_log_joints(
    gaussians: Gaussians, c: int, rows: Matrix, count: int, picked: Picked, values: Vector
) -> None:
    """The other rows get -inf. Features fill the lanes, as turning a row costs more than measuring it."""
    mean, scales = gaussians.means[c], gaussians.whitenings[c, 0]
    d, whole = len(mean), len(mean) - len(mean) % LANES
    for i in range(0, len(rows), WIDE):
        # Lanes beyond the last row must stay finite.
        store(values, i, where(lane_numbers_wide() < len(rows) - i, splat_wide(-math.inf), 0.0))
    for p in range(0, count, 4):
        places = [picked.rows[min(p + t, count - 1)] for t in unrolled(4)]
        four = [rows[places[t]] for t in unrolled(4)]
        squares = [splat(0.0) for _ in unrolled(4)]
        for j in range(0, whole, LANES):
            center, scale = load(mean, j), load(scales, j)
            for t in unrolled(4):
                squares[t] = add_square((load(four[t], j) - center) * scale, squares[t])
        if whole < d:
            center, scale = load_first(mean, whole, d - whole), load_first(scales, whole, d - whole)
            for t in unrolled(4):
                squares[t] = add_square((load_first(four[t], whole, d - whole) - center) * scale, squares[t])
        for t in unrolled(4):
            values[places[t]] = gaussians.offsets[c] - total(squares[t]) / 2


@helper
def _close_open_words(posteriors: Posteriors, size: int, rosters: IndexMatrix) -> None:
    """Leave in them the rows that are over each component's cutoff."""
    find_tops(posteriors, 0, size, None)
    for word in range(len(rosters)):
        first = word * ROWS_A_WORD
        for c in range(rosters.shape[1]):
            if rosters[word, c] == OPEN:
                bits = 0
                for i in range(first, min(first + ROWS_A_WORD, size), WIDE):
                    below = load_wide(posteriors.values[c], i) - load_wide(posteriors.tops, i)
                    bits |= lane_bits(below > posteriors.cutoffs[c]) << (i - first)
                rosters[word, c] = bits


@kernel_with_room
def rostered_pass(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    gaussians: Gaussians,
    cutoffs: Vector,
    rosters: IndexMatrix,
    moments: Moments,
    outputs: Outputs,
) -> float:
    """The E-step of the pairs in `rosters` (words, k). Returns their log-likelihood."""
    k, log_likelihood = len(cutoffs), 0.0
    lanes = _WORDS_A_BLOCK * ROWS_A_WORD
    open_room(room)
    posteriors = take_posteriors(room, cutoffs, lanes)
    picked = take_picked(room, lanes, X.shape[1], False)
    if is_short(room):
        return 0.0
    for word in range(0, len(rosters), _WORDS_A_BLOCK):
        first, own = word * ROWS_A_WORD, rosters[word : min(word + _WORDS_A_BLOCK, len(rosters))]
        rows = X[first : min(first + lanes, len(X))]
        for c in range(k):
            count = _pick_enrolled(own, c, len(rows), picked)
            _picked_log_joints(gaussians, c, rows, count, picked, posteriors.values[c])
        _close_open_words(posteriors, len(rows), own)
        log_likelihood += normalize(posteriors, weights, first, len(rows), outputs)
        for c in range(k):
            prefetch_share(block_after(X, first, lanes), c, k)
            add_picked_moments(moments, c, rows, posteriors.values[c], picked)
    return log_likelihood
