"""The plain steps of clustering, for callers who write their own loop.

Each step reads NumPy arrays, and writes into arrays that you give it. It can be called from Python, on
either backend, and from your own `numba.njit` functions, under `prange` too. It runs on the calling
thread, without the GIL, and finds its own scratch.

Nothing is converted. Arrays must be C-contiguous and have the stated dtype, where *real* is that of the
first argument: float32 or float64. Any other type raises TypeError, or under Numba TypingError. A wrong
shape or value raises ValueError. An output must not overlap another argument.

`sample_weight` is always optional: a float64 array of shape (n,).
"""

import numpy as _np

from ._backends.jitable import jitable as _jitable
from ._density.kernels.cluster_step import expand_clusters as _expand_clusters
from ._kmeans.kernels.center_steps import minibatch_update as _minibatch_update
from ._kmeans.kernels.center_steps import nearest_center as _nearest_center
from ._kmeans.kernels.center_steps import plusplus_update as _plusplus_update
from ._kmeans.kernels.column_step import best_means as _best_means
from ._kmeans.kernels.column_step import kmeans_1d as _check_column
from ._medoids.kernels.swap_step import swap_gains as _swap_gains
from ._mixture.gaussian.kernels.gaussian_steps import log_densities as _log_densities
from ._mixture.gaussian.kernels.gaussian_steps import responsibilities as _responsibilities
from ._mixture.gaussian.kernels.gaussian_steps import sufficient_stats as _sufficient_stats
from ._mixture.gaussian.kernels.gaussian_steps import whiten as _whiten
from ._runtime.buffers import Array

__all__ = [
    "expand_clusters",
    "kmeans_1d",
    "log_densities",
    "minibatch_update",
    "nearest_center",
    "plusplus_update",
    "responsibilities",
    "sufficient_stats",
    "swap_gains",
    "whiten",
]


@_jitable
def whiten(covariances: Array, whitenings: Array) -> None:
    """Turn covariances into the form that `responsibilities` and `log_densities` take.

    Call it once for each new model, so that `responsibilities` need not factor the covariances on every call.
    Nothing is converted: arrays must be C-contiguous float64. It can be called from Python or from
    `numba.njit` code.

    Parameters
    ----------
    covariances : float64 array of shape (k, d, d), or (k, d) for diagonal ones
        The covariance of each of k components. Each must be symmetric and positive definite.
    whitenings : float64 array of the same shape, output
        Receives the inverse of each covariance's lower Cholesky factor. For diagonal covariances, that is one
        over each standard deviation.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> whitenings = np.empty((1, 2))
    >>> kernels.whiten(np.array([[4.0, 25.0]]), whitenings)
    >>> whitenings.tolist()
    [[0.5, 0.2]]
    """
    _whiten(covariances, whitenings)


@_jitable
def log_densities(X: Array, means: Array, whitenings: Array, out: Array) -> None:
    """Find the log density of each of k Gaussians at each row.

    No mixing weights are added, so these serve as the emissions of a hidden Markov model, or as a
    classifier's scores. The work is done in the dtype of X, so use float64 for covariances that are nearly
    singular.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    X : real array of shape (n, d)
        The rows.
    means : float64 array of shape (k, d)
        The Gaussians' means.
    whitenings : float64 array of shape (k, d, d) or (k, d)
        Their covariances, in the form that `whiten` writes.
    out : real array of shape (n, k), output
        Receives the natural logs of the densities.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> means, out = np.array([[0.0], [2.0]]), np.empty((1, 2))
    >>> kernels.log_densities(np.zeros((1, 1)), means, np.ones((2, 1)), out)
    >>> out.round(3).tolist()
    [[-0.919, -2.919]]
    """
    _log_densities(X, means, whitenings, out)


