"""The fused pass of a family whose log density is linear in some features of the row.

For a binomial they are the row itself. For a Gaussian they are the row's offsets from an origin,
followed by their squares or by all their products.
"""

from typing import NamedTuple

from ..._kernels.blocks import block_after, prefetch_share, round_up, transpose_block, transpose_whole
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room, take_block, take_vector
from ..._kernels.tiles import dot_eight, dot_four, dot_one, dot_six
from .posteriors import Outputs, Posteriors, normalize, take_posteriors

# What follows the offsets among the features. Products go row by row through a lower triangle.
NO_TERMS, SQUARE_TERMS, PRODUCT_TERMS = 0, 1, 2
# A block's features and responsibilities should stay in the nearest cache.
_BLOCK_BYTES = 2**15


class Linear(NamedTuple):
    """log(weight * density) = intercepts[c] + slopes[c] . features. Plain rows have no `origin`."""

    slopes: Matrix
    intercepts: Vector
    origin: Vector | None = None
    second_order: int = NO_TERMS


class LinearScratch(NamedTuple):
    """For a block of points: their features, and then a row of ones; their responsibilities, and the
    same `by_point`; and a zero for each feature."""

    block: Matrix
    posteriors: Posteriors
    by_point: Matrix
    zeros: Vector


@inline
def take_linear_scratch(
    room: Indices, cutoffs: Vector, width: int, lanes: int, for_sums: bool
) -> LinearScratch:
    posteriors = take_posteriors(room, cutoffs, lanes)
    return LinearScratch(
        block=take_block(room, width + 1, lanes),
        posteriors=posteriors,
        by_point=take_block(room, lanes, round_up(len(cutoffs), LANES) if for_sums else 0),
        zeros=take_vector(room, width + 1),
    )


@inline
def _expand(origin: Vector, second_order: int, block: Matrix, i: int) -> None:
    """Turn a Wide of points into their features."""
    feature = len(origin)
    for a in range(len(origin)):
        offset = load_wide(block[a], i) - origin[a]
        store(block[a], i, offset)
        for b in range(0 if second_order == PRODUCT_TERMS else a, 0 if second_order == NO_TERMS else a + 1):
            store(block[feature], i, offset * load_wide(block[b], i))
            feature += 1


@inline
def _log_joints(model: Linear, block: Matrix, i: int, values: Matrix) -> None:
    k, c = len(model.slopes), 0
    while c < k:
        left = k - c
        if left == 1:
            store(values[c], i, dot_one(block, i, model.slopes[c], splat_wide(model.intercepts[c])))
            c += 1
        elif left <= 4 or left == 7 or left == 8:
            four = dot_four(block, i, model.slopes, model.intercepts, c)
            for t in unrolled(4):
                store(values[min(c + t, k - 1)], i, four[t])
            c += 4
        else:
            six = dot_six(block, i, model.slopes, model.intercepts, c, splat_wide(0.0))
            for t in unrolled(6):
                store(values[min(c + t, k - 1)], i, six[t])
            c += 6


@helper
def linear_log_joints(model: Linear, rows: Matrix, block: Matrix, values: Matrix) -> None:
    """Leave the rows' features in the `block`, and their log joint densities in `values`."""
    transpose_block(rows, block)
    for i in range(0, len(rows), WIDE):
        if model.origin is not None:
            _expand(model.origin, model.second_order, block, i)
        _log_joints(model, block, i, values)


@inline
def _add_features(k: int, size: int, scratch: LinearScratch, sums: DoubleMatrix, ahead: Matrix) -> None:
    """The same product, turned: components fill the lanes, and the sum runs over the points."""
    transpose_whole(scratch.posteriors.values, k, size, scratch.by_point)
    shares, features, in_wides = scratch.by_point[:size], scratch.block, round_up(k, LANES) // WIDE * WIDE
    for c in range(0, in_wides, WIDE):
        for j in range(0, len(features), 6):
            prefetch_share(ahead[: len(ahead) if c == 0 else 0], j // 6, (len(features) + 5) // 6)
            six = dot_six(shares, c, features, scratch.zeros, j, splat_wide(0.0))
            for t in unrolled(6):
                add_to(sums[j + t], c, six[t])
    for j in range(0, len(features), 8):
        prefetch_share(ahead[: len(ahead) if in_wides == 0 else 0], j // 8, (len(features) + 7) // 8)
        for c in range(in_wides, k, LANES):
            eight = dot_eight(shares, c, features, j)
            for t in unrolled(8):
                add_to(sums[j + t], c, eight[t])


@kernel_with_room
def linear_pass(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    model: Linear,
    cutoffs: Vector,
    sums: DoubleMatrix | None,
    outputs: Outputs,
) -> float:
    """The E-step. Returns the log-likelihood.

    Any `sums` have a padded row for each feature, then one for the weights, then seven spare ones.
    """
    k, width = len(model.slopes), model.slopes.shape[1]
    fitting = _BLOCK_BYTES // ((2 * k + width) * MAX_WIDE * (4 if SINGLE else 8))
    lanes = MAX_WIDE * (max(min(fitting, 4), 1) if len(X) > MAX_WIDE else 1)
    open_room(room)
    scratch = take_linear_scratch(room, cutoffs, width, lanes, sums is not None)
    if is_short(room):
        return 0.0
    for i in range(lanes):
        scratch.block[width, i] = 1.0
    return linear_blocks(X, weights, model, sums, outputs, scratch)


@helper
def linear_blocks(
    X: Matrix,
    weights: Doubles | None,
    model: Linear,
    sums: DoubleMatrix | None,
    outputs: Outputs,
    scratch: LinearScratch,
) -> float:
    log_likelihood, lanes = 0.0, len(scratch.by_point)
    block = scratch.block[: model.slopes.shape[1]]
    for first in range(0, len(X), lanes):
        size = min(lanes, len(X) - first)
        linear_log_joints(model, X[first : first + size], block, scratch.posteriors.values)
        log_likelihood += normalize(scratch.posteriors, weights, first, size, outputs)
        if sums is not None:
            _add_features(len(model.slopes), size, scratch, sums, block_after(X, first, lanes))
    return log_likelihood
