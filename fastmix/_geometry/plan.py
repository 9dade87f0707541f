"""Choose how to search points for neighbours. Every shortcut gives the same neighbours and distances.

    The nearest of many queries, a few each      convoys           ConvoyTree
      sums of six or more squares                rough-lists         by float32 dot products
    All the points within a limit of each other
      very few points                            small-dbscan      one kernel
      up to three columns                        grid              GridSearch, in `_density`
      some columns that hold most variance       guided-scan       GuidedSearch
    HDBSCAN's core distances, of many rows each  counted-cores     TreeSearch, with no heaps
    Anything else
      many points for their columns              tree              TreeSearch
      otherwise                                                    ScanSearch
        a few queries                            few-queries         with points in the lanes
        sums of six or more squares              screen              by the codes that `screen/plan.py` picks
    A spanning tree of many points               boruvka           ConvoyTree; otherwise Prim's algorithm
      wide rows that boxes do not part           sifted-edges        SiftedLists, by the screen
      sums of six or more squares                rough-edges         by float32 dot products

The first line that applies is taken. The last three are methods, as they may join tied points by other edges.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._kernels.heaps import Heaps
from .._plans.paths import Method, Path, Shortcut
from .._runtime.buffers import Array
from .._runtime.loading import cached_property
from .._runtime.meter import part
from .distances import pair_cost
from .guided import GuidedSearch
from .kdtree import TreeSearch, build_tree
from .kernels.formulas import SQUARES, Formula
from .kernels.kdtree import Tree
from .kernels.scan import CHUNK
from .layout import scattered_rows
from .metrics import Metric
from .scan import FEW_QUERIES, ScanSearch
from .screen.shift import middle_group
from .search import NeighborSearch, Search
from .shortlists import LONGEST_LIST, MOST_FLOAT32_POINTS, ConvoyTree
from .sifted_lists import SiftedLists

T = TypeVar("T")

# A tree must answer this many queries to repay its building.
_FEWEST_TREE_QUERIES = 128
# In up to this many features a lone query's walk is short, so only a crowd of them gains by convoys.
_FEW_FEATURES = 8
_FEWEST_CROWD, _FEWEST_CONVOY_QUERIES, _MOST_CONVOY_FEATURES = 256, 2000, 64
# In points times neighbours. With less, as for the nearest of some centres, sorting the queries costs more
# than their search.
_LEAST_CONVOY_WORK = 1500
_FEWEST_GUIDED_POINTS, _FEWEST_GUIDED_FEATURES = 8000, 6
# Below this many features, a dot product saves too little over measuring.
_FEWEST_SCREENED_FEATURES = 6
# For a query that wants more than this share of the points, it is quicker to measure them all.
_MOST_SCREENED_SHARE = 0.025
# A tree of wide rows is tried on so many of them. It is no quicker than the screen if a query opens more than
# this share of its leaves.
_BOXED_ROWS, _MOST_OPENED_SHARE = 2048, 0.6
# Filling one place of a large heap takes as long as a lone query takes to measure this many cells.
_CELLS_A_HEAP_PLACE = 1500
# In nanoseconds: up to this, measuring every pair is quicker than setting up any search.
_SMALL_DBSCAN_WORK = 1e6


class Searches:
    """The searches of some prepared points, each built when it is first needed."""

    def __init__(self, algorithm: str, metric: Metric, points: Array, n_queries: float) -> None:
        _require_boxes(algorithm, metric)
        self.formula, self.points = metric.formula, points
        self._algorithm, self._metric, self._n_queries = algorithm, metric, n_queries
        self._plain: NeighborSearch | None = None

    @property
    def plain(self) -> NeighborSearch:
        """The tree or the scan."""
        self._plain = self._plain or _search_of(self._algorithm, self._metric, self.points, self._n_queries)
        return self._plain

    def among(self, rows: Array, n_queries: float) -> "Searches":
        """Of only some of the points."""
        return Searches(self._algorithm, self._metric, self.points[rows], n_queries)

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, k: int | None) -> None:
        """As in `NeighborSearch`. `k` is given if each heap has that many places, and no radius."""
        assert queries.shape[1] == self.points.shape[1] and len(heaps.indptr) == len(queries) + 1
        if k and self._goes_by_convoy(len(queries), k):
            self._nearest_by_convoy(queries, skip_self, heaps, k)
        elif not isinstance(search := self.plain, ScanSearch):
            search.nearest(queries, skip_self, heaps)
        elif not skip_self and Shortcut.FEW_QUERIES.is_taken(len(queries) <= FEW_QUERIES):
            search.nearest_to_few(queries, heaps)
        elif Shortcut.SCREEN.is_allowed(search.share_wanted(heaps) < _MOST_SCREENED_SHARE):
            search.nearest(queries, skip_self, heaps)
        else:
            search.nearest_by_measures(queries, skip_self, heaps, np.arange(len(queries)))

    def _goes_by_convoy(self, n_queries: int, k: int) -> bool:
        n, may_use_tree = len(self.points), self._algorithm != "brute" and self._metric.has_boxes
        # A list may hold the query itself, and two points past those wanted.
        lists_fit = k + 3 <= min(LONGEST_LIST, n) and n <= MOST_FLOAT32_POINTS
        if not (may_use_tree and lists_fit and n_queries):
            return False
        return Shortcut.CONVOYS.is_taken(_convoys_pay(self.formula, self.points, n_queries, k))

    def _nearest_by_convoy(self, queries: Array, skip_self: bool, heaps: Heaps, k: int) -> None:
        """The tree or the scan settles the ties."""
        unsettled = self._convoys.fill_heaps(None if queries is self.points else queries, skip_self, heaps, k)
        if len(unsettled):
            # A few queries would not repay building another tree.
            search = self._plain or _search_of("auto", self._metric, self.points, len(unsettled))
            with part(1):
                search.nearest(queries, skip_self, heaps, unsettled)

    @cached_property
    def _convoys(self) -> ConvoyTree:
        return _convoy_tree(self._metric, self.points, Shortcut.ROUGH_LISTS)


def bulk_search_of(algorithm: str, metric: Metric, points: Array) -> Search:
    """For about as many queries as there are points, all within one limit."""
    if algorithm == "auto" and metric.has_boxes and Shortcut.GUIDED_SCAN.is_taken(_guide_pays(points)):
        tree = build_tree(points, 2 * CHUNK)
        scan = _scan_of(metric.formula, points.take(tree.order, axis=0), tree)
        return GuidedSearch(points, tree, scan)
    return _search_of(algorithm, metric, points, len(points))


def searches_in_blocks(algorithm: str, d: int) -> bool:
    """Whether rows can be searched a block at a time at little cost, since no tree would serve them."""
    return algorithm == "brute" or (algorithm == "auto" and d > _MOST_CONVOY_FEATURES)


def clusters_at_once(algorithm: str, formula: Formula, points: Array) -> bool:
    """Whether one kernel should do all of DBSCAN."""
    work = len(points) ** 2 * pair_cost(formula, points)
    return algorithm == "auto" and Shortcut.SMALL_DBSCAN.is_taken(work <= _SMALL_DBSCAN_WORK)


def grid_for(algorithm: str, make_lattice: Callable[[], T | None]) -> T | None:
    """DBSCAN's grid pays wherever it applies, which is where there is a lattice."""
    return Shortcut.GRID.tried(True, make_lattice) if algorithm == "auto" else None


