"""Build a k-d tree. It is complete and implicit: node 1 is the root, and i has children 2i, 2i + 1."""

import math
from typing import NamedTuple

from ..._kernels.language import *

_SAMPLES = 31


class Tree(NamedTuple):
    """Per point, in tree order: `columns` (d, n + MAX_WIDE) and the original row in `order`.
    Per node: its points `starts:stops`, their box (d, nodes), and their lowest original row."""

    columns: Matrix
    order: Indices
    starts: Indices
    stops: Indices
    lower: Matrix
    upper: Matrix
    lowest_row: Indices
    first_leaf: int


@inline
def _widest_axis(columns: Matrix, start: int, stop: int) -> int:
    axis, widest = 0, -1.0
    step = (stop - start) // _SAMPLES + 1
    for j in range(len(columns)):
        low = high = columns[j, stop - 1]
        for i in range(start, stop, step):
            low, high = min(low, columns[j, i]), max(high, columns[j, i])
        if high - low > widest:
            axis, widest = j, high - low
    return axis


@inline
def _pivot(values: Vector, share: float, sample: Vector) -> float:
    """A value with about `share` of `values` below it, judged by ranking a sample."""
    count = min(len(values), _SAMPLES)
    for s in range(_SAMPLES + 1):
        # Golden-ratio steps spread evenly, and fall in step with no period in the data.
        position = s if count == len(values) else ((s + 1) * 40503 % 65536 * len(values)) >> 16
        sample[s] = values[position] if s < count else math.inf
    wanted, pivot = int(share * count), -math.inf
    for s in range(count):
        below = 0
        for i in range(0, _SAMPLES + 1, LANES):
            below += count_bits(lane_bits(load(sample, i) < sample[s]))
        pivot = max(pivot, sample[s] if below <= min(wanted, count - 1) else -math.inf)
    return pivot


@inline
def _swap_pairs(values: Vector | Indices, left: Labels, right: Labels, start: int, count: int) -> None:
    for p in range(count):
        a, b = start + left[p], start + right[p]
        values[a], values[b] = values[b], values[a]


@helper
def _partition(
    tree: Tree, axis: int, start: int, stop: int, pivot: float, inclusive: bool, moves: LabelMatrix
) -> int:
    """Move the points below `pivot` to the front, and return where the others begin.

    Misplaced points are listed a batch at a time, with no branch on the data, and then swapped.
    """
    keys, left, right = tree.columns[axis], moves[0], moves[1]
    middle = start
    for i in range(start, stop, LANES):
        front = load(keys, i) <= pivot if inclusive else load(keys, i) < pivot
        middle += count_bits(lane_bits(front & (lane_numbers() < stop - i)))
    low, high = start, middle
    while low < middle:
        count = 0
        while low < middle and count < len(left) - 1:
            left[count] = low - start
            count += keys[low] > pivot if inclusive else keys[low] >= pivot
            low += 1
        found = 0
        while found < count:
            right[found] = high - start
            found += keys[high] <= pivot if inclusive else keys[high] < pivot
            high += 1
        for j in range(len(tree.columns)):
            _swap_pairs(tree.columns[j], left, right, start, count)
        _swap_pairs(tree.order, left, right, start, count)
    return middle


@helper
def _split(tree: Tree, node: int, sample: Vector, moves: LabelMatrix) -> None:
    """Quickselect along the widest axis, stopping once the cut is near the median."""
    start, stop = tree.starts[node], tree.stops[node]
    axis = _widest_axis(tree.columns, start, stop)
    low, high, cut = start, stop, (start + stop) // 2
    leeway = (stop - start) // 12
    while high - low > 1:
        pivot = _pivot(tree.columns[axis][low:high], (cut - low) / (high - low), sample)
        below = _partition(tree, axis, low, high, pivot, False, moves)
        if abs(below - cut) <= leeway:
            cut = below
            break
        if below > cut:
            high = below
        elif below > low:
            low = below
        else:  # The pivot is the least value, so set its copies aside; the cut may fall among them.
            low = _partition(tree, axis, low, high, pivot, True, moves)
            if low >= cut:
                break
    tree.starts[2 * node], tree.stops[2 * node] = start, cut
    tree.starts[2 * node + 1], tree.stops[2 * node + 1] = cut, stop


@kernel
def split_below(tree: Tree, node: int, levels: int, sample: Vector, moves: LabelMatrix) -> None:
    for level in range(levels):
        for descendant in range(node << level, (node + 1) << level):
            _split(tree, descendant, sample, moves)


@kernel
def fit_boxes(tree: Tree, first: int, stop: int) -> None:
    """Of nodes stop - 1 down to `first`; the children of each must be done before it."""
    for node in range(stop - 1, first - 1, -1):
        if node < tree.first_leaf:
            for j in range(len(tree.columns)):
                tree.lower[j, node] = min(tree.lower[j, 2 * node], tree.lower[j, 2 * node + 1])
                tree.upper[j, node] = max(tree.upper[j, 2 * node], tree.upper[j, 2 * node + 1])
            tree.lowest_row[node] = min(tree.lowest_row[2 * node], tree.lowest_row[2 * node + 1])
            continue
        start, end = tree.starts[node], tree.stops[node]
        for j in range(len(tree.columns)):
            tree.lower[j, node], tree.upper[j, node] = value_range(tree.columns[j], start, end)
        lowest = len(tree.order)
        for i in range(start, end):
            lowest = min(lowest, tree.order[i])
        tree.lowest_row[node] = lowest


@inline
def value_range(values: Vector, start: int, stop: int) -> tuple[float, float]:
    low, high = splat(math.inf), splat(-math.inf)
    for i in range(start, stop, LANES):
        inside = lane_numbers() < stop - i
        low = where(inside, minimum(load(values, i), low), low)
        high = where(inside, maximum(load(values, i), high), high)
    return smallest(low), largest(high)
