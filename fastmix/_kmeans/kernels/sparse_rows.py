"""The steps of k-means on sparse rows, with dense centres.

A squared distance is |x|^2 + |c|^2 - 2 x . c, which needs only the row's entries. Where its rounding
leaves a doubt, the squares are summed in order over the entries of both. That gives the very bits of
`exact_distance`, so the labels are those of the dense rows.
"""

import math
from typing import NamedTuple

from ..._kernels.blocks import load_padded, weight_at
from ..._kernels.language import *
from .cluster_sums import Sums, add_exactly

# A difference of sums is summed afresh if less than this share is left.
_CANCELLED = 1e-3
_EPSILON_64 = 2.0**-52


class Compressed(NamedTuple):
    """Row i has the `columns` and `values` from starts[i] to starts[i + 1]."""

    starts: Indices
    columns: Labels
    values: Vector


class Centers(NamedTuple):
    """The centres as `rows`, and their squared `norms`. The first `counts` of each one's `columns` and
    `values` are its entries that are not zero."""

    rows: Matrix
    norms: Doubles
    counts: Indices
    columns: LabelMatrix
    values: Matrix


@kernel
def list_entries(centers: Centers) -> None:
    for c in range(len(centers.rows)):
        row, count, norm = centers.rows[c], 0, 0.0
        for j in range(0, len(row), LANES):
            prefetch(row, j + 32 * LINE)
            for offset in lanes_where(load_padded(row, j) != 0):
                centers.columns[c, count], centers.values[c, count] = j + offset, row[j + offset]
                count, norm = count + 1, norm + row[j + offset] * row[j + offset]
        centers.counts[c], centers.norms[c] = count, norm


@helper
def _exact_distance(X: Compressed, i: int, columns: Labels, values: Vector) -> float:
    squared, e = 0.0, 0
    for p in range(X.starts[i], X.starts[i + 1]):
        while e < len(columns) and columns[e] < X.columns[p]:
            squared += values[e] * values[e]
            e += 1
        gap = X.values[p]
        if e < len(columns) and columns[e] == X.columns[p]:
            gap, e = gap - values[e], e + 1
        squared += gap * gap
    for rest in range(e, len(columns)):
        squared += values[rest] * values[rest]
    return squared


@inline
def _distance_to(X: Compressed, i: int, centers: Centers, c: int) -> float:
    return _exact_distance(X, i, centers.columns[c][: centers.counts[c]], centers.values[c])


@inline
def _squared_length(X: Compressed, i: int) -> float:
    squared = 0.0
    for p in range(X.starts[i], X.starts[i + 1]):
        squared += X.values[p] * X.values[p]
    return squared


@inline
def _dot(X: Compressed, i: int, by_feature: Matrix, c: int, zero: Lanes) -> Lanes:
    running = zero
    for p in range(X.starts[i], X.starts[i + 1]):
        running = fma(load_like(zero, by_feature[X.columns[p]], c), X.values[p], running)
    return running


@inline
def _screen(X: Compressed, i: int, by_feature: Matrix, norms: Vector, shrink: float, values: Vector) -> float:
    """Store shrink |c|^2 - 2 x . c for every centre, and return the least."""
    whole, least = len(norms) - len(norms) % WIDE, splat(math.inf)
    for c in range(0, whole, WIDE):
        store(values, c, _dot(X, i, by_feature, c, splat_wide(0.0)))
    for c in range(whole, len(norms), LANES):
        store(values, c, _dot(X, i, by_feature, c, splat(0.0)))
    for c in range(0, len(norms), LANES):
        value = load(norms, c) * shrink - 2 * load(values, c)
        store(values, c, value)
        least = minimum(value, least)
    return smallest(least)


