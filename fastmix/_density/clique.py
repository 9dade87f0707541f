"""CLIQUE: clusters that are dense in some of the columns.

R. Agrawal, J. Gehrke, D. Gunopulos and P. Raghavan, "Automatic subspace clustering of high
dimensional data for data mining applications", SIGMOD 1998.
"""

import itertools
from collections.abc import Iterator
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from .._geometry.groups import as_numbered
from .._kernels.union_find import join_pairs, point_at_roots
from .._runtime.buffers import Array
from .._runtime.frames import Names, remembers_names
from .._runtime.inputs import as_points
from .._runtime.machine import require_memory
from .._runtime.options import as_count, as_number
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .._runtime.summary_table import Table

Dims = tuple[int, ...]


@public_result
class SubspaceCluster(Result):
    """One cluster that `clique` found: dense cells of one subspace, connected through shared faces.

    Attributes
    ----------
    dims : tuple of int
        The columns that span the subspace.
    cells : ndarray of shape (cells, len(dims)), int64
        Each cell's interval in each of these columns, counted from 0.
    members : ndarray, int64
        The rows in those cells, in rising order.
    bounds : ndarray of shape (len(dims), 2)
        The lower and upper edge of the box around the cells, in the data's units.
    """

    dims: Dims
    cells: Array
    members: Array
    bounds: Array


@public_result
class CliqueResult(Result):
    """The clusters that `clique` found, in all subspaces. A row may be in several, or in none.

    Attributes
    ----------
    clusters : tuple of SubspaceCluster
        Those with the fewest columns come first.
    edges : ndarray of shape (d, intervals + 1)
        The grid. Interval i of column j runs from `edges[j, i]` up to `edges[j, i + 1]`, and only the last
        interval includes its upper edge.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame.
    """

    clusters: tuple[SubspaceCluster, ...]
    edges: Array = field(repr=False)
    feature_names: Names = field(default=None, repr=False)

    def _headline(self) -> str:
        subspaces = counted(len({cluster.dims for cluster in self.clusters}), "subspace")
        return (
            f"{counted(len(self.clusters), 'cluster')} in {subspaces} of {counted(len(self.edges), 'column')}"
        )

    def _tables(self) -> list[Table]:
        """Clusters of more columns come first, since the others are mostly their shadows."""
        sizes = np.array([len(cluster.members) for cluster in self.clusters], np.int64)
        n_dims = np.array([len(cluster.dims) for cluster in self.clusters], np.int64)
        order = np.lexsort((-sizes, -n_dims))
        sides = np.full((len(order), len(self.edges)), "", object)
        for row, place in zip(sides, order, strict=True):
            cluster = self.clusters[place]
            row[list(cluster.dims)] = [_as_range(low, high) for low, high in cluster.bounds.tolist()]
        return [Table("bounds", {"cluster": order, "size": sizes[order]}, sides, self.feature_names)]

    def _notes(self) -> list[str]:
        return [] if self.clusters else ["No cell is dense. Lower threshold, or use fewer intervals."]


class _Dense(NamedTuple):
    """A subspace's dense cells, the rows that lie in them, and each such row's cell."""

    cells: Array
    rows: Array
    row_cells: Array


@job
@remembers_names
def clique(
    X: Any, intervals: int, threshold: float, *, max_dims: int | None = None, max_subspaces: int = 20_000
) -> CliqueResult:
    """Find clusters that are dense in only some of the columns, by CLIQUE.

    It lays a grid over the data and finds the dense cells of each single column, then of each pair of columns
    that both have some, and so on upward. Dense cells that share a face form a cluster. Choose it when the
    columns that matter differ from cluster to cluster. A cluster is also reported in each subset of its
    columns, so the clusters overlap, and there are no labels.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers.
    intervals : int
        Each column's range is cut into this many equal parts. Constant columns are left out.
    threshold : float
        A cell is dense if it holds more than this share of the rows. It is at least 0, and below 1.
    max_dims : int, optional
        The most columns in a subspace. By default there is no limit.
    max_subspaces : int, default 20000
        A search that would try more subspaces than this is refused, since their number can double with
        each further column.

    Returns
    -------
    CliqueResult
        Each of its `clusters` has its columns in `dims`, its rows in `members`, and a box in `bounds`.

    References
    ----------
    Agrawal, R., Gehrke, J., Gunopulos, D. and Raghavan, P. (1998). Automatic subspace clustering of high
    dimensional data for data mining applications. SIGMOD.

    Examples
    --------
    Four rows are close in the first column, and the second column is spread evenly.

    >>> import fastmix as fm
    >>> X = [[0, 0], [1, 3], [1, 6], [2, 9], [5, 1], [9, 4]]
    >>> (cluster,) = fm.clique(X, 3, 0.5).clusters
    >>> cluster.dims, cluster.members.tolist(), cluster.bounds.tolist()
    ((0,), [0, 1, 2, 3], [[0.0, 3.0]])
    """
    X = as_points(X)
    n, d = X.shape
    intervals, max_subspaces = as_count(intervals, "intervals"), as_count(max_subspaces, "max_subspaces")
    if (threshold := as_number(threshold, "threshold")) >= 1:
        raise ValueError(f"threshold is a share of the rows and must be below 1, not {threshold}")
    max_dims = d if max_dims is None else as_count(max_dims, "max_dims")
    require_memory(8 * d * (intervals + n), "The grid", "use fewer intervals")
    edges = np.linspace(
        X.min(axis=0).astype(np.float64), X.max(axis=0).astype(np.float64), intervals + 1
    ).T.copy()
    bins = [cuts[1:-1].searchsorted(column, side="right") for cuts, column in zip(edges, X.T, strict=True)]

    level: dict[Dims, _Dense] = {(): _Dense(np.zeros((1, 0), np.int64), np.arange(n), np.zeros(n, np.int64))}
    found: dict[Dims, _Dense] = {}
    candidates: list[Dims] = [(j,) for j in range(d) if edges[j, 0] < edges[j, -1]]
    tried = 0
    while candidates and len(candidates[0]) <= max_dims:
        if (tried := tried + len(candidates)) > max_subspaces:
            raise ValueError(
                f"more than {max_subspaces:,} subspaces are candidates; "
                f"set max_dims={max(len(candidates[0]) - 1, 1)}, "
                "or raise threshold or max_subspaces"
            )
        level = dict(_dense_subspaces(candidates, level, bins, intervals, threshold))
        found |= level
        candidates = list(itertools.islice(_apriori(level), max_subspaces + 1))
    return CliqueResult(
        tuple(c for dims, dense in found.items() for c in _clusters(dims, dense, edges)), edges
    )


