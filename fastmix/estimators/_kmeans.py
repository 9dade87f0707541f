"""The k-means estimators."""

from typing import Any, Self

from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state

from .. import (
    assign,
    bisecting_kmeans,
    kmeans,
    lloyd_step,
    minibatch_kmeans,
    minibatch_step,
    pairwise_distances,
    predict,
)
from ._base import Estimator


class _Centers(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):
    def predict(self, X: Any) -> Any:
        """The nearest centre of each row."""
        X = self._new_rows(X)
        return assign(X, self.cluster_centers_).labels

    def transform(self, X: Any) -> Any:
        """The distance from each row to each centre."""
        X = self._new_rows(X)
        return pairwise_distances(X, self.cluster_centers_.astype(X.dtype))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the inertia of X."""
        return -lloyd_step(self._new_rows(X), self.cluster_centers_, sample_weight=sample_weight).inertia

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _options(self, sample_weight: Any, random_starts: int) -> dict[str, Any]:
        automatic = random_starts if isinstance(self.init, str) and self.init == "random" else 1
        return {
            "init": self.init,
            "n_init": automatic if self.n_init == "auto" else self.n_init,
            "max_iter": self.max_iter,
            "sample_weight": sample_weight,
            "rng": check_random_state(self.random_state),
            "progress": bool(self.verbose),
        }

    def _keep(self, result: Any) -> Self:
        self.result_, self.cluster_centers_, self.labels_ = result, result.centers, result.labels
        self.inertia_, self.n_iter_ = result.inertia, result.n_iter
        return self


class KMeans(_Centers):
    """`fastmix.kmeans` as `sklearn.cluster.KMeans`, with `refine` besides. X is never written to,
    whatever `copy_x` allows."""

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: Any = None,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        refine: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.refine = refine

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._refuse_except(algorithm="lloyd")
        X = self._training_rows(X, self.n_clusters)
        return self._keep(
            kmeans(X, self.n_clusters, tol=self.tol, refine=self.refine, **self._options(sample_weight, 10))
        )


class MiniBatchKMeans(_Centers):
    """`fastmix.minibatch_kmeans` as `sklearn.cluster.MiniBatchKMeans`.

    It stops early by fastmix's rule: with `tol=0`, at fastmix's default tolerance.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        max_iter: int = 100,
        batch_size: int = 1024,
        verbose: int = 0,
        compute_labels: bool = True,
        random_state: Any = None,
        tol: float = 0.0,
        max_no_improvement: int | None = 10,
        init_size: int | None = None,
        n_init: int | str = "auto",
        reassignment_ratio: float = 0.01,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.max_iter = max_iter
        self.batch_size = batch_size
        self.verbose = verbose
        self.compute_labels = compute_labels
        self.random_state = random_state
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.init_size = init_size
        self.n_init = n_init
        self.reassignment_ratio = reassignment_ratio

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._refuse_unsupported()
        X = self._training_rows(X, self.n_clusters)
        options = self._options(sample_weight, 3)
        if self.tol:
            options["tol"] = self.tol
        self._keep(minibatch_kmeans(X, self.n_clusters, batch_size=self.batch_size, **options))
        self._drop_unwanted_labels()
        self.n_steps_ = self.n_iter_
        self.n_iter_ = -(-self.n_iter_ * min(self.batch_size, len(X)) // len(X))
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Absorb one batch. The first also chooses the starting centres."""
        self._refuse_unsupported()
        if hasattr(self, "result_"):
            X, state = self._new_rows(X), self.result_
        else:
            X = self._training_rows(X, self.n_clusters)
            options = self._options(sample_weight, 3)
            options["max_iter"] = 0
            state = kmeans(X, self.n_clusters, **options).centers
        self.result_ = minibatch_step(state, X, sample_weight=sample_weight)
        self.cluster_centers_, self.n_steps_ = self.result_.centers, self.result_.n_iter
        self.labels_ = predict(self.result_, X)
        self.inertia_ = lloyd_step(X, self.cluster_centers_, sample_weight=sample_weight).inertia
        self._drop_unwanted_labels()
        return self

    def _drop_unwanted_labels(self) -> None:
        if not self.compute_labels:
            del self.labels_

    def _refuse_unsupported(self) -> None:
        self._refuse_except(max_no_improvement=10, init_size=None, reassignment_ratio=0.01)


class BisectingKMeans(_Centers):
    """`fastmix.bisecting_kmeans` as `sklearn.cluster.BisectingKMeans`. Rows are labelled by their
    nearest centre, not by their path through the splits."""

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "random",
        n_init: int = 1,
        random_state: Any = None,
        max_iter: int = 300,
        verbose: int = 0,
        tol: float = 1e-4,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        bisecting_strategy: str = "biggest_inertia",
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.random_state = random_state
        self.max_iter = max_iter
        self.verbose = verbose
        self.tol = tol
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.bisecting_strategy = bisecting_strategy

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._refuse_except(algorithm="lloyd", bisecting_strategy="biggest_inertia")
        X = self._training_rows(X, self.n_clusters)
        self._keep(bisecting_kmeans(X, self.n_clusters, tol=self.tol, **self._options(sample_weight, 1)))
        self.n_iter_ = max(self.n_iter_, 1)  # scikit-learn counts the first mean as a step.
        return self
