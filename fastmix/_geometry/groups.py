"""Turn groups with arbitrary names, or equal rows, into labels."""

import numpy as np

from .._kernels.union_find import number_groups
from .._runtime.buffers import Array


def as_numbered(groups: Array) -> tuple[Array, int]:
    """Labels 0, 1, ... in order of first appearance, and their count. Groups are small integers."""
    labels = np.empty(len(groups), np.int32)
    return labels, number_groups(groups, np.full(groups.max(initial=0) + 1, -1, np.int32), labels)


def distinct_rows(X: Array) -> tuple[Array, Array]:
    """Those of X, sorted, and the place of each row among them. `np.unique` is slow at this."""
    order = _row_order(X)
    ranked, is_new = X[order], np.ones(len(X), bool)
    (ranked[1:] != ranked[:-1]).any(axis=1, out=is_new[1:])
    places = np.empty(len(X), np.int64)
    places[order] = is_new.cumsum() - 1
    return ranked[is_new], places


def _row_order(X: Array) -> Array:
    """As `np.lexsort(X.T)`, which sorts every row by every column, and does not heed Ctrl-C meanwhile."""
    order = X[:, -1].argsort()
    last, is_tied = X[order, -1], np.zeros(len(X), bool)
    is_tied[1:] = last[1:] == last[:-1]
    is_tied[:-1] |= is_tied[1:]
    tied = np.sort(order[is_tied])
    for column in X.T:
        tied = tied[column[tied].argsort(kind="stable")]
    order[is_tied] = tied
    return order
