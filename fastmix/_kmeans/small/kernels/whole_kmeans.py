"""All of k-means in one call, for so few rows that Python would cost more than the work.

After the seeds, the steps are those of `breathing.py` and `lloyd.py`. Distances are by subtraction.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import copy_cells, copy_row, round_up, transpose_block, weight_at
from ...._kernels.language import *
from ...._kernels.room import (
    is_short,
    open_room,
    take_block,
    take_double_matrix,
    take_doubles,
    take_labels,
    take_matrix,
    take_vector,
)
from ...._kernels.screen import exact_distance
from ...._kernels.tiles import squared_four, squared_one
from .whole_seeding import ServedRows, draw_seeds, inertia_of

# A breath adds up to this many centres. One that gains less than this share makes the next one shallower.
FIRST_DEPTH, WORTHWHILE_GAIN = 5, 1e-4
STEPS_A_BREATH = 2


class Recipe(NamedTuple):
    """There is one of the `uniforms` for the first seed, so many `trials` for each other one, and FIRST_DEPTH
    for each of the `breaths`. Lloyd's algorithm then has `max_iter` steps."""

    k: int
    trials: int
    breaths: int
    max_iter: int
    uniforms: Doubles


class _Clustering(NamedTuple):
    """The rows, and as a `block` with `weights` that are 0 in the spare lanes. Each row has a label, and its
    squared distances from the nearest centre and from the second nearest. Each cluster has a size, a mass,
    and `sums` of its rows' offsets from the first row."""

    X: Matrix
    block: Matrix
    weights: Vector
    labels: Labels
    errors: Vector
    seconds: Vector
    sizes: Labels
    masses: Doubles
    sums: DoubleMatrix


@inline
def _served(work: _Clustering) -> ServedRows:
    return ServedRows(work.X, work.block, work.weights, work.errors)


@inline
def _count_row(work: _Clustering, i: int, c: int, sign: int) -> None:
    weight = sign * work.weights[i]
    work.sizes[c] += sign
    work.masses[c] += weight
    for j in range(work.X.shape[1]):
        work.sums[c, j] += weight * (work.X[i, j] - work.X[0, j])


@helper
def _assign(work: _Clustering, centers: Matrix, spare: Vector) -> int:
    """Give each row to its nearest centre, and count those that moved."""
    moved = 0
    for i in range(0, len(work.X), WIDE):
        least, label = splat_wide(math.inf), splat_wide(0.0)
        for c in range(0, len(centers), 4):
            four = squared_four(work.block, i, centers, c, -1)
            for t in unrolled(4):
                least, label = minimum(four[t], least), where(four[t] < least, float(c + t), label)
        store(work.errors, i, least)
        store(spare, 0, label)
        for offset in lanes_where(
            (label != load_wide(work.labels, i)) & (lane_numbers_wide() < len(work.X) - i)
        ):
            if work.labels[i + offset] >= 0:
                _count_row(work, i + offset, work.labels[i + offset], -1)
            work.labels[i + offset] = int(spare[offset])
            _count_row(work, i + offset, work.labels[i + offset], 1)
            moved += 1
    return moved


@inline
def _refill(work: _Clustering, centers: Matrix) -> bool:
    """Put an empty cluster's centre on the worst-served row, if there is one of each."""
    for c in range(len(centers)):
        if work.sizes[c] == 0:
            worst = 0
            for i in range(len(work.X)):
                worst = i if work.errors[i] > work.errors[worst] else worst
            if work.errors[worst] > 0:
                copy_row(work.X[worst], centers[c])
                return True
    return False


@helper
def _descend(work: _Clustering, centers: Matrix, max_iter: int, spare: Vector) -> float:
    """Lloyd's algorithm from these centres. Returns the inertia."""
    for i in range(len(work.labels)):
        work.labels[i] = -1
    for c in range(len(centers)):
        work.sizes[c], work.masses[c] = 0, 0.0
        for j in range(centers.shape[1]):
            work.sums[c, j] = 0.0
    for step in range(max_iter + 1):
        moved = _assign(work, centers, spare)
        for _ in range(len(centers)):
            if not _refill(work, centers):
                break
            moved += _assign(work, centers, spare)
        if moved == 0 or step == max_iter:
            break
        for c in range(len(centers)):
            for j in range(centers.shape[1] if work.sizes[c] > 0 and work.masses[c] > 0 else 0):
                centers[c, j] = work.X[0, j] + work.sums[c, j] / work.masses[c]
    served = _served(work)
    return inertia_of(served)


@inline
def _sum_by_cluster(work: _Clustering, values: Vector, totals: Doubles) -> None:
    for c in range(len(totals)):
        totals[c] = 0.0
    for i in range(len(work.X)):
        totals[work.labels[i]] += work.weights[i] * values[i]