@_jitable
def responsibilities(
    X: Array, weights: Array, means: Array, whitenings: Array, resp: Array, sample_weight: Array | None = None
) -> float:
    """Make the E-step of a Gaussian mixture: find the probability of each component, given each row.

    The work is done in the dtype of X, so use float64 for covariances that are nearly singular.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    X : real array of shape (n, d)
        The rows.
    weights : float64 array of shape (k,)
        The components' shares, which sum to 1.
    means : float64 array of shape (k, d)
        The components' means.
    whitenings : float64 array of shape (k, d, d) or (k, d)
        The components' covariances, in the form that `whiten` writes.
    resp : real array of shape (n, k), output
        Receives the probabilities. Each row sums to 1, whatever its weight.
    sample_weight : float64 array of shape (n,), optional
        How much each row counts in the log-likelihood; by default 1.

    Returns
    -------
    float
        The log-likelihood: the weighted sum of the rows' log densities.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> weights, means, resp = np.array([0.8, 0.2]), np.array([[0.0], [2.0]]), np.empty((1, 2))
    >>> round(kernels.responsibilities(np.ones((1, 1)), weights, means, np.ones((2, 1)), resp), 3)
    -1.419
    >>> resp.round(3).tolist()
    [[0.8, 0.2]]
    """
    return _responsibilities(X, weights, means, whitenings, resp, _unless_empty(sample_weight, X))


@_jitable
def sufficient_stats(
    X: Array, resp: Array, counts: Array, sums: Array, scatter: Array, sample_weight: Array | None = None
) -> None:
    """Take the weighted sums that the M-step of a Gaussian mixture needs.

    The M-step is then three divisions. The weights are `counts` divided by their total. A component's mean is
    its row of `sums` divided by its count, and its covariance is its `scatter` divided by its count.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    X : real array of shape (n, d)
        The rows.
    resp : real array of shape (n, k)
        The share of each row that each component gets, such as from `responsibilities`.
    counts : float64 array of shape (k,), output
        Receives each component's total weight.
    sums : float64 array of shape (k, d), output
        Receives each component's weighted sum of the rows.
    scatter : float64 array of shape (k, d, d), or (k, d) for its diagonal alone, output
        Receives each component's weighted sums of squares and products about its new mean.
    sample_weight : float64 array of shape (n,), optional
        How much each row counts; by default 1.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> counts, sums, scatter = np.empty(1), np.empty((1, 1)), np.empty((1, 1))
    >>> kernels.sufficient_stats(np.array([[1.0], [5.0]]), np.ones((2, 1)), counts, sums, scatter)
    >>> counts.item(), sums.item(), scatter.item()
    (2.0, 6.0, 8.0)
    """
    _sufficient_stats(X, resp, counts, sums, scatter, _unless_empty(sample_weight, X))


@_jitable
def nearest_center(
    X: Array, centers: Array, labels: Array, squared: Array, sample_weight: Array | None = None
) -> float:
    """Find each row's nearest centre by Euclidean distance, as `fastmix.assign` does.

    The answer is exact, and a tie goes to the centre with the lower number.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    X : real array of shape (n, d)
        The rows.
    centers : real array of shape (k, d)
        The centres to choose among.
    labels : int32 array of shape (n,), output
        Receives the number of each row's nearest centre.
    squared : real array of shape (n,), output
        Receives the squared distance to that centre.
    sample_weight : float64 array of shape (n,), optional
        How much each row counts in the inertia; by default 1.

    Returns
    -------
    float
        The inertia: the weighted sum of `squared`.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> labels, squared = np.empty(2, np.int32), np.empty(2)
    >>> kernels.nearest_center(np.array([[9.0], [2.0]]), np.array([[0.0], [10.0]]), labels, squared)
    5.0
    >>> labels.tolist(), squared.tolist()
    ([1, 0], [1.0, 4.0])
    """
    return _nearest_center(X, centers, labels, squared, _unless_empty(sample_weight, X))