def counts_cores(metric: Metric, points: Array, min_samples: int) -> bool:
    """Whether to find core distances by counting in a tree, and not from heaps of the nearest points."""
    n, d = points.shape
    pays = min_samples > LONGEST_LIST - 2 and (
        _tree_prunes(n, d) or n * d < _CELLS_A_HEAP_PLACE * min_samples
    )
    return metric.has_boxes and Shortcut.COUNTED_CORES.is_taken(pays)


def spans_by_boruvka(n: int, d: int) -> bool:
    """Even where a tree prunes little, its searches share cache and threads, and Prim's cannot."""
    return Method.BORUVKA.is_taken(n > (2500 if d < 32 else 800))


def tree_for_boruvka(metric: Metric, points: Array) -> ConvoyTree | SiftedLists:
    n, d = points.shape
    may_sift = metric.formula.terms == SQUARES and n <= MOST_FLOAT32_POINTS
    if may_sift and Method.SIFTED_EDGES.is_taken(d > _MOST_CONVOY_FEATURES and not _boxes_prune(points)):
        return SiftedLists(points)
    return _convoy_tree(metric, points, Method.ROUGH_EDGES)


def _convoy_tree(metric: Metric, points: Array, rough: Path) -> ConvoyTree:
    roughly = metric.formula.terms == SQUARES and rough.is_taken(points.shape[1] >= _FEWEST_SCREENED_FEATURES)
    return ConvoyTree(metric.formula, points, metric.has_boxes, roughly)


