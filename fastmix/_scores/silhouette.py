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
from .._geometry.gower import GowerScale
from .._geometry.kernels.formulas import SQUARES
from .._geometry.layout import screen_of
from .._geometry.metrics import Metric, as_metric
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
from .kernels.silhouette import Tally, tally_distances

# With fewer features, too many pairs are so close that a dot product would cancel.
_SCREENED_FEATURES = 8


@public_result
class Silhouette(Result):
    """Each row's silhouette in `samples` (n,), between -1 and 1, and their mean `score`."""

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
    progress: Progress = None,
) -> Silhouette:
    """Score how much nearer each row is to its own cluster than to the next, in linear memory.

    A row's silhouette is (b - a) / max(a, b): a is its mean distance to the rest of its cluster,
    and b the least mean distance to another. It is 0 for a row that is alone.

    Parameters
    ----------
    X : array_like of shape (n, d)
        With metric="precomputed", the distances, square or condensed.
    labels : array_like of shape (n,)
        Numbers or strings. Noise (-1) counts as one more cluster, so leave its rows out.
    metric, p, alpha
        Any symmetric metric of `pairwise_distances`.
    progress : bool or callable, optional
        True shows a bar. A callable is given each `Step`, and raises `Cancelled` by returning True.
    """
    name = as_metric(metric, p, alpha).require_symmetry("silhouette").fitted(X)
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
    tally = Tally(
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
