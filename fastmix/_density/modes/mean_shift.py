"""Mean shift with a flat kernel."""

import math
from dataclasses import field
from typing import Any

import numpy as np

from ..._geometry.given import as_metric_rows, as_rows
from ..._geometry.groups import distinct_rows
from ..._geometry.kdtree import TreeSearch
from ..._geometry.layout import origin_for_means, scattered_rows
from ..._geometry.metrics import MetricName
from ..._neighbors.queries import nearest_center
from ..._runtime.buffers import Array, part_of
from ..._runtime.frames import Names, aligned, names_of, remembers_names
from ..._runtime.inputs import as_float64, as_weights, drop_weightless
from ..._runtime.machine import require_workspace
from ..._runtime.meter import metering, part
from ..._runtime.options import as_choice, as_count, as_flag, as_number
from ..._runtime.progress import Progress, warn
from ..._runtime.results import Predictor, public_result
from ..._runtime.settings import job
from ..._runtime.summary import size_columns
from ..._runtime.summary_table import Table
from ..condensed import NEARLY
from ..summary import headline_with_noise
from .climbing import EUCLIDEAN, Balls, Modes, climb, strongest

_METRIC = MetricName("euclidean")
# The bandwidth is a mean over at most this many of the distinct rows.
_MOST_SAMPLED = 2000
# Of the whole job, for progress.
_BANDWIDTH_SHARE = 0.1


@public_result
class MeanShiftResult(Predictor):
    """The modes that `mean_shift` found, and the rows that belong to each.

    Attributes
    ----------
    centers : ndarray of shape (k, d), float64
        The modes, from the densest down.
    labels : ndarray of shape (n,), int32
        Each row's nearest centre. Without `cluster_all`, it is -1 where that is beyond the bandwidth.
    counts : ndarray of shape (k,), float64
        Each cluster's number of rows, or their total `sample_weight`.
    bandwidth : float
        The radius that was given or estimated.
    n_iter : int
        The most steps that any seed took after its first.
    converged : bool
        Whether every seed came to rest.
    cluster_all : bool
        The value that was used, which `predict` follows too.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
    """

    centers: Array
    labels: Array
    counts: Array
    bandwidth: float
    n_iter: int
    converged: bool
    cluster_all: bool = field(default=True, repr=False)
    feature_names: Names = field(default=None, repr=False)

    def _predict(self, X: Any) -> Array:
        return _labels(*self._nearest(X), self.bandwidth, self.cluster_all)

    def _predict_without_noise(self, X: Any) -> Array:
        return self._nearest(X)[0]

    def _outlier_score(self, X: Any) -> Array:
        return self._nearest(X)[1]

    def _nearest(self, X: Any) -> tuple[Array, Array]:
        rows = as_metric_rows(aligned(X, self.feature_names), _METRIC, "X", self.centers.shape[1])
        return nearest_center(rows, self.centers, _METRIC)

    def _headline(self) -> str:
        return headline_with_noise(self.labels, len(self.centers), self.centers)

    def _tables(self) -> list[Table]:
        return [Table("centers", size_columns(self.counts), self.centers, self.feature_names, self.counts)]


