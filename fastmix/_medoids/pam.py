"""Partitioning around medoids."""

from typing import Any

import numpy as np

from .._geometry.distances import Distances, Square
from .._geometry.gower import GowerScale
from .._kmeans.seeding import random_rows
from .._runtime.buffers import Array
from .._runtime.frames import remembers_names
from .._runtime.machine import fits_in_memory
from .._runtime.options import Seed, as_choice, as_cluster_count, as_count, as_generator
from .._runtime.progress import Progress, reporting, warn_unless_converged
from .._runtime.settings import job
from .kernels.swaps import swap_change
from .ledger import pays_to_keep_ledger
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
    method: str = "fasterpam",
    init: Any = None,
    n_init: int = 1,
    max_iter: int = 1000,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MedoidsResult:
    """Choose k rows so that no swap of one for another row lowers the summed distance to them.

    Time is quadratic in n. Distances are computed as they are needed if their matrix would not fit.

    Parameters
    ----------
    X : array_like of shape (n, d)
        With metric="precomputed", the distances, square or condensed.
    k : int
    metric, p, alpha
        Any symmetric metric of `pairwise_distances`.
    method : {"fasterpam", "pam"}
        "pam" makes the best swap of each pass; "fasterpam" makes every swap that pays.
    init : {"build", "k-medoids++", "random"} or k row numbers, optional
        The default is "build" for "pam", which gives the classic result, and else "k-medoids++".
    n_init : int
        Random starts, of which the best is kept.
    max_iter : int
        The most passes over the distances. Each weighs every candidate at least once.
    sample_weight, rng, progress
        As everywhere in fastmix.
    """
    eager = as_choice(method, "method", ("fasterpam", "pam")) == "fasterpam"
    n_init = as_count(n_init, "n_init")
    max_iter = as_count(max_iter, "max_iter", 0)
    generator = as_generator(rng)
    data = Dataset(X, sample_weight, "pam", metric, p, alpha)
    k = as_cluster_count(k, len(data.usable))
    require_memory_for_state(data.distances, k)
    if init is None:
        init = "k-medoids++" if eager else "build"
    elif isinstance(init, str):
        init = as_choice(init, "init", ("build", "k-medoids++", "random"))
    else:
        init = data.usable.searchsorted(_as_rows(init, "init", data, k))
    is_whole, builds = len(data.usable) == data.distances.n, isinstance(init, str) and init == "build"
    if builds or not (eager and is_whole and pays_to_keep_ledger(data.distances.n, k)):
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
    sample_weight: Any = None,
) -> float:
    """The change in PAM's cost if row `add` took the place of the medoid that is row `remove`.

    `medoids` are row numbers of X; the other arguments are those of `pam`. Negative is better.
    """
    data = Dataset(X, sample_weight, "swap_cost", metric, p, alpha)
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
