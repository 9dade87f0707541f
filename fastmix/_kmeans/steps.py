"""The two halves of Lloyd's algorithm, for callers who own the loop."""

from dataclasses import field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.metrics import MetricName, unit_rows
from .._neighbors.queries import nearest_center
from .._runtime.buffers import Array
from .._runtime.compact import as_common_rows
from .._runtime.frames import Names, aligned, column_labels, matching_order, names_of
from .._runtime.inputs import as_precision, as_reals, as_weights, drop_weightless, in_common_dtype
from .._runtime.options import as_choice
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.sparse import SparseRows
from .kernels.cluster_sums import Sums, add_sums
from .lloyd import onto_sphere, track_within
from .nearest.plan import nearest_of_few, track
from .points import Points, as_any_points, as_centers, directions, in_own_metric, is_cosine
from .sized.limits import SizeLimits, as_size_limits
from .sums import ClusterSums, means_of


@public_result
class Assigned(Result):
    """The centre of each row, as `assign` finds it: the nearest, unless the sizes were bounded.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        The number of each row's centre.
    distances : ndarray of shape (n,)
        The distance to that centre, in the metric that was asked for. It is not squared.
    """

    labels: Array
    distances: Array


@public_result
class LloydStep(Result):
    """One k-means update, as `lloyd_step` makes it.

    ``a + b`` merges two steps that were taken from the same centres on different rows. The sum is the step
    that all those rows would have given together.

    Attributes
    ----------
    centers : ndarray of shape (k, d)
        The new centres, which are the clusters' means. An empty cluster keeps its old centre.
    sums : ndarray of shape (k, d), float64
        The weighted sum of each cluster's rows.
    counts : ndarray of shape (k,), float64
        The number of rows in each cluster, or their total weight.
    inertia : float
        The weighted sum of the squared distances to the centres that the step started from. Under the cosine
        metric, of the cosine distances.
    remainders : ndarray of shape (k, d + 1), float64
        What rounding dropped from `sums`, and in the last column from `counts`. Merging uses it.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a data frame.
    metric : {"euclidean", "cosine"}
        The metric of the step. Only steps of one metric can be merged.
    """

    centers: Array
    sums: Array
    counts: Array
    inertia: float
    # What rounding dropped from the sums and counts, so that merging loses nothing.
    remainders: Array = field(repr=False)
    feature_names: Names = field(default=None, repr=False)
    metric: str = "euclidean"

    def __add__(self, other: "LloydStep") -> "LloydStep":
        if not isinstance(other, LloydStep):
            return NotImplemented
        if order := matching_order(other.feature_names, self.feature_names, "the second term"):
            other = other._in_columns(order)
        if self.centers.shape != other.centers.shape:
            raise ValueError(f"cannot merge steps of shapes {self.centers.shape} and {other.centers.shape}")
        if self.metric != other.metric:
            raise ValueError(f"cannot merge steps under the {self.metric} and {other.metric} metrics")
        sums = self._exact_sums()
        add_sums(other._exact_sums(), sums)
        names = self.feature_names or other.feature_names
        return _step(sums, self.centers, self.inertia + other.inertia, self.metric)._named(names)

    def __radd__(self, zero: int) -> "LloydStep":  # For the built-in `sum`.
        return self if isinstance(zero, int) and zero == 0 else NotImplemented

    def _in_columns(self, order: list[int]) -> "LloydStep":
        remainders = self.remainders[:, [*order, -1]]  # The last column is that of the counts.
        return replace(self, centers=self.centers[:, order], sums=self.sums[:, order], remainders=remainders)

    def _exact_sums(self) -> Sums:
        high, low = (
            as_reals(a, "sums", np.float64).copy() for a in (np.c_[self.sums, self.counts], self.remainders)
        )
        k, d = self.centers.shape
        if not high.shape == low.shape == (k, d + 1):
            raise ValueError("the sums, counts and remainders of a LloydStep do not match its centers")
        return Sums(high, low, (high[:, -1] > 0).astype(np.int64))


@job
def assign(
    X: Any,
    centers: Any,
    *,
    metric: str = "euclidean",
    min_cluster_size: int | None = None,
    max_cluster_size: int | None = None,
    dtype: DTypeLike | None = None,
) -> Assigned:
    """Find each row's nearest centre, and the distance to it.

    This is the first half of a k-means iteration. The answer is exact, and a tie goes to the centre with the
    lower number. Choose it over `predict` when you have bare centres, or want the distances too.

    Parameters
    ----------
    X : array_like or SciPy sparse matrix of shape (n, d)
        The rows to label. They may be sparse unless the metric is "manhattan".
    centers : array_like of shape (k, d), or a result with centres
        The centres, or a result such as that of `kmeans`.
    metric : {"euclidean", "cosine", "manhattan"}
        The distance to use. It is not taken from a result, so name it again for a cosine or k-medians fit.
    min_cluster_size, max_cluster_size : int, optional
        The fewest and the most rows that a centre may get. Of all the assignments within these sizes, the one
        returned has the least sum of squared distances, or of cosine distances, so a row may not get its
        nearest centre. They are not for sparse rows or the "manhattan" metric.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the distances. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.

    Returns
    -------
    Assigned
        `labels` (n,) gives each row's centre, and `distances` (n,) how far that is, not squared.

    Examples
    --------
    >>> import fastmix as fm
    >>> found = fm.assign([[3, 4], [10, 1]], [[0, 0], [10, 0]])
    >>> found.labels.tolist(), found.distances.tolist()
    ([0, 1], [5.0, 1.0])
    >>> fm.assign([1, 2, 3, 9], [0, 10], max_cluster_size=2).labels.tolist()
    [0, 0, 1, 1]
    """
    is_plain = (
        metric == "euclidean" and dtype is None and min_cluster_size is None and max_cluster_size is None
    )
    if is_plain and (found := nearest_of_few(X, getattr(centers, "centers", centers))):
        return Assigned(found[0], np.sqrt(found[1]))
    metric = as_center_metric(metric)
    X, centers = rows_and_centers(X, centers, dtype=dtype)
    return assigned_to(
        X, centers, metric, as_size_limits(min_cluster_size, max_cluster_size, X, len(centers))
    )


