"""The mean shift estimator."""

from typing import Any, Self

from sklearn.base import ClusterMixin

from .. import mean_shift, predict
from .._runtime.options import as_count, as_flag
from ._base import Estimator, UnroutedWeights, fits, runs_fastmix, weight_of_each_row


class MeanShift(ClusterMixin, UnroutedWeights, Estimator):
    """`fastmix.mean_shift` with the parameters and attributes of `sklearn.cluster.MeanShift`.

    `fit` also takes `sample_weight`. Above 2,000 distinct rows, the default bandwidth is a mean over so many.

    Examples
    --------
    >>> from fastmix.estimators import MeanShift
    >>> MeanShift(bandwidth=3).fit([[0], [1], [2], [10], [11]]).cluster_centers_.tolist()
    [[1.0], [10.5]]
    """

    def __init__(
        self,
        *,
        bandwidth: float | None = None,
        seeds: Any = None,
        bin_seeding: bool = False,
        min_bin_freq: int = 1,
        cluster_all: bool = True,
        n_jobs: int | None = None,
        max_iter: int = 300,
    ) -> None:
        self.bandwidth = bandwidth
        self.seeds = seeds
        self.bin_seeding = bin_seeding
        self.min_bin_freq = min_bin_freq
        self.cluster_all = cluster_all
        self.n_jobs = n_jobs
        self.max_iter = max_iter

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the peaks of the density of X."""
        X, fewest = self._training_rows(X), as_count(self.min_bin_freq, "min_bin_freq")
        weights, seeds = weight_of_each_row(sample_weight, X), self.seeds
        if seeds is None:
            seeds = "bins" if as_flag(self.bin_seeding, "bin_seeding") else "rows"
        result = mean_shift(
            X,
            self.bandwidth,
            seeds=seeds,
            min_bin_size=fewest,
            cluster_all=self.cluster_all,
            max_iter=self.max_iter,
            sample_weight=weights,
        )
        self.result_, self.labels_, self.n_iter_ = (
            result._named(self._column_names),
            result.labels,
            result.n_iter,
        )
        self.cluster_centers_ = result.centers.astype(X.dtype)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """The label of each row."""
        return self.fit(X, sample_weight=sample_weight).labels_

    @runs_fastmix
    def predict(self, X: Any) -> Any:
        """The nearest centre to each row, however far it is."""
        X = self._new_rows(X)
        return predict(self.result_, X, noise="nearest")
