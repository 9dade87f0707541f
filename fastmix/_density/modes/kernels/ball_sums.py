"""Sum the points within a ball around each query, with a convoy of queries in the lanes.

Leaves of a k-d tree that lie wholly inside a ball are added at once. A leaf's sum is made the same way
whether it is added whole or point by point, and leaves are added in one order. So equal sets of points give
equal bits, whatever other queries share the convoy.
"""

from typing import NamedTuple

from ...._geometry.kernels.convoy import Boxes
from ...._kernels.blocks import transpose_block
from ...._kernels.language import *
from ...._kernels.tiles import add_square, squared_one

# The columns that are summed together. The terms are padded to a multiple of this.
TERMS_AT_ONCE = 4


class Summable(NamedTuple):
    """The `points` in tree order, the `terms` that each adds to a sum, and the sums of each leaf."""

    boxes: Boxes
    points: Matrix
    terms: Matrix
    leaf_sums: Matrix


@float64_kernel
def sum_leaves(tree: Summable) -> None:
    """`leaf_sums` starts at 0."""
    for leaf in range(len(tree.leaf_sums)):
        node = tree.boxes.first_leaf + leaf
        for i in range(tree.boxes.starts[node], tree.boxes.stops[node]):
            for j in range(tree.terms.shape[1]):
                tree.leaf_sums[leaf, j] += tree.terms[i, j]


@inline
def _squares_to_box(boxes: Boxes, node: int, block: Matrix) -> tuple[Wide, Wide]:
    """To its nearest point, and to its furthest."""
    near, far = splat_wide(0.0), splat_wide(0.0)
    for j in range(len(block)):
        x = load_wide(block[j], 0)
        below, above = boxes.lower[j, node] - x, x - boxes.upper[j, node]
        near = add_square(maximum(maximum(below, above), 0.0), near)
        far = add_square(minimum(below, above), far)
    return near, far


@inline
def _add_whole(tree: Summable, node: int, is_inside: Wide, sums: Matrix) -> None:
    first, stop = node, node + 1
    while first < tree.boxes.first_leaf:
        first, stop = 2 * first, 2 * stop
    for j in range(0, len(sums), TERMS_AT_ONCE):
        running = [load_wide(sums[j + t], 0) for t in unrolled(4)]
        for leaf in range(first - tree.boxes.first_leaf, stop - tree.boxes.first_leaf):
            for t in unrolled(4):
                running[t] = fma(is_inside, tree.leaf_sums[leaf, j + t], running[t])
        for t in unrolled(4):
            store(sums[j + t], 0, running[t])


@inline
def _add_points(
    tree: Summable, leaf: int, block: Matrix, limit: float, are_inside: Matrix, sums: Matrix
) -> None:
    start, stop = tree.boxes.starts[leaf], tree.boxes.stops[leaf]
    for i in range(start, stop):
        store(are_inside[i - start], 0, where(squared_one(block, 0, tree.points[i]) <= limit, 1.0, 0.0))
    for j in range(0, len(sums), TERMS_AT_ONCE):
        running = [splat_wide(0.0) for _ in unrolled(4)]
        for i in range(start, stop):
            is_inside = load_wide(are_inside[i - start], 0)
            for t in unrolled(4):
                running[t] = fma(is_inside, tree.terms[i, j + t], running[t])
        for t in unrolled(4):
            store(sums[j + t], 0, load_wide(sums[j + t], 0) + running[t])


@float64_kernel
def sum_within(
    tree: Summable,
    queries: Matrix,
    limit: float,
    out: Matrix,
    block: Matrix,
    are_inside: Matrix,
    sums: Matrix,
) -> None:
    """Of the points within the squared distance `limit`. `are_inside` has a row for each point of a leaf."""
    for first in range(0, len(queries), WIDE):
        convoy, node = queries[first : min(first + WIDE, len(queries))], 1
        transpose_block(convoy, block)
        for j in range(len(sums)):
            store(sums[j], 0, splat_wide(0.0))
        while node > 0:
            near, far = _squares_to_box(tree.boxes, node, block)
            if lane_bits((near <= limit) & (far > limit)) == 0:
                if lane_bits(far <= limit) != 0:
                    _add_whole(tree, node, where(far <= limit, splat_wide(1.0), 0.0), sums)
            elif node >= tree.boxes.first_leaf:
                _add_points(tree, node, block, limit, are_inside, sums)
            else:
                node *= 2
                continue
            node >>= lowest_bit(node + 1)  # Up to the first ancestor that is a left child,
            node += int(node > 0)  # and over to its sibling.
        for q in range(len(convoy)):
            for j in range(out.shape[1]):
                out[first + q, j] = sums[j, q]
