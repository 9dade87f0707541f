"""CLARA: PAM on samples, judged on all rows.

L. Kaufman and P. Rousseeuw, "Finding groups in data", 1990, chapter 3.
"""

from typing import Any

import numpy as np

from .._geometry.gower import GowerScale
from .._kmeans.seeding import draw_by_weight
from .._runtime.buffers import Array
from .._runtime.frames import remembers_names
from .._runtime.machine import require_memory
from .._runtime.options import Random, Seed, as_cluster_count, as_count, as_flag, as_generator
from .._runtime.progress import Progress, Reporter, reporting
from .._runtime.settings import job
from .pam import kept_if_worthwhile
from .recenter import recentered
from .result import Assignment, Dataset, MedoidsResult
from .starts import draw_spread
from .swaps import Solution, faster_pam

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
    n_samples: int = 5,
    sample_size: int | None = None,
    refine: bool = True,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MedoidsResult:
    """Approximate `pam` in time and memory linear in n.

    Parameters
    ----------
    n_samples : int
        Samples to run PAM on. Each includes the best medoids so far.
    sample_size : int, optional
        Rows drawn for each, by weight. The default is 1,000 + 4 k.
    refine : bool
        At the end, move each medoid to the most central row of its whole cluster, for a few rounds.
        A sample seldom holds those rows. Without this, it is the classic algorithm.
    X, k, metric, p, alpha, sample_weight, rng, progress
        As for `pam`.
    """
    n_samples, generator = as_count(n_samples, "n_samples"), as_generator(rng)
    refine = as_flag(refine, "refine")
    data = Dataset(X, sample_weight, "clara", metric, p, alpha)
    data.distances.verify()
    k = as_cluster_count(k, len(data.usable))
    sample_size = 1000 + 4 * k if sample_size is None else as_count(sample_size, "sample_size", k)
    drawn = min(sample_size + k, len(data.usable))
    require_memory(8 * k * drawn, f"PAM with k={k:,} on samples of {drawn:,} rows", "lower k or sample_size")
    best = Solution(medoids=np.empty(0, np.int64), cost=np.inf, n_swaps=0, n_iter=0, converged=False)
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


def _refined(data: Dataset, best: Solution, kept: Assignment, rng: Random) -> tuple[Solution, Assignment]:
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
