"""Split one cluster by k-means."""

from typing import NamedTuple

import numpy as np

from .._runtime.buffers import Array, part_of
from .._runtime.options import Random
from .._runtime.progress import Reporter
from .kmeans import as_problem
from .lloyd import Problem, Solution, finish, lloyd
from .points import Points
from .pool_seeding import draw_evenly
from .seeding import draw_start
from .tracking import track

# A wide split is fitted to a sample of the rows, and seeded from a smaller one.
_FITTED_ROWS_A_PART, _SEEDED_ROWS_A_PART = 128, 16


class Cluster(NamedTuple):
    """With wide splits, it is to end as `quota` clusters."""

    rows: Array
    center: Array
    error: float
    converged: bool
    quota: int = 1


class Splitter(NamedTuple):
    whole: Problem
    init: str
    n_init: int
    tol: float

    def split(self, rows: Array, parts: int, rng: Random) -> list[Cluster]:
        whole = self.whole
        X, weights = whole.X if len(rows) == len(whole.X) else whole.X[rows], part_of(whole.weights, rows)
        fitted = _sample(X, weights, parts, _FITTED_ROWS_A_PART, rng)
        problem = as_problem(*fitted, whole.max_iter, self.tol)._replace(sphere=whole.sphere)

        def run() -> Solution:
            seeded = _sample(*fitted, parts, _SEEDED_ROWS_A_PART, rng)
            return lloyd(problem, draw_start(self.init, *seeded, parts, rng))

        best = min((run() for _ in range(self.n_init)), key=lambda solution: solution.inertia)
        if len(best.labels) < len(X):
            best = finish(track(X, best.centers), weights, best.n_iter, best.converged)
        errors = np.bincount(best.labels, best.errors if weights is None else best.errors * weights, parts)
        members = np.split(
            rows[best.labels.argsort(kind="stable")], np.bincount(best.labels, minlength=parts).cumsum()
        )
        return [Cluster(members[c], best.centers[c], errors[c], best.converged) for c in range(parts)]


def _sample(
    X: Points, weights: Array | None, parts: int, rows_a_part: int, rng: Random
) -> tuple[Points, Array | None]:
    """All the rows, unless the split is wide and there are twice as many as it needs."""
    if parts <= 2 or len(X) <= 2 * rows_a_part * parts:
        return X, weights
    picks, times = draw_evenly(weights, len(X), rows_a_part * parts, rng)
    return (X[picks], times.astype(np.float64)) if len(picks) >= parts else (X, weights)


def report(clusters: list[Cluster], sphere: bool, reporter: Reporter) -> None:
    reporter.step(len(clusters) - 1, sum(cluster.error for cluster in clusters) / (2 if sphere else 1))
