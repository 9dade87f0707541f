"""Bisecting k-means.

M. Steinbach, G. Karypis and V. Kumar, "A comparison of document clustering techniques", 2000.
"""

from typing import Any

import numpy as np

from .._runtime.frames import remembers_names
from .._runtime.inputs import as_weights
from .._runtime.machine import require_workspace
from .._runtime.options import Seed, as_choice, as_cluster_count, as_count, as_generator, as_number
from .._runtime.progress import Progress, reporting, warn_unless_converged
from .._runtime.settings import job
from .._runtime.sparse import SparseRows
from .kmeans import as_problem, in_metric
from .lloyd import finish
from .points import as_any_points, directions, is_cosine
from .result import KMeansResult, as_result
from .splits import Splitter, report
from .tracking import track
from .wide_splits import by_wide_splits


@job
@remembers_names
def bisecting_kmeans(
    X: Any,
    k: int,
    *,
    branches: int = 2,
    init: str = "k-means++",
    metric: str = "euclidean",
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Split the cluster with the largest squared error in two, until there are k.

    Each row is then labelled by its nearest centre, which can only lower the inertia. `n_iter` counts
    the clusters that splits added. If `progress` stops the fit, there are fewer than k clusters.

    Parameters
    ----------
    branches : int
        With more than 2, the rows are split into about that many clusters at once, and each of those
        into its share of k, by its error. About the root of k is the quickest way to a large k.
    X, k, init, metric, n_init, max_iter, tol, sample_weight, rng, progress
        As for `kmeans`, and applied to each split.
    """
    X, sphere = as_any_points(X), is_cosine(metric)
    row_values = 2 * X.entries_a_row if isinstance(X, SparseRows) else X.shape[1]
    require_workspace("Bisecting k-means", len(X), 24 + int(2 * row_values * X.itemsize))
    weights = as_weights(sample_weight, len(X))
    whole = as_problem(directions(X, "X") if sphere else X, weights, max_iter, 0)._replace(sphere=sphere)
    k, branches = as_cluster_count(k, len(whole.X)), as_count(branches, "branches", 2)
    init, n_init = as_choice(init, "init", ("k-means++", "random")), as_count(n_init, "n_init")
    splitter, generator = Splitter(whole, init, n_init, as_number(tol, "tol")), as_generator(rng)
    with reporting(progress, "bisecting k-means") as reporter:
        if branches > 2 and k > 1:
            clusters = by_wide_splits(splitter, k, branches, generator, reporter)
        else:
            clusters = splitter.split(np.arange(len(whole.X)), 1, generator)
        while len(clusters) < k and not reporter.stopped:
            errors = [cluster.error if len(cluster.rows) > 1 else 0 for cluster in clusters]
            worst = int(np.argmax(errors))
            if errors[worst] > 0:
                clusters[worst : worst + 1] = splitter.split(clusters[worst].rows, 2, generator)
            else:
                clusters += [clusters[0]] * (k - len(clusters))
            report(clusters, sphere, reporter)
    converged = all(cluster.converged for cluster in clusters) and len(clusters) == k
    warn_unless_converged(converged, tol, max_iter, reporter)
    tracker = track(whole.X, np.array([cluster.center for cluster in clusters]))
    solution = finish(tracker, whole.weights, len(clusters) - 1, converged)
    return as_result(in_metric(solution, sphere), X, weights, metric)
