"""scikit-learn's metrics in fastmix's terms.

Most have a kernel, some after a linear map of the rows. scikit-learn measures the others, and sparse rows.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn import metrics
from sklearn.utils import gen_batches

from .. import gower_scale, pairwise_distances
from .._geometry.gower.scale import GowerScale
from .._geometry.graph import graph_where, to_scipy
from .._geometry.metrics import METRIC_NAMES
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.options import as_choice
from .._runtime.progress import warn

_ALIASES = {
    "l1": "manhattan",
    "cityblock": "manhattan",
    "l2": "euclidean",
    "infinity": "chebyshev",
    "p": "minkowski",
}
_BY_POWER = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}
_WITHOUT_KERNEL = (
    *("braycurtis", "canberra", "dice", "matching", "nan_euclidean", "rogerstanimoto"),
    *("russellrao", "sokalmichener", "sokalsneath", "yule"),
)
_PARAMETERS = {
    "minkowski": {"p", "w"},
    "seuclidean": {"V"},
    "mahalanobis": {"V", "VI"},
    "alpha": {"alpha"},
    "dtw": {"window"},
    "precomputed": {"max_distance"},
}
# Sparse rows with more than this share of their cells stored are quicker to search as dense ones.
_DENSE_SHARE = 1 / 8
_DISTANCES_AT_ONCE = 2**23


class EstimatorMetric(NamedTuple):
    """A name or a callable, and its parameters: `effective_metric_` and `effective_metric_params_`."""

    name: Any
    parameters: dict[str, Any]

    @property
    def is_precomputed(self) -> bool:
        return bool(self.name == "precomputed")

    def has_kernel_for(self, X: Any) -> bool:
        if _is_callers_own(self.name) or self.name in _WITHOUT_KERNEL:
            return False
        if not sparse.issparse(X):
            return True
        is_thin = X.nnz < _DENSE_SHARE * X.shape[0] * X.shape[1]
        return not (
            self.name in ("cosine", "precomputed") or (is_thin and self.name in ("euclidean", "manhattan"))
        )

    @property
    def options(self) -> dict[str, Any]:
        """The keywords under which fastmix measures `rows(X)` as this metric measures X."""
        if self.name in ("seuclidean", "mahalanobis"):
            return {"metric": "euclidean"}
        kept = {key: value for key, value in self.parameters.items() if key not in ("w", "max_distance")}
        return {"metric": self.name} | kept

    def rows(self, X: Any) -> Array:
        X, given = as_dense(X), self.parameters
        if self.name == "mahalanobis":
            return X @ _root_of_precision(given, X.shape[1])
        if self.name == "seuclidean":
            return X / np.sqrt(_for_each_column(given["V"], "V", X.shape[1], strict=True))
        if given.get("w") is not None:
            weights = _for_each_column(given["w"], "w", X.shape[1], strict=False)
            return X * np.where(weights > 0, weights ** (1 / given["p"]), 0)
        return X

    def blocks(self, queries: Any, X: Any) -> Iterator[Array]:
        """The distances from a few queries at a time to all the rows, as scikit-learn measures them."""
        for some in _batches(queries.shape[0], X.shape[0]):
            block = self._measured(queries[some], X)
            if not (block >= 0).all():
                raise ValueError(f"metric={self.name!r} gives a distance that is negative or NaN")
            yield np.ascontiguousarray(block, np.float64)

    def _measured(self, queries: Any, X: Any) -> Any:
        if isinstance(self.name, metrics.DistanceMetric):
            return self.name.pairwise(queries, X)
        if self.name in _WITHOUT_KERNEL:
            queries, X = as_dense(queries), as_dense(X)
        return metrics.pairwise_distances(queries, X, metric=self.name, **self.parameters)

    def summed_distances(self, X: Any, weights: Array) -> Array:
        """From each row to all the rows, by their weights."""
        if self.is_precomputed:
            return X @ weights
        if not self.has_kernel_for(X):
            return np.concatenate([block @ weights for block in self.blocks(X, X)])
        rows, options = self.rows(X), self.options
        if is_gower(self.name):  # Any table can be cut into batches once it is encoded.
            scale = self.name if isinstance(self.name, GowerScale) else gower_scale(X)
            rows, options = scale._encode(X, "X", allow_empty=False), {"metric": scale._of_codes}
        batches = _batches(len(rows), len(rows))
        return np.concatenate([pairwise_distances(rows[some], rows, **options) @ weights for some in batches])

    def for_all_pairs(self, X: Any) -> tuple[Array, dict[str, Any]]:
        """What to give a function that measures every pair of rows: the data, and its metric keywords."""
        if self.has_kernel_for(X):
            return self.rows(X), self.options
        n, filled = X.shape[0], 0
        require_memory(8 * n * n, f"The distances among {n:,} rows", "use dense rows and a built-in metric")
        matrix = np.empty((n, n))
        for block in self.blocks(X, X):
            matrix[filled : filled + len(block)], filled = block, filled + len(block)
        np.fill_diagonal(matrix, 0)
        return matrix, {"metric": "precomputed"}

    def for_pairs_or_graph(self, X: Any) -> tuple[Any, dict[str, Any]]:
        """The same for one that also takes a graph, which precomputed distances are if any is absent."""
        if not (self.is_precomputed and (sparse.issparse(X) or X.max() == np.inf)):
            return self.for_all_pairs(X)
        return X if sparse.issparse(X) else to_scipy(graph_where(np.inf != X, X), X.shape[1]), self.options


def metric_of(estimator: Any, X: Any) -> EstimatorMetric:
    """From its `metric`, and any `p` and `metric_params`. Variances that are not given are those of X."""
    name, p = metric_name(estimator.metric), getattr(estimator, "p", None)
    given = dict(getattr(estimator, "metric_params", None) or {})
    if _is_callers_own(name):
        return EstimatorMetric(name, given)
    if not isinstance(name, GowerScale):
        as_choice(name, "metric", sorted({*METRIC_NAMES, *_PARAMETERS, *_WITHOUT_KERNEL}))
    if name not in _WITHOUT_KERNEL and (unknown := set(given) - _PARAMETERS.get(name, set())):
        raise ValueError(f"metric={estimator.metric!r} takes no metric_params {sorted(unknown)}")
    if name == "minkowski":
        return _minkowski(p, given)
    if p not in (None, 2) and _BY_POWER.get(p) != name:
        warn(f"p={p} has no effect on metric={estimator.metric!r}; it is for 'minkowski'", UserWarning)
    if name == "seuclidean" and not given:
        given["V"] = as_dense(X).var(axis=0, ddof=1, dtype=np.float64)
    if name == "mahalanobis" and not given:
        given["V"] = np.atleast_2d(np.cov(as_dense(X), rowvar=False))
    return EstimatorMetric(name, given)


def metric_name(metric: Any) -> Any:
    return _ALIASES.get(metric, metric) if isinstance(metric, str) else metric


def is_gower(metric: Any) -> bool:
    return isinstance(metric, GowerScale) or (isinstance(metric, str) and metric == "gower")


def search_algorithm(algorithm: Any) -> str:
    """Every search gives the same answer, so a kind of tree is taken as leave to choose the quickest."""
    as_choice(algorithm, "algorithm", ("auto", "brute", "tree", "kd_tree", "ball_tree"))
    return "auto" if algorithm.endswith("_tree") else str(algorithm)


def with_distance_tags(tags: Any, metric: Any, *, takes_sparse: bool) -> Any:
    tags.input_tags.pairwise = tags.input_tags.positive_only = metric == "precomputed"
    tags.input_tags.sparse, tags.input_tags.allow_nan = (
        takes_sparse,
        metric == "nan_euclidean" or is_gower(metric),
    )
    return tags


def as_dense(X: Any) -> Any:
    if not sparse.issparse(X):
        return X
    size = X.shape[0] * X.shape[1] * X.dtype.itemsize
    require_memory(size, "A dense copy of X", "use the euclidean, manhattan or cosine metric")
    return X.toarray()


def _batches(m: int, n: int) -> Iterator[slice]:
    """Of m queries of n rows."""
    return iter(gen_batches(m, _DISTANCES_AT_ONCE // n + 1))


def _is_callers_own(metric: Any) -> bool:
    return callable(metric) or isinstance(metric, metrics.DistanceMetric)


def _minkowski(p: Any, given: dict[str, Any]) -> EstimatorMetric:
    if given.get("p") is not None and p not in (None, 2, given["p"]):
        warn(f"p={p} is ignored, since metric_params has p={given['p']}", SyntaxWarning)
    power = given["p"] = next(each for each in (given.get("p"), p, 2) if each is not None)
    if power in _BY_POWER and given.get("w") is None:
        return EstimatorMetric(_BY_POWER[power], {})
    return EstimatorMetric("minkowski", given)


def _for_each_column(values: Any, name: str, d: int, strict: bool) -> Array:
    array = np.asarray(values, np.float64)
    if array.shape != (d,) or not np.isfinite(array).all() or not (array > 0 if strict else array >= 0).all():
        bound = "above 0" if strict else "at least 0"
        raise ValueError(f"metric_params[{name!r}] must have a number {bound} for each of the {d} columns")
    return array


def _root_of_precision(given: dict[str, Any], d: int) -> Array:
    """R such that R R' is the inverse of the covariance, which `given` has as "VI", or inverted as "V"."""
    name = "VI" if "VI" in given else "V"
    matrix = np.asarray(given[name], np.float64)
    if matrix.shape != (d, d) or not np.isfinite(matrix).all():
        raise ValueError(f"metric_params[{name!r}] must be a finite matrix of shape ({d}, {d})")
    # Scaled to a unit diagonal, so that columns in very different units keep their digits.
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    values, axes = np.linalg.eigh((matrix + matrix.T) / (2 * np.outer(scales, scales)))
    rounding = d * np.finfo(np.float64).eps * np.abs(values).max()
    if name == "VI" and values[0] >= -1e-8:
        return scales[:, None] * axes * np.sqrt(np.maximum(values, 0))
    if name == "V" and values[0] > rounding:
        return axes / np.sqrt(values) / scales[:, None]
    raise ValueError(f"the matrix {name} of the mahalanobis metric is not positive definite")
