"""The Gaussian pass over rows with missing cells, sorted so that equal patterns are together.

Under each component, a row is completed with its conditional mean. The completed row's Mahalanobis
distance is that of the observed cells alone, so the kernels for whole rows then apply.

Take the precision P, the missing columns M, and the row's offsets from the mean, with zeros in M. The
conditional covariance C is the inverse of P[M, M], and the missing offsets are -C (P offsets)[M].

Z. Ghahramani and M. Jordan, "Supervised learning from incomplete data via an EM approach", 1993.
J. Goodnight, "A tutorial on the SWEEP operator", The American Statistician, 1979.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import (
    block_after,
    copy_row,
    pad_rows,
    prefetch_share,
    round_up,
    transpose_block,
    transpose_whole,
)
from ...._kernels.elementary import log
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block, take_indices, take_matrix, take_stack
from ...kernels.posteriors import Outputs, normalize
from .density import LOG_2_PI, Gaussians, dot_centered, log_joint
from .gaussian_pass import GaussianScratch, rows_a_block, take_scratch
from .moments import Moments, add_moments, count_shares, pays_to_pick


class Precisions(NamedTuple):
    """The `matrices` (k, d, d), and the same `interleaved` as (d, d, k), with k padded to a cache line.

    A diagonal model has one row for each matrix, and its logs in `interleaved`.
    """

    matrices: Stack
    interleaved: Stack


class Gaps(NamedTuple):
    """Scratch. Of a block: the `gappy` columns, and those columns as `given`, transposed. By component,
    the `offsets` of its missing cells from the mean, and the `corrections` that leaving them out makes
    to the log density.

    Of one pattern: its missing `columns`, and the lower triangle of -C in `swept`, row after row, with a
    component in each lane. `spare` holds a Wide for each of those columns.
    """

    gappy: Indices
    given: Matrix
    offsets: Stack
    corrections: Matrix
    columns: Indices
    swept: Matrix
    spare: Matrix


@inline
def _packed(a: int, b: int) -> int:
    """The place of (a, b) in a lower triangle, for b <= a."""
    return (a * (a + 1) >> 1) + b


@inline
def _pattern_from(rows: Matrix, patterns: Labels, start: int, columns: Indices) -> tuple[int, int]:
    """Where the run of equal patterns ends, and how many `columns` it misses."""
    stop, m = start + 1, 0
    if patterns[len(rows) - 1] == patterns[start]:
        stop = len(rows)
    while stop < len(rows) and patterns[stop] == patterns[start]:
        stop += 1
    for j in range(0, rows.shape[1], LANES):
        cells = load_first(rows[start], j, rows.shape[1] - j)
        for offset in lanes_where(cells != cells):
            columns[m] = j + offset
            m += 1
    return stop, m


@helper
def _sweep(interleaved: Stack, first: int, m: int, gaps: Gaps) -> Vec:
    """Invert P[M, M] for a Vec of components from the `first`. Returns the log determinants."""
    swept, column, log_determinants = gaps.swept, gaps.spare, splat(0.0)
    for a in range(m):
        for b in range(a + 1):
            store(swept[_packed(a, b)], 0, load(interleaved[gaps.columns[a], gaps.columns[b]], first))
    for p in range(m):
        pivot = load(swept[_packed(p, p)], 0)
        inverse = 1 / pivot
        log_determinants += where(pivot > 0, log(pivot), math.nan)
        for a in range(m):
            store(column[a], 0, load(swept[_packed(max(a, p), min(a, p))], 0))
        for a in range(m):
            factor, row = load(column[a], 0) * inverse, swept[_packed(a, 0) :]
            for b in range(0 if a == p else a + 1):
                store(row[b], 0, fnma(factor, load(column[b], 0), load(row[b], 0)))
            store(swept[_packed(max(a, p), min(a, p))], 0, factor)
        store(swept[_packed(p, p)], 0, -inverse)
    return log_determinants


@inline
def _set_gappy_aside(block: Matrix, size: int, gaps: Gaps) -> Indices:
    count = 0
    for j in range(len(gaps.given)):
        missing = 0
        for i in range(0, size, WIDE):
            x = load_wide(block[j], i)
            missing |= lane_bits(x != x)
        if missing != 0:
            copy_row(block[j][: round_up(size, WIDE)], gaps.given[j])
            gaps.gappy[count] = j
            count += 1
    return gaps.gappy[:count]


@inline
def _apply_precision(
    mean: Vector, precision: Matrix, i: int, gappy: Indices, scratch: GaussianScratch, out: Matrix
) -> None:
    """P offsets, for a Wide of rows that are not yet completed."""
    centered = scratch.density.centered
    for j in range(len(mean)):
        x = load_wide(scratch.block[j], i)
        store(centered, j * WIDE, where(x == x, x - mean[j], 0.0))
    for g in range(len(gappy)):
        store(out[gappy[g]], i, dot_centered(splat_wide(0.0), centered, precision[gappy[g]]))


@inline
def _apply_swept(gaps: Gaps, m: int, position: int, offsets: Matrix, start: int, like: Lanes) -> None:
    """Multiply a vector of rows by the -C that is in one lane of `swept`, into the first m of `spare`."""
    for a in range(m):
        source, row = load_like(like, offsets[gaps.columns[a]], start), gaps.swept[_packed(a, 0) :]
        result = source * row[a, position]
        for b in range(a):
            result = fma(load_like(like, offsets[gaps.columns[b]], start), row[b, position], result)
            store(gaps.spare[b], 0, fma(source, row[b, position], load_like(like, gaps.spare[b], 0)))
        store(gaps.spare[a], 0, result)


@inline
def _condition_run(gaps: Gaps, m: int, c: int, correction: float, start: int, stop: int) -> None:
    offsets, tail = gaps.offsets[c], stop - (stop - start) % WIDE
    for i in range(start, tail, WIDE):
        _apply_swept(gaps, m, c % LANES, offsets, i, splat_wide(0.0))
        store(gaps.corrections[c], i, splat_wide(correction))
        for a in range(m):
            store(offsets[gaps.columns[a]], i, load_wide(gaps.spare[a], 0))
    for i in range(tail, stop, LANES):
        _apply_swept(gaps, m, c % LANES, offsets, i, splat(0.0))
        store(gaps.corrections[c], i, splat(correction))
        for a in range(m):
            store_first(offsets[gaps.columns[a]], i, stop - i, load(gaps.spare[a], 0))


@helper
def _condition(rows: Matrix, patterns: Labels, interleaved: Stack, gaps: Gaps) -> None:
    """Turn a block's P offsets into the missing cells' `offsets`, and fill in its `corrections`."""
    k, start = len(gaps.corrections), 0
    while start < len(rows):
        stop, m = _pattern_from(rows, patterns, start, gaps.columns)
        end = stop if stop < len(rows) else round_up(stop, WIDE)  # Spare lanes repeat the last row.
        for first in range(0, k, LANES):
            corrections = (m * LOG_2_PI - _sweep(interleaved, first, m, gaps)) / 2
            for c in range(first, min(first + LANES, k)):
                _condition_run(gaps, m, c, lane(corrections, c - first), start, end)
        start = stop


@inline
def _condition_diagonal(size: int, gappy: Indices, logs: Matrix, gaps: Gaps) -> None:
    """Other cells say nothing of a missing one, so there are only `corrections`."""
    for c in range(len(gaps.corrections)):
        for i in range(0, size, WIDE):
            correction = splat_wide(0.0)
            for g in range(len(gappy)):
                x = load_wide(gaps.given[gappy[g]], i)
                correction += where(x == x, splat_wide(0.0), (LOG_2_PI - logs[gappy[g], c]) / 2)
            store(gaps.corrections[c], i, correction)


@helper
def _complete(gaussians: Gaussians, c: int, size: int, gappy: Indices, gaps: Gaps, block: Matrix) -> None:
    for g in range(len(gappy)):
        j = gappy[g]
        for i in range(0, size, WIDE):
            x, filler = load_wide(gaps.given[j], i), splat_wide(gaussians.means[c, j])
            if not gaussians.diagonal:
                filler += load_wide(gaps.offsets[c, j], i)
            store(block[j], i, where(x == x, x, filler))


@inline
def _impute(gappy: Indices, block: Matrix, shares: Vector, imputed: Matrix) -> None:
    for g in range(len(gappy)):
        for i in range(len(imputed)):
            imputed[i, gappy[g]] += shares[i] * block[gappy[g], i]


@inline
def _write_back(gappy: Indices, block: Matrix, size: int, rows: Matrix) -> None:
    """Copy the completed columns of `block` into `rows`: one by one if they are few, or else all."""
    d = len(block)
    if 4 * len(gappy) > d:
        transpose_whole(block, d, size, rows)
        return
    for g in range(len(gappy)):
        for i in range(size):
            rows[i, gappy[g]] = block[gappy[g], i]


@helper
def _add_uncertainty(
    rows: Matrix, patterns: Labels, shares: Matrix, precisions: Precisions, gaps: Gaps, moments: Moments
) -> None:
    """Add each row's C to the second moments. Sweeping again costs less than keeping them all."""
    k, columns, start = len(moments.counts), gaps.columns, 0
    while start < len(rows):
        stop, m = _pattern_from(rows, patterns, start, columns)
        swept_from = -1
        for c in range(k):
            masses, position = splat(0.0), c % LANES
            for i in range(start, stop, LANES):
                masses += load_first(shares[c], i, stop - i)
            mass, second = total(masses), moments.second[c]
            if moments.diagonal:
                for a in range(m):
                    second[0, columns[a]] += mass / precisions.matrices[c, 0, columns[a]]
            elif mass > 0:
                if swept_from != c - position:
                    swept_from = c - position
                    _sweep(precisions.interleaved, swept_from, m, gaps)
                for a in range(m):
                    for b in range(a + 1):
                        second[columns[a], columns[b]] -= mass * gaps.swept[_packed(a, b), position]
        start = stop


