"""Partitioning around medoids."""

from typing import Any

import numpy as np

from .._geometry.distances import Distances, Square
from .._geometry.gower.scale import GowerScale
from .._kmeans.seeding.draws import random_rows
from .._plans.paths import Shortcut
from .._runtime.buffers import Array
from .._runtime.frames import remembers_names
from .._runtime.machine import fits_in_memory
from .._runtime.options import Seed, as_choice, as_cluster_count, as_count, as_generator
from .._runtime.progress import Progress, reporting, warn_unless_converged
from .._runtime.settings import job
from .kernels.swaps import swap_change
from .ledger import keeps_ledger
from .result import Dataset, MedoidsResult
from .starts import build, draw_spread
from .swaps import classic_pam, faster_pam, require_memory_for_state, state_of

# Beyond this, a matrix is made only if computing its rows again would be much slower than reading them.
_SMALL_MATRIX_BYTES = 2**26
# In nanoseconds for each distance: to write it to a matrix, and read it back.
_STORING_COST = 5


@job
@remembers_names
def pam(
    X: Any,
    k: int,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    method: str = "fasterpam",
    init: Any = None,
    n_init: int = 1,
    max_iter: int = 1000,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MedoidsResult:
    """Partition the rows around k medoids: centres that are themselves rows of the data.

    The cost is the sum of the distances from each row to its nearest medoid. PAM swaps a medoid for another
    row for as long as some swap lowers that cost. Choose it when the centres must be real examples, or when
    the distance is not Euclidean.

    Time is quadratic in n, so past about 50,000 rows use `clara`. If the matrix of all distances would not
    fit in memory, they are computed as they are needed.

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
    method : {"fasterpam", "pam"}
        "pam" is the classic algorithm, which weighs all swaps and then makes the best one. "fasterpam" makes
        each swap that lowers the cost as it finds it, and so needs far fewer passes. Both end where no single
        swap would help.
    init : {"build", "k-medoids++", "random"}, k row numbers, or a MedoidsResult, optional
        The starting medoids. "build" adds the row that lowers the cost most, k times, with no randomness.
        "k-medoids++" draws rows that lie far apart, and "random" draws any k rows. The default is
        "k-medoids++", or with ``method="pam"`` it is "build", which gives the classic result.
    n_init : int
        How many random starts to run. The one with the least cost is kept. A start that is not random is run
        once.
    max_iter : int
        The most passes over the distances from each start. A pass weighs every candidate at least once.
        Running out gives a `ConvergenceWarning`. With 0, the start itself is returned.
    sample_weight : array_like of shape (n,), optional
        How much each row's distance counts in the cost; by default 1. A row of weight 0 cannot be a medoid,
        but still gets a label.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each pass, and may return True to stop
        the fit there and get the result so far.

    Returns
    -------
    MedoidsResult
        `medoids` (k,) are row numbers of X, in rising order, and `centers` are those rows. `labels` (n,)
        gives each row's cluster as a position in `medoids`. `cost` is the weighted sum of the distances.

    References
    ----------
    Kaufman, L. and Rousseeuw, P. (1990). Finding groups in data, chapter 2. Wiley.

    Schubert, E. and Rousseeuw, P. (2021). Fast and eager k-medoids clustering. Information Systems.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.pam([[1], [2], [4], [20], [21], [25]], 2, rng=0)
    >>> fit.medoids.tolist(), fit.labels.tolist(), fit.cost
    ([1, 4], [0, 0, 0, 1, 1, 1], 8.0)
    """
    eager = as_choice(method, "method", ("fasterpam", "pam")) == "fasterpam"
    n_init = as_count(n_init, "n_init")
    max_iter = as_count(max_iter, "max_iter", 0)
    generator = as_generator(rng)
    data = Dataset(X, sample_weight, "pam", metric, p, alpha, window)
    k = as_cluster_count(k, len(data.usable))
    require_memory_for_state(data.distances, k)
    if init is None:
        init = "k-medoids++" if eager else "build"
    elif isinstance(init, str):
        init = as_choice(init, "init", ("build", "k-medoids++", "random"))
    else:
        init = data.usable.searchsorted(_as_rows(init, "init", data, k))
    is_whole, builds = len(data.usable) == data.distances.n, isinstance(init, str) and init == "build"
    reads_by_ledger = eager and is_whole and not builds and keeps_ledger(data.distances.n, k)
    if not (reads_by_ledger and Shortcut.AUDIT.is_taken(True)):
        data.distances.verify()  # Otherwise the ledger's first pass does.
    distances = data.distances if is_whole else data.distances.among(data.usable)
    distances, weights = kept_if_worthwhile(distances, n_init if eager else k), data.weights[data.usable]

    def start() -> Array:
        if not isinstance(init, str):
            return np.asarray(init)
        if builds:
            return build(distances, weights, k)
        if init == "random":
            return random_rows(distances.n, weights, k, generator)
        return draw_spread(distances, weights, k, generator)

    with reporting(progress, "pam") as reporter:
        restarts = reporter.restarts(n_init if isinstance(init, str) and not builds else 1)
        improve = faster_pam if eager else classic_pam
        solutions = (improve(distances, weights, start(), max_iter, reporter) for _ in restarts)
        best = min(solutions, key=lambda solution: solution.cost)
    data.distances.verify()
    warn_unless_converged(best.converged, 1, max_iter, reporter)
    return data.result(best._replace(medoids=data.usable[best.medoids]))


@job
def swap_cost(
    X: Any,
    medoids: Any,
    remove: int,
    add: int,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    sample_weight: Any = None,
) -> float:
    """Work out how the cost of a set of medoids would change if one were swapped for another row.

    The cost is the one that `pam` lowers: the sum of the distances from each row to its nearest medoid. Use
    this to follow the algorithm by hand, or to check a fit. For a loop of your own,
    `fastmix.kernels.swap_gains` weighs one candidate against all the medoids at once.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data, one row for each point. With ``metric="precomputed"``, the distances among the points
        instead: an (n, n) matrix, or SciPy's condensed vector.
    medoids : array_like of shape (k,), or a MedoidsResult
        The current medoids, as distinct row numbers of X.
    remove : int
        The medoid to drop, by its row number in X and not by its position in `medoids`.
    add : int
        The row number of the row that takes its place.
    metric : str or GowerScale
        The distance between rows: any symmetric metric of `pairwise_distances`, such as "euclidean",
        "manhattan", "cosine", or "gower" for tables that mix numbers and categories. Or "precomputed".
    p : float, optional
        The order of the "minkowski" metric; 2 by default.
    alpha : float, optional
        The order of the "alpha" metric; 0.5 by default.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    sample_weight : array_like of shape (n,), optional
        How much each row's distance counts in the cost; by default 1. A row of weight 0 cannot be a medoid.

    Returns
    -------
    float
        The cost after the swap, less the cost before it. It is negative if the swap is an improvement.

    References
    ----------
    Kaufman, L. and Rousseeuw, P. (1990). Finding groups in data, chapter 2. Wiley.

    Examples
    --------
    Moving the first medoid from the value 1 to the value 2 lowers the cost from 4 to 3.

    >>> import fastmix as fm
    >>> fm.swap_cost([[1], [2], [4], [20]], [0, 3], remove=0, add=1)
    -1.0
    """
    data = Dataset(X, sample_weight, "swap_cost", metric, p, alpha, window)
    data.distances.verify()
    medoids, added = _as_rows(medoids, "medoids", data), _as_rows([add], "add", data)
    if as_count(remove, "remove", 0) not in medoids:
        raise ValueError(f"remove={remove} is not one of the medoids")
    require_memory_for_state(data.distances, len(medoids))
    state = state_of(data.distances, data.weights, medoids)
    return swap_change(data.distances.rows(added)[0], int((medoids == remove).argmax()), state)[0]


def kept_if_worthwhile(distances: Distances, searches: int) -> Distances:
    """As a square matrix, if that fits with room to spare and saves time."""
    size = distances.n**2 * distances.dtype.itemsize
    costly = distances.row_cost * searches > _STORING_COST * distances.n
    if distances.row_cost > 0 and (size <= _SMALL_MATRIX_BYTES or (costly and fits_in_memory(2 * size))):
        return Square(distances.rows(slice(None)))
    return distances


def _as_rows(rows: Any, name: str, data: Dataset, count: int | None = None) -> Array:
    picks = np.asarray(getattr(rows, "medoids", rows))
    if picks.dtype.kind not in "iu" or picks.ndim != 1 or not len(picks):
        raise TypeError(f"{name} must hold integer row numbers, not {picks.dtype} of shape {picks.shape}")
    if count not in (None, len(picks)):
        raise ValueError(f"{name} has {len(picks)} rows, but k={count}")
    if not np.isin(picks, data.usable).all() or len(np.unique(picks)) < len(picks):
        raise ValueError(
            f"{name} must hold distinct rows of X, from 0 to {data.distances.n - 1}, with weight"
        )
    return picks.astype(np.int64)
