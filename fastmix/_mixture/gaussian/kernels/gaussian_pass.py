"""Fused passes of a Gaussian mixture, a cache-sized block of rows at a time."""

import math
from typing import NamedTuple

from ...._kernels.blocks import (
    block_after,
    copy_row,
    pad_rows,
    prefetch_rows,
    prefetch_share,
    round_up,
    transpose_block,
    transpose_whole,
    weight_at,
)
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block, take_matrix, take_vector
from ...kernels.posteriors import Outputs, Posteriors, normalize, take_posteriors
from .density import DensityScratch, Gaussians, Whitening, log_joint, whiten_block
from .moments import (
    MeanMoments,
    Moments,
    Picked,
    add_moments,
    add_whitened_moments,
    begin_about,
    center_moments,
    take_moments,
    take_picked,
)

# Every block adds to all of a matrix of sums, so one that is too large for the cache must take many rows.
_MANY_COLUMNS, _ROWS_FOR_MANY_COLUMNS = 160, 256
# Each sums about the means of the last, which is needed only if those lay far from its pivots.
_MOST_SUMMING_PASSES = 3


class Grouping(NamedTuple):
    """The `rows` of X in an order that keeps like ones together, and the component that `leads` in each.

    The Gaussians are of the `columns` of X in that order, if there is one.
    """

    rows: Labels
    leads: Labels
    columns: Labels | None = None


class GaussianScratch(NamedTuple):
    """For blocks of as many rows as `rows` has. `points` is the `block` as the Gaussians take it."""

    rows: Matrix
    block: Matrix
    points: Matrix
    density: DensityScratch
    posteriors: Posteriors
    picked: Picked


@inline
def rows_a_block(n: int, k: int, d: int) -> int:
    """As many as leave their points and responsibilities in the nearest caches."""
    most = (512 if SINGLE or k + d <= 12 else 256) if k + d <= 40 else 128 if k + d <= 512 else 64
    return min(round_up(max(n, 1), WIDE), most)


@inline
def take_scratch(
    room: Indices, lanes: int, d: int, cutoffs: Vector, has_points: bool, for_sums: bool, diagonal: bool
) -> GaussianScratch:
    """For blocks of `lanes` rows. It `has_points` where those differ from the block."""
    summed = round_up(d, LINE) if for_sums else 0
    posteriors = take_posteriors(room, cutoffs, lanes)
    picked = take_picked(room, lanes, d, for_sums and not diagonal)
    return GaussianScratch(
        rows=take_block(room, lanes, summed) if for_sums else take_matrix(room, lanes, 0),
        block=take_block(room, max(summed, d), lanes),
        points=take_block(room, d if has_points else 0, lanes),
        density=DensityScratch(take_vector(room, d * WIDE), take_vector(room, lanes)),
        posteriors=posteriors,
        picked=picked,
    )


@inline
def ready_to_pick(rows: Matrix, k: int, padded: Matrix) -> Matrix:
    """The rows, or an aligned copy if they are long and will be read often enough to repay it."""
    if rows.shape[1] <= 2 * LANES or k <= 4:
        return rows
    pad_rows(rows, padded)
    return padded[: len(rows)]


@inline
def _take_grouped(X: Matrix, grouping: Grouping, first: int, size: int, scratch: GaussianScratch) -> None:
    d = X.shape[1]
    for i in range(round_up(size, WIDE)):
        row = X[grouping.rows[first + min(i, size - 1)]]
        for j in range(0, d, LANES):
            store(scratch.rows[i], j, load_first(row, j, d - j))
    transpose_whole(scratch.rows, round_up(size, WIDE), d, scratch.block)
    if grouping.columns is not None:
        for j in range(d):
            copy_row(scratch.block[grouping.columns[j]][: round_up(size, WIDE)], scratch.points[j])
    for i in range(0, size, WIDE):
        store(scratch.density.tops, i, splat_wide(-math.inf))


@inline
def has_thin(moments: Moments | None) -> bool:
    """If so, the scratch must have points."""
    return moments is not None and moments.thin is not None


@inline
def sum_shares(moments: Moments, c: int, rows: Matrix, scratch: GaussianScratch) -> None:
    """Add the moments of component c, whose shares of the block are in the scratch."""
    shares = scratch.posteriors.values[c]
    if SINGLE and moments.thin is not None and moments.thin[c]:
        add_whitened_moments(
            moments, c, rows, shares, scratch.picked, scratch.points, scratch.density.centered
        )
    else:
        add_moments(moments, c, rows, scratch.block, shares, scratch.picked)


@kernel_with_room
def gaussian_pass(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    grouping: Grouping | None,
    shared: Whitening | None,
    gaussians: Gaussians,
    cutoffs: Vector,
    moments: Moments | None,
    outputs: Outputs,
) -> float:
    """`gaussian_blocks`, for a driver. A pass with a `grouping` must have `moments`."""
    n, d = len(X) if grouping is None else len(grouping.rows), X.shape[1]
    has_points, for_sums = (
        grouping is not None or shared is not None or has_thin(moments),
        moments is not None,
    )
    diagonal, lanes = moments is not None and moments.diagonal, rows_a_block(n, len(cutoffs), d)
    if for_sums and not diagonal and d >= _MANY_COLUMNS:
        lanes = min(round_up(max(n, 1), WIDE), _ROWS_FOR_MANY_COLUMNS)
    open_room(room)
    scratch = take_scratch(room, lanes, d, cutoffs, has_points, for_sums, diagonal)
    if is_short(room):
        return 0.0
    return gaussian_blocks(X, weights, grouping, shared, gaussians, moments, outputs, scratch)


