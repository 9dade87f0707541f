"""CLARA: PAM on samples, judged on all rows.

L. Kaufman and P. Rousseeuw, "Finding groups in data", 1990, chapter 3.
"""

from typing import Any

import numpy as np

from .._geometry.gower.scale import GowerScale
from .._kmeans.seeding.draws import draw_by_weight
from .._runtime.buffers import Array
from .._runtime.frames import remembers_names
from .._runtime.machine import require_memory
from .._runtime.options import Random, Seed, as_cluster_count, as_count, as_flag, as_generator
from .._runtime.progress import Progress, Reporter, reporting
from .._runtime.settings import job
from .pam import kept_if_worthwhile
from .recenter import recentered
from .result import Dataset, MedoidsResult, NearestMedoids
from .starts import draw_spread
from .swaps import SwapResult, faster_pam

_MAX_PASSES = 1000
# Refining stops after this many rounds, or one that saves less than this share of the cost.
_MOST_ROUNDS, _LEAST_GAIN = 10, 3e-4


@job
@remembers_names
def clara(
    X: Any,
    k: int,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    n_samples: int = 5,
    sample_size: int | None = None,
    refine: bool = True,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MedoidsResult:
    """Partition many rows around k medoids, by running `pam` on samples.

    A medoid is a centre that is itself a row of the data. CLARA finds the medoids of each of a few samples,
    and keeps the set with the least cost on all the rows. The cost is the sum of the distances from each row
    to its nearest medoid. Time and memory are linear in n, so choose it where `pam` is too slow, past about
    50,000 rows. Its cost may be a little higher than PAM's.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data, one row for each point. With ``metric="precomputed"``, the distances among the points
        instead: an (n, n) matrix, or SciPy's condensed vector.
    k : int
        The number of clusters, from 1 to the number of rows.
    metric : str or GowerScale
        The distance between rows: any symmetric metric of `pairwise_distances`, such as "euclidean",
        "manhattan", "cosine", or "gower" for tables that mix numbers and categories. Or "precomputed".
    p : float, optional
        The order of the "minkowski" metric; 2 by default.
    alpha : float, optional
        The order of the "alpha" metric; 0.5 by default.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    n_samples : int
        How many samples to run PAM on. Each includes the best medoids so far.
    sample_size : int, optional
        How many rows to draw for each sample, with replacement and in proportion to their weights. It must be
        at least k, and the default is 1,000 + 4 k. If X has no more rows than this, all are used.
    refine : bool
        Whether to finish with a few rounds that move each medoid to the most central row of its whole
        cluster. A sample seldom holds those rows. False gives the classic algorithm.
    sample_weight : array_like of shape (n,), optional
        How much each row's distance counts in the cost; by default 1. A row of weight 0 cannot be a medoid,
        but still gets a label.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each sample, and may return True to stop
        the fit there and get the best medoids so far.

    Returns
    -------
    MedoidsResult
        `medoids` (k,) are row numbers of X, in rising order, and `centers` are those rows. `labels` (n,)
        gives each row's cluster as a position in `medoids`. `cost` is over all the rows, and `n_iter` counts
        the samples.

    References
    ----------
    Kaufman, L. and Rousseeuw, P. (1990). Finding groups in data, chapter 3. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> import fastmix as fm
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> X[3000:] += 20
    >>> np.bincount(fm.clara(X, 2, rng=0).labels).tolist()
    [3000, 2000]
    """
    n_samples, generator = as_count(n_samples, "n_samples"), as_generator(rng)
    refine = as_flag(refine, "refine")
    data = Dataset(X, sample_weight, "clara", metric, p, alpha, window)
    data.distances.verify()
    k = as_cluster_count(k, len(data.usable))
    sample_size = 1000 + 4 * k if sample_size is None else as_count(sample_size, "sample_size", k)
    drawn = min(sample_size + k, len(data.usable))
    require_memory(8 * k * drawn, f"PAM with k={k:,} on samples of {drawn:,} rows", "lower k or sample_size")
    best = SwapResult(medoids=np.empty(0, np.int64), cost=np.inf, n_swaps=0, n_iter=0, converged=False)
    n_swaps = n_iter = 0
    with reporting(progress, "clara") as reporter:
        while n_iter < n_samples and not reporter.stopped:
            rows, weights = _sample(data, sample_size, k, best.medoids, generator)
            distances = kept_if_worthwhile(data.distances.among(rows), 1)
            start = draw_spread(distances, weights, k, generator)
            found = faster_pam(distances, weights, start, _MAX_PASSES, Reporter("pam", None))
            medoids = rows[found.medoids]
            assignment = data.assign(medoids)
            if (cost := data.cost(assignment)) < best.cost:
                best, kept = found._replace(medoids=medoids, cost=cost), assignment
            n_swaps, n_iter = n_swaps + found.n_swaps, n_iter + 1
            if refine and n_iter == n_samples:
                best, kept = _refined(data, best, kept, generator)
            reporter.step(n_iter, best.cost)
    return data.result(best._replace(n_swaps=n_swaps, n_iter=n_iter), kept)


def _refined(
    data: Dataset, best: SwapResult, kept: NearestMedoids, rng: Random
) -> tuple[SwapResult, NearestMedoids]:
    for _ in range(_MOST_ROUNDS):
        medoids = recentered(data, best.medoids, kept, rng)
        if (medoids == best.medoids).all():
            break
        assignment = data.assign(medoids)
        cost, before = data.cost(assignment), best.cost
        if cost < before:
            best, kept = best._replace(medoids=medoids, cost=cost), assignment
        if cost > (1 - _LEAST_GAIN) * before:
            break
    return best, kept


def _sample(data: Dataset, size: int, k: int, carried: Array, rng: Random) -> tuple[Array, Array]:
    """At least k distinct rows, the `carried` ones among them, and how often each was drawn."""
    if size >= len(data.usable):
        return data.usable, data.weights[data.usable]
    drawn = np.concatenate([carried, draw_by_weight(data.distances.n, data.weights, size, rng)])
    if (lacking := k - len(np.unique(drawn))) > 0:
        drawn = np.concatenate([drawn, rng.choice(np.setdiff1d(data.usable, drawn), lacking, replace=False)])
    rows, counts = np.unique(drawn, return_counts=True)
    return rows, counts.astype(np.float64)
