"""Find nearest centres a leaf of a k-d tree at a time, among the few that can win in its box.

T. Kanungo and others, "An efficient k-means clustering algorithm: analysis and implementation",
IEEE Transactions on Pattern Analysis and Machine Intelligence, 2002.
"""

import math

from ...._geometry.kernels.kdtree import Tree
from ...._kernels.language import *
from ...._kernels.screen import exact_distance, rounding
from ...._kernels.tiles import add_square, squared_one
from .nearest_center import rank


@inline
def _list_candidates(tree: Tree, leaf: int, columns: Matrix, rival: Vector, candidates: Labels) -> int:
    """Leave out each centre that loses to `rival` even in the corner that suits it best."""
    d, k, diagonal, count = len(rival), len(candidates), 0.0, 0
    for j in range(d):
        diagonal += (tree.upper[j, leaf] - tree.lower[j, leaf]) * (tree.upper[j, leaf] - tree.lower[j, leaf])
    # The margin must outweigh the rounding of distances anywhere in the box, not only in the corner.
    slack = 8 * rounding(d) * diagonal + d * TINY
    for c in range(0, k, WIDE):
        to_center = to_rival = splat_wide(0.0)
        for j in range(d):
            center = load_wide(columns[j], c)
            corner = where(center > rival[j], tree.upper[j, leaf], tree.lower[j, leaf])
            to_center = add_square(corner - center, to_center)
            to_rival = add_square(corner - rival[j], to_rival)
        may_win = to_center <= fma(to_rival, 1 + 4 * rounding(d), slack)
        for offset in lanes_where(may_win & (lane_numbers_wide() < k - c)):
            candidates[count] = c + offset
            count += 1
    return count


@inline
def _likely_nearest(tree: Tree, i: int, centers: Matrix, candidates: Labels) -> tuple[Wide, int]:
    """The labels of a Wide of points, and a bit for each that is too close to call."""
    label, d = splat_wide(candidates[0]), centers.shape[1]
    if len(candidates) == 1:
        return label, 0
    best = second = splat_wide(math.inf)
    for p in range(len(candidates)):
        squared = squared_one(tree.columns, i, centers[candidates[p]])
        label, best, second = rank(squared, candidates[p], label, best, second)
    return label, lane_bits(second <= fma(best, 1 + 4 * rounding(d), d * TINY))


@inline
def _exact_nearest(row: Vector, centers: Matrix, candidates: Labels) -> int:
    nearest, least = 0, math.inf
    for p in range(len(candidates)):
        squared = exact_distance(row, centers[candidates[p]])
        if squared < least:
            nearest, least = candidates[p], squared
    return nearest


@kernel
def relabel_leaves(
    X: Matrix,
    tree: Tree,
    start: int,
    stop: int,
    centers: Matrix,
    columns: Matrix,
    sorted_labels: Labels,
    labels: Labels,
    candidates: Labels,
    spare: Vector,
) -> None:
    """Update `labels`, and their padded copy in tree order, for the rows in leaves start to stop.

    `columns` holds the centres transposed and padded, and `candidates` has room for all of them.
    """
    for leaf in range(tree.first_leaf + start, tree.first_leaf + stop):
        first, last = tree.starts[leaf], tree.stops[leaf]
        rival = centers[sorted_labels[(first + last) // 2]]
        listed = candidates[: _list_candidates(tree, leaf, columns, rival, candidates)]
        for i in range(first, last, WIDE):
            label, close_calls = _likely_nearest(tree, i, centers, listed)
            changed = lane_bits(label != load_wide(sorted_labels, i))
            store(spare, 0, label)
            for offset in lanes_where((changed | close_calls) & lane_bits(lane_numbers_wide() < last - i)):
                row, nearest = tree.order[i + offset], int(spare[offset])
                if (close_calls >> offset) & 1 != 0:
                    nearest = _exact_nearest(X[row], centers, listed)
                sorted_labels[i + offset] = labels[row] = nearest
