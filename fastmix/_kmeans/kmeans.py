"""k-means with restarts."""

from collections.abc import Callable
from typing import Any

from .._runtime.buffers import Array
from .._runtime.frames import names_of, remembers_names
from .._runtime.inputs import as_weights, drop_weightless
from .._runtime.machine import require_workspace
from .._runtime.options import (
    Random,
    Seed,
    as_cluster_count,
    as_count,
    as_flag,
    as_generator,
    as_number,
)
from .._runtime.progress import Progress, Reporter, reporting, warn_unless_converged
from .._runtime.settings import job
from .breathing import breathe
from .lloyd import Problem, Solution, lloyd
from .points import Points, as_any_points, directions, in_own_metric, is_cosine, mean_variance
from .result import KMeansResult, as_result
from .seeding import as_start, draw_start


@job
@remembers_names
def kmeans(
    X: Any,
    k: int,
    *,
    init: Any = "k-means++",
    metric: str = "euclidean",
    refine: bool = False,
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Partition the rows into k clusters around their means, by Lloyd's algorithm.

    The labels are those of the plain algorithm; distance bounds only skip work. A cluster that
    empties takes over the row that is furthest from its centre.

    Parameters
    ----------
    X : array_like or SciPy sparse matrix of shape (n, d)
        Sparse rows are never made dense, but the centres are.
    k : int
    init : {"k-means++", "random"} or array_like of shape (k, d)
        On a large problem, "k-means++" draws from samples, which takes about as long as one iteration.
    metric : {"euclidean", "cosine"}
        "cosine" clusters the rows' directions, around centres of length 1.
    refine : bool
        Then look for a better optimum, by adding centres where the error is largest and dropping
        the least useful ones. The result is never worse.
    n_init : int
        Starts, of which the one with the least inertia is kept.
    max_iter : int
    tol : float
        Stop when the centres' squared moves sum to at most `tol` times the mean column variance.
        So that outliers cannot inflate that, it counts as at most 100 times the median squared
        error, for each column, at the start.
    sample_weight, rng, progress
        As everywhere in fastmix.
    """
    names, X = names_of(X), as_any_points(X)
    sphere = is_cosine(metric)
    refine, weights = as_flag(refine, "refine"), as_weights(sample_weight, len(X))
    problem = as_problem(directions(X, "X") if sphere else X, weights, max_iter, tol)._replace(sphere=sphere)
    k, generator = as_cluster_count(k, len(problem.X)), as_generator(rng)
    best = solve(problem, as_start(init, k, X, names, sphere), k, n_init, refine, generator, progress)
    return as_result(in_metric(best, sphere), X, weights, metric)


def in_metric(solution: Solution, sphere: bool) -> Solution:
    return solution._replace(inertia=in_own_metric(solution.inertia, sphere))


def solve(
    problem: Problem, start: str | Array, k: int, n_init: int, refine: bool, rng: Random, progress: Progress
) -> Solution:
    """`kmeans` of a checked problem, with its warning."""
    with reporting(progress, "k-means") as reporter:

        def run() -> Solution:
            return lloyd(problem, draw_start(start, problem.X, problem.weights, k, rng), reporter)

        best = best_of(n_init, start, run, reporter)
        if refine and not reporter.stopped:
            best = breathe(problem, best, rng, reporter)
    warn_unless_converged(best.converged, problem.tol, problem.max_iter, reporter)
    return best


def as_problem(X: Points, weights: Array | None, max_iter: int, tol: float) -> Problem:
    require_workspace("k-means", len(X), 16 + 3 * X.itemsize)
    X, weights = drop_weightless(X, weights)
    max_iter, tol = as_count(max_iter, "max_iter", 0), as_number(tol, "tol")
    variance = mean_variance(X, weights) if tol else 0.0
    return Problem(X, weights, max_iter, tol * variance, tol=tol)


def best_of(n_init: int, start: str | Array, run: Callable[[], Solution], reporter: Reporter) -> Solution:
    """The solution of least inertia. Given centres are solved once, as every run would be the same."""
    n_init = as_count(n_init, "n_init")
    restarts = reporter.restarts(n_init if isinstance(start, str) else 1)
    return min((run() for _ in restarts), key=lambda solution: solution.inertia)