@inline
def _breathe_in(work: _Clustering, uniforms: Doubles, centers: Matrix, errors: Doubles) -> int:
    """Add a centre on a row of each of the clusters with the largest `errors`. Returns how many there are."""
    count = len(errors)
    for u in range(len(uniforms)):
        worst = 0
        for c in range(len(errors)):
            worst = c if errors[c] > errors[worst] else worst
        if errors[worst] > 0:
            mark, row = uniforms[u] * errors[worst], 0
            for i in range(len(work.X)):
                error = work.weights[i] * work.errors[i] * float(work.labels[i] == worst)
                row, mark = i if error > 0 else row, mark - error
                if mark < 0:
                    break
            copy_row(work.X[row], centers[count])
            errors[worst], count = 0.0, count + 1
    return count


@inline
def _find_utilities(work: _Clustering, centers: Matrix, utilities: Doubles) -> None:
    """What each centre's rows would lose by going to their second choice."""
    for i in range(0, len(work.X), WIDE):
        second, label = splat_wide(math.inf), load_wide(work.labels, i)
        for c in range(len(centers)):
            second = where(label == c, second, minimum(squared_one(work.block, i, centers[c]), second))
        store(work.seconds, i, second - load_wide(work.errors, i))
    _sum_by_cluster(work, work.seconds, utilities)


@inline
def _breathe_out(centers: Matrix, k: int, utilities: Doubles) -> None:
    """Drop the least useful centres, until the first k are left."""
    for last in range(len(centers) - 1, k - 1, -1):
        dropped, neighbor, least = 0, 0, math.inf
        for c in range(last + 1):
            dropped = c if utilities[c] < utilities[dropped] else dropped
        for c in range(last + 1):
            gap = exact_distance(centers[c], centers[dropped])
            if c != dropped and gap < least:
                neighbor, least = c, gap
        utilities[neighbor] = math.inf  # Two close centres each look useless while the other stays.
        copy_row(centers[last], centers[dropped])
        utilities[dropped] = utilities[last]


@helper
def _breathe(
    work: _Clustering, recipe: Recipe, best: Matrix, trial: Matrix, totals: Doubles, spare: Vector
) -> None:
    k, uniforms = recipe.k, recipe.uniforms[1 + (recipe.k - 1) * recipe.trials :]
    depth, inertia = min(FIRST_DEPTH, k, len(work.X) - k), _descend(work, best, STEPS_A_BREATH, spare)
    for breath in range(recipe.breaths):
        if depth <= 0 or inertia == 0:
            return
        copy_cells(best, trial)
        _assign(work, best, spare)
        _sum_by_cluster(work, work.errors, totals[:k])
        count = _breathe_in(work, uniforms[breath * FIRST_DEPTH :][:depth], trial, totals[:k])
        _descend(work, trial[:count], STEPS_A_BREATH, spare)
        _find_utilities(work, trial[:count], totals[:count])
        _breathe_out(trial[:count], k, totals)
        found = _descend(work, trial[:k], STEPS_A_BREATH, spare)
        depth -= int(found > inertia * (1 - WORTHWHILE_GAIN))
        if found < inertia:
            inertia = found
            copy_cells(trial[:k], best)


@float64_kernel_with_room
def whole_kmeans(room: Indices, X: Matrix, weights: Doubles | None, recipe: Recipe, labels: Labels) -> None:
    """The clusters are numbered in the order of their first rows. None is empty if enough rows differ."""
    n, d, most = len(X), X.shape[1], recipe.k + FIRST_DEPTH
    lanes = round_up(n, WIDE)
    open_room(room)
    work = _Clustering(
        X=X,
        block=take_block(room, d, lanes),
        weights=take_vector(room, lanes),
        labels=take_labels(room, lanes),
        errors=take_vector(room, lanes),
        seconds=take_vector(room, lanes),
        sizes=take_labels(room, most),
        masses=take_doubles(room, most),
        sums=take_double_matrix(room, most, d),
    )
    centers, trial = take_matrix(room, recipe.k, d), take_matrix(room, most, d)
    totals, spare, numbers = take_doubles(room, most), take_vector(room, WIDE), take_labels(room, recipe.k)
    if is_short(room):
        return
    transpose_block(X, work.block)
    for i in range(n):
        work.weights[i] = weight_at(weights, i)
    served = _served(work)
    draw_seeds(served, recipe.trials, recipe.uniforms, centers)
    if recipe.breaths > 0 and recipe.k > 1:
        _breathe(work, recipe, centers, trial, totals, spare)
    _descend(work, centers, recipe.max_iter, spare)
    count = 0
    for i in range(n):
        if numbers[work.labels[i]] == 0:
            count += 1
            numbers[work.labels[i]] = count
        labels[i] = numbers[work.labels[i]] - 1