@inline
def _take_gaps(room: Indices, lanes: int, d: int, gaussians: Gaussians, most_missing: int) -> Gaps:
    k, m = len(gaussians.means), 0 if gaussians.diagonal else most_missing
    return Gaps(
        gappy=take_indices(room, d),
        given=take_block(room, d, lanes),
        offsets=take_stack(room, 0 if gaussians.diagonal else k, d, lanes + LINE),
        corrections=take_block(room, k, lanes),
        columns=take_indices(room, d),
        swept=take_matrix(room, m * (m + 1) // 2, LINE),
        spare=take_block(room, m, 4 * LINE),
    )


@float64_kernel_with_room
def missing_pass(
    room: Indices,
    X: Matrix,
    patterns: Labels,
    most_missing: int,
    weights: Doubles | None,
    gaussians: Gaussians,
    precisions: Precisions,
    cutoffs: Vector,
    moments: Moments | None,
    outputs: Outputs,
    imputed: Matrix | None,
) -> float:
    """As `gaussian_pass`. The missing cells of any `imputed` get their conditional means added."""
    d = X.shape[1]
    lanes = rows_a_block(len(X), len(cutoffs), d)
    open_room(room)
    scratch = take_scratch(room, lanes, d, cutoffs, False, True, gaussians.diagonal)
    gaps = _take_gaps(room, lanes, d, gaussians, most_missing)
    if is_short(room):
        return 0.0
    block, values, k = scratch.block, scratch.posteriors.values, len(gaussians.means)
    log_likelihood = 0.0
    for first in range(0, len(X), len(scratch.rows)):
        size = min(len(scratch.rows), len(X) - first)
        rows = X[first : first + size]
        pad_rows(rows, scratch.rows)
        transpose_block(rows, block)
        gappy = _set_gappy_aside(block, size, gaps)
        if gaussians.diagonal:
            _condition_diagonal(size, gappy, precisions.interleaved[0], gaps)
        else:
            for c in range(k):
                for i in range(0, size if len(gappy) > 0 else 0, WIDE):
                    _apply_precision(
                        gaussians.means[c], precisions.matrices[c], i, gappy, scratch, gaps.offsets[c]
                    )
            _condition(rows, patterns[first:], precisions.interleaved, gaps)
        for c in range(k):
            prefetch_share(block_after(X, first, size), c, k)
            _complete(gaussians, c, size, gappy, gaps, block)
            log_joint(gaussians, c, -math.inf, block, size, scratch.density, values[c])
            for i in range(0, size, WIDE):
                store(values[c], i, load_wide(values[c], i) + load_wide(gaps.corrections[c], i))
        log_likelihood += normalize(scratch.posteriors, weights, first, size, outputs)
        for c in range(0 if moments is None and imputed is None else k):
            _complete(gaussians, c, size, gappy, gaps, block)
            if imputed is not None:
                _impute(gappy, block, values[c], imputed[first : first + size])
            if moments is not None:
                if pays_to_pick(moments, size, count_shares(values[c], size)):
                    _write_back(gappy, block, size, scratch.rows)
                add_moments(moments, c, scratch.rows[:size], block, values[c], scratch.picked)
        if moments is not None:
            _add_uncertainty(rows, patterns[first:], values, precisions, gaps, moments)
    return log_likelihood
