"""Tell the bulk of the rows from those that lie far out."""

import numpy as np

from ..._geometry.given import computed_among
from ..._geometry.metrics import MetricName
from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..source import Drawn

# A row is lonely if it must go this many times as far as the median row does to meet a third of an even
# share of the rows. At most a quarter are.
_LONELINESS, _COMPANY, _MOST_LONELY = 2.0, 1 / 3, 0.25
# Rows are measured against this many others in all, and for each component.
_LANDMARKS, _LANDMARKS_EACH = 200, 30


def are_lonely(sample: Drawn, k: int, rng: Random) -> Array:
    X, weights = sample
    low, high = (_quantiles(X.T, weights, share) for share in (0.25, 0.75))
    spreads = np.where(high > low, high - low, np.ptp(X, axis=0))
    points = np.clip((X - low) / np.where(spreads > 0, spreads, 1), -1e100, 1e100)
    everyone, count = np.arange(len(X)), max(_LANDMARKS, _LANDMARKS_EACH * k)
    landmarks = everyone if len(X) <= 2 * count else rng.permutation(len(X))[:count]
    distances = computed_among(points, MetricName("euclidean")).between(everyone, landmarks)
    reaches = _quantiles(distances, weights[landmarks], _COMPANY / k)
    usual, most = (_quantiles(reaches[None], weights, share) for share in (0.5, 1 - _MOST_LONELY))
    return np.asarray(reaches > np.maximum(_LONELINESS * usual, most))


def _quantiles(rows: Array, weights: Array, share: float) -> Array:
    """Of each row, whose cells have these weights."""
    order, each = rows.argsort(axis=1), np.arange(len(rows))
    places = (weights[order].cumsum(axis=1) >= share * weights.sum()).argmax(axis=1)
    return rows[each, order[each, places]]
