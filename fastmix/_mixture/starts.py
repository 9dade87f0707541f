"""The starts that `init` can ask for, in every family."""

import abc
import copy
import itertools
from collections.abc import Callable
from typing import Any, ClassVar, Generic

import numpy as np

from .._kmeans.breathing import refined_seeds
from .._kmeans.kmeans import as_problem
from .._kmeans.lloyd import Problem, lloyd
from .._kmeans.result import KMeansResult
from .._kmeans.seeding.draws import draw_by_weight
from .._kmeans.seeding.starts import draw_start
from .._kmeans.small.quick import quick_labels, runs_in_kernel
from .._runtime.buffers import Array
from .._runtime.frames import Names, matching_order
from .._runtime.inputs import as_classes, as_float64, as_weights, drop_weightless
from .._runtime.machine import require_workspace
from .._runtime.options import Random, as_choice, as_cluster_count
from .._runtime.progress import Reporter, warn_of_few_distinct_rows
from .family import M
from .fit import Draw
from .model import Model
from .rows import Rows
from .search.allowance import KMEANS_STEP_COST, Allowance
from .source import LocalSource

# As in `kmeans`.
_PLAIN_STEPS, _PLAIN_TOL = 300, 1e-4


class Training:
    """The checked rows `X` of a fit with k components, and as `rows` those that have weight.

    If it `counts_rows`, weights that can only be shares are scaled to the rows that they stand for.
    """

    def __init__(
        self, X: Array, k: int, sample_weight: Any, missing: str, names: Names, counts_rows: bool = False
    ) -> None:
        self.X, self.missing, self._weights = X, missing, as_weights(sample_weight, len(X))
        self.rows = Rows(*drop_weightless(X, self._weights), missing, names)
        if counts_rows and self._weights is not None:
            counts = self._weights * LocalSource(self.rows).tally.rows_per_weight
            self.rows = Rows(*drop_weightless(X, counts), missing, names)
        self.k, self.source = as_cluster_count(k, len(self.rows.X)), LocalSource(self.rows)

    def with_k(self, k: int) -> "Training":
        """The same rows, for a fit with another number of components."""
        other = copy.copy(self)
        other.k = as_cluster_count(k, len(self.rows.X))
        return other

    def in_columns(self, kept: Array) -> "Training":
        names = self.rows.names and tuple(itertools.compress(self.rows.names, kept))
        return Training(self.X.compress(kept, axis=1), self.k, self._weights, self.missing, names)

    def require_tables(self, count: int) -> None:
        """For a fit that keeps so many tables of rows by components."""
        require_workspace("EM", len(self.X), 28 + 8 * self.k * count)

    def in_float64(self) -> "Training":
        if self.X.dtype == np.float64:
            return self
        return Training(as_float64(self.X), self.k, self._weights, self.missing, self.rows.names)

    def among(self, kept: Array) -> "Training":
        """With no weight for the other rows of X."""
        weights = kept * (1.0 if self._weights is None else self._weights)
        return Training(self.X, self.k, weights, self.missing, self.rows.names)

    def for_rows(self, values: Array) -> Array:
        """Of the values for X, those of the rows, in their order."""
        return self.rows.sort(values if self._weights is None else values[self._weights > 0])

    def labels_by(self, model: Model) -> Array:
        X = as_float64(self.X) if model._needs_float64 else self.X
        return model._labels(Rows(X, None, self.missing))

    def as_partition(self, init: Any) -> Array:
        """The caller's labels of X, or the clusters of a k-means result, as components of the rows."""
        if isinstance(init, KMeansResult):
            if len(init.centers) != self.k:
                raise ValueError(f"init has {len(init.centers)} centres, but k={self.k}")
            return self._by_centers(init)
        classes, labels = as_classes(init, "init, if not a name or a model,", len(self.X))
        if classes.dtype.kind in "iu" and classes[0] >= 0 and classes[-1] < self.k:
            labels = classes[labels]
        elif len(classes) != self.k:
            raise ValueError(f"init has {len(classes)} distinct labels, but k={self.k}")
        return self.for_rows(labels).astype(np.int32)

    def _by_centers(self, result: KMeansResult) -> Array:
        """It may have been fitted to other rows, or to the same columns in another order."""
        X = self.rows.filled()
        order = matching_order(self.rows.names, result.feature_names, "X")
        return result._predict(X if order is None else X[:, order])


