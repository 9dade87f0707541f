"""Split one cluster by k-means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.buffers import Array, part_of
from .._runtime.compact import rows_among
from .._runtime.options import Random
from .._runtime.progress import Reporter
from .kmeans import as_problem
from .lloyd import Problem, Solution, finish, lloyd
from .nearest.plan import track
from .points import Points, dense, in_own_metric, weighted
from .seeding.draws import draw_evenly
from .seeding.starts import draw_start

# A wide split is fitted to a sample of the rows, and seeded from a smaller one.
_FITTED_ROWS_A_PART, _SEEDED_ROWS_A_PART = 128, 16
_MOST_OUTLIERS = 64

# The name of a way to draw centres, or what makes a start from a cluster's rows and the number of parts.
SplitStart = str | Callable[[Array, int], str | Array]


class Cluster(NamedTuple):
    """With wide splits, it is to end as `quota` clusters."""

    rows: Array
    center: Array
    error: float
    converged: bool
    quota: int = 1


class Splitter(NamedTuple):
    whole: Problem
    init: SplitStart
    n_init: int
    tol: float

    def split(self, rows: Array, parts: int, rng: Random, quota: int = 0) -> list[Cluster]:
        """If the rows are to end as `quota` clusters, then gross outliers get further parts now."""
        whole = self.whole
        X, weights = (
            whole.X if len(rows) == len(whole.X) else rows_among(whole.X, rows),
            part_of(whole.weights, rows),
        )
        # A sample may miss outliers, unless this split or an earlier one can set them apart.
        may_sample = parts > 2 and (quota > parts or len(rows) < len(whole.X))
        fitted = _sample(X, weights, _FITTED_ROWS_A_PART * parts, parts, rng) if may_sample else (X, weights)
        problem = as_problem(*fitted, whole.max_iter, self.tol)._replace(sphere=whole.sphere)

        def run() -> Solution:
            seeded = _sample(*fitted, _SEEDED_ROWS_A_PART * parts, parts, rng) if may_sample else fitted
            return lloyd(problem, draw_start(self._start(rows, parts), *seeded, parts, rng))

        best = min((run() for _ in range(self.n_init)), key=lambda solution: solution.inertia)
        if len(best.labels) < len(X):
            best = finish(track(X, best.centers), weights, best.n_iter, best.converged)
        best = _with_outliers_apart(X, weights, best, quota)
        parts, order = len(best.centers), best.labels.argsort(kind="stable")
        errors = np.bincount(best.labels, weighted(best.errors, weights), parts)
        members = np.split(rows[order], np.bincount(best.labels, minlength=parts).cumsum())
        return [Cluster(members[c], best.centers[c], errors[c], best.converged) for c in range(parts)]

    def _start(self, rows: Array, parts: int) -> str | Array:
        if isinstance(self.init, str):
            return self.init
        return self.init(rows, parts) if parts > 1 else "random"


def _sample(
    X: Points, weights: Array | None, size: int, fewest: int, rng: Random
) -> tuple[Points, Array | None]:
    """All the rows, unless there are twice as many as `size`."""
    if len(X) <= 2 * size:
        return X, weights
    picks, times = draw_evenly(weights, len(X), size, rng)
    return (rows_among(X, picks), times.astype(np.float64)) if len(picks) >= fewest else (X, weights)


def _with_outliers_apart(X: Points, weights: Array | None, found: Solution, quota: int) -> Solution:
    """Add a centre on each row that has a whole cluster's share of the error, lest it skew the quotas."""
    centers, errors = [found.centers], weighted(found.errors, weights)
    for _ in range(min(quota - len(found.centers), _MOST_OUTLIERS)):
        if errors.max() * quota <= errors.sum():
            break
        centers.append(dense(X[errors.argmax(axis=0, keepdims=True)]))
        errors = np.minimum(errors, weighted(track(X, centers[-1]).errors(None)[0], weights))
    if len(centers) == 1:
        return found
    return finish(track(X, np.concatenate(centers)), weights, found.n_iter, found.converged)


def report(clusters: list[Cluster], sphere: bool, reporter: Reporter) -> None:
    reporter.step(len(clusters) - 1, in_own_metric(sum(cluster.error for cluster in clusters), sphere))