def _dense_subspaces(
    candidates: list[Dims], below: dict[Dims, _Dense], bins: list[Array], intervals: int, threshold: float
) -> Iterator[tuple[Dims, _Dense]]:
    """A cell can be dense only inside a dense cell of one column fewer, so only those rows count."""
    for dims in candidates:
        parent, column = below[dims[:-1]], bins[dims[-1]]
        require_memory(32 * len(parent.rows), "The next subspace", "lower max_dims, or raise threshold")
        keys = parent.row_cells * intervals + column[parent.rows]
        if len(parent.cells) * intervals <= 4 * len(keys):
            counts = np.bincount(keys)
            occupied = np.arange(len(counts))
        else:
            occupied, keys, counts = np.unique(keys, return_inverse=True, return_counts=True)
        dense = counts / len(column) > threshold
        if dense.any():
            inside = dense[keys]
            cells = np.column_stack([parent.cells[occupied[dense] // intervals], occupied[dense] % intervals])
            yield dims, _Dense(cells, parent.rows[inside], (dense.cumsum() - 1)[keys[inside]])


def _apriori(level: dict[Dims, _Dense]) -> Iterator[Dims]:
    """The subspaces of one more column, all of whose projections have dense cells."""
    for _, siblings in itertools.groupby(level, key=lambda dims: dims[:-1]):
        for first, second in itertools.combinations(siblings, 2):
            dims = first + second[-1:]
            if all(projection in level for projection in itertools.combinations(dims, len(first))):
                yield dims


def _clusters(dims: Dims, dense: _Dense, edges: Array) -> Iterator[SubspaceCluster]:
    parents = np.arange(len(dense.cells))
    join_pairs(parents, *_touching(dense.cells))
    point_at_roots(parents)
    labels, _ = as_numbered(parents)
    cells, cell_spans = _grouped(dense.cells, labels)
    rows, row_spans = _grouped(dense.rows, labels[dense.row_cells])
    starts = [span.start for span in cell_spans]
    corners = np.stack([np.minimum.reduceat(cells, starts), np.maximum.reduceat(cells, starts) + 1], axis=2)
    for own, members, bounds in zip(
        cell_spans, row_spans, edges[np.array(dims)[:, None], corners], strict=True
    ):
        yield SubspaceCluster(dims, cells[own], rows[members], bounds)


def _touching(cells: Array) -> Array:
    """The pairs of cells that share a face, as two rows."""
    if len(cells) <= 32:
        return np.array(np.nonzero(np.abs(cells[:, None] - cells).sum(axis=2) == 1))
    pairs = []
    for axis in range(cells.shape[1]):
        # Sorted with this axis last, cells that share a face across it are adjacent.
        order = np.lexsort(np.roll(cells, -axis, axis=1).T)
        adjacent = np.abs(np.diff(cells[order], axis=0)).sum(axis=1) == 1
        pairs.append([order[:-1][adjacent], order[1:][adjacent]])
    return np.hstack(pairs)


def _grouped(items: Array, labels: Array) -> tuple[Array, list[slice]]:
    ends = [0, *np.bincount(labels).cumsum().tolist()]
    return items[labels.argsort(kind="stable")], [slice(*span) for span in itertools.pairwise(ends)]


def _as_range(low: float, high: float) -> str:
    """To four digits, or as many more as it takes to tell the ends apart."""
    digits = next((n for n in range(4, 17) if f"{low:.{n - 1}g}" != f"{high:.{n - 1}g}"), 17)
    return " to ".join(repr(float(f"{end:.{digits}g}")).removesuffix(".0") for end in (low, high))
