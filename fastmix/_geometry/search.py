"""Choose between the tree and the scan, which give the same answers."""

from .._runtime.buffers import Array
from .._runtime.options import as_choice
from .kdtree import TreeSearch
from .metrics import Metric
from .scan import ScanSearch

Search = TreeSearch | ScanSearch


def as_algorithm(algorithm: str) -> str:
    return as_choice(algorithm, "algorithm", ("auto", "tree", "brute"))


def wants_tree(algorithm: str, metric: Metric, points: Array, n_queries: float) -> bool:
    if algorithm == "tree" and not metric.has_boxes:
        raise ValueError("algorithm='tree' cannot serve jaccard, hamming, kl or alpha; use 'auto'")
    if algorithm != "auto":
        return algorithm == "tree"
    # A tree prunes little until there are some points in every orthant.
    n, d = points.shape
    return metric.has_boxes and n_queries >= 128 and n >= 64 * 1.8 ** min(d, 100)


def search_of(
    algorithm: str, metric: Metric, points: Array, n_queries: float, limit: float | None = None
) -> Search:
    if wants_tree(algorithm, metric, points, n_queries):
        return TreeSearch(metric.formula, points)
    return ScanSearch(metric.formula, points, limit)
