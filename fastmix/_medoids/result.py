"""The rows that k-medoids is asked about, and its answer."""

from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from .._geometry.centers import decoded, typical_codes, units_of
from .._geometry.given import as_given_rows, as_metric_rows, as_rows, as_unverified_distances, computed_among
from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import MetricName, as_metric
from .._neighbors.queries import nearest_center
from .._runtime.buffers import Array, part_of
from .._runtime.frames import Names, aligned
from .._runtime.inputs import as_weights
from .._runtime.machine import require_workspace
from .._runtime.progress import warn, warn_of_few_distinct_rows
from .._runtime.results import Predictor, public_result
from .._runtime.summary import extent_of, listed, size_columns
from .._runtime.summary_table import Table
from .swaps import SwapResult

# A medoid owes its place to its gaps if its cluster would cost this many times as much with them filled.
_FLATTERY = 1.2


@public_result
class MedoidsResult(Predictor):
    """A partition of the rows by their nearest medoid, from `pam` or `clara`.

    A medoid is a row of the data that stands for its cluster. `predict` gives a new row its nearest medoid,
    and `outlier_score` the distance to that.

    Attributes
    ----------
    medoids : ndarray of shape (k,), int64
        The medoids' row numbers in X, distinct and in rising order.
    labels : ndarray of shape (n,), int32
        Each row's cluster, which is the place of its medoid in `medoids`.
    cost : float
        The weighted sum of the distances from the rows to their medoids.
    n_swaps : int
        How many times a medoid was exchanged for another row.
    n_iter : int
        The passes over the candidate rows; for `clara`, the samples.
    converged : bool
        Whether the search stopped because it had settled.
    centers : ndarray of shape (k, d), or None
        The medoids' rows, or None if the distances were precomputed. Under Gower's distance they are as
        `scale` encodes them, and `summary()` shows their categories by name.
    metric : str
        The name of the distance, which `predict` uses too.
    p, alpha : float or None
        The parameters of that distance, if it has any.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
    scale : GowerScale or None
        The columns' ranges and categories, under Gower's distance.
    notes : tuple of str
        What a reader should know, such as that a medoid owes its place to its missing cells.
    window : int or None
        That of the "dtw" metric, if it has one.
    """

    medoids: Array
    labels: Array
    cost: float
    n_swaps: int
    n_iter: int
    converged: bool
    centers: Array | None = field(repr=False)
    metric: str = "euclidean"
    p: float | None = field(default=None, repr=False)
    alpha: float | None = field(default=None, repr=False)
    feature_names: Names = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    window: int | None = field(default=None, repr=False)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self.notes]

    def _predict(self, X: Any) -> Array:
        return self._nearest(X)[0]

    def _outlier_score(self, X: Any) -> Array:
        return self._nearest(X)[1].astype(np.float64)

    def _nearest(self, X: Any) -> tuple[Array, Array]:
        X = aligned(X, self.feature_names)
        if self.centers is None:
            return _least(as_given_rows(X, "X", len(self.labels))[:, self.medoids].T)
        metric = MetricName.of(self)
        return nearest_center(as_metric_rows(X, metric, "X", self.centers.shape[1]), self.centers, metric)

    def _headline(self) -> str:
        d = None if self.centers is None else self.centers.shape[1]
        return extent_of(len(self.medoids), "cluster", len(self.labels), d)

    def _tables(self) -> list[Table]:
        sizes = np.bincount(self.labels, minlength=len(self.medoids))
        centers = None if self.centers is None else decoded(self.centers, self.scale)
        leading = size_columns(sizes) | {"medoid": self.medoids}
        return [Table("medoids", leading, centers, self.feature_names, sizes, units_of(self.scale))]


class NearestMedoids(NamedTuple):
    """Each row's nearest medoid, and the distance to it."""

    labels: Array
    distances: Array


class Dataset:
    """Checked input, once `distances` is verified. Only the `usable` rows, with weight, may be medoids."""

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        algorithm: str,
        metric: str | GowerScale,
        p: float | None,
        alpha: float | None,
        window: int | None,
    ) -> None:
        self.metric = (
            as_metric(metric, p, alpha, window)
            .require_symmetry(algorithm)
            .fitted(X, sample_weight=sample_weight)
        )
        self.X = None if self.metric.is_precomputed else as_rows(X, self.metric)
        self.distances = (
            as_unverified_distances(X, self.metric) if self.X is None else computed_among(self.X, self.metric)
        )
        require_workspace(algorithm, self.distances.n, 40)
        weights = as_weights(sample_weight, self.distances.n)
        self.weights = np.ones(self.distances.n) if weights is None else weights
        self.usable = np.flatnonzero(self.weights)

    def assign(self, medoids: Array) -> NearestMedoids:
        if self.X is None:
            return NearestMedoids(*_least(self.distances.rows(medoids)))
        return NearestMedoids(*nearest_center(self.X, self.X[medoids], self.metric))

    def cost(self, assignment: NearestMedoids) -> float:
        return float((self.weights * assignment.distances).sum())

    def result(self, solution: SwapResult, assignment: NearestMedoids | None = None) -> MedoidsResult:
        medoids, k = solution.medoids, len(solution.medoids)
        labels, to_nearest = assignment = assignment or self.assign(medoids)
        distinct = int(np.count_nonzero(labels[medoids] == np.arange(k)))
        if distinct < k and not to_nearest[self.usable].any():
            warn_of_few_distinct_rows(distinct, k)
        labels[medoids] = np.arange(k)  # A medoid is in its own cluster, even if another is a copy of it.
        notes = self._on_gaps(medoids, assignment)
        for note in notes:
            warn(note, UserWarning)
        return MedoidsResult(
            medoids=medoids,
            labels=labels,
            cost=self.cost(assignment),
            n_swaps=solution.n_swaps,
            n_iter=solution.n_iter,
            converged=solution.converged,
            centers=part_of(self.X, medoids),
            notes=notes,
            **self.metric.fields,
        )

    def _on_gaps(self, medoids: Array, assignment: NearestMedoids) -> tuple[str, ...]:
        """Gower's distance skips missing cells, so a row that lacks the telling ones is near to all."""
        if self.X is None or not self.metric.scale or not (gaps := np.isnan(self.X[medoids])).any():
            return ()
        typical = typical_codes(self.X, assignment.labels, len(medoids), self.weights, self.metric.scale)
        filled, flattered = np.where(gaps, typical, self.X[medoids]), []
        for c in np.flatnonzero(gaps.any(axis=1)).tolist():
            weights = self.weights[members := assignment.labels == c]
            if_whole = weights @ nearest_center(self.X[members], filled[c : c + 1], self.metric)[1]
            if if_whole > _FLATTERY * (weights @ assignment.distances[members]):
                flattered.append(c)
        if not flattered:
            return ()
        return (
            f"Missing cells made the medoids of {listed(flattered, 'cluster')} seem nearer to their rows "
            "than a typical row is. Fill the gaps, or drop the rows that have many.",
        )


def _least(from_medoids: Array) -> tuple[Array, Array]:
    return from_medoids.argmin(axis=0).astype(np.int32), from_medoids.min(axis=0)