@_jitable
def kmeans_1d(x: Array, centers: Array, labels: Array, sample_weight: Array | None = None) -> float:
    """Find the best possible k-means clusters of one column, as `fastmix.kmeans_1d` does.

    If fewer than k values differ, the spare centres repeat the last, and get no rows.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    x : real array of shape (n,)
        The values, in any order.
    centers : real array of shape (k,), output
        Receives the clusters' means, in rising order. Its length says how many there are, from 1 to n.
    labels : int32 array of shape (n,), output
        Receives each value's cluster.
    sample_weight : float64 array of shape (n,), optional
        How much each value counts; by default 1. They may not all be 0.

    Returns
    -------
    float
        The inertia: the weighted sum of the squared distances from the values to their centres.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> centers, labels = np.empty(2), np.empty(4, np.int32)
    >>> kernels.kmeans_1d(np.array([9.0, 1, 11, 3]), centers, labels)
    4.0
    >>> centers.tolist(), labels.tolist()
    ([2.0, 10.0], [1, 0, 1, 0])
    """
    _check_column(x, centers, labels, _unless_empty(sample_weight, x))
    order, means = _np.argsort(x, kind="mergesort"), _np.empty(len(centers))
    _best_means(x[order].astype(_np.float64), None if sample_weight is None else sample_weight[order], means)
    for c in range(len(centers)):
        centers[c] = means[c]
    return _nearest_center(x.reshape(-1, 1), centers.reshape(-1, 1), labels, _np.empty_like(x), sample_weight)


@_jitable
def plusplus_update(X: Array, center: Array, closest: Array, sample_weight: Array | None = None) -> float:
    """Make one step of k-means++: update each row's distance to its nearest centre, given a new centre.

    After each call, draw the next centre from the rows, with a chance in proportion to `closest` times the
    row's weight.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    X : real array of shape (n, d)
        The rows.
    center : real array of shape (d,)
        The centre that has just been chosen.
    closest : real array of shape (n,), updated in place
        Each row's squared distance to the nearest centre so far. Fill it with infinity before the first
        centre. If the call raises, it is left as it was.
    sample_weight : float64 array of shape (n,), optional
        How much each row counts in the returned sum; by default 1.

    Returns
    -------
    float
        The weighted sum of `closest`, which is the inertia of the centres so far.

    References
    ----------
    Arthur, D. and Vassilvitskii, S. (2007). k-means++: the advantages of careful seeding. SODA.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> X, closest = np.array([[0.0], [3.0], [4.0]]), np.full(3, np.inf)
    >>> kernels.plusplus_update(X, X[0], closest), kernels.plusplus_update(X, X[2], closest)
    (25.0, 1.0)
    """
    return _plusplus_update(X, center, closest, _unless_empty(sample_weight, X))


@_jitable
def minibatch_update(X: Array, centers: Array, counts: Array, sample_weight: Array | None = None) -> float:
    """Make one step of mini-batch k-means, in place.

    Each row of the batch goes to its nearest centre. Each centre then becomes the mean of all the rows that
    it has been given, in this batch and earlier ones. Unlike `fastmix.minibatch_step`, it leaves a centre
    that gets no rows where it is. If the call raises, neither `centers` nor `counts` is changed.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    X : real array of shape (n, d)
        The batch.
    centers : real array of shape (k, d), updated in place
        The centres so far.
    counts : float64 array of shape (k,), updated in place
        The total weight of the rows that each centre has been given. Begin with zeros.
    sample_weight : float64 array of shape (n,), optional
        How much each row counts; by default 1.

    Returns
    -------
    float
        The inertia of the batch: the weighted sum of its squared distances to the centres before the step.

    References
    ----------
    Sculley, D. (2010). Web-scale k-means clustering. WWW.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix import kernels
    >>> centers, counts = np.array([[0.0], [10.0]]), np.ones(2)
    >>> kernels.minibatch_update(np.array([[1.0], [2.0]]), centers, counts)
    5.0
    >>> centers.tolist(), counts.tolist()
    ([[1.0], [10.0]], [3.0, 1.0])
    """
    return _minibatch_update(X, centers, counts, _unless_empty(sample_weight, X))


