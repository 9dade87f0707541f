"""Silhouettes.

P. Rousseeuw, "Silhouettes: a graphical aid to the interpretation and validation of cluster
analysis", Journal of Computational and Applied Mathematics, 1987.
"""

import functools
import math
from typing import Any

import numpy as np

from .._geometry.distances import Distances, pair_cost
from .._geometry.given import as_distances, as_rows
from .._geometry.gower.scale import GowerScale
from .._geometry.kernels.formulas import SQUARES
from .._geometry.layout import screen_of
from .._geometry.metrics import Metric, MetricName, as_metric
from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros, round_up
from .._runtime.inputs import as_classes
from .._runtime.machine import require_workspace
from .._runtime.meter import metering, run_metered
from .._runtime.pool import LONGEST_RANGE, row_ranges, slices_of
from .._runtime.progress import Progress
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .kernels.silhouette import DistanceSums, tally_distances

# With fewer features, too many pairs are so close that a dot product would cancel.
_SCREENED_FEATURES = 8


@public_result
class Silhouette(Result):
    """How well the rows sit in their clusters, from `silhouette`.

    Attributes
    ----------
    score : float
        The mean of `samples`. Higher is better.
    samples : ndarray of shape (n,)
        Each row's silhouette: near 1 deep inside its cluster, near 0 on a border, and down to -1 if another
        cluster is nearer.
    """

    score: float
    samples: Array

    def _headline(self) -> str:
        misplaced = np.count_nonzero(self.samples < 0)
        return f"{counted(len(self.samples), 'row')}, with {misplaced:,} nearer to another cluster"


@job
def silhouette(
    X: Any,
    labels: Any,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    progress: Progress = None,
) -> Silhouette:
    """Score how much nearer each row is to its own cluster than to the next.

    A row's silhouette is (b - a) / max(a, b), where a is its mean distance to the rest of its cluster, and b
    is its least mean distance to another cluster. It is 0 for a row that is alone. Compare the mean among
    clusterings of the same rows, for example to choose k; it favours compact, round clusters.

    Memory is linear in n, but every pair of rows is measured. For very many rows, score a sample or use
    `calinski_harabasz`.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows that were clustered. With metric="precomputed", their distances, square or condensed.
    labels : array_like of shape (n,)
        Each row's cluster, as numbers or strings, with at least two clusters. Noise (-1) counts as one more
        cluster, so leave its rows out.
    metric : str or GowerScale, default "euclidean"
        Any symmetric metric of `pairwise_distances`, or "precomputed".
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    Silhouette
        Each row's value in `samples` (n,), and their mean in `score`. `fastmix.plot.silhouette` draws them.

    References
    ----------
    Rousseeuw, P. (1987). Silhouettes: a graphical aid to the interpretation and validation of cluster
    analysis. Journal of Computational and Applied Mathematics.

    Examples
    --------
    >>> import fastmix as fm
    >>> found = fm.silhouette([0, 2, 9, 11], [0, 0, 1, 1])
    >>> found.samples.round(2).tolist(), round(found.score, 3)
    ([0.8, 0.75, 0.75, 0.8], 0.775)
    """
    return silhouette_under(as_metric(metric, p, alpha, window), X, labels, progress)


def silhouette_under(name: MetricName, X: Any, labels: Any, progress: Progress = None) -> Silhouette:
    name = name.require_symmetry("silhouette").fitted(X)
    data = as_distances(X, name) if name.is_precomputed else as_rows(X, name)
    n, row_bytes = (data.n, 0) if isinstance(data, Distances) else (len(data), data[0].nbytes)
    require_workspace("The silhouette", n, 60 + row_bytes)
    classes, codes = as_classes(labels, "labels", n)
    if len(classes) < 2:
        raise ValueError("labels must name at least two clusters")
    sizes, order = np.bincount(codes), codes.argsort(kind="stable")
    with metering(progress, "silhouette", n, "rows"):
        if isinstance(data, Distances):
            own, nearest = _from_matrix(data, codes, sizes, order)
        else:
            own, nearest = _from_points(name.for_features(data.shape[1]), data, codes, sizes, order)
    own /= np.maximum(sizes[codes] - 1, 1)
    scale = np.maximum(own, nearest)
    samples = np.divide(
        nearest - own, scale, out=np.zeros(len(codes)), where=(sizes[codes] > 1) & (scale > 0)
    )
    return Silhouette(float(samples.mean()), samples)


def _from_points(metric: Metric, X: Array, codes: Array, sizes: Array, order: Array) -> Array:
    """Each row's summed distance to its own cluster, and its least mean distance to another."""
    points = metric.prepare(X, "X").take(order, axis=0)
    (n, d), formula, ends = points.shape, metric.formula, sizes.cumsum()
    screen = screen_of(points) if formula.terms == SQUARES and d >= _SCREENED_FEATURES else None
    padded, cost = round_up(n, MAX_WIDE), pair_cost(formula, points)
    tally = DistanceSums(
        labels=codes[order].astype(np.int32),
        running=np.zeros(padded),
        own=np.zeros(padded),
        nearest=np.full(padded, np.inf),
    )

    def add(panel: slice, rows: slice) -> None:
        blocks, spare = aligned_zeros((2, d, MAX_WIDE), points.dtype), np.empty(MAX_WIDE, points.dtype)
        tally_distances(
            formula,
            points,
            screen,
            ends,
            rows.start,
            rows.stop,
            panel.start,
            panel.stop,
            tally,
            blocks,
            spare,
        )

    panel_size = min(n, math.ceil(LONGEST_RANGE / (MAX_WIDE * cost)))
    for panel in slices_of(n, panel_size):
        run_metered(
            functools.partial(add, panel), row_ranges(n, panel_size * cost), (panel.stop - panel.start) / n
        )
    result = np.empty((2, n))
    result[:, order] = tally.own[:n], tally.nearest[:n]
    return result


def _from_matrix(distances: Distances, codes: Array, sizes: Array, order: Array) -> Array:
    def summarize(rows: slice) -> Array:
        sums = np.add.reduceat(
            distances.rows(rows).take(order, axis=1), sizes.cumsum() - sizes, axis=1, dtype=np.float64
        )
        own = np.arange(len(sums)), codes[rows]
        to_own, sums[own] = sums[own], np.inf
        return np.stack([to_own, (sums / sizes).min(axis=1)])

    row_nanoseconds = distances.row_cost + 10.0 * distances.n
    return np.concatenate(run_metered(summarize, row_ranges(distances.n, row_nanoseconds, 1)), axis=1)
