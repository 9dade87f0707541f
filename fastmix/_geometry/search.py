"""What every search offers, and the choice among them. It decides the work, and never the answer."""

from typing import Protocol

import numpy as np

from .._kernels.heaps import Heaps
from .._runtime.buffers import Array
from .._runtime.loading import cached_property
from .._runtime.meter import part
from .._runtime.options import as_choice
from .guided import GuidedSearch
from .kdtree import TreeSearch
from .kernels.formulas import SQUARES, Formula
from .metrics import Metric
from .scan import ScanSearch
from .shortlists import LONGEST_LIST, MOST_FLOAT32_POINTS, ConvoyTree

# A tree must answer this many queries to repay its building.
_FEWEST_TREE_QUERIES = 128
# In up to this many features a lone query's walk is short, so only a crowd of them gains by convoys.
_FEW_FEATURES = 8
_FEWEST_CROWD, _FEWEST_CONVOY_QUERIES, _MOST_CONVOY_FEATURES = 256, 2000, 64
# In points times neighbours. With less, as for the nearest of some centres, sorting the queries costs more
# than their search.
_LEAST_CONVOY_WORK = 1500
_FEWEST_GUIDED_POINTS, _FEWEST_GUIDED_FEATURES = 8000, 6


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

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, picks: Array | None = None) -> None:
        """Fill and sort each query's heap, or those of `picks`. With `skip_self`, query i skips point i."""


def as_algorithm(algorithm: str) -> str:
    return as_choice(algorithm, "algorithm", ("auto", "tree", "brute"))


def _require_boxes(algorithm: str, metric: Metric) -> None:
    if algorithm == "tree" and not metric.has_boxes:
        raise ValueError("algorithm='tree' cannot serve jaccard, hamming, gower, kl or alpha; use 'auto'")


def wants_tree(algorithm: str, metric: Metric, points: Array, n_queries: float) -> bool:
    _require_boxes(algorithm, metric)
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


def bulk_search_of(algorithm: str, metric: Metric, points: Array, limit: float) -> Search:
    """For about as many queries as there are points, all within one limit."""
    if algorithm == "auto" and metric.has_boxes and _guide_pays(points):
        return GuidedSearch(metric.formula, points, limit)
    return search_of(algorithm, metric, points, len(points), limit)


def _guide_pays(points: Array) -> bool:
    n, d = points.shape
    return n >= _FEWEST_GUIDED_POINTS and d >= _FEWEST_GUIDED_FEATURES and _has_telling_columns(points)


def _convoys_pay(formula: Formula, points: Array, n_queries: int, k: int) -> bool:
    n, d = points.shape
    # A list may hold the query itself, and two points past those wanted.
    if k + 3 > min(LONGEST_LIST, n) or d > _MOST_CONVOY_FEATURES or n > MOST_FLOAT32_POINTS:
        return False
    if n * k < _LEAST_CONVOY_WORK:
        return False
    is_crowd = n_queries >= max(n / 4, _FEWEST_CROWD)
    if d <= _FEW_FEATURES:
        return is_crowd
    gains_lanes = formula.terms == SQUARES and points.itemsize == 8
    are_many = is_crowd or n_queries >= max(n / 32, _FEWEST_CONVOY_QUERIES)
    return are_many and (gains_lanes or _has_telling_columns(points))


def _has_telling_columns(points: Array) -> bool:
    """Whether the few columns that a tree gets to split hold much of the variance, as in most real tables."""
    variances = np.sort(points[:: len(points) // 256 + 1].var(axis=0, dtype=np.float64))
    return bool(variances[-_FEW_FEATURES:].sum() >= 0.4 * variances.sum())


class Searches:
    """The searches of some prepared points, each built when it is first needed."""

    def __init__(self, algorithm: str, metric: Metric, points: Array, n_queries: float) -> None:
        _require_boxes(algorithm, metric)
        self.formula, self.points = metric.formula, points
        self._algorithm, self._metric, self._n_queries = algorithm, metric, n_queries

    @cached_property
    def plain(self) -> NeighborSearch:
        return search_of(self._algorithm, self._metric, self.points, self._n_queries)

    @cached_property
    def _convoys(self) -> ConvoyTree:
        return ConvoyTree(self.formula, self.points)

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, k: int | None) -> None:
        """Many queries for a few neighbours each go by convoy, and the plain search settles their ties."""
        may_use_tree = self._algorithm != "brute" and self._metric.has_boxes
        if not (k and may_use_tree and _convoys_pay(self.formula, self.points, len(queries), k)):
            return self.plain.nearest(queries, skip_self, heaps)
        unsettled = self._convoys.fill_heaps(None if queries is self.points else queries, skip_self, heaps, k)
        if len(unsettled):
            # A few queries would not repay building another tree.
            search = vars(self).get("plain") or search_of("auto", self._metric, self.points, len(unsettled))
            with part(1):
                search.nearest(queries, skip_self, heaps, unsettled)