@_jitable
def swap_gains(
    distances: Array,
    nearest: Array,
    to_nearest: Array,
    to_second: Array,
    gains: Array,
    sample_weight: Array | None = None,
) -> int:
    """Find by how much PAM's cost would fall if one candidate point replaced each of the k medoids.

    The cost is the sum of the distances from each point to its nearest medoid. One pass over the points gives
    the gains for all the medoids.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype, where *real* means float32 or
    float64, the same throughout a call. It can be called from Python or from `numba.njit` code.

    Parameters
    ----------
    distances : real array of shape (n,)
        The distance from the candidate to each point, such as a row of a distance matrix.
    nearest : int32 array of shape (n,)
        Which of the medoids, from 0 to k - 1, is nearest to each point.
    to_nearest, to_second : real arrays of shape (n,)
        Each point's distances to its nearest and its second nearest medoid. If there is only one medoid, the
        second distance is infinite.
    gains : float64 array of shape (k,), output
        Receives the fall in cost from replacing each medoid. It is positive where the swap is an improvement.
    sample_weight : float64 array of shape (n,), optional
        How much each point's distance counts in the cost; by default 1.

    Returns
    -------
    int
        The medoid with the greatest gain, from 0 to k - 1. That gain may still be negative.

    References
    ----------
    Schubert, E. and Rousseeuw, P. (2021). Fast and eager k-medoids clustering. Information Systems.

    Examples
    --------
    Of points at 0, 1 and 9, the first two are the medoids, and the third is the candidate.

    >>> import numpy as np
    >>> from fastmix import kernels
    >>> nearest, gains = np.array([0, 1, 1], np.int32), np.empty(2)
    >>> to_nearest, to_second = np.array([0.0, 0, 8]), np.array([1.0, 1, 9])
    >>> kernels.swap_gains(np.array([9.0, 8, 0]), nearest, to_nearest, to_second, gains)
    0
    >>> gains.tolist()
    [7.0, 7.0]
    """
    weights = _unless_empty(sample_weight, distances)
    return int(_swap_gains(distances, nearest, to_nearest, to_second, gains, weights))


@_jitable
def expand_clusters(
    indptr: Array,
    indices: Array,
    min_samples: int,
    labels: Array,
    is_core: Array,
    sample_weight: Array | None = None,
) -> int:
    """Find DBSCAN's labels, as `fastmix.dbscan` gives them, from neighbourhoods that you have found.

    A row with enough neighbours is a core point. Core points that are neighbours share a cluster. Any other
    row joins the cluster of a core point among its neighbours, or is noise if there is none.

    Nothing is converted: arrays must be C-contiguous and of the stated dtype. It can be called from Python or
    from `numba.njit` code.

    Parameters
    ----------
    indptr, indices : int64 arrays of shape (n + 1,) and (pairs,)
        The neighbours of row i are ``indices[indptr[i]:indptr[i + 1]]``, as in SciPy's CSR form and from
        `fastmix.radius_neighbors`. Each pair must be listed once from each of its ends. A row counts as its
        own neighbour, whether or not it is listed.
    min_samples : int
        A row is a core point if it has at least this many neighbours, itself included.
    labels : int32 array of shape (n,), output
        Receives each row's cluster, or -1 for noise.
    is_core : bool array of shape (n,), output
        Receives whether each row is a core point.
    sample_weight : float64 array of shape (n,), optional
        How much each row counts towards `min_samples`; by default 1.

    Returns
    -------
    int
        The number of clusters.

    References
    ----------
    Ester, M., Kriegel, H.-P., Sander, J. and Xu, X. (1996). A density-based algorithm for discovering
    clusters in large spatial databases with noise. KDD.

    Examples
    --------
    Rows 0 and 2 are each other's neighbours, and row 1 has none.

    >>> import numpy as np
    >>> from fastmix import kernels
    >>> labels, is_core = np.empty(3, np.int32), np.empty(3, bool)
    >>> kernels.expand_clusters(np.array([0, 1, 1, 2]), np.array([2, 0]), 2, labels, is_core)
    1
    >>> labels.tolist()
    [0, -1, 0]
    """
    weights = _unless_empty(sample_weight, labels)
    return int(_expand_clusters(indptr, indices, min_samples, labels, is_core, weights))


@_jitable
def _unless_empty(sample_weight: Array | None, rows: Array) -> Array | None:
    """A kernel would take an empty array for None."""
    if sample_weight is not None and getattr(sample_weight, "size", 1) == 0 and len(rows) > 0:
        raise ValueError("sample_weight is empty, but must have a weight for each row")
    return sample_weight
