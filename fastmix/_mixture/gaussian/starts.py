"""The starts of a Gaussian fit."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kmeans.seeding.draws import padded, random_rows
from ..._kmeans.seeding.plusplus import plusplus
from ..._runtime.buffers import Array
from ..._runtime.machine import require_memory
from ..._runtime.options import Random
from ..._runtime.pool import row_ranges, run_each
from ..._runtime.progress import Reporter
from ..family import M, as_fixed
from ..fit import as_prior
from ..starts import Starts, Training, plain_labels
from .em import GaussianEM, spec_for
from .floor import as_reg_covar
from .model import GaussianModel
from .passes.dense import require_memory_for
from .prior import GaussianPrior
from .search.guide import GaussianGuide
from .search.start import best_partition, searched_starts
from .structures import Structure
from .update import maximize


class GaussianStarts(Starts[GaussianModel]):
    model_type = GaussianModel

    def __init__(self, training: Training, em: GaussianEM) -> None:
        super().__init__(training)
        self._em, self._structure, self.guide = em, em.structure, GaussianGuide(em)

    def searched(self, rng: Random, reporter: Reporter) -> list[GaussianModel]:
        if self.k == 1:
            return [self._one_component(rng)]
        if plain := self.plain_start(rng, reporter):
            return searched_starts(self._em, plain, rng, reporter)
        return [self.partition_start(rng, iterations=100)]

    def plain_start(self, rng: Random, reporter: Reporter) -> GaussianModel | None:
        """From the rows that stand in for the data."""
        rows = self._em.stand_in.rows or self.rows
        if (labels := plain_labels(self.guide.points(rows), rows.weights, self.k, rng, reporter)) is None:
            return None
        return maximize(self.guide.partition_stats(rows, labels, self.k), self._em.floor)[0]

    def random_starts(self) -> dict[str, Callable[[Random], GaussianModel]]:
        if self.k == 1:
            return super().random_starts() | dict.fromkeys(["kmeans", "k-means++"], self._one_component)
        return super().random_starts() | {"kmeans": self._best_partition}

    def _best_partition(self, rng: Random) -> GaussianModel:
        return best_partition(self._em, rng) or self.partition_start(rng, iterations=100)

    def _one_component(self, _: Random) -> GaussianModel:
        return self.from_labels(np.zeros(len(self.rows.X), np.int32))

    def adopt(self, model: GaussianModel) -> GaussianModel:
        if model._structure.code != self._structure.code:
            raise ValueError(
                f"init has {model.covariance!r} covariances, but covariance={self._structure.name!r}"
            )
        return model._as(self._structure)

    def plain_points(self) -> Array:
        return self.guide.points(self.rows)

    def points_for_kmeans(self) -> Array:
        X, (means, variances) = self.plain_points(), self.rows.columns
        require_memory(X.nbytes, "The standardised copy of X", "pass init='random', or a model")
        shift, scale = means.astype(X.dtype), np.sqrt(np.where(variances > 0, variances, 1)).astype(X.dtype)
        points = np.empty_like(X)
        run_each(
            lambda rows: np.divide(X[rows] - shift, scale, out=points[rows]),
            row_ranges(len(X), 10 + 2.0 * X.shape[1]),
        )
        return points

    def from_labels(self, labels: Array) -> GaussianModel:
        return maximize(self.guide.partition_stats(self.rows, labels, self.k), self._em.floor)[0]

    def random_start(self, rng: Random) -> GaussianModel:
        X = self.plain_points()
        means = X[random_rows(len(X), self.rows.weights, self.k, rng)]
        if len(np.unique(means, axis=0)) < self.k:  # Equal means would stay equal for ever.
            means = X[
                padded(plusplus(self.points_for_kmeans(), self.rows.weights, self.k, rng, 1), self.k, len(X))
            ]
        return self._spread(means, self.rows.columns[1])

    def range_start(self) -> GaussianModel:
        low, high = (extreme(self.rows.X, axis=0).astype(np.float64) for extreme in (np.nanmin, np.nanmax))
        return self._spread(
            np.linspace(low, high, self.k) if self.k > 1 else (low + high)[None] / 2, ((high - low) / 2) ** 2
        )

    def _spread(self, means: Array, variances: Array) -> GaussianModel:
        least = self._structure.least_variances(self._em.columns)
        return evenly_spread(means, np.where(variances > 0, variances, least), self._structure)


def gaussian_starts(
    training: Training, structure: Structure, reg_covar: Any, fixed: Any = (), prior: Any = None
) -> GaussianStarts:
    """With their fit, from options that are still unchecked."""
    require_memory_for(training.k, training.X.shape[1], structure)
    em = GaussianEM(
        training.source,
        training.k,
        spec_for(training.source, structure, as_reg_covar(reg_covar)),
        as_fixed(fixed, GaussianEM.parameter_names),
        pending_prior=as_prior(prior, GaussianPrior),
    )
    return GaussianStarts(training, em)


class StartsByGaussians(Starts[M]):
    """For a family that can begin from any start of the Gaussian fit `em`, or from a given Gaussian model."""

    def __init__(self, training: Training, em: GaussianEM) -> None:
        super().__init__(training)
        self.gaussian_em, self.gaussian_starts = em, GaussianStarts(training, em)

    @abc.abstractmethod
    def converted(self, model: GaussianModel) -> M: ...

    def random_starts(self) -> dict[str, Callable[[Random], M]]:
        def converting(draw: Callable[[Random], GaussianModel]) -> Callable[[Random], M]:
            return lambda rng: self.converted(draw(rng))

        return {name: converting(draw) for name, draw in self.gaussian_starts.random_starts().items()}

    def searched(self, rng: Random, reporter: Reporter) -> list[M]:
        return [self.converted(start) for start in self.gaussian_starts.searched(rng, reporter)]

    def from_labels(self, labels: Array) -> M:
        return self.converted(self.gaussian_starts.from_labels(labels))

    def random_start(self, rng: Random) -> M:
        return self.converted(self.gaussian_starts.random_start(rng))

    def range_start(self) -> M:
        return self.converted(self.gaussian_starts.range_start())

    def given(self, model: Any) -> M:
        if isinstance(model, GaussianModel) and not isinstance(model, self.model_type):
            return self.converted(self.gaussian_starts.given(model))
        return super().given(model)


def evenly_spread(means: Array, variances: Array, structure: Structure) -> GaussianModel:
    """Equal weights and the same uncorrelated variances around each of the means."""
    k, one = len(means), variances if structure.diagonal else np.diag(variances)
    distinct = structure.estimate(np.ones(k), np.array([one] * k))
    return GaussianModel(np.full(k, 1 / k), means, structure.packed(distinct), structure.name)
