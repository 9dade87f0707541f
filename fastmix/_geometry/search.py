"""What every search offers, and the choice between the tree and the scan, which give the same answers."""

from typing import Protocol

from .._kernels.heaps import Heaps
from .._runtime.buffers import Array
from .._runtime.options import as_choice
from .kdtree import TreeSearch
from .kernels.formulas import Formula
from .metrics import Metric
from .scan import ScanSearch

# A tree must answer this many queries to repay its building.
_FEWEST_TREE_QUERIES = 128


class Search(Protocol):
    """Questions about the points within reach of others: all that DBSCAN asks.

    The grid, the tree, the scan and a precomputed matrix each answer them. A `limit` is a measure (see
    `kernels/formulas.py`), and a point is within it if its measure is at most that.
    """

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        """The weight of the points within the limit of each query. It may stop counting at `enough`."""

    def components(self, limit: float) -> Array:
        """A group number for each point, shared by those that a chain of steps within the limit joins."""

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        """Bring each query's entry in `lowest` down to the `labels` of the points within the limit."""


class NeighborSearch(Search, Protocol):
    """A search of prepared `points` that also finds the nearest ones: the tree, or the scan."""

    formula: Formula
    points: Array

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps) -> None:
        """Fill each query's heap, and sort it. With `skip_self`, query i does not meet point i."""


def as_algorithm(algorithm: str) -> str:
    return as_choice(algorithm, "algorithm", ("auto", "tree", "brute"))


def wants_tree(algorithm: str, metric: Metric, points: Array, n_queries: float) -> bool:
    if algorithm == "tree" and not metric.has_boxes:
        raise ValueError("algorithm='tree' cannot serve jaccard, hamming, kl or alpha; use 'auto'")
    if algorithm != "auto":
        return algorithm == "tree"
    # A tree prunes little until there are some points in every orthant.
    n, d = points.shape
    return metric.has_boxes and n_queries >= _FEWEST_TREE_QUERIES and n >= 64 * 1.8 ** min(d, 100)


def search_of(
    algorithm: str, metric: Metric, points: Array, n_queries: float, limit: float | None = None
) -> NeighborSearch:
    if wants_tree(algorithm, metric, points, n_queries):
        return TreeSearch(metric.formula, points)
    return ScanSearch(metric.formula, points, limit)
