"""Greedy k-means++.

D. Arthur and S. Vassilvitskii, "k-means++: the advantages of careful seeding", SODA 2007.
"""

import math
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.buffers import Array
from ..._runtime.frames import Names, remembers_names
from ..._runtime.inputs import as_weights, drop_weightless
from ..._runtime.options import Random, Seed, as_cluster_count, as_count, as_generator
from ..._runtime.progress import Progress, Reporter, reporting, warn_of_few_distinct_rows
from ..._runtime.results import Result, public_result
from ..._runtime.settings import job
from ..._runtime.sparse import SparseRows
from ..points import Points, as_any_points, dense
from ..sparse import SparseDistances
from .draws import draw_by_weight, padded
from .seeder import Seeder


@public_result
class Seeds(Result):
    """The starting centres that `kmeans_plusplus` drew. Pass it as the `init` of `kmeans`.

    Attributes
    ----------
    centers : ndarray of shape (k, d)
        The chosen rows, in the order in which they were drawn. They are dense even if X was sparse.
    indices : ndarray of shape (k,), int64
        Their row numbers in X.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a data frame.
    """

    centers: Array
    indices: Array
    feature_names: Names = field(default=None, repr=False)


@job
@remembers_names
def kmeans_plusplus(
    X: Any,
    k: int,
    *,
    trials: int | None = None,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Seeds:
    """Draw k rows that lie far apart, as starting centres for k-means.

    The first row is drawn at random. Each later one is drawn with a chance in proportion to its squared
    distance from the nearest of those before it. `kmeans` seeds itself, so call this only to inspect the
    seeds or to start a loop of your own. It always draws from all the rows, whereas `kmeans` seeds a large
    problem from samples.

    Parameters
    ----------
    X : array_like or SciPy sparse matrix of shape (n, d)
        The data: n rows of d numbers. 1-D input is one column.
    k : int
        The number of centres, from 1 to the number of rows. If X has fewer distinct rows, some centres are
        equal, and there is a `ConvergenceWarning`.
    trials : int, optional
        How many rows to draw for each centre. The one that lowers the sum of squared distances most is kept.
        The default is 2 + ln k, rounded down; 1 gives the classic algorithm.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each centre. If it returns True the draw
        stops, and fewer than k rows are returned.

    Returns
    -------
    Seeds
        The `centers` (k, d), and their row numbers in `indices` (k,).

    References
    ----------
    Arthur, D. and Vassilvitskii, S. (2007). k-means++: the advantages of careful seeding. SODA.

    Examples
    --------
    >>> import fastmix as fm
    >>> seeds = fm.kmeans_plusplus([0, 0, 0, 5, 5, 9], 3, rng=0)
    >>> sorted(seeds.centers.tolist())
    [[0.0], [5.0], [9.0]]
    """
    X = as_any_points(X, dtype=dtype)
    all_weights = as_weights(sample_weight, len(X))
    points, weights = drop_weightless(X, all_weights)
    k = as_cluster_count(k, len(points))
    trials = None if trials is None else as_count(trials, "trials")
    with reporting(progress, "k-means++") as reporter:
        indices = plusplus(points, weights, k, as_generator(rng), trials, reporter)
    if len(indices) < k and not reporter.stopped:
        warn_of_few_distinct_rows(len(indices), k)
        indices = padded(indices, k, len(points))
    if all_weights is not None:
        indices = np.flatnonzero(all_weights)[indices]
    return Seeds(dense(X[indices]), indices)


def usual_trials(k: int) -> int:
    return 2 + int(math.log(k))


def plusplus(
    X: Points,
    weights: Array | None,
    k: int,
    rng: Random,
    trials: int | None = None,
    reporter: Reporter | None = None,
) -> Array:
    """The indices of k distinct rows, or of as many as there are."""
    trials = trials or usual_trials(k)
    if isinstance(X, SparseRows):
        return _sparse_plusplus(X, weights, k, rng, trials, reporter)
    scale = 1.0 if weights is None else weights.max()
    first = int(draw_by_weight(len(X), weights, 1, rng)[0])
    seeder = Seeder(X, None if weights is None else weights / scale, k, trials, first)
    while True:
        stopped = reporter is not None and reporter.step(len(seeder.chosen), seeder.potential * scale)
        if len(seeder.chosen) == k or seeder.potential == 0 or stopped:
            return np.array(seeder.chosen, np.int64)
        seeder.add_center(rng.random(trials))


def _sparse_plusplus(
    X: SparseRows, weights: Array | None, k: int, rng: Random, trials: int, reporter: Reporter | None
) -> Array:
    """The same draws, to rounding."""
    chosen, among = draw_by_weight(len(X), weights, 1, rng).tolist(), SparseDistances(X)
    closest = among.rows(np.array(chosen))[0].astype(np.float64)
    shares = None if weights is None else weights / weights.max()
    while True:
        errors = closest if weights is None else closest * weights
        inertia = errors.sum()
        stopped = reporter is not None and reporter.step(len(chosen), inertia)
        if len(chosen) == k or inertia == 0 or stopped:
            return np.array(chosen, np.int64)
        chosen.append(among.best_of(draw_by_weight(len(X), errors, trials, rng), closest, shares))
