"""Single linkage as a minimum spanning tree."""

import math

import numpy as np

from .._geometry.distances import pair_cost
from .._geometry.kdtree import build_tree
from .._geometry.kernels.formulas import Formula
from .._geometry.layout import as_columns
from .._geometry.metrics import Metric
from .._kernels.language import MAX_WIDE
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each, slices_of
from .agglomerate import new_edges
from .kernels import boruvka, prim
from .kernels.boruvka import LISTED
from .kernels.merges import Edges

# In nanoseconds for each point.
_CONSULTING_COST = 10


def spanning_tree(metric: Metric, X: Array) -> Edges:
    """The edges, shortest first."""
    points = metric.prepare(X, "X")
    grow = _boruvka if metric.has_boxes and _tree_pays(*points.shape) else _prim
    edges = grow(metric.formula, points)
    order = edges.heights.argsort()
    return Edges(edges.first[order], edges.second[order], edges.heights[order])


def _tree_pays(n: int, d: int) -> bool:
    """Even where a tree prunes little, its searches share cache and threads, and Prim's cannot."""
    if d > 64 or n <= min(1500 + 800 * d, 10_000):
        return False
    # But a search that meets every point cannot be interrupted, so it must be short.
    return n * d <= 2**25 or n > 600 * 1.8**d


def _prim(formula: Formula, points: Array) -> Edges:
    n, d = points.shape
    fringe = prim.Fringe(
        as_columns(points, MAX_WIDE), np.arange(n), np.full(n + MAX_WIDE, np.inf), np.zeros(n + MAX_WIDE)
    )
    edges, step = new_edges(n), math.ceil(LONGEST_RANGE / (2 * n * pair_cost(formula, points)))
    for part in slices_of(n - 1, step):
        prim.grow_prim(formula, fringe, edges, part.start, part.stop, np.empty(d))
    return edges


def _boruvka(formula: Formula, points: Array) -> Edges:
    (n, d), tree = points.shape, build_tree(points)
    points = points.take(tree.order, axis=0)
    forest = boruvka.Forest(
        sets=np.arange(n),
        listed=np.empty((n, LISTED), np.int64),
        listed_measures=np.empty((n, LISTED)),
        measures=np.zeros(n),
        targets=np.full(n, -1),
        shortest=np.full(n, np.inf),
        exits=np.full(n, -1),
        node_sets=np.empty(2 * tree.first_leaf, np.int64),
    )

    def search_for_exits(rows: slice) -> None:
        boruvka.search_for_exits(tree, formula, points, forest, rows.start, rows.stop, _seekers(d))

    # A search meets about twice as many points for each feature, up to all of them.
    search_nanoseconds = min(25.0 * 2**d, n * pair_cost(formula, points))
    edges, done = new_edges(n), 0
    while done < n - 1:
        run_each(
            lambda rows: boruvka.consult_lists(forest, rows.start, rows.stop), row_ranges(n, _CONSULTING_COST)
        )
        boruvka.find_exits(forest)
        boruvka.label_nodes(tree, forest)
        run_each(search_for_exits, row_ranges(n, search_nanoseconds, 32))
        boruvka.find_exits(forest)
        done = boruvka.take_exits(formula, forest, edges, done)
        point_at_roots(forest.sets)
    return Edges(tree.order[edges.first], tree.order[edges.second], edges.heights)


def _seekers(d: int) -> boruvka.Seekers:
    block, sets, listed, measures = (aligned_zeros((rows, MAX_WIDE)) for rows in (d, 1, LISTED, LISTED))
    return boruvka.Seekers(
        np.empty(MAX_WIDE, np.int64), block, sets[0], listed, measures, np.empty(64, np.int64)
    )
