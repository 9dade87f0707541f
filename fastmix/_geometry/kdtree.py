"""Search prepared rows with a k-d tree."""

from collections.abc import Callable

import numpy as np

from .._kernels.heaps import Heaps
from .._kernels.language import MAX_LANES, MAX_WIDE
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array, aligned_zeros, part_of
from .._runtime.meter import advance
from .._runtime.pool import row_ranges, run_adaptively, run_each
from .kernels import tree_search
from .kernels.counting import Counting, limits_in_tree
from .kernels.formulas import Formula
from .kernels.kdtree import Tree, fit_boxes, split_below
from .kernels.tree_walk import FANOUT, Walk
from .layout import as_columns

MAX_TREE_ROWS = 2**31
_LEAF_POINTS = 40
# A subtree of this many values is built by one thread, in its cache.
_SUBTREE_VALUES = 2**17
# Sorting queries pays only if there are many, and the points do not stay in cache anyway.
_FEWEST_SORTED_QUERIES, _CACHED_BYTES = 2**12, 2**21


class TreeSearch:
    """A `NeighborSearch`."""

    def __init__(self, formula: Formula, points: Array) -> None:
        self.formula, self.points, self.tree = formula, points, build_tree(points)

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, picks: Array | None = None) -> None:
        order = self._order(queries) if picks is None else picks
        self._walk_over(
            len(order),
            lambda part, walk: tree_search.nearest_in_tree(
                self.tree, self.formula, queries, order[part], skip_self, heaps, walk
            ),
        )

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        order, masses = self._order(queries), np.empty(len(queries))
        sorted_weights = part_of(weights, self.tree.order)

        def weigh(part: slice, walk: Walk) -> None:
            tree_search.weigh_in_tree(
                self.tree, self.formula, queries, order[part], limit, sorted_weights, enough, masses, walk
            )

        self._walk_over(len(queries), weigh)
        return masses

    def limits_for(self, rows: Array, weights: Array | None, enough: float) -> Array:
        """The least measure within which each of these of its own points has `enough` weight."""
        n, order, guess = len(self.points), self.tree.order, np.inf
        picks, limits, sorted_weights = order[np.isin(order, rows)], np.empty(n), part_of(weights, order)

        def count(part: slice, walk: Walk) -> None:
            nonlocal guess
            work = Counting(
                self.formula,
                sorted_weights,
                enough,
                np.empty((2, n + (self.tree.first_leaf + 1) * MAX_LANES)),
            )
            guess = limits_in_tree(self.tree, work, self.points, picks[part], guess, limits, walk)

        self._walk_over(len(picks), count)
        return limits[rows]

    def components(self, limit: float) -> Array:
        n = len(self.points)
        parents, united = np.arange(n), np.zeros(2 * self.tree.first_leaf, bool)

        def link(part: slice, walk: Walk) -> None:
            tree_search.link_in_tree(
                self.tree, self.formula, self.points, part.start, part.stop, limit, parents, united, walk
            )

        self._walk_over(n, link)
        point_at_roots(parents)
        groups = np.empty_like(parents)
        groups[self.tree.order] = parents
        return groups

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        order, sorted_labels = self._order(queries), labels[self.tree.order]

        def lower(part: slice, walk: Walk) -> None:
            tree_search.lowest_label_in_tree(
                self.tree, self.formula, queries, order[part], limit, sorted_labels, lowest, walk
            )

        self._walk_over(len(queries), lower)

    def _new_walk(self) -> Walk:
        levels = self.tree.first_leaf.bit_length() // 4 + 2  # The last row is spare.
        return Walk(np.zeros(levels, np.int64), aligned_zeros((levels, FANOUT), self.points.dtype))

    def _walk_over(self, n: int, task: Callable[[slice, Walk], None]) -> None:
        # A query may touch one leaf or all of them, so only the clock can size the ranges.
        worst_query_nanoseconds = min(self.points.size * 0.3, 1e5) + 1000

        def run(part: slice) -> None:
            task(part, self._new_walk())
            advance((part.stop - part.start) / max(n, 1))

        run_adaptively(run, n, worst_query_nanoseconds)

    def _order(self, queries: Array) -> Array:
        """An order in which successive queries meet the same parts of the tree."""
        assert queries.shape[1] == self.points.shape[1]
        if queries is self.points:
            return self.tree.order
        if self.points.nbytes < _CACHED_BYTES or len(queries) < _FEWEST_SORTED_QUERIES:
            return np.arange(len(queries))
        return near_order(queries)


def near_order(rows: Array) -> Array:
    """An order in which successive rows mostly lie near each other."""
    return _split_tree(rows, _LEAF_POINTS).order


def build_tree(points: Array, leaf_points: int = _LEAF_POINTS) -> Tree:
    """A leaf holds from about half of `leaf_points` to about that many."""
    tree = _split_tree(points, leaf_points)
    leaves, leaf_nanoseconds = tree.first_leaf, leaf_points * (points.shape[1] + 1.0)
    run_each(
        lambda part: fit_boxes(tree, leaves + part.start, leaves + part.stop),
        row_ranges(leaves, leaf_nanoseconds),
    )
    fit_boxes(tree, 1, leaves)
    return tree


def _split_tree(points: Array, leaf_points: int) -> Tree:
    """Without its boxes."""
    n, d = points.shape
    if n >= MAX_TREE_ROWS:
        raise ValueError(f"a k-d tree holds fewer than 2**31 rows, not {n:,}")
    depth = ((n - 1) // leaf_points).bit_length()
    nodes = max(2 << depth, 2 * FANOUT)
    starts, stops, lowest_row = np.zeros((3, nodes), np.int64)
    stops[1] = n
    lower, upper = aligned_zeros((2, d, nodes + MAX_LANES), points.dtype)
    tree = Tree(
        as_columns(points, MAX_WIDE), np.arange(n), starts, stops, lower, upper, lowest_row, 1 << depth
    )

    def split_level(level: int, levels: int) -> None:
        def split(node: int) -> None:
            sample, moves = np.empty(32, points.dtype), np.empty((2, 256), np.int32)
            split_below(tree, node, levels, sample, moves)

        run_each(split, range(1 << level, 2 << level))

    top = min(depth, (n * (d + 1) // _SUBTREE_VALUES).bit_length())
    for level in range(top):
        split_level(level, 1)
    split_level(top, depth - top)
    return tree
