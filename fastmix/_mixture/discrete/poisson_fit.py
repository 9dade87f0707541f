"""Fit a Poisson mixture."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..._kmeans.seeding import random_rows
from ..._runtime.buffers import Array
from ..._runtime.frames import names_of
from ..._runtime.options import Random, Seed
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..family import as_fixed, as_schedule
from ..fit import MixtureFit, fit_mixture
from ..gaussian.passes import given_stats
from ..gaussian.structures import STRUCTURES
from ..model import fitted_weights
from ..source import LocalSource
from ..starts import Training
from .family import DiscreteFamily, DiscreteStarts, with_halves
from .poisson import PoissonModel, PoissonStats, as_counts


@job
def poisson_mixture(
    X: Any,
    k: int,
    *,
    init: Any = "auto",
    fixed: str | Collection[str] = (),
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit:
    """Fit a mixture of k components, in each of which the features are independent Poisson counts.

    Parameters
    ----------
    X : array_like of shape (n, d)
        Whole numbers from 0 to 1e10.
    k : int
    init : {"auto", "kmeans", "k-means++", "random", "range"}, labels of shape (n,), or a model or fit
        "auto" races many starts on a sample. "range" spreads the rates over each column's counts.
    fixed : some of "weights" and "rates"
    missing, accelerate, n_init, max_iter, tol, sample_weight, rng, progress
        As for `gmm`.

    Returns
    -------
    MixtureFit
        Its model is a `PoissonModel`.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.poisson_mixture([0, 1, 2, 1, 48, 50, 52], 2, rng=0)
    >>> sorted(fit.model.rates.ravel().round().tolist())
    [1.0, 50.0]

    References
    ----------
    V. Hasselblad, "Estimation of finite mixtures of distributions from the exponential family", 1969.
    """
    training = Training(as_counts(X, missing), k, sample_weight, missing, names_of(X))
    family = _PoissonEM(LocalSource(training.rows), as_fixed(fixed, _PoissonEM.parameter_names))
    schedule = as_schedule(max_iter, tol, accelerate, family.default_tol)
    return fit_mixture(family, _PoissonStarts(training, family), init, n_init, schedule, rng, progress)


def maximize(
    stats: PoissonStats, fixed: Collection[str] = (), previous: PoissonModel | None = None
) -> tuple[PoissonModel, list[int]]:
    """The next model, and the components that had emptied. `fixed` parts are `previous`'s."""
    emptied = np.flatnonzero(stats.counts == 0).tolist()
    if emptied and not fixed:
        stats = with_halves(stats, emptied, stats.events > 0)
    weights = previous.weights if previous and "weights" in fixed else fitted_weights(stats.counts)
    rates = previous.rates.copy() if previous else np.zeros(stats.events.shape)
    if "rates" not in fixed:
        np.divide(stats.events, stats.exposures, out=rates, where=stats.exposures > 0)
    return PoissonModel._unchecked(weights, rates), emptied


class _PoissonEM(DiscreteFamily[PoissonModel]):
    parameter_names = ("weights", "rates")

    def update(self, stats: PoissonStats, previous: PoissonModel) -> tuple[PoissonModel, list[int]]:
        return maximize(stats, self.fixed, previous)

    def coordinates(self, model: PoissonModel) -> list[Array]:
        return [model.weights, model.rates]

    def units(self, model: PoissonModel) -> list[Array | float]:
        return [1.0, np.sqrt(model.rates + 1)]

    def landing(self, weights: Array, rates: Array, like: PoissonModel) -> PoissonModel:
        return PoissonModel._unchecked(weights, rates)


class _PoissonStarts(DiscreteStarts[PoissonModel]):
    model_type = PoissonModel

    def __init__(self, training: Training, family: _PoissonEM) -> None:
        super().__init__(training, family)
        self._means = training.rows.columns[0]

    def adopt(self, model: PoissonModel) -> PoissonModel:
        return model

    def points_for_kmeans(self) -> Array:
        """The root of a count has about the same spread at any rate."""
        return np.sqrt(self.rows.filled(self._means))

    def from_labels(self, labels: Array) -> PoissonModel:
        stats = given_stats(self.rows, self.rows.filled(self._means), labels, self.k, STRUCTURES["diag"])
        return self._model(self.weights_of(stats.counts), stats.means)

    def random_start(self, rng: Random) -> PoissonModel:
        rows = self.rows.filled(self._means)[random_rows(len(self.rows.X), self.rows.weights, self.k, rng)]
        # Equal rows would stay equal for ever.
        return self._model(
            np.full(self.k, 1 / self.k), rows + np.minimum(self._means, 1) * rng.random(rows.shape)
        )

    def range_start(self) -> PoissonModel:
        low, high = np.nanmin(self.rows.X, axis=0), np.nanmax(self.rows.X, axis=0)
        return self._model(
            np.full(self.k, 1 / self.k), low + np.outer((np.arange(self.k) + 0.5) / self.k, high - low)
        )

    def _model(self, weights: Array, rates: Array) -> PoissonModel:
        """A rate of exactly 0 could never move."""
        return PoissonModel._unchecked(weights, np.maximum(rates, 0.05 * np.minimum(self._means, 1)))
