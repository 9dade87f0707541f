"""The Hopkins statistic.

B. Hopkins and J. Skellam, "A new method for determining the type of distribution of plant
individuals", Annals of Botany, 1954; for d dimensions, G. Cross and A. Jain, 1982.
"""

import math
from typing import Any

import numpy as np

from .._geometry.metrics import MetricName
from .._neighbors.lookups import PointLookup
from .._neighbors.queries import nearest, nearest_center
from .._runtime.buffers import Array
from .._runtime.inputs import MAGNITUDE_LIMITS, as_points
from .._runtime.options import Random, Seed, as_cluster_count, as_generator
from .._runtime.results import Result, public_result
from .._runtime.settings import job

_FEWEST_SIMULATED = 100
_EUCLIDEAN = MetricName("euclidean")


@public_result
class Hopkins(Result):
    """`statistic` is near 1 for clustered rows, 0.5 for random ones, and lower for regular ones.
    `p_value` is the chance of rows so close together under uniformity."""

    statistic: float
    p_value: float
    n_samples: int


@job
def hopkins(X: Any, *, n_samples: int | None = None, rng: Seed = None) -> Hopkins:
    """Test whether the rows cluster more than uniform points in their bounding box would.

    The statistic is U / (U + W). U sums the distances from uniform points to the nearest row, W
    those from sampled rows to the nearest other row, each to the power of the number of columns
    that vary.

    The p-value is from a rank test, since the statistic's classic Beta law fails near the box's faces,
    where in many dimensions most points are. Some rows are set aside. If the rows are uniform, these
    lie no nearer to the others than fresh uniform points do.

    Parameters
    ----------
    X : array_like of shape (n, d)
    n_samples : int, optional
        Points of each kind. The default is a tenth of the rows, and at most 1,000.
    rng
        As everywhere in fastmix.
    """
    # A stream of its own: if X was simulated from the same seed, the "uniform" points would be X.
    X, generator = as_points(X), np.random.default_rng(as_generator(rng).integers(2**63))
    n = len(X)
    m = min(math.ceil(n / 10), 1000) if n_samples is None else as_cluster_count(n_samples, n, "n_samples")
    low, high = X.min(axis=0), X.max(axis=0)
    if not (power := np.count_nonzero(high > low)):
        raise ValueError("all rows of X are equal, so the Hopkins statistic is undefined")
    uniform = generator.uniform(low, high, (m, X.shape[1])).astype(X.dtype)
    queries = np.concatenate([uniform, X[generator.choice(n, m, replace=False)]])
    distances = nearest(PointLookup(X, queries, _EUCLIDEAN), 2).distances.astype(np.float64)
    gaps = np.stack([distances[:m, 0], distances[m:, 1]])  # A sampled row finds itself first.
    if not gaps.any():
        raise ValueError(f"the rows of X differ too little for {X.dtype} to place points between them")
    empty, occupied = ((gaps / gaps.max()) ** power).sum(axis=1)
    statistic = float(empty / (empty + occupied))
    return Hopkins(statistic, _p_value(X, low, high, min(m, n // 2), generator), m)


def _p_value(X: Array, low: Array, high: Array, m: int, rng: Random) -> float:
    """Wilcoxon's rank-sum test of m rows against simulated ones, in its normal form."""
    (n, d), simulated = X.shape, max(m, _FEWEST_SIMULATED)
    set_aside = np.zeros(n, bool)
    set_aside[rng.choice(n, m, replace=False)] = True
    # Uniform rows stop short of their box by one gap at each end.
    margin = (high.astype(np.float64) - low) / (n - 1)
    largest = MAGNITUDE_LIMITS[X.itemsize][1] * 0.999
    uniform = rng.uniform(low - margin, high + margin, (simulated, d)).clip(-largest, largest).astype(X.dtype)
    _, distances = nearest_center(np.concatenate([X[set_aside], uniform]), X[~set_aside], _EUCLIDEAN)
    of_rows, of_uniform = distances[:m], np.sort(distances[m:])
    # The pairs in which the row is the farther out; a tie counts half.
    farther = sum(of_uniform.searchsorted(of_rows, side).sum() for side in ("left", "right")) / 2
    deviation = math.sqrt(m * simulated * (m + simulated + 1) / 12)
    return math.erfc((m * simulated / 2 - farther - 0.5) / deviation / math.sqrt(2)) / 2
