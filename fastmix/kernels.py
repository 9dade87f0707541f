"""The plain steps of clustering, for callers who write their own loop.

Each step reads NumPy arrays, and writes into arrays that you give it. It can be called from Python, on
either backend, and from your own `numba.njit` functions, under `prange` too. It runs on the calling
thread, without the GIL, and finds its own scratch.

Nothing is converted. Arrays must be C-contiguous and have the stated dtype, where *real* is that of the
first argument: float32 or float64. Any other type raises TypeError, or under Numba TypingError. A wrong
shape or value raises ValueError. An output must not overlap another argument.

`sample_weight` is always optional: a float64 array of shape (n,).
"""

from ._backends.jitable import jitable as _jitable
from ._density.kernels.cluster_step import expand_clusters as _expand_clusters
from ._kmeans.kernels.center_steps import minibatch_update as _minibatch_update
from ._kmeans.kernels.center_steps import nearest_center as _nearest_center
from ._kmeans.kernels.center_steps import plusplus_update as _plusplus_update
from ._medoids.kernels.swap_step import swap_gains as _swap_gains
from ._mixture.gaussian.kernels.gaussian_steps import responsibilities as _responsibilities
from ._mixture.gaussian.kernels.gaussian_steps import sufficient_stats as _sufficient_stats
from ._mixture.gaussian.kernels.gaussian_steps import whiten as _whiten
from ._runtime.buffers import Array

__all__ = [
    "expand_clusters",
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
    """Turn covariances into the form that `responsibilities` takes, so that it need not on every call.

    Parameters
    ----------
    covariances : float64 array of shape (k, d, d), or (k, d) for diagonal ones
        Each must be symmetric and positive definite.
    whitenings : float64 array of the same shape, output
        The inverse of each one's lower Cholesky factor; or one over each standard deviation.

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
def responsibilities(
    X: Array, weights: Array, means: Array, whitenings: Array, resp: Array, sample_weight: Array | None = None
) -> float:
    """The E-step of a Gaussian mixture: the probability of each component, given each row.

    The work is done in the dtype of X. Use float64 for covariances that are nearly singular.

    Parameters
    ----------
    X : real array of shape (n, d)
    weights : float64 array of shape (k,)
        The components' shares, which sum to 1.
    means : float64 array of shape (k, d)
    whitenings : float64 array of shape (k, d, d) or (k, d)
        From `whiten`.
    resp : real array of shape (n, k), output
        Each row sums to 1, whatever its weight.

    Returns
    -------
    float
        The log-likelihood of the rows, under their weights.

    References
    ----------
    A. Dempster, N. Laird and D. Rubin, "Maximum likelihood from incomplete data via the EM algorithm",
    Journal of the Royal Statistical Society B, 1977.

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
    """The weighted sums from which a Gaussian mixture's M-step is three divisions.

    Parameters
    ----------
    X : real array of shape (n, d)
    resp : real array of shape (n, k)
        The share of each row that each component gets.
    counts : float64 array of shape (k,), output
        Each component's total weight.
    sums : float64 array of shape (k, d), output
        The weighted sum of the rows. Over its count, this is a component's mean.
    scatter : float64 array of shape (k, d, d), or (k, d) for its diagonal alone, output
        The weighted sum of the squares about that mean. Over its count, this is the covariance.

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
    """Find each row's nearest centre, exactly, as `fastmix.assign` does. A tie goes to the lower index.

    Parameters
    ----------
    X : real array of shape (n, d)
    centers : real array of shape (k, d)
    labels : int32 array of shape (n,), output
    squared : real array of shape (n,), output
        The squared Euclidean distance to that centre.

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
def plusplus_update(X: Array, center: Array, closest: Array, sample_weight: Array | None = None) -> float:
    """One step of k-means++: lower each row's squared distance to the centres, now that there is a new one.

    Draw the next centre with a chance in proportion to `closest` times the weight.

    Parameters
    ----------
    X : real array of shape (n, d)
    center : real array of shape (d,)
    closest : real array of shape (n,), updated in place
        Fill it with infinity before the first centre. If the call raises, it is left as it was.

    Returns
    -------
    float
        The weighted sum of `closest`.

    References
    ----------
    D. Arthur and S. Vassilvitskii, "k-means++: the advantages of careful seeding", SODA 2007.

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
    """One step of mini-batch k-means: each centre becomes the mean of all the rows that it has been given.

    Unlike `fastmix.minibatch_step`, it leaves a centre that gets no rows where it is.

    Parameters
    ----------
    X : real array of shape (n, d)
        The batch.
    centers : real array of shape (k, d), updated in place
    counts : float64 array of shape (k,), updated in place
        The weight that each centre has absorbed: zeros at first. If the call raises, neither is changed.

    Returns
    -------
    float
        The inertia of the batch before the step.

    References
    ----------
    D. Sculley, "Web-scale k-means clustering", WWW 2010.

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
    """For one candidate in PAM: by how much the cost would fall if it replaced each of the k medoids.

    One pass over the points serves all the medoids.

    Parameters
    ----------
    distances : real array of shape (n,)
        From the candidate to each point, such as a row of a distance matrix.
    nearest : int32 array of shape (n,)
        Which of the medoids, from 0 to k - 1, is nearest to each point.
    to_nearest, to_second : real arrays of shape (n,)
        Each point's distances to its two nearest medoids. If there is only one, the second is infinite.
    gains : float64 array of shape (k,), output
        Positive where the swap pays.

    Returns
    -------
    int
        The medoid with the greatest gain.

    References
    ----------
    E. Schubert and P. Rousseeuw, "Fast and eager k-medoids clustering", Information Systems, 2021.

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
    """DBSCAN's labels, as `fastmix.dbscan` gives them, from neighbourhoods that you have found.

    Parameters
    ----------
    indptr, indices : int64 arrays of shape (n + 1,) and (pairs,)
        The neighbours of row i are `indices[indptr[i] : indptr[i + 1]]`, as in SciPy's CSR form and from
        `fastmix.radius_neighbors`. Each pair must be listed once from each of its ends. A row counts as
        its own neighbour, whether or not it is listed.
    min_samples : int
        A row is a core if its neighbours weigh this much.
    labels : int32 array of shape (n,), output
        -1 is noise.
    is_core : bool array of shape (n,), output

    Returns
    -------
    int
        The number of clusters.

    References
    ----------
    M. Ester, H.-P. Kriegel, J. Sander and X. Xu, "A density-based algorithm for discovering clusters
    in large spatial databases with noise", KDD 1996.

    Examples
    --------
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
