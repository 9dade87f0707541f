"""The fused pass of a family whose log density is linear in some features of the row.

For a binomial they are the row itself. For a diagonal Gaussian they are the row's offsets from an
origin, followed by their squares.
"""

from typing import NamedTuple

from ..._kernels.blocks import block_after, pad_rows, prefetch_share, round_up, transpose_block
from ..._kernels.language import *
from ..._kernels.tiles import dot_one, dot_six
from .posteriors import Outputs, Posteriors, normalize, total_weight


class Linear(NamedTuple):
    """log(weight * density) = intercepts[c] + slopes[c] . features. Plain rows have no `origin`."""

    slopes: Matrix
    intercepts: Vector
    origin: Vector | None = None


class LinearSums(NamedTuple):
    """Each component's weight, and its weighted `features`: padded, and with two spare rows."""

    counts: Doubles
    features: DoubleMatrix


class LinearScratch(NamedTuple):
    """The features of MAX_WIDE rows, padded and transposed; and a zero for each component."""

    rows: Matrix
    block: Matrix
    posteriors: Posteriors
    zeros: Vector


@inline
def _take_features(rows: Matrix, origin: Vector | None, scratch: LinearScratch) -> None:
    transpose_block(rows, scratch.block)
    if origin is None:
        pad_rows(rows, scratch.rows)
        return
    d = len(origin)
    for j in range(0, d, LANES):
        for i in range(len(rows)):
            offset = load_first(rows[i], j, d - j) - load_first(origin, j, d - j)
            store_first(scratch.rows[i], j, d - j, offset)
            store_first(scratch.rows[i], d + j, d - j, offset * offset)
    for j in range(d):
        for i in range(0, round_up(len(rows), WIDE), LANES):
            offset = load(scratch.block[j], i) - origin[j]
            store(scratch.block[j], i, offset)
            store(scratch.block[d + j], i, offset * offset)


@inline
def _tiled(k: int) -> int:
    """How many of k components go through tiles of six, the last of which may be part empty."""
    return k if k % 6 > 3 else k - k % 6


@inline
def _log_joints(model: Linear, block: Matrix, i: int, values: Matrix) -> None:
    k = len(model.slopes)
    for c in range(0, _tiled(k), 6):
        tile = dot_six(block, i, model.slopes, model.intercepts, c, splat_wide(0.0))
        for t in unrolled(6):
            store(values[min(c + t, k - 1)], i, tile[t])
    for c in range(_tiled(k), k):
        store(values[c], i, dot_one(block, i, model.slopes[c], splat_wide(model.intercepts[c])))


@inline
def _add_features(
    rows: Matrix, j: int, scratch: LinearScratch, sums: DoubleMatrix, zero: Lanes, ahead: Matrix
) -> None:
    """The same tile, turned: features fill the lanes, and the sum runs over the rows."""
    k = len(scratch.zeros)
    shares = scratch.posteriors.values[:k]
    for c in range(0, _tiled(k), 6):
        prefetch_share(ahead, c // 6, (_tiled(k) + 5) // 6)
        tile = dot_six(rows, j, shares, scratch.zeros, c, zero)
        for t in unrolled(6):
            add_to(sums[c + t], j, tile[t])
    for c in range(_tiled(k), k):
        add_to(sums[c], j, dot_one(rows, j, shares[c], zero))


@kernel
def linear_pass(
    X: Matrix,
    weights: Doubles | None,
    model: Linear,
    sums: LinearSums | None,
    outputs: Outputs,
    scratch: LinearScratch,
) -> float:
    """The E-step, and its `sums` if they are wanted. Returns the log-likelihood."""
    log_likelihood, width = 0.0, model.slopes.shape[1]
    for first in range(0, len(X), MAX_WIDE):
        size, ahead = min(MAX_WIDE, len(X) - first), block_after(X, first, MAX_WIDE)
        _take_features(X[first : first + size], model.origin, scratch)
        for i in range(0, size, WIDE):
            _log_joints(model, scratch.block, i, scratch.posteriors.values)
        log_likelihood += normalize(scratch.posteriors, weights, first, size, outputs)
        if sums is None:
            continue
        for c in range(len(sums.counts)):
            sums.counts[c] += total_weight(scratch.posteriors.values[c], size)
        wides = width // WIDE
        for w in range(wides):
            part = ahead[w * len(ahead) // wides : (w + 1) * len(ahead) // wides]
            _add_features(scratch.rows[:size], w * WIDE, scratch, sums.features, splat_wide(0.0), part)
        for j in range(wides * WIDE, width, LANES):
            _add_features(scratch.rows[:size], j, scratch, sums.features, splat(0.0), ahead[:0])
    return log_likelihood
