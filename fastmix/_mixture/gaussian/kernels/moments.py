"""Add a block's weighted moments to one component's sums.

With few features, points fill the lanes. With many, or where most responsibilities are negligible,
the rows that matter are picked out and features fill the lanes.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...._kernels.blocks import load_padded
from ...._kernels.language import *
from ...kernels.posteriors import total_weight


class Moments(NamedTuple):
    """Sums about `pivots`, with features padded to a cache line. Of each `second`, the lower triangle
    counts, or if `diagonal` its one row."""

    pivots: Matrix
    counts: Doubles
    first: DoubleMatrix
    second: DoubleStack
    diagonal: bool


class Picked(NamedTuple):
    """Scratch: the picked `rows`, a value for each, and their offsets from the pivot, weighted,
    with a row of `panels` for every eight or LANES features."""

    rows: Labels
    values: Vector
    panels: Matrix


@inline
def _add_by_points(
    moments: Moments, c: int, block: Matrix, size: int, shares: Vector, weighted: Vector
) -> None:
    pivot, second = moments.pivots[c], moments.second[c]
    for a in range(len(pivot)):
        linear = square = splat_wide(0.0)
        for i in range(0, size, WIDE):
            offset = load_wide(block[a], i) - pivot[a]
            product = offset * load_wide(shares, i)
            store(weighted, i, product)
            linear, square = linear + product, fma(product, offset, square)
        moments.first[c, a] += total(linear)
        second[0 if moments.diagonal else a, a] += total(square)
        for b in range(0, 0 if moments.diagonal else a, 2):
            pair = [min(b + t, a - 1) for t in unrolled(2)]
            cross = [splat_wide(0.0) for _ in unrolled(2)]
            for i in range(0, size, WIDE):
                product = load_wide(weighted, i)
                for t in unrolled(2):
                    cross[t] = fma(product, load_wide(block[pair[t]], i) - pivot[pair[t]], cross[t])
            second[a, b] += total(cross[0])
            if b + 1 < a:
                second[a, b + 1] += total(cross[1])


@inline
def _load_wide(row: Vector, j: int) -> Wide:
    return load_wide(row, j)


@inline
def _add_variances(
    moments: Moments,
    c: int,
    rows: Matrix,
    j: int,
    read: Callable[[Vector, int], Lanes],
    count: int,
    picked: Picked,
) -> None:
    pivot = read(moments.pivots[c], j)
    linear = square = pivot * 0
    for p in range(count):
        offset = read(rows[picked.rows[p]], j) - pivot
        product = offset * picked.values[p]
        linear, square = linear + product, fma(product, offset, square)
    add_to(moments.first[c], j, linear)
    add_to(moments.second[c, 0], j, square)


@inline
def _add_covariances(moments: Moments, c: int, rows: Matrix, count: int, picked: Picked) -> None:
    d, panel, second = moments.pivots.shape[1], max(8, LANES), moments.second[c]
    # With the root of its weight in each factor, one copy of the offsets serves as both.
    for p in range(0, count, LANES):
        store(picked.values, p, sqrt(load(picked.values, p)))
    for j in range(0, d, LANES):
        pivot, linear = load_first(moments.pivots[c], j, d - j), splat(0.0)
        for p in range(count):
            offset = (load_padded(rows[picked.rows[p]], j) - pivot) * picked.values[p]
            store(picked.panels[j // panel], p * panel + j % panel, offset)
            linear += offset * picked.values[p]
        add_to(moments.first[c], j, linear)
    # A tile is eight rows of the triangle by a Vec of its columns.
    for a in range(0, d, 8):
        left = picked.panels[a // panel][a % panel :]
        for b in range(0, min(a + 8, d), LANES):
            right = picked.panels[b // panel][b % panel :]
            sums = [splat(0.0) for _ in unrolled(8)]
            for i in range(0, count * panel, panel):
                x = load(right, i)
                for t in unrolled(8):
                    sums[t] = fma(x, left[i + t], sums[t])
            for t in unrolled(8):
                add_to(second[a + t], b, sums[t])


@inline
def count_shares(shares: Vector, size: int) -> int:
    count = 0
    for i in range(0, size, WIDE):
        count += count_bits(lane_bits(load_wide(shares, i) > 0))
    return count


@inline
def pays_to_pick(moments: Moments, size: int, count: int) -> bool:
    """Whether `count` rows of a block are better read as rows, by roughly the cycles either way."""
    d = moments.pivots.shape[1]
    vectors = (d + LANES - 1) // LANES
    by_points = (3.0 * d if moments.diagonal else 3.0 * d + 0.8 * d * (d - 1)) / LANES
    by_features = 3 + 2.5 * vectors + (0 if moments.diagonal else 2.5 * (vectors + 1) * ((d + 7) // 8))
    return count * by_features < size * by_points


@helper
def add_moments(
    moments: Moments, c: int, rows: Matrix, block: Matrix, shares: Vector, picked: Picked
) -> None:
    """Of `rows`, padded or not, which `block` holds transposed, under their weighted responsibilities."""
    size, d, count = len(rows), moments.pivots.shape[1], count_shares(shares, len(rows))
    if count == 0:
        return
    moments.counts[c] += total_weight(shares, size)
    if not pays_to_pick(moments, size, count):
        _add_by_points(moments, c, block, size, shares, picked.values)
        return
    count = 0
    for i in range(0, size, WIDE):
        for offset in lanes_where(load_wide(shares, i) > 0):
            picked.rows[count], picked.values[count] = i + offset, shares[i + offset]
            count += 1
    if not moments.diagonal:
        _add_covariances(moments, c, rows, count, picked)
        return
    for j in range(0, d - d % WIDE, WIDE):
        _add_variances(moments, c, rows, j, _load_wide, count, picked)
    for j in range(d - d % WIDE, d, LANES):
        _add_variances(moments, c, rows, j, load_padded, count, picked)


@kernel
def center_moments(moments: Moments, means: DoubleMatrix, scatter: DoubleStack) -> bool:
    """Move the sums from the pivots to the means, and say whether that cancelled many digits."""
    d, cancelled = means.shape[1], False
    for c in range(len(means)):
        first, inverse = moments.first[c], 1 / moments.counts[c] if moments.counts[c] > 1e-300 else 0.0
        for a in range(d):
            shift, row = first[a] * inverse, 0 if moments.diagonal else a
            means[c, a] = moments.pivots[c, a] + shift
            for b in range(0 if moments.diagonal else a):
                scatter[c, a, b] = scatter[c, b, a] = moments.second[c, a, b] - shift * first[b]
            scatter[c, row, a] = max(moments.second[c, row, a] - shift * first[a], 0.0)
            cancelled = cancelled or shift * first[a] > (30 if SINGLE else 1000) * scatter[c, row, a]
    return cancelled
