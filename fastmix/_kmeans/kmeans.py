"""k-means with restarts."""

from collections.abc import Callable
from typing import Any

from numpy.typing import DTypeLike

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
from .seeding.starts import as_start, draw_start
from .sized.limits import as_size_limits


@job
@remembers_names
def kmeans(
    X: Any,
    k: int,
    *,
    init: Any = "k-means++",
    metric: str = "euclidean",
    min_cluster_size: int | None = None,
    max_cluster_size: int | None = None,
    refine: bool = False,
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Partition the rows into k clusters around their means, by Lloyd's algorithm.

    It repeats two steps: give each row to its nearest centre, and move each centre to the mean of its rows.
    This lowers the inertia, the sum of the squared distances from rows to their centres, until it reaches a
    local optimum. Choose it for round clusters of similar size, in columns that are on one scale.

    Bounds on the distances let it skip work, but the labels are always those of the plain algorithm. A
    cluster that becomes empty takes over the row that is furthest from its centre.

    Parameters
    ----------
    X : array_like or SciPy sparse matrix of shape (n, d)
        The data: n rows of d numbers. 1-D input is one column. Sparse rows are never made dense, but the
        centres are.
    k : int
        The number of clusters, from 1 to the number of rows.
    init : {"k-means++", "random"}, array_like of shape (k, d), or a result with centres
        The starting centres. "k-means++" draws rows that lie far apart. On a large problem it draws them from
        samples, which takes about as long as one iteration. "random" draws any k rows.
    metric : {"euclidean", "cosine"}
        "cosine" ignores the length of each row and clusters its direction, as suits texts and embeddings. The
        centres then have length 1, and a row of zeros is refused.
    min_cluster_size, max_cluster_size : int, optional
        The fewest and the most rows that a cluster may have; ``n // k`` and ``-(-n // k)`` make them equal.
        Each iteration then makes the assignment of least inertia within these sizes, so a row may not be with
        its nearest centre, which is what `predict` gives. They are not for sparse rows, `sample_weight` or
        `refine`.
    refine : bool
        Whether to go on and look for a better optimum. Each round adds a few centres to the clusters with the
        largest error, refits, drops as many of the least useful centres, and refits again. This costs a few
        dozen short fits, and the result is never worse.
    n_init : int
        How many random starts to run. The one with the least inertia is kept. Given centres are run once.
    max_iter : int
        The most iterations from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0. With
        0, the start itself is returned.
    tol : float
        Stop when the squared moves of the centres in one iteration add up to at most `tol` times the mean
        variance of the columns. Outliers could inflate that variance, so it is capped at 100 times the median
        squared error at the start, taken per column. With 0, the fit goes on until no label changes or
        `max_iter` is reached.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row. A row of
        weight 0 has no effect on the fit, but still gets a label.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    KMeansResult
        `centers` (k, d) are the means, `labels` (n,) gives each row's cluster, and `counts` (k,) each
        cluster's size. `inertia` is the weighted sum of the squared distances, or of the cosine distances
        under that metric. Pass the result to `predict` to label new rows.

    References
    ----------
    Lloyd, S. (1982). Least squares quantization in PCM. IEEE Transactions on Information Theory.

    Arthur, D. and Vassilvitskii, S. (2007). k-means++: the advantages of careful seeding. SODA.

    For the sizes: Bradley, P., Bennett, K. and Demiriz, A. (2000). Constrained k-means clustering. Microsoft
    Research.

    For `refine`: Fritzke, B. (2020). Breathing k-means. arXiv:2006.15666.

    For "cosine": Dhillon, I. and Modha, D. (2001). Concept decompositions for large sparse text data using
    clustering. Machine Learning.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.kmeans([[0, 0], [0, 2], [10, 0], [10, 2]], 2, rng=0)
    >>> sorted(fit.centers.tolist())
    [[0.0, 1.0], [10.0, 1.0]]
    >>> fit.counts.tolist(), fit.inertia
    ([2.0, 2.0], 4.0)
    """
    names, X = names_of(X), as_any_points(X, dtype=dtype)
    sphere = is_cosine(metric)
    refine, weights = as_flag(refine, "refine"), as_weights(sample_weight, len(X))
    problem = as_problem(directions(X, "X") if sphere else X, weights, max_iter, tol)._replace(sphere=sphere)
    k, generator = as_cluster_count(k, len(problem.X)), as_generator(rng)
    if limits := as_size_limits(min_cluster_size, max_cluster_size, X, k):
        _refuse_beside_limits(weights, refine)
        problem = problem._replace(limits=limits)
    best = solve(problem, as_start(init, k, X, names, sphere), k, n_init, refine, generator, progress)
    return as_result(in_metric(best, sphere), X, weights, metric)


def _refuse_beside_limits(weights: Array | None, refine: bool) -> None:
    if weights is not None:
        raise ValueError(
            "sample_weight cannot go with bounds on the cluster sizes, which count whole rows; "
            "repeat each row as often as it counts"
        )
    if refine:
        raise ValueError("refine changes k, so it cannot go with bounds on the cluster sizes; raise n_init")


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
