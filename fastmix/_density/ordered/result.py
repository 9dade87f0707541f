"""What OPTICS found, and what it makes of new rows."""

import dataclasses
from dataclasses import field
from typing import Any, Self

import numpy as np

from ..._geometry.gower.scale import GowerScale
from ..._neighbors.keeper import RowKeeper
from ..._neighbors.queries import nearest
from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.results import NO_CLUSTER, public_result
from ..._runtime.settings import job
from ..._runtime.summary_table import Table
from ..summary import headline_with_noise
from .extraction import as_extraction


@public_result
class OPTICSResult(RowKeeper):
    """The order that `optics` put the rows in, and the clusters that it read off that.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        Each row's cluster, or -1 for noise. Clusters are numbered along the `ordering`.
    n_clusters : int
        The number of clusters, not counting noise.
    ordering : ndarray of shape (n,)
        The row numbers, in the order in which they were visited.
    reachability : ndarray of shape (n,)
        By row: the least, over the earlier rows, of the greater of their core distance and their distance to
        it. It is infinite where none is within `max_eps`. Plot ``reachability[ordering]``.
    core_distances : ndarray of shape (n,)
        The distance within which each row has `min_samples` rows, itself included. Beyond `max_eps` it is
        infinite.
    predecessors : ndarray of shape (n,)
        The row that each was reached from, or -1.
    valleys : ndarray of shape (m, 2)
        The first and last place in `ordering` of every cluster, including those that hold others. Inner ones
        come first, and only the innermost have labels.
    points : ndarray of shape (n, d), or None
        A read-only copy of X for `predict`, or None if the distances were precomputed.
    min_samples : int
        The value that was used.
    max_eps : float
        The greatest distance that was heeded.
    metric : str
        The name of the distance, which `predict` uses too.
    p, alpha, window : number or None
        The parameters of that distance, if it has any.
    scale : GowerScale or None
        The columns' ranges and categories, under Gower's distance.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
    """

    labels: Array
    n_clusters: int
    ordering: Array = field(repr=False)
    reachability: Array = field(repr=False)
    core_distances: Array = field(repr=False)
    predecessors: Array = field(repr=False)
    valleys: Array = field(repr=False)
    points: Array | None = field(repr=False)
    min_samples: int
    max_eps: float
    metric: str = "euclidean"
    p: float | None = field(default=None, repr=False)
    alpha: float | None = field(default=None, repr=False)
    window: int | None = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)
    feature_names: Names = field(default=None, repr=False)

    @job
    def extract(
        self,
        *,
        xi: float = 0.05,
        eps: float | None = None,
        min_cluster_size: int | None = None,
        predecessor_correction: bool = True,
    ) -> Self:
        """Read other clusters off the same order, without measuring anything again.

        Parameters
        ----------
        xi, eps, min_cluster_size, predecessor_correction
            As in `optics`.

        Returns
        -------
        OPTICSResult
            With new `labels`, `n_clusters` and `valleys`.

        Examples
        --------
        >>> import fastmix as fm
        >>> fm.optics([0, 1, 2, 10, 11, 12, 50], 3).extract(eps=9).labels.tolist()
        [0, 0, 0, 0, 0, 0, -1]
        """
        rules = as_extraction(
            xi, eps, min_cluster_size, predecessor_correction, self.min_samples, self.max_eps
        )
        found = rules.apply(self.ordering, self.reachability, self.core_distances, self.predecessors)
        return dataclasses.replace(self, **found)

    def _predict(self, X: Any) -> Array:
        return self._labels_of(self._checked(X))

    def _predict_without_noise(self, X: Any) -> Array:
        if not self.n_clusters:
            raise ValueError(NO_CLUSTER)
        rows, members = self._checked(X), np.flatnonzero(self.labels >= 0)
        labels = self._labels_of(rows)
        found = nearest(self._lookup(rows[labels < 0]).among(members), 1)
        labels[labels < 0] = self.labels[members[found.indices[:, 0]]]
        return labels

    def _labels_of(self, checked: Array) -> Array:
        rows, distances = self._nearest(checked)
        is_near = distances <= np.minimum(self.core_distances[rows], self.max_eps)
        return np.where(is_near, self.labels[rows], np.int32(-1))

    def _headline(self) -> str:
        return headline_with_noise(self.labels, self.n_clusters, self.points)

    def _tables(self) -> list[Table]:
        return [self._table_of_means(self.n_clusters, np.ones(len(self.labels)))]

    def _notes(self) -> list[str]:
        return [] if self.n_clusters else ["No cluster was found. Lower xi, or raise eps and max_eps."]
