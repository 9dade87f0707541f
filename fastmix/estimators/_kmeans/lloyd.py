"""The estimators of Lloyd's and bisecting k-means."""

from typing import Any, Self

from sklearn.utils import check_random_state

from ... import KMeansResult, bisecting_kmeans
from ..._kmeans.kmeans import as_problem, solve
from ..._kmeans.points import as_any_points
from ..._kmeans.result import as_result
from ..._kmeans.seeding.starts import as_start
from ..._runtime.buffers import Array
from ..._runtime.options import as_choice, as_cluster_count, as_flag, as_generator
from ..._runtime.settings import job
from .._base import best_of, fits, weight_of_each_row
from .base import CentersEstimator

_ALGORITHMS = ("lloyd", "elkan")
_STRATEGIES = {"biggest_inertia": "error", "largest_cluster": "size"}


class KMeans(CentersEstimator):
    """`fastmix.kmeans` with the parameters and attributes of `sklearn.cluster.KMeans`.

    `refine=True` searches for a better optimum, as in `fastmix.kmeans`. Both values of `algorithm` give the
    same answer, and fastmix chooses how to skip work. X is never written to, whatever `copy_x` allows.

    Examples
    --------
    >>> from fastmix.estimators import KMeans
    >>> model = KMeans(2, init=[[0], [9]]).fit([[0], [1], [10], [11]])
    >>> model.cluster_centers_.tolist(), model.inertia_
    ([[0.5], [10.5]], 1.0)
    """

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

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X, which may be sparse."""
        as_choice(self.algorithm, "algorithm", _ALGORITHMS)
        X, random_state = self._training_rows(X, "n_clusters"), check_random_state(self.random_state)
        weights, self._n_init = weight_of_each_row(sample_weight, X), self._count_starts(10)
        calls, starts_a_call = (self._n_init, 1) if callable(self.init) else (1, self._n_init)

        def solve_once() -> tuple[KMeansResult, int]:
            start = self._start(X, self.n_clusters, random_state)
            return self._solve(X, weights, start, starts_a_call, random_state)

        result, n_iter = best_of(calls, solve_once, rank=lambda fit: -fit[0].inertia)
        return self._keep(result, n_iter)

    @job
    def _solve(self, X: Any, weights: Any, init: Any, n_init: int, rng: Any) -> tuple[KMeansResult, int]:
        """`fastmix.kmeans`, and its iterations as scikit-learn counts them."""
        X = as_any_points(X)
        problem = as_problem(X, weights, self.max_iter, self.tol)
        k = as_cluster_count(self.n_clusters, len(problem.X), "n_clusters")
        refine, start = as_flag(self.refine, "refine"), as_start(init, k, X, None)
        best = solve(problem, start, k, n_init, refine, as_generator(rng), bool(self.verbose))
        # While the centres still move, scikit-learn needs one more iteration to see that no label changes.
        return as_result(best, X, weights), min(best.n_iter + best.was_moving, self.max_iter)


class BisectingKMeans(CentersEstimator):
    """`fastmix.bisecting_kmeans` with the parameters and attributes of `sklearn.cluster.BisectingKMeans`.

    Rows are labelled by their nearest centre, not by their path through the splits.

    Examples
    --------
    >>> from fastmix.estimators import BisectingKMeans
    >>> BisectingKMeans(2, random_state=0).fit([[0], [1], [10], [11]]).inertia_
    1.0
    """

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

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X, which may be sparse."""
        as_choice(self.algorithm, "algorithm", _ALGORITHMS)
        X, random_state = self._training_rows(X, "n_clusters"), check_random_state(self.random_state)

        def start_of_split(rows: Array, parts: int) -> Any:
            return self._start(X[rows], parts, random_state)

        result = bisecting_kmeans(
            X,
            self.n_clusters,
            strategy=_STRATEGIES[as_choice(self.bisecting_strategy, "bisecting_strategy", _STRATEGIES)],
            init=start_of_split if callable(self.init) else self.init,
            n_init=self._count_starts(1),
            max_iter=self.max_iter,
            tol=self.tol,
            sample_weight=weight_of_each_row(sample_weight, X),
            rng=random_state,
            progress=bool(self.verbose),
        )
        return self._keep(result, max(result.n_iter, 1))  # scikit-learn counts the first mean as a step.
