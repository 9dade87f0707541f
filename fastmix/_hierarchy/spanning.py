"""Single linkage as a minimum spanning tree."""

import math

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._geometry.distances import pair_cost
from .._geometry.kdtree import TreeSearch
from .._geometry.layout import as_columns
from .._geometry.metrics import Metric
from .._kernels import spanning
from .._kernels.formulas import PLAIN, Formula
from .._kernels.heaps import NOBODY, Heaps
from .._kernels.merges import Edges
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each
from .agglomerate import new_edges

_NEIGHBORS = 4


def spanning_tree(metric: Metric, X: Array) -> Edges:
    """The edges, shortest first."""
    points = metric.prepare(X, "X")
    n, d = points.shape
    edges = (
        _boruvka(metric.formula, points)
        if metric.has_boxes and n > 600 * 1.8 ** min(d, 100)
        else _prim(metric.formula, points)
    )
    order = edges.heights.argsort()
    return Edges(*(array[order] for array in edges))


def _prim(formula: Formula, points: Array) -> Edges:
    n, d = points.shape
    fringe = spanning.Fringe(
        as_columns(points, MAX_WIDE), np.arange(n), np.full(n + MAX_WIDE, np.inf), np.zeros(n + MAX_WIDE)
    )
    edges, step = new_edges(n), math.ceil(LONGEST_RANGE / (2 * n * pair_cost(formula, points)))
    for start in range(0, n - 1, step):
        spanning.grow_prim(formula, fringe, edges, start, min(start + step, n - 1), np.empty(d))
    return edges


def _boruvka(formula: Formula, points: Array) -> Edges:
    """Each round joins every set to its nearest. A few neighbours, found once, settle most sets."""
    n = len(points)
    search, order = TreeSearch(formula._replace(ending=PLAIN, divisor=1.0), points).renumbered()
    tree = search.tree
    heaps = Heaps(
        np.arange(n + 1) * _NEIGHBORS, np.full(n * _NEIGHBORS, np.inf), np.full(n * _NEIGHBORS, NOBODY)
    )
    search.nearest(search.points, True, heaps)
    neighbors, measures = heaps.indices.reshape(n, -1), heaps.distances.reshape(n, -1)
    forest = spanning.Forest(
        sets=np.arange(n),
        measures=measures[:, 0].copy(),
        targets=neighbors[:, 0].copy(),
        shortest=np.full(n, np.inf),
        exits=np.full(n, -1),
        node_sets=np.empty(2 * tree.first_leaf, np.int64),
    )

    def search_for_exits(rows: slice) -> None:
        spanning.search_for_exits(
            tree, formula, search.points, forest, rows.start, rows.stop, search.new_walk()
        )

    edges, done = new_edges(n), 0
    while done < n - 1:
        run_each(
            lambda rows: spanning.consult_neighbors(forest, neighbors, measures, rows.start, rows.stop),
            row_ranges(n, 10),
        )
        spanning.find_exits(forest)
        if done:
            spanning.label_nodes(tree, forest)
            run_each(search_for_exits, row_ranges(n, 50.0 * 2 ** points.shape[1]))
            spanning.find_exits(forest)
        done = spanning.take_exits(formula, forest, edges, done)
        point_at_roots(forest.sets)
    return Edges(order[edges.first], order[edges.second], edges.heights)
