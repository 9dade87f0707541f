"""Flat clusters from a dendrogram."""

from typing import Any

import numpy as np

from .._geometry.groups import as_numbered
from .._runtime.buffers import Array
from .._runtime.inputs import as_reals, largest_magnitude
from .._runtime.options import as_cluster_count, as_number
from .._runtime.settings import job
from .kernels.dendrogram import cut_linkage


@job
def cut_tree(Z: Any, k: int | None = None, *, height: float | None = None) -> Array:
    """Label the rows by cutting a hierarchy of clusters, into k clusters or at a height.

    Give exactly one of `k` and `height`.

    Parameters
    ----------
    Z : array_like of shape (n - 1, 4)
        The merges of n rows, in SciPy's linkage format, as `linkage` returns them.
    k : int, optional
        The number of clusters. The last k - 1 merges are undone. That gives exactly k clusters, even where
        merges tie in height or a later one is lower than an earlier one.
    height : float, optional
        Keep the largest clusters within which no merge is higher than this.

    Returns
    -------
    ndarray of shape (n,), int32
        Each row's cluster. Clusters are numbered from 0, in the order of their first rows.

    Examples
    --------
    >>> import fastmix as fm
    >>> Z = fm.linkage([[0], [1], [5], [20]], "single")
    >>> fm.cut_tree(Z, 2).tolist()
    [0, 0, 0, 1]
    >>> fm.cut_tree(Z, height=2).tolist()
    [0, 0, 1, 2]
    """
    if (k is None) == (height is None):
        raise ValueError("give exactly one of k and height")
    Z = as_reals(Z, "Z", np.float64)
    children, n = _children(Z), len(Z) + 1
    if height is None:
        made = np.arange(n - 1) < n - as_cluster_count(k, n)
    else:
        made = Z[:, 2] <= as_number(height, "height", finite=False)
    tops = np.arange(2 * n - 1)
    cut_linkage(children, made, tops)
    return as_numbered(tops[:n])[0]


def _children(Z: Array) -> Array:
    if Z.ndim != 2 or Z.shape[1] != 4:
        raise ValueError(f"Z must be a linkage matrix of shape (n - 1, 4), not {Z.shape}")
    is_unbridged = (np.inf == Z) & (np.arange(4) == 2)  # The height at which the pieces of a graph join.
    largest_magnitude(np.where(is_unbridged, 0, Z), "Z")
    pairs, n = Z[:, :2], len(Z) + 1
    unknown = (pairs != np.floor(pairs)) | (pairs < 0) | (pairs >= np.arange(n, 2 * n - 1)[:, None])
    if unknown.any():
        raise ValueError(f"row {unknown.any(axis=1).argmax()} of Z merges a cluster that does not exist yet")
    children = pairs.astype(np.int64, order="C")
    if (uses := np.bincount(children.ravel(), minlength=1)).max() > 1:
        raise ValueError(f"Z merges cluster {uses.argmax()} more than once")
    if (Z[:, 2] < 0).any():
        raise ValueError(f"row {Z[:, 2].argmin()} of Z has a negative height")
    return children