@helper
def gaussian_blocks(
    X: Matrix,
    weights: Doubles | None,
    grouping: Grouping | None,
    shared: Whitening | None,
    gaussians: Gaussians,
    moments: Moments | None,
    outputs: Outputs,
    scratch: GaussianScratch,
) -> float:
    """The E-step and its `moments` if they are wanted. Returns the log-likelihood.

    The `gaussians` describe the rows after any `shared` whitening; the sums are of the rows themselves.
    With a `grouping`, the weights and outputs are in its order, and far components are skipped.
    """
    n, k = len(X) if grouping is None else len(grouping.rows), len(gaussians.means)
    reordered = grouping is not None and grouping.columns is not None
    points = scratch.points if reordered or shared is not None else scratch.block
    log_likelihood, values, lanes = 0.0, scratch.posteriors.values, len(scratch.rows)
    for first in range(0, n, lanes):
        size = min(lanes, n - first)
        rows = scratch.rows[:size]
        if grouping is None:
            transpose_block(X[first : first + size], scratch.block)
            if moments is not None:
                rows = ready_to_pick(X[first : first + size], k, scratch.rows)
        else:
            _take_grouped(X, grouping, first, size, scratch)
        if shared is not None:
            whiten_block(shared, scratch.block, size, scratch.density.centered, scratch.points)
        for turn in range(k):
            c, cutoff = turn, -math.inf
            if grouping is None:
                prefetch_share(block_after(X, first, lanes), turn, k)
            else:
                ahead = first + lanes
                prefetch_rows(X, grouping.rows, ahead + turn * lanes // k, ahead + (turn + 1) * lanes // k)
                # The leader goes first, so that the others have a high mark to fall short of.
                c = (grouping.leads[first] + turn) % k
                cutoff = scratch.posteriors.cutoffs[c]
            log_joint(gaussians, c, cutoff, points, size, scratch.density, values[c])
        log_likelihood += normalize(scratch.posteriors, weights, first, size, outputs)
        if moments is not None:
            for c in range(k):
                sum_shares(moments, c, rows, scratch)
    return log_likelihood


@kernel_with_room
def given_pass(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    resp: Matrix | None,
    labels: Labels | None,
    moments: Moments,
) -> None:
    """`given_blocks`, for a driver."""
    lanes = rows_a_block(len(X), len(moments.counts), X.shape[1])
    open_room(room)
    scratch = take_scratch(room, lanes, X.shape[1], take_vector(room, 1), False, True, moments.diagonal)
    if not is_short(room):
        given_blocks(X, weights, resp, labels, moments, scratch)


@helper
def given_blocks(
    X: Matrix,
    weights: Doubles | None,
    resp: Matrix | None,
    labels: Labels | None,
    moments: Moments,
    scratch: GaussianScratch,
) -> None:
    """The sums for given responsibilities, or for given labels. The scratch is for one component."""
    shares = scratch.posteriors.values[0]
    for first in range(0, len(X), len(scratch.rows)):
        rows = X[first : min(first + len(scratch.rows), len(X))]
        transpose_block(rows, scratch.block)
        rows = ready_to_pick(rows, len(moments.counts), scratch.rows)
        for i in range(len(rows), round_up(len(rows), WIDE)):
            shares[i] = 0.0
        for c in range(len(moments.counts)):
            if resp is not None:
                for i in range(len(rows)):
                    shares[i] = resp[first + i, c] * weight_at(weights, first + i)
            if labels is not None:
                whole = len(rows) - len(rows) % LANES
                for i in range(0, whole, LANES):
                    weight = splat(1.0) if weights is None else load(weights, first + i)
                    store(shares, i, where(load(labels, first + i) == c, weight, 0.0))
                for i in range(whole, len(rows)):
                    shares[i] = float(labels[first + i] == c) * weight_at(weights, first + i)
            add_moments(moments, c, rows, scratch.block, shares, scratch.picked)


@helper
def sum_and_center(
    X: Matrix,
    weights: Doubles | None,
    resp: Matrix | None,
    labels: Labels | None,
    moments: Moments,
    scratch: GaussianScratch,
    stats: MeanMoments,
) -> None:
    """`given_blocks` from start to finish."""
    for c in range(len(stats.counts) if len(X) > 0 else 0):
        for j in range(X.shape[1]):
            stats.means[c, j] = X[len(X) // 2, j]
    for _ in range(_MOST_SUMMING_PASSES):
        begin_about(stats.means, moments)
        given_blocks(X, weights, resp, labels, moments, scratch)
        if not center_moments(moments, stats.means, stats.scatter):
            break
    for c in range(len(stats.counts)):
        stats.counts[c] = moments.counts[c]


@kernel_with_room
def given_at_once(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    resp: Matrix | None,
    labels: Labels | None,
    stats: MeanMoments,
) -> None:
    """`sum_and_center`, for a driver with too few rows to share among threads."""
    k, d, diagonal = len(stats.counts), X.shape[1], stats.scatter.shape[1] < X.shape[1]
    open_room(room)
    moments = take_moments(room, k, d, diagonal)
    scratch = take_scratch(room, rows_a_block(len(X), k, d), d, take_vector(room, 1), False, True, diagonal)
    if not is_short(room):
        sum_and_center(X, weights, resp, labels, moments, scratch, stats)