def assigned_to(
    X: Points, centers: Array, metric: str = "euclidean", limits: SizeLimits | None = None
) -> Assigned:
    """`assign` of checked rows and centres of one dtype."""
    if metric == "manhattan":
        if limits:
            raise ValueError(
                "cluster sizes can be bounded under the euclidean and cosine metrics, not manhattan"
            )
        if isinstance(X, SparseRows):
            raise TypeError("X is a sparse matrix, which the manhattan metric does not take; use X.toarray()")
        labels, distances = nearest_center(X, centers, MetricName(metric))
        return Assigned(labels, distances)
    if metric == "cosine":
        X, centers = directions(X, "X"), unit_rows(centers, "centers")
    labels, squared = (not limits and nearest_of_few(X, centers)) or _tracked(X, centers, limits)
    return Assigned(labels, squared / 2 if metric == "cosine" else np.sqrt(squared, out=squared))


@job
def lloyd_step(
    X: Any,
    centers: Any,
    *,
    metric: str = "euclidean",
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
) -> LloydStep:
    """Make one k-means update: give each row to its nearest centre, and take each cluster's mean.

    Use it to write your own loop, or for rows that come in pieces. Steps taken from the same centres on
    different pieces add up, with ``+``, to the step on all the rows.

    Parameters
    ----------
    X : array_like or SciPy sparse matrix of shape (n, d)
        The rows, or one piece of them.
    centers : array_like of shape (k, d), or a result with centres
        The centres to start from, such as the previous step. They are not changed.
    metric : {"euclidean", "cosine"}
        With "cosine", each row is scaled to length 1 before it is summed, and the new centres have length 1.
        The metric is not taken from a result, so name it in each call.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.

    Returns
    -------
    LloydStep
        The new `centers` (k, d), and the `sums` and `counts` behind them. An empty cluster keeps its centre.
        `inertia` is that of the centres that the step started from.

    References
    ----------
    Lloyd, S. (1982). Least squares quantization in PCM. IEEE Transactions on Information Theory.

    Examples
    --------
    >>> import fastmix as fm
    >>> centers = [[0], [10]]
    >>> step = fm.lloyd_step([[1], [8]], centers) + fm.lloyd_step([[3]], centers)
    >>> step.centers.tolist(), step.counts.tolist()
    ([[2.0], [8.0]], [2.0, 1.0])
    """
    names, sphere = names_of(centers) or names_of(X), is_cosine(metric)
    X, centers = rows_and_centers(X, centers, dtype=dtype)
    if sphere:
        X, centers = directions(X, "X"), unit_rows(centers, "centers")
    X, weights = drop_weightless(X, as_weights(sample_weight, len(X)))
    tracker = track(X, centers)
    inertia = in_own_metric(tracker.errors(weights)[1], sphere)
    return _step(ClusterSums(tracker, weights).sums, centers, inertia, metric)._named(names)


def as_center_metric(metric: str) -> str:
    return as_choice(metric, "metric", ("euclidean", "cosine", "manhattan"))


def rows_and_centers(X: Any, centers: Any, name: str = "X", dtype: Any = None) -> tuple[Points, Array]:
    X = aligned(X, names_of(centers), name)
    if column_labels(centers) is None:  # A frame may have a column of that name.
        centers = getattr(centers, "centers", centers)
    centers = as_centers(centers, "centers", allow_tiny=True, dtype=as_precision(dtype))
    rows = as_any_points(X, name, centers.shape[1], allow_empty=True, dtype=dtype)
    if not isinstance(rows, SparseRows):
        rows, centers = as_common_rows(rows, centers)
        return rows, centers
    values, centers = in_common_dtype(rows.values, centers)
    return rows.with_values(values), centers


def _tracked(X: Points, centers: Array, limits: SizeLimits | None) -> tuple[Array, Array]:
    tracker = track_within(limits, X, centers)
    return tracker.labels, tracker.errors(None)[0]


def _step(sums: Sums, previous: Array, inertia: float, metric: str) -> LloydStep:
    centers = means_of(sums, as_reals(previous, "centers"))
    if metric == "cosine":
        onto_sphere(centers, previous)
    rounded = sums.high + sums.low
    return LloydStep(
        centers=centers,
        sums=rounded[:, :-1].copy(),
        counts=rounded[:, -1].copy(),
        inertia=inertia,
        remainders=(sums.high - rounded) + sums.low,
        metric=metric,
    )
