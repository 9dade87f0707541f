"""Fit a Bernoulli or binomial mixture."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import names_of
from ..._runtime.options import Random, Seed, as_number
from ..._runtime.progress import Progress
from ..._runtime.results import Result, public_result
from ..._runtime.settings import job
from ..family import as_fixed, as_schedule
from ..fit import MixtureFit, as_prior, fit_mixture
from ..gaussian.passes import given_stats
from ..gaussian.structures import STRUCTURES
from ..model import fitted_weights, log_dirichlet, set_fields
from ..source import LocalSource
from ..starts import Starts, Training
from .bernoulli import BernoulliModel, BernoulliStats, as_successes, as_trials, log_outcomes
from .family import DiscreteFamily


@public_result
class BernoulliPrior(Result):
    """Dirichlet(`concentration`) on the weights and Beta(`alpha`, `beta`) on each probability, for
    MAP estimation. All are at least 1. The default adds one success and one failure."""

    concentration: float = 1.0
    alpha: float = 2.0
    beta: float = 2.0

    def __post_init__(self) -> None:
        set_fields(self, **{name: as_number(value, name, 1) for name, value in vars(self).items()})

    def _log_density(self, model: BernoulliModel) -> float:
        """Up to a constant."""
        log_success, log_failure = log_outcomes(model.probs)
        return log_dirichlet(model.weights, self.concentration) + float(
            (self.alpha - 1) * log_success.sum() + (self.beta - 1) * log_failure.sum()
        )


@job
def bernoulli_mixture(
    X: Any,
    k: int,
    *,
    trials: int | None = None,
    init: Any = "kmeans",
    fixed: str | Collection[str] = (),
    prior: BernoulliPrior | str | None = None,
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit:
    """Fit a mixture of k components, in each of which the features are independent coin tosses.

    Parameters
    ----------
    X : array_like of shape (n, d)
        Whole numbers from 0 to `trials`.
    trials : int, optional
        The tosses behind each cell: 1, unless `init` is a model with more.
    init : {"kmeans", "k-means++", "random", "range"}, labels of shape (n,), or a model or fit
        "random" draws each probability between 1/4 and 3/4; "range" spreads them from 0 to 1.
    fixed : some of "weights" and "probs"
    prior : BernoulliPrior or "auto", optional
    k, missing, accelerate, n_init, max_iter, tol, sample_weight, rng, progress
        As for `gmm`.
    """
    trials = as_trials(getattr(getattr(init, "model", init), "trials", 1) if trials is None else trials)
    training = Training(as_successes(X, trials, missing), k, sample_weight, missing, names_of(X))
    family = _BinomialEM(
        LocalSource(training.rows),
        as_fixed(fixed, _BinomialEM.parameter_names),
        as_prior(prior, BernoulliPrior),
    )
    schedule = as_schedule(max_iter, tol, accelerate, family.default_tol)
    return fit_mixture(family, _BinomialStarts(training, trials), init, n_init, schedule, rng, progress)


def maximize(
    stats: BernoulliStats,
    fixed: Collection[str] = (),
    prior: BernoulliPrior | None = None,
    previous: BernoulliModel | None = None,
) -> tuple[BernoulliModel, list[int]]:
    """The next model, and the components that had emptied. `fixed` parts are `previous`'s."""
    emptied = np.flatnonzero(stats.counts == 0).tolist()
    if emptied and not fixed and not prior:
        stats = _with_splits(stats, emptied)
    if previous and "weights" in fixed:
        weights = previous.weights
    else:
        weights = fitted_weights(stats.counts, prior.concentration if prior else 1)
    successes, failures = stats.successes, stats.failures
    if prior:
        successes, failures = successes + (prior.alpha - 1), failures + (prior.beta - 1)
    probs = previous.probs.copy() if previous else np.full(successes.shape, 0.5)
    if "probs" not in fixed:
        np.divide(successes, successes + failures, out=probs, where=successes + failures > 0)
    return BernoulliModel._unchecked(weights, probs, stats.trials), emptied


def _with_splits(stats: BernoulliStats, empties: list[int]) -> BernoulliStats:
    """Give each empty component half of another, parted along the least certain feature."""
    counts, successes, failures = stats.counts.copy(), stats.successes.copy(), stats.failures.copy()
    for c in empties:
        doubt = np.minimum(successes, failures)
        donor = int((doubt.sum(axis=1) if doubt.any() else counts).argmax())
        for sums in (counts, successes, failures):
            sums[[c, donor]] = sums[donor] / 2
        j = int(doubt[donor].argmax())
        shift = np.array([1, -1]) * doubt[donor, j] / 4
        successes[[c, donor], j] += shift
        failures[[c, donor], j] -= shift
    return BernoulliStats(counts, successes, failures, stats.trials)


class _BinomialEM(DiscreteFamily[BernoulliModel]):
    parameter_names = ("weights", "probs")

    def update(self, stats: BernoulliStats, previous: BernoulliModel) -> tuple[BernoulliModel, list[int]]:
        return maximize(stats, self.fixed, self.prior, previous)

    def coordinates(self, model: BernoulliModel) -> list[Array]:
        return [model.weights, model.probs]

    def landing(self, weights: Array, probs: Array, like: BernoulliModel) -> BernoulliModel:
        return BernoulliModel._unchecked(weights, np.minimum(probs, 1 - (1 - like.probs) / 100), like.trials)


class _BinomialStarts(Starts[BernoulliModel]):
    model_type = BernoulliModel

    def __init__(self, training: Training, trials: int) -> None:
        super().__init__(training)
        self.trials = trials

    def adopt(self, model: BernoulliModel) -> BernoulliModel:
        if model.trials != self.trials:
            raise ValueError(f"init has trials={model.trials}, but the fit has trials={self.trials}")
        return model

    def from_labels(self, labels: Array) -> BernoulliModel:
        stats = given_stats(self.rows, self.rows.filled(), labels, self.k, STRUCTURES["diag"])
        # A probability of exactly 0 or 1 could never move, so start a little towards 1/2.
        probs = 0.5 + (stats.means / self.trials - 0.5) * (1 - 0.1 / self.trials)
        return BernoulliModel(
            fitted_weights(np.where(stats.counts > 0, stats.counts, 1e-3 * self.rows.mass)),
            probs,
            self.trials,
        )

    def random_start(self, rng: Random) -> BernoulliModel:
        return self._evenly_weighted(rng.uniform(0.25, 0.75, (self.k, self.rows.X.shape[1])))

    def range_start(self) -> BernoulliModel:
        return self._evenly_weighted(
            np.outer((np.arange(self.k) + 0.5) / self.k, np.ones(self.rows.X.shape[1]))
        )

    def _evenly_weighted(self, probs: Array) -> BernoulliModel:
        return BernoulliModel(np.full(self.k, 1 / self.k), probs, self.trials)