def _search_of(algorithm: str, metric: Metric, points: Array, n_queries: float) -> NeighborSearch:
    _require_boxes(algorithm, metric)
    pays = n_queries >= _FEWEST_TREE_QUERIES and _tree_prunes(*points.shape)
    if algorithm == "tree" or (algorithm == "auto" and metric.has_boxes and Shortcut.TREE.is_taken(pays)):
        return TreeSearch(metric.formula, points)
    return _scan_of(metric.formula, points)


def _tree_prunes(n: int, d: int) -> bool:
    """It prunes little until there are some points in every orthant."""
    return bool(n >= 64 * 1.8 ** min(d, 100))


def _scan_of(formula: Formula, points: Array, tree: Tree | None = None) -> ScanSearch:
    is_wide = points.shape[1] >= _FEWEST_SCREENED_FEATURES
    return ScanSearch(formula, points, formula.terms == SQUARES and Shortcut.SCREEN.is_taken(is_wide), tree)


def _require_boxes(algorithm: str, metric: Metric) -> None:
    if algorithm == "tree" and not metric.has_boxes:
        raise ValueError(
            "algorithm='tree' cannot serve jaccard, hamming, gower, dtw, kl or alpha; use 'auto'"
        )


def _boxes_prune(points: Array) -> bool:
    """Whether most leaves of a sample's tree are further from a row than the nearest rows of its own leaf."""
    sample = scattered_rows(points, _BOXED_ROWS)
    tree, shares = build_tree(sample, _BOXED_ROWS // 64), []
    leaves = slice(tree.first_leaf, 2 * tree.first_leaf)
    for start, stop in zip(tree.starts[leaves][::4], tree.stops[leaves][::4], strict=True):
        rows = sample[tree.order[start:stop]]
        row, squares = rows[0, :, None], np.sort(((rows - rows[0]) ** 2).sum(axis=1))
        gaps = row - np.clip(row, tree.lower[:, leaves], tree.upper[:, leaves])
        shares.append(((gaps**2).sum(axis=0) <= squares[:4].max()).mean())
    return bool(np.mean(shares) < _MOST_OPENED_SHARE)


def _guide_pays(points: Array) -> bool:
    n, d = points.shape
    return n >= _FEWEST_GUIDED_POINTS and d >= _FEWEST_GUIDED_FEATURES and _has_telling_columns(points)


def _convoys_pay(formula: Formula, points: Array, n_queries: int, k: int) -> bool:
    n, d = points.shape
    if d > _MOST_CONVOY_FEATURES or n * k < _LEAST_CONVOY_WORK:
        return False
    is_crowd = n_queries >= max(n / 4, _FEWEST_CROWD)
    if d <= _FEW_FEATURES:
        return is_crowd
    gains_lanes = formula.terms == SQUARES and points.itemsize == 8
    are_many = is_crowd or n_queries >= max(n / 32, _FEWEST_CONVOY_QUERIES)
    return are_many and (gains_lanes or _has_telling_columns(points))


def _has_telling_columns(points: Array) -> bool:
    """Whether the few columns that a tree gets to split hold much of the variance, as in most real tables."""
    sample = points[:: len(points) // 256 + 1]
    return _vary_in_few_columns(sample) or _vary_in_few_columns(middle_group(sample))


def _vary_in_few_columns(rows: Array) -> bool:
    variances = np.sort(rows.var(axis=0, dtype=np.float64))
    return bool(variances[-_FEW_FEATURES:].sum() >= 0.4 * variances.sum() > 0)