class Starts(abc.ABC, Generic[M]):
    """A family's ways to start a fit of rows in this process: a `Starter`."""

    model_type: ClassVar[type[Model]]

    def __init__(self, training: Training) -> None:
        self.training, self.rows, self.k = training, training.rows, training.k

    @abc.abstractmethod
    def adopt(self, model: M) -> M:
        """Check that a given model suits this fit."""

    @abc.abstractmethod
    def from_labels(self, labels: Array) -> M: ...

    @abc.abstractmethod
    def random_start(self, rng: Random) -> M: ...

    @abc.abstractmethod
    def range_start(self) -> M: ...

    @abc.abstractmethod
    def searched(self, rng: Random, reporter: Reporter) -> list[M]:
        """The finalists of the start "auto"."""

    def points_for_kmeans(self) -> Array:
        return self.rows.filled()

    def plain_points(self) -> Array:
        """For the start that a search must beat."""
        return self.points_for_kmeans()

    def random_starts(self) -> dict[str, Callable[[Random], M]]:
        return {
            "kmeans": lambda rng: self.partition_start(rng, iterations=100),
            "k-means++": lambda rng: self.partition_start(rng, iterations=0),
            "random": self.random_start,
        }

    def chosen(self, init: Any, n_init: int) -> tuple[Draw, int]:
        require_workspace("EM", len(self.training.X), 28)
        if isinstance(init, str):
            named = self.random_starts()
            if as_choice(init, "init", ("auto", *named, "range")) == "auto":
                return self.searched, n_init
            if init in named:
                return lambda rng, _: [named[init](rng)], n_init
            start = self.range_start()
        elif isinstance(model := getattr(init, "model", init), Model):
            start = self.given(model)
        else:
            start = self.from_labels(self.training.as_partition(init))
        return lambda *_: [start], 1

    def labels(self, model: Model, of_rows: Array) -> Array:
        """The model's labels of X, given those of the rows."""
        if len(of_rows) == len(self.training.X):
            return self.rows.unsort(of_rows)
        return self.training.labels_by(model)

    def plain_start(self, rng: Random, reporter: Reporter) -> M | None:
        """From k-means of all the rows; None if too few are distinct."""
        labels = plain_labels(self.plain_points(), self.rows.weights, self.k, rng, reporter)
        return None if labels is None else self.from_labels(labels)

    def partition_start(self, rng: Random, iterations: int) -> M:
        """From k-means of all the rows."""
        require_workspace("EM", len(self.rows.X), 28 + self.rows.X[0].nbytes)
        points, weights, k = self.points_for_kmeans(), self.rows.weights, self.k
        sample_size = max(2048, 32 * k)
        if iterations and self.rows.mass >= 8 * sample_size:
            seeds = refined_seeds(
                points[draw_by_weight(len(points), weights, sample_size, rng)], None, k, rng
            )
        else:
            seeds = draw_start("k-means++", points, weights, k, rng)
        labels = lloyd(Problem(points, weights, max_iter=iterations, smallest_shift=1e-4), seeds).labels
        if (distinct := np.count_nonzero(np.bincount(labels))) < k:
            warn_of_few_distinct_rows(int(distinct), k)
        return self.from_labels(labels)

    def given(self, model: Any) -> M:
        model = model._for_columns(self.rows.names, "init")
        wanted = self.model_type, self.k, self.rows.X.shape[1]
        kind = self.model_type if isinstance(model, self.model_type) else type(model)
        if (given := (kind, len(model.weights), model.n_features)) != wanted:
            texts = (f"a {kind.__name__} with k={k} and {d} features" for kind, k, d in (wanted, given))
            raise ValueError(f"init must be {', not '.join(texts)}")
        return self.adopt(model)


def plain_labels(
    points: Array, weights: Array | None, k: int, rng: Random, reporter: Reporter
) -> Array | None:
    """By k-means from the seeds that `kmeans` would draw; None if a cluster is left empty."""
    if runs_in_kernel(points, k):
        labels = quick_labels(points, weights, k, rng, _PLAIN_STEPS)
    else:
        seeds = draw_start("k-means++", points, weights, k, rng)
        relay = Allowance(reporter).relay(KMEANS_STEP_COST * points.size * k)
        labels = lloyd(as_problem(points, weights, _PLAIN_STEPS, _PLAIN_TOL), seeds, relay).labels
    return labels if np.count_nonzero(np.bincount(labels)) == k else None
