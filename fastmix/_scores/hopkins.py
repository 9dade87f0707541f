"""The Hopkins statistic.

B. Hopkins and J. Skellam, "A new method for determining the type of distribution of plant
individuals", Annals of Botany, 1954; for d dimensions, G. Cross and A. Jain, 1982.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._neighbors import knn
from .._runtime.inputs import as_points
from .._runtime.options import Seed, as_cluster_count, as_generator
from .._runtime.results import Result
from .._runtime.settings import job


@dataclass(frozen=True, repr=False, eq=False)
class Hopkins(Result):
    """`statistic` is near 1 for clustered rows, 0.5 for random ones, and lower for regular ones.
    `p_value` is the chance of one so high under uniformity, by Beta(`n_samples`, `n_samples`)."""

    statistic: float
    p_value: float
    n_samples: int


@job
def hopkins(X: Any, *, n_samples: int | None = None, rng: Seed = None) -> Hopkins:
    """Test whether the rows cluster more than uniform points in their bounding box would.

    The statistic is U / (U + W). U sums the distances from uniform points to the nearest row, W
    those from sampled rows to the nearest other row, each to the power of the number of columns
    that vary.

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
    distances = knn(
        X, np.concatenate([uniform, X[generator.choice(n, m, replace=False)]]), 2
    ).distances.astype(np.float64)
    nearest = np.stack([distances[:m, 0], distances[m:, 1]])  # A sampled row finds itself first.
    if not nearest.any():
        raise ValueError(f"the rows of X differ too little for {X.dtype} to place points between them")
    empty, occupied = ((nearest / nearest.max()) ** power).sum(axis=1)
    statistic = float(empty / (empty + occupied))
    return Hopkins(statistic, _beta_tail(m, statistic, float(occupied / (empty + occupied))), m)


def _beta_tail(m: int, x: float, complement: float) -> float:
    """P(Beta(m, m) > x), which is the chance of fewer than m successes in 2m - 1 trials."""
    if x == 0 or complement == 0:
        return float(x == 0)
    successes, trials = np.arange(m), 2 * m - 1
    log_ways = np.concatenate([[0], np.log((trials - successes[:-1]) / successes[1:]).cumsum()])
    return min(
        1.0,
        float(np.exp(log_ways + successes * math.log(x) + (trials - successes) * math.log(complement)).sum()),
    )
