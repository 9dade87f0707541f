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
    """The outcome of `hopkins`, the test of whether rows cluster at all.

    Attributes
    ----------
    statistic : float
        Near 1 for clustered rows, near 0.5 for uniformly random ones, and lower for evenly spaced ones.
    p_value : float
        The chance that uniformly random rows would lie this close together. A small value is evidence that
        the rows are not uniform.
    n_samples : int
        The number of sampled rows, and of uniform points, behind the statistic.
    """

    statistic: float
    p_value: float
    n_samples: int


@job
def hopkins(X: Any, *, n_samples: int | None = None, rng: Seed = None) -> Hopkins:
    """Test whether the rows cluster more than uniform points in their bounding box would.

    Run it before clustering, to see whether there is anything to find. It detects any uneven density, so a
    single round blob counts as clustered too.

    The statistic is U / (U + W). U sums the distances from uniform points to their nearest row. W sums the
    distances from sampled rows to their nearest other row. Each distance is first raised to the power of the
    number of columns that vary.

    The p-value does not use the statistic's classic Beta distribution. That fails near the faces of the box,
    where in many dimensions most points are. Instead, some rows are set aside. If the rows are uniform, these
    lie no nearer to the others than fresh uniform points do, and a rank test checks that.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    n_samples : int, optional
        How many rows to sample, and how many uniform points to draw. It may be at most n. The default is a
        tenth of the rows, and at most 1,000.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.

    Returns
    -------
    Hopkins
        `statistic` is near 1 for clustered rows, near 0.5 for random ones, and lower for evenly spaced ones.
        A small `p_value` is evidence that the rows are not uniform.

    References
    ----------
    Hopkins, B. and Skellam, J. (1954). A new method for determining the type of distribution of plant
    individuals. Annals of Botany.

    For more than two columns: Cross, G. and Jain, A. (1982). Measurement of clustering tendency. Theory and
    Application of Digital Control.

    Examples
    --------
    >>> import numpy as np
    >>> import fastmix as fm
    >>> X = np.random.default_rng(0).normal(size=(400, 2))
    >>> X[200:] += 20
    >>> test = fm.hopkins(X, rng=0)
    >>> test.statistic > 0.9, test.p_value < 0.001
    (True, True)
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
