"""Minimum spanning trees: of plain distances for single linkage, or with cores for HDBSCAN."""

import math

import numpy as np

from .._geometry.distances import Distances, pair_cost
from .._geometry.graph import owners_of
from .._geometry.kernels.formulas import Formula, finish_each
from .._geometry.kernels.graph import Graph
from .._geometry.layout import as_columns
from .._geometry.metrics import Metric
from .._geometry.plan import spans_by_boruvka, tree_for_boruvka
from .._kernels.language import MAX_WIDE
from .._kernels.union_find import mark_joining_pairs
from .._runtime.buffers import Array
from .._runtime.meter import advance, part
from .._runtime.pool import LONGEST_RANGE, slices_of
from .agglomerate import joined, new_edges, shortest_first
from .boruvka import Forest
from .kernels import prim
from .kernels.merges import Edges

# The share of the work that the first lists take, for progress.
FIRST_LISTS_SHARE = 0.6
# A point's first list holds the point itself too.
_FIRST_LIST = 5


def spanning_tree(metric: Metric, X: Array) -> Edges:
    """The edges, shortest first."""
    points = metric.prepare(X, "X")
    if spans_by_boruvka(*points.shape):
        forest = Forest(tree_for_boruvka(metric, points), _FIRST_LIST)
        with part(FIRST_LISTS_SHARE):
            forest.list_nearest(np.arange(len(points)), roughly=True)
        with part(1):
            edges = forest.span()
    else:
        edges = grow_by_prim(metric.formula, points, np.zeros(len(points)))
    finish_each(metric.formula, edges.heights)
    return shortest_first(edges)


def edges_of(graph: Graph) -> Edges:
    """Of an undirected graph, each once."""
    owners = owners_of(graph)
    is_first = owners < graph.indices
    return Edges(owners[is_first], graph.indices[is_first], graph.distances[is_first])


def some_of(edges: Edges, picks: Array) -> Edges:
    return Edges(*(field[picks] for field in edges))


def without_cycles(n: int, *parts: Edges) -> Edges:
    """Kruskal's algorithm: the edges, in the order given, that join rows which were still apart."""
    edges = joined(*parts)
    joins = np.empty(len(edges.heights), bool)
    mark_joining_pairs(np.arange(n), edges.first, edges.second, joins)
    return some_of(edges, joins)


def grow_by_prim(formula: Formula, points: Array, cores: Array) -> Edges:
    """Heights, like the `cores`, are measures."""
    n, d = points.shape
    fringe = prim.Fringe(
        columns=as_columns(points, MAX_WIDE),
        rows=np.arange(n),
        cores=np.append(cores, np.zeros(MAX_WIDE)),
        measures=np.full(n + MAX_WIDE, np.inf),
        sources=np.zeros(n + MAX_WIDE),
    )
    edges, step = new_edges(n), math.ceil(LONGEST_RANGE / (2 * n * pair_cost(formula, points)))
    for some in slices_of(n - 1, step):
        prim.grow_prim(formula, fringe, edges, some.start, some.stop, np.empty(d))
        advance((some.stop - some.start) / n)
    return edges


def grow_in_matrix(distances: Distances, cores: Array, nudge: float = 0.0) -> Edges:
    """Prim's algorithm, which reads each row once. Each edge gains a `nudge` times its plain distance."""
    n, newest = distances.n, 0
    outside = np.arange(1, n)
    lengths, sources = np.full(n - 1, np.inf), np.zeros(n - 1, np.int64)
    for count in range(n - 1, 0, -1):
        row = distances.rows(slice(newest, newest + 1))[0]
        newest = prim.add_from_row(row, newest, cores, nudge, outside[:count], lengths, sources)
        advance(1 / n)
    return Edges(sources, outside, lengths)