@job
@remembers_names
def mean_shift(
    X: Any,
    bandwidth: float | None = None,
    *,
    quantile: float = 0.3,
    seeds: Any = "rows",
    min_bin_size: float = 0,
    cluster_all: bool = True,
    max_iter: int = 300,
    sample_weight: Any = None,
    progress: Progress = None,
) -> MeanShiftResult:
    """Find the peaks of the rows' density, and give each row to the nearest.

    Each seed moves to the mean of the rows within `bandwidth`, again and again, until its step is a
    thousandth of that. Of peaks that lie within the bandwidth of each other, the densest is kept. Choose it
    in few columns, when you know the scale of the clusters and not their number. The work is done in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows to cluster.
    bandwidth : float, optional
        The radius of the ball. By default it is the mean distance within which a row has `quantile` of all
        the rows, itself included. Above 2,000 distinct rows, the mean is over so many of them.
    quantile : float, default 0.3
        For that estimate. A lower one finds more clusters: about half the share of the smallest suits it.
    seeds : {"rows", "bins"} or array_like of shape (m, d), default "rows"
        Where to start: at every row, or at the nearest points of a grid whose step is the bandwidth. That is
        quicker for many rows, and may miss a peak. Or at these points.
    min_bin_size : float, default 0
        With "bins", a point of the grid is a seed only if the rows that are nearest to it weigh this much.
    cluster_all : bool, default True
        If False, a row with no centre within the bandwidth is noise.
    max_iter : int, default 300
        The most steps that a seed takes after its first.
    sample_weight : array_like of shape (n,), optional
        How many rows each counts as; by default 1. A row of weight 0 is only labelled.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    MeanShiftResult
        `centers` (k, d) are the peaks, `labels` (n,) each row's cluster, and `bandwidth` the one that was
        used.

    References
    ----------
    Comaniciu, D. and Meer, P. (2002). Mean shift: a robust approach toward feature space analysis. IEEE
    Transactions on Pattern Analysis and Machine Intelligence.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.mean_shift([0, 1, 2, 10, 11], 3)
    >>> fit.centers.tolist(), fit.labels.tolist()
    ([[1.0], [10.5]], [0, 0, 0, 1, 1])
    """
    bandwidth = None if bandwidth is None else as_number(bandwidth, "bandwidth", strict=True)
    if (quantile := as_number(quantile, "quantile", strict=True)) > 1:
        raise ValueError(f"quantile must be at most 1, not {quantile:g}")
    cluster_all, max_iter = as_flag(cluster_all, "cluster_all"), as_count(max_iter, "max_iter", 0)
    min_bin_size = as_number(min_bin_size, "min_bin_size")
    names, X = names_of(X), as_float64(as_rows(X, _METRIC))
    require_workspace("Mean shift", len(X), 100 + 64 * X.shape[1])
    seeds, weights = _as_seeds(seeds, names, X.shape[1]), as_weights(sample_weight, len(X))
    counted, counted_weights = drop_weightless(X, weights)
    points, places = distinct_rows(counted)
    masses, origin = np.bincount(places, counted_weights).astype(np.float64), origin_for_means(points)
    search = TreeSearch(EUCLIDEAN, points - origin)
    with metering(progress, "mean_shift", len(X), "rows"):
        with part(_BANDWIDTH_SHARE):
            radius = _estimated_bandwidth(search, masses, quantile) if bandwidth is None else bandwidth
        # A mean of copies may round away from them, which a bandwidth of 0 would not survive.
        modes = Modes(search.points, masses, 0, True)
        if radius:
            if isinstance(seeds, str):
                seeds = points if seeds == "rows" else _binned(points, masses, radius, min_bin_size)
            modes = climb(Balls(search, masses, radius), seeds - origin, max_iter)
        if not len(modes.places):
            raise ValueError(
                f"No point was within bandwidth={radius:g} of any seed; raise it, or use seeds='rows'"
            )
        centers = strongest(modes, radius) + origin
        labels = _labels(*nearest_center(X, centers, _METRIC), radius, cluster_all)
    if not radius and len(centers) > 1:
        warn(
            "the estimated bandwidth is 0, so each distinct row is a cluster; give one, or raise quantile",
            UserWarning,
        )
    if not modes.converged and max_iter:
        warn(f"mean_shift did not converge within max_iter={max_iter}; raise max_iter")
    counts = np.bincount(labels[labels >= 0], part_of(weights, labels >= 0), len(centers)).astype(np.float64)
    return MeanShiftResult(centers, labels, counts, radius, modes.n_iter, modes.converged, cluster_all)


def _as_seeds(seeds: Any, names: Names, d: int) -> str | Array:
    if isinstance(seeds, str):
        return as_choice(seeds, "seeds", ("rows", "bins"))
    return as_metric_rows(aligned(seeds, names, "seeds"), _METRIC, "seeds", d, np.float64, allow_empty=False)


def _binned(points: Array, masses: Array, step: float, least: float) -> Array:
    corners, places = distinct_rows(np.round(points / step) * step)
    seeds = corners[np.bincount(places, masses) >= NEARLY * least]
    if not len(seeds):
        raise ValueError(f"no bin of width {step:g} holds {least:g} rows, so there is no seed; ask for fewer")
    return seeds


def _estimated_bandwidth(search: TreeSearch, masses: Array, quantile: float) -> float:
    enough = quantile * masses.sum()
    if (masses == masses.round()).all():  # Whole rows are counted whole.
        enough = max(math.floor(enough), 1)
    rows = scattered_rows(search.tree.order, _MOST_SAMPLED)
    reaches = np.sqrt(search.limits_for(rows, masses, NEARLY * enough))
    return float(np.average(reaches, weights=masses[rows]))


def _labels(nearest: Array, distances: Array, bandwidth: float, cluster_all: bool) -> Array:
    return nearest if cluster_all else np.where(distances <= bandwidth, nearest, np.int32(-1))
