"""Rows that differ only by rounding count as copies, as multiples of a vector do under the cosine."""

import numpy as np

from .._geometry.metrics import Metric
from .._hierarchy.kernels.merges import Edges
from .._kernels.union_find import join_pairs, point_at_roots
from .._runtime.buffers import Array
from .condensed import NEARLY

_LAST_PLACES = 2 * float(np.finfo(np.float64).eps)


def close_twins(
    metric: Metric,
    points: Array,
    edges: Edges,
    cores: Array,
    weights: Array | None,
    min_samples: int,
    noise: float,
) -> None:
    """Set to 0 the measures within each pile of twins that weighs `min_samples`, as they are for copies.

    The cells of twins differ by no more than their last places, or than the `noise` of preparing them.
    """
    if not metric.has_boxes:  # It asks whether cells are equal, or is no sum of their gaps.
        return
    widest = noise + _LAST_PLACES * max(points.max(), -points.min())
    short = np.flatnonzero(edges.heights <= points.shape[1] * max(widest, widest**2))
    if not edges.heights[short].any():
        return
    a, b = points[edges.first[short]], points[edges.second[short]]
    twins = short[(np.abs(a - b) <= noise + _LAST_PLACES * np.abs(a)).all(axis=1)]
    piles = np.arange(len(points))
    join_pairs(piles, edges.first[twins], edges.second[twins])
    point_at_roots(piles)
    is_piled = (np.bincount(piles, weights) >= NEARLY * min_samples)[piles]
    cores[is_piled], edges.heights[twins[is_piled[edges.first[twins]]]] = 0, 0
