"""Add a block's weighted moments to one component's sums.

With few features, points fill the lanes. With many, or where most responsibilities are negligible,
the rows that matter are picked out and features fill the lanes.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...._kernels.blocks import load_padded, round_up
from ...._kernels.language import *
from ...._kernels.room import (
    take_block,
    take_double_matrix,
    take_double_stack,
    take_doubles,
    take_labels,
    take_matrix,
    take_vector,
)
from ...kernels.posteriors import total_weight
from .density import FEW_COLUMNS, Whitening, whiten_block

# A tile is of so many features by so many. Its sums and terms fit in 16 registers.
_GROUP = 3
# For each row that is picked out, whatever its length. The branches that find it are hard to predict.
_PICKING_CYCLES = 18


class Moments(NamedTuple):
    """Sums about `pivots`, with features padded to a cache line. Of each `second`, the lower triangle
    counts, or if `diagonal` its one row.

    A component that is `thin` sums its offsets after its own one of the `whitenings`.
    """

    pivots: Matrix
    counts: Doubles
    first: DoubleMatrix
    second: DoubleStack
    diagonal: bool
    thin: Flags | None = None
    whitenings: Stack | None = None


class MeanMoments(NamedTuple):
    """As in `GaussianStats`. A diagonal `scatter` has one row for each component."""

    counts: Doubles
    means: DoubleMatrix
    scatter: DoubleStack


class Picked(NamedTuple):
    """Scratch: the picked `rows`, a value for each, and their offsets from the pivot, weighted,
    with a row of `panels` for every eight or LANES features. Where points fill the lanes, a `group` of
    features has its weighted offsets kept. There are `zeros` for a pivot."""

    rows: Labels
    values: Vector
    panels: Matrix
    group: Matrix
    zeros: Vector


@inline
def take_picked(room: Indices, lanes: int, d: int, for_products: bool) -> Picked:
    return Picked(
        rows=take_labels(room, lanes),
        values=take_vector(room, lanes),
        # A row of a panel is at most one cache line.
        panels=take_block(room, (d + 7) // 8 if for_products else 0, lanes * LINE),
        group=take_block(room, _GROUP if for_products else 0, lanes),
        zeros=take_vector(room, d),
    )


@inline
def take_moments(room: Indices, k: int, d: int, diagonal: bool) -> Moments:
    padded = round_up(d, LINE)
    return Moments(
        pivots=take_matrix(room, k, d),
        counts=take_doubles(room, k),
        first=take_double_matrix(room, k, padded),
        second=take_double_stack(room, k, 1 if diagonal else padded, padded),
        diagonal=diagonal,
    )


@helper
def begin_about(pivots: DoubleMatrix, moments: Moments) -> None:
    d = pivots.shape[1]
    for c in range(len(pivots)):
        moments.counts[c] = 0.0
        for j in range(d):
            moments.pivots[c, j], moments.first[c, j] = pivots[c, j], 0.0
        for a in range(1 if moments.diagonal else d):
            for b in range(d):
                moments.second[c, a, b] = 0.0


class _Summand(NamedTuple):
    """The first `size` points of a `block` with one component's `shares` of them, and its sums."""

    block: Matrix
    size: int
    shares: Vector
    pivot: Vector
    first: Doubles
    second: DoubleMatrix


@inline
def _add_squares(terms: _Summand, a: int) -> None:
    """Of feature a alone, which is the first unless the moments are diagonal."""
    linear = square = splat_wide(0.0)
    for i in range(0, terms.size, WIDE):
        offset = load_wide(terms.block[a], i) - terms.pivot[a]
        product = offset * load_wide(terms.shares, i)
        linear, square = linear + product, fma(product, offset, square)
    terms.first[a] += total(linear)
    terms.second[0, a] += total(square)


@inline
def _add_pair(terms: _Summand) -> None:
    """Of the first two features."""
    linear = [splat_wide(0.0) for _ in unrolled(2)]
    squares = [splat_wide(0.0) for _ in unrolled(2)]
    cross = splat_wide(0.0)
    for i in range(0, terms.size, WIDE):
        offsets = [load_wide(terms.block[t], i) - terms.pivot[t] for t in unrolled(2)]
        products = [offsets[t] * load_wide(terms.shares, i) for t in unrolled(2)]
        cross = fma(products[1], offsets[0], cross)
        for t in unrolled(2):
            linear[t], squares[t] = linear[t] + products[t], fma(products[t], offsets[t], squares[t])
    terms.second[1, 0] += total(cross)
    for t in unrolled(2):
        terms.first[t] += total(linear[t])
        terms.second[t, t] += total(squares[t])


@inline
def _add_within_group(terms: _Summand, a: int, group: Matrix) -> None:
    """Of the features from a on, whose weighted offsets are left in `group`."""
    pivots = [splat(terms.pivot[a + t]) for t in unrolled(_GROUP)]
    linear = [splat(0.0) for _ in unrolled(_GROUP)]
    squares = [splat(0.0) for _ in unrolled(_GROUP)]
    crosses = [splat(0.0) for _ in unrolled(_GROUP)]
    for i in range(0, terms.size, LANES):
        offsets = [load(terms.block[a + t], i) - pivots[t] for t in unrolled(_GROUP)]
        products = [offsets[t] * load(terms.shares, i) for t in unrolled(_GROUP)]
        for t in unrolled(_GROUP):
            store(group[t], i, products[t])
            linear[t], squares[t] = linear[t] + products[t], fma(products[t], offsets[t], squares[t])
        crosses[0] = fma(products[1], offsets[0], crosses[0])
        crosses[1] = fma(products[2], offsets[0], crosses[1])
        crosses[2] = fma(products[2], offsets[1], crosses[2])
    for t in unrolled(_GROUP):
        terms.first[a + t] += total(linear[t])
        terms.second[a + t, a + t] += total(squares[t])
    terms.second[a + 1, a] += total(crosses[0])
    terms.second[a + 2, a] += total(crosses[1])
    terms.second[a + 2, a + 1] += total(crosses[2])


