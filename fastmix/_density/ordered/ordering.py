"""Put rows in the order of OPTICS.

The plain way measures each row that it visits against all. But each step takes the shortest way out of the
visited rows, and that is either a pair within one of its two core distances, or as short as an edge of the
spanning tree under mutual reachability. So those few pairs give the same order, but for tied distances.
"""

import numpy as np

from ..._geometry.distances import Distances
from ..._geometry.given import computed_among
from ..._geometry.graph import graph_of_edges
from ..._geometry.kernels.graph import Graph
from ..._geometry.metrics import MetricName
from ..._hierarchy.kernels.merges import Edges
from ..._kernels.tournament import Tournament, play_all
from ..._neighbors.lookups import PointLookup
from ..._neighbors.queries import nearest
from ..._plans.paths import Method
from ..._runtime.buffers import Array
from ..._runtime.meter import advance, part
from ..._runtime.pool import row_ranges
from ..reachability import Measurable, cores_in_graph, cores_in_matrix, span_rows
from .kernels.visits import Visits, visit_by_row, visit_in_graph

# With longer lists than this, their memory would dwarf the rows'.
_MOST_LISTED = 256
# In nanoseconds for each pair of the graph.
_PAIR_COST = 30
# Of the whole job, for progress.
_TREE_SHARE, _LISTS_SHARE = 0.5, 0.3


def visit_all(data: Measurable, name: MetricName, min_samples: int, max_eps: float) -> Visits:
    if isinstance(data, Graph):
        return _in_graph(data, cores_in_graph(data, None, min_samples), max_eps)
    if not isinstance(data, Distances):
        rows = data.astype(np.float64, copy=False)
        if Method.SPARSE_OPTICS.is_taken(min_samples <= _MOST_LISTED):
            return _in_graph(*_telling_pairs(rows, name, min_samples), max_eps)
        data = computed_among(rows, name)
    return _in_matrix(data, min_samples, max_eps)


def _telling_pairs(rows: Array, name: MetricName, min_samples: int) -> tuple[Graph, Array]:
    """And the core distances. Where the tree overstates a distance, the lists have that pair too."""
    with part(_TREE_SHARE):
        tree, cores, lists = span_rows(rows, name, None, min_samples, keeps_lists=True)
    if lists is None:
        with part(_LISTS_SHARE):
            near = nearest(PointLookup(rows, None, name), min_samples - 1)
        lists = Edges(np.arange(len(rows)).repeat(min_samples - 1), near.indices, near.distances)
    return graph_of_edges(len(rows), *map(np.append, lists, tree)), cores


def _in_graph(graph: Graph, cores: Array, max_eps: float) -> Visits:
    n, visits = len(cores), _unvisited(cores, max_eps)
    waiting = Tournament(np.full(n, np.inf), np.arange(n), np.empty(2 * n, np.int64))
    play_all(waiting)
    with part(1):
        for steps in row_ranges(n, _PAIR_COST * (1 + len(graph.indices) / n), 1):
            visit_in_graph(visits, steps.start, steps.stop, graph, waiting)
            advance((steps.stop - steps.start) / n)
    return visits


def _in_matrix(distances: Distances, min_samples: int, max_eps: float) -> Visits:
    visits, row = _unvisited(cores_in_matrix(distances, None, min_samples), max_eps), 0
    with part(1):
        for step in range(distances.n):
            row = visit_by_row(visits, step, row, distances.rows(slice(row, row + 1))[0])
            advance(1 / distances.n)
    return visits


def _unvisited(cores: Array, max_eps: float) -> Visits:
    n, cores = len(cores), np.where(cores <= max_eps, cores, np.inf)
    return Visits(
        np.empty(n, np.int64), cores, np.full(n, np.inf), np.full(n, -1), np.zeros(n, bool), max_eps
    )
