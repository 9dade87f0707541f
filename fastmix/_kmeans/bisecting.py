"""Bisecting k-means.

M. Steinbach, G. Karypis and V. Kumar, "A comparison of document clustering techniques", 2000.
"""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.buffers import Array, part_of
from .._runtime.frames import remembers_names
from .._runtime.inputs import as_points, as_weights
from .._runtime.machine import require_workspace
from .._runtime.options import Random, Seed, as_choice, as_cluster_count, as_count, as_generator
from .._runtime.progress import Progress, reporting, warn_unless_converged
from .._runtime.settings import job
from .kmeans import as_problem
from .lloyd import Problem, finish, lloyd
from .result import KMeansResult, as_result
from .seeding import draw_start
from .tracker import Tracker


class _Cluster(NamedTuple):
    rows: Array
    center: Array
    error: float
    converged: bool


@job
@remembers_names
def bisecting_kmeans(
    X: Any,
    k: int,
    *,
    init: str = "k-means++",
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Split the cluster with the largest squared error in two, until there are k.

    Each row is then labelled by its nearest centre, which can only lower the inertia. The options
    are those of `kmeans`, applied to each split, and `n_iter` counts the splits. If `progress`
    stops the fit, there are fewer than k clusters.
    """
    X = as_points(X)
    require_workspace("Bisecting k-means", len(X), 24 + 2 * X[0].nbytes)
    weights = as_weights(sample_weight, len(X))
    whole = as_problem(X, weights, max_iter, 0)
    k, generator = as_cluster_count(k, len(whole.X)), as_generator(rng)
    init, n_init = as_choice(init, "init", ("k-means++", "random")), as_count(n_init, "n_init")

    def split(rows: Array, parts: int) -> list[_Cluster]:
        problem = as_problem(whole.X[rows], part_of(whole.weights, rows), max_iter, tol)
        return _split(problem, rows, parts, init, n_init, generator)

    clusters = split(np.arange(len(whole.X)), 1)
    with reporting(progress, "bisecting k-means") as reporter:
        while len(clusters) < k and not reporter.stopped:
            errors = [cluster.error if len(cluster.rows) > 1 else 0 for cluster in clusters]
            worst = int(np.argmax(errors))
            if errors[worst] > 0:
                clusters[worst : worst + 1] = split(clusters[worst].rows, 2)
            else:
                clusters += [clusters[0]] * (k - len(clusters))
            reporter.step(len(clusters) - 1, sum(cluster.error for cluster in clusters))
    converged = all(cluster.converged for cluster in clusters) and len(clusters) == k
    warn_unless_converged(converged, tol, max_iter, reporter)
    tracker = Tracker(whole.X, np.array([cluster.center for cluster in clusters]))
    return as_result(finish(tracker, whole.weights, len(clusters) - 1, converged), X, weights)


def _split(problem: Problem, rows: Array, parts: int, init: str, n_init: int, rng: Random) -> list[_Cluster]:
    X, weights = problem.X, problem.weights
    best = min(
        (lloyd(problem, draw_start(init, X, weights, parts, rng)) for _ in range(n_init)),
        key=lambda s: s.inertia,
    )
    errors = np.bincount(best.labels, best.errors if weights is None else best.errors * weights, parts)
    return [
        _Cluster(rows[best.labels == c], best.centers[c], errors[c], best.converged) for c in range(parts)
    ]