@kernel
def search_sparse(
    X: Compressed, centers: Centers, by_feature: Matrix, norms: Vector, labels: Labels, values: Vector
) -> None:
    """`by_feature` is the centres' transpose, and the `norms` are padded with inf to a whole Vec.

    `values` is scratch.
    """
    n, d = len(X.starts) - 1, len(by_feature)
    for i in range(n):
        for p in range(X.starts[min(i + 2, n)], X.starts[min(i + 3, n)]):
            for c in range(0, min(len(norms), 16 * LINE), LINE):
                prefetch(by_feature[X.columns[p]], c)
        count, length = X.starts[i + 1] - X.starts[i], _squared_length(X, i)
        error = (count + 8) * EPSILON + 2 * (d + 8) * _EPSILON_64
        least, label = _screen(X, i, by_feature, norms, 1 - error, values), 0
        for c in range(0, len(norms), LANES):
            for offset in lanes_where(load(values, c) == least):
                label = c + offset
        reach = least + 2 * error * (centers.norms[label] + length) + (count + 8) * TINY
        rivals = 0
        for c in range(0, len(norms), LANES):
            rivals += count_bits(lane_bits(load(values, c) <= reach))
        nearest = math.inf
        for c in range(0, len(norms) if rivals > 1 else 0, LANES):
            for offset in lanes_where(load(values, c) <= reach):
                squared = _distance_to(X, i, centers, c + offset)
                if squared < nearest:
                    nearest, label = squared, c + offset
        labels[i] = label


@kernel
def own_sparse_distances(X: Compressed, centers: Centers, labels: Labels, squared: Vector) -> None:
    for i in range(len(labels)):
        c, shared, gaps = labels[i], 0.0, 0.0
        for p in range(X.starts[i], X.starts[i + 1]):
            value = centers.rows[c, X.columns[p]]
            shared, gaps = shared + value * value, gaps + (X.values[p] - value) * (X.values[p] - value)
        distance = gaps + (centers.norms[c] - shared)
        squared[i] = distance if distance > _CANCELLED * centers.norms[c] else _distance_to(X, i, centers, c)


@kernel
def distances_to_few(
    X: Compressed, lengths: Doubles, centers: Centers, places: Labels, by_place: Matrix, out: Matrix
) -> None:
    """A row of `out` takes a row's squared distance to each centre, given its squared length.

    Column j of the centres is by_place[places[j]], whose last row is their norms. Both are padded.
    """
    k = len(centers.norms)
    for i in range(len(lengths)):
        for c in range(0, k, LANES):
            dots = splat(0.0)
            for p in range(X.starts[i], X.starts[i + 1]):
                dots = fma(load(by_place[places[X.columns[p]]], c), X.values[p], dots)
            distances = load(by_place[len(by_place) - 1], c) + lengths[i] - 2 * dots
            store_first(out[i], c, k - c, distances)
            for offset in lanes_where((distances <= _CANCELLED * lengths[i]) & (lane_numbers() < k - c)):
                out[i, c + offset] = _distance_to(X, i, centers, c + offset)


@kernel
def try_each(distances: Matrix, closest: Doubles, weights: Doubles | None, potentials: Doubles) -> None:
    """Add what the rows' weighted `closest` would sum to, were each column's centre added."""
    for first in range(0, len(closest), MAX_WIDE):
        for c in range(0, distances.shape[1], LANES):
            running = splat(0.0)
            for i in range(first, min(first + MAX_WIDE, len(closest))):
                running = fma(
                    minimum(load_padded(distances[i], c), closest[i]), weight_at(weights, i), running
                )
            add_to(potentials, c, running)


@inline
def _add_sparse_row(X: Compressed, i: int, weight: float, c: int, sums: Sums) -> None:
    for p in range(X.starts[i], X.starts[i + 1]):
        add_exactly(sums.high[c], sums.low[c], X.columns[p], weight * X.values[p])
    add_exactly(sums.high[c], sums.low[c], sums.high.shape[1] - 1, weight)
    sums.sizes[c] += 1 if weight > 0 else -1


@kernel
def move_sparse_rows(
    X: Compressed, weights: Doubles | None, summed: Labels, labels: Labels, sums: Sums
) -> int:
    """As `move_rows`."""
    count = 0
    for i in range(len(X.starts) - 1):
        if summed[i] != labels[i]:
            if summed[i] >= 0:
                _add_sparse_row(X, i, -weight_at(weights, i), summed[i], sums)
            _add_sparse_row(X, i, weight_at(weights, i), labels[i], sums)
            summed[i], count = labels[i], count + 1
    return count