@inline
def _add_across(terms: _Summand, a: int, group: Matrix, b: int, width: int) -> None:
    """Of the `group` from feature a on, with a constant `width` of features from b on."""
    pivots = [splat(terms.pivot[b + t]) for t in unrolled(_GROUP)]
    top = [splat(0.0) for _ in unrolled(_GROUP)]
    middle = [splat(0.0) for _ in unrolled(_GROUP)]
    bottom = [splat(0.0) for _ in unrolled(_GROUP)]
    for i in range(0, terms.size, LANES):
        products = [load(group[t], i) for t in unrolled(_GROUP)]
        for t in unrolled(_GROUP):
            if t < width:
                offset = load(terms.block[b + t], i) - pivots[t]
                top[t] = fma(products[0], offset, top[t])
                middle[t] = fma(products[1], offset, middle[t])
                bottom[t] = fma(products[2], offset, bottom[t])
    for t in unrolled(_GROUP):
        if t < width:
            terms.second[a, b + t] += total(top[t])
            terms.second[a + 1, b + t] += total(middle[t])
            terms.second[a + 2, b + t] += total(bottom[t])


@helper
def _add_by_points(terms: _Summand, diagonal: bool, group: Matrix) -> None:
    """The features that fill no group come first."""
    d = len(terms.pivot)
    for a in range(d if diagonal else int(d % _GROUP == 1)):
        _add_squares(terms, a)
    if diagonal:
        return
    if d % _GROUP == 2:
        _add_pair(terms)
    for a in range(d % _GROUP, d, _GROUP):
        _add_within_group(terms, a, group)
        for width in unrolled(1, _GROUP):
            if d % _GROUP == width:
                _add_across(terms, a, group, 0, width)
        for b in range(d % _GROUP, a, _GROUP):
            _add_across(terms, a, group, b, _GROUP)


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
def _add_picked_variances(moments: Moments, c: int, rows: Matrix, count: int, picked: Picked) -> None:
    d = moments.pivots.shape[1]
    for j in range(0, d - d % WIDE, WIDE):
        _add_variances(moments, c, rows, j, _load_wide, count, picked)
    for j in range(d - d % WIDE, d, LANES):
        _add_variances(moments, c, rows, j, load_padded, count, picked)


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
    by_points = (3.0 * d if moments.diagonal else 3.0 * d + 0.35 * d * (d - 1)) / LANES
    by_features = 2.5 * vectors + (0 if moments.diagonal else 2.5 * (vectors + 1) * ((d + 7) // 8))
    return d > FEW_COLUMNS and count * (_PICKING_CYCLES + by_features) < size * by_points


@inline
def pick_rows(shares: Vector, size: int, picked: Picked) -> int:
    count = 0
    for i in range(0, size, WIDE):
        for offset in lanes_where(load_wide(shares, i) > 0):
            picked.rows[count], picked.values[count] = i + offset, shares[i + offset]
            count += 1
    return count


@helper
def add_whitened_moments(
    moments: Moments, c: int, rows: Matrix, shares: Vector, picked: Picked, points: Matrix, centered: Vector
) -> None:
    """`add_moments` of a thin component. `points` and `centered` are scratch."""
    count, d = pick_rows(shares, len(rows), picked), moments.pivots.shape[1]
    if count == 0 or moments.whitenings is None:
        return
    for p in range(round_up(count, WIDE)):
        picked.values[p] = picked.values[p] if p < count else 0.0
        for j in range(d):
            points[j, p] = rows[picked.rows[min(p, count - 1)], j]
    whiten_block(Whitening(moments.pivots[c], moments.whitenings[c]), points, count, centered, points)
    moments.counts[c] += total_weight(picked.values, count)
    terms = _Summand(points, count, picked.values, picked.zeros, moments.first[c], moments.second[c])
    _add_by_points(terms, False, picked.group)


@helper
def add_picked_moments(moments: Moments, c: int, rows: Matrix, shares: Vector, picked: Picked) -> None:
    """`add_moments`, by reading just the rows that have a share."""
    count = pick_rows(shares, len(rows), picked)
    if count == 0:
        return
    moments.counts[c] += total_weight(shares, len(rows))
    if moments.diagonal:
        _add_picked_variances(moments, c, rows, count, picked)
    else:
        _add_covariances(moments, c, rows, count, picked)


@helper
def add_moments(
    moments: Moments, c: int, rows: Matrix, block: Matrix, shares: Vector, picked: Picked
) -> None:
    """Of `rows`, padded or not, which `block` holds transposed, under their weighted responsibilities."""
    size, d = len(rows), moments.pivots.shape[1]
    if d > FEW_COLUMNS and pays_to_pick(moments, size, count_shares(shares, size)):
        add_picked_moments(moments, c, rows, shares, picked)
        return
    weight = total_weight(shares, size)
    if weight != 0:
        moments.counts[c] += weight
        terms = _Summand(block, size, shares, moments.pivots[c], moments.first[c], moments.second[c])
        _add_by_points(terms, moments.diagonal, picked.group)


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
