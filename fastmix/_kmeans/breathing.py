"""Escape local optima: add centres where the error is largest, then drop the least useful ones.

B. Fritzke, "Breathing k-means", arXiv:2006.15666.
"""

import math

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import Random
from .._runtime.progress import Reporter
from .lloyd import Problem, Solution, lloyd
from .points import Points, dense, in_own_metric, margins_of, weighted
from .seeding.starts import draw_start
from .small.kernels.whole_kmeans import FIRST_DEPTH, STEPS_A_BREATH, WORTHWHILE_GAIN


def breathe(
    problem: Problem, best: Solution, rng: Random, reporter: Reporter, max_breaths: float = math.inf
) -> Solution:
    k = len(best.centers)
    depth = min(FIRST_DEPTH, k, len(problem.X) - k) if k > 1 else 0
    n_iter, breaths = best.n_iter, 0
    while depth > 0 and best.inertia > 0 and breaths < max_breaths:
        breaths += 1
        crowded = lloyd(problem, _breathe_in(problem, best, depth, rng))
        trial = lloyd(problem, _breathe_out(problem, crowded.centers, len(crowded.centers) - k))
        n_iter += crowded.n_iter + trial.n_iter
        if trial.inertia > best.inertia * (1 - WORTHWHILE_GAIN):
            depth -= 1
        best = min(best, trial, key=lambda solution: solution.inertia)
        if reporter.step(n_iter, in_own_metric(best.inertia, problem.sphere)):
            break
    return best._replace(n_iter=n_iter)


def refined_seeds(
    sample: Points, weights: Array | None, k: int, rng: Random, breaths: int = 4, sphere: bool = False
) -> Array:
    """k-means++ and a few short breaths: on a small sample, cheap cover against a bad optimum."""
    problem = Problem(sample, weights, max_iter=STEPS_A_BREATH, smallest_shift=0, sphere=sphere)
    seeded = lloyd(problem, draw_start("k-means++", sample, weights, k, rng))
    return breathe(problem, seeded, rng, Reporter("breathing", None), max_breaths=breaths).centers


def _breathe_in(problem: Problem, solution: Solution, depth: int, rng: Random) -> Array:
    """Add a centre on a row of each of the clusters with the largest error."""
    row_errors = weighted(solution.errors, problem.weights)
    errors = np.bincount(solution.labels, row_errors)
    worst = np.argsort(-errors)[: min(depth, np.count_nonzero(errors))]
    members = [np.flatnonzero(solution.labels == c) for c in worst]
    added = [rng.choice(rows, p=row_errors[rows] / row_errors[rows].sum()) for rows in members]
    return np.concatenate([solution.centers, dense(problem.X[np.array(added, np.int64)])])


def _breathe_out(problem: Problem, centers: Array, count: int) -> Array:
    """Drop the centres whose rows would lose least by going to their second choice."""
    labels, margins = margins_of(problem.X, centers)
    utilities = np.bincount(labels, weighted(margins, problem.weights), len(centers))
    dropped: list[int] = []
    spared: set[int] = set()
    for c in np.argsort(utilities):
        if len(dropped) < count and c not in spared:
            dropped.append(c)
            # Two close centres each look useless while the other stays, so only one may go.
            gaps = ((centers - centers[c]) ** 2).sum(axis=1)
            gaps[c] = np.inf
            spared.add(int(gaps.argmin()))
    return np.delete(centers, dropped, axis=0)
