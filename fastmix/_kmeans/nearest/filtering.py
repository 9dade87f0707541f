"""Relabel rows of few features through a k-d tree, which is built once for many moves."""

import numpy as np

from ..._geometry.kdtree import build_tree
from ..._geometry.layout import as_columns
from ..._kernels.language import MAX_WIDE
from ..._plans.rates import cost_of_products
from ..._runtime.buffers import Array
from ..._runtime.compact import DenseRows
from ..._runtime.pool import row_ranges, run_each
from .kernels.filtering import relabel_leaves

_LEAF_POINTS = 128


class Filter:
    """Keeps `labels` at the nearest centres. After any other write to them, call `reread_labels`."""

    def __init__(self, X: Array, labels: Array) -> None:
        self._X, self._labels, self._tree = X, labels, build_tree(X, _LEAF_POINTS)
        self._sorted_labels = np.zeros(len(X) + MAX_WIDE, np.int32)
        self.reread_labels()

    def reread_labels(self) -> None:
        self._labels.take(self._tree.order, out=self._sorted_labels[: len(self._X)])

    def move_to(self, centers: Array) -> None:
        X, tree, columns = self._X, self._tree, as_columns(centers, MAX_WIDE)
        in_tree_order, labels = self._sorted_labels, self._labels

        def relabel(leaves: slice) -> None:
            candidates, spare = np.empty(len(centers), np.int32), np.empty(MAX_WIDE, X.dtype)
            relabel_leaves(
                X, tree, leaves.start, leaves.stop, centers, columns, in_tree_order, labels, candidates, spare
            )

        run_each(relabel, row_ranges(tree.first_leaf, _LEAF_POINTS * filtering_cost(X, len(centers)), 1))


def building_cost(X: DenseRows) -> float:
    """For each row, to build the tree."""
    return 70 + 15.0 * X.shape[1]


def filtering_cost(X: DenseRows, k: int) -> float:
    """For each row and move. A leaf meets more cells as it grows beside them, and in more dimensions."""
    n, d = X.shape
    candidates = min(k, (1 + 1.5 * (_LEAF_POINTS * k / n) ** (1 / d)) ** d)
    return 4 + cost_of_products(1.75 * (k / 30 + candidates) * (2 * d + 5), X.itemsize)
