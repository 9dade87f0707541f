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
from ..family import as_fixed, as_schedule, maximize_alone
from ..fit import MixtureFit, as_prior, fit_mixture
from ..gaussian.passes.dense import given_stats
from ..gaussian.structures import STRUCTURES
from ..model import fitted_weights, log_dirichlet, set_fields
from ..rows import Rows
from ..search.start import refinement_of
from ..special import times_log
from ..starts import Training
from .bernoulli import BernoulliModel, BernoulliStats, as_successes, as_trials, log_outcomes
from .family import DiscreteFamily
from .starts import DiscreteGuide, DiscreteStarts


@public_result
class BernoulliPrior(Result):
    """A prior on a Bernoulli or binomial mixture, to pass as the `prior` of `bernoulli_mixture`.

    It is a Dirichlet distribution on the weights, and a Beta distribution on each probability. With it, the
    fit finds the most probable parameters (MAP estimation) instead of the likeliest. The default adds one
    success and one failure behind each probability, which keeps it away from 0 and 1.

    Attributes
    ----------
    concentration : float
        The Dirichlet's parameter, at least 1. Each weight gains ``concentration - 1`` rows, so the default of
        1 leaves the weights alone.
    alpha, beta : float
        The Beta's parameters, each at least 1, and 2 by default. Each probability gains ``alpha - 1``
        successes and ``beta - 1`` failures.

    Examples
    --------
    Three successes in three rows count as four in five.

    >>> import fastmix as fm
    >>> fit = fm.bernoulli_mixture([1, 1, 1], 1, prior=fm.BernoulliPrior())
    >>> fit.model.probs.round(3).tolist()
    [[0.8]]
    """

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
    init: Any = "auto",
    refine: bool = False,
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
) -> MixtureFit[BernoulliModel]:
    """Fit a mixture of k components to yes-or-no data, or to counts of successes.

    Within a component the columns are independent, and each has its own probability of success, like a biased
    coin. Choose it for binary pixels, ticked boxes or items bought. With `trials` above 1, each cell counts
    the successes in that many tosses, and the mixture is binomial. It is fitted by expectation-maximisation
    (EM).

    Parameters
    ----------
    X : array_like of shape (n, d)
        Whole numbers from 0 to `trials`, or flags. 1-D input is one column.
    k : int
        The number of components.
    trials : int, optional
        The number of tosses behind each cell. The default is 1, unless `init` is a model with more.
    init : str, array_like of shape (n,), or a BernoulliModel or fit
        Where EM starts. This likelihood has many local optima, so "auto" races many starts on a sample, and
        then merges, splits and moves the winner's components. "kmeans" starts from a k-means partition of
        the rows, and "k-means++" from the partition by its seeds alone. "random" draws each probability
        between 1/4 and 3/4. "range" spreads the components' probabilities evenly between 0 and 1. n labels or
        a k-means result start from that partition, and a model or fit from those parameters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum, by merging, splitting
        and moving components. The result is never worse than the plain fit from the same seed.
    fixed : str or collection of str
        Any of "weights" and "probs". These keep the values that the start gives them. By default both are
        fitted.
    prior : BernoulliPrior or "auto", optional
        With a prior, the fit maximises the posterior instead of the likelihood. "auto" adds one success and
        one failure behind each probability. By default there is none, and a probability may reach exactly 0
        or 1.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as missing at random, and
        fits the observed cells exactly, without filling anything in.
    accelerate : bool, optional
        Whether to extrapolate along pairs of EM steps (SQUAREM), which saves passes over the rows where
        components overlap. By default it takes over from a fit that is slow to converge, unless `tol` is
        given.
    n_init : int
        How many random starts to run. The fit with the highest likelihood is kept. A start that is not random
        is run once.
    max_iter : int
        The most EM updates from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0. With
        0, the start itself is returned.
    tol : float, optional
        Stop when an update changes the mean log-likelihood of a row by less than this. With 0, exactly
        `max_iter` updates are made. The default looks ahead, so as not to stop on a plateau. It estimates the
        gains still to come from the trend of the latest ones, and stops when these and the latest add up to
        less than 1e-7 a row.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row. A row of
        weight 0 has no effect on the fit, but still gets a label.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    MixtureFit
        `model` is a `BernoulliModel`, with `weights` (k,) and the probabilities of success in `probs` (k, d).
        `labels` gives each row's most probable component. `log_likelihood` is the total over the rows, and
        `bic` and `aic` compare fits of the same rows, lower being better.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = [[1, 1, 0, 0]] * 6 + [[0, 0, 1, 1]] * 4
    >>> fit = fm.bernoulli_mixture(X, 2, rng=0)
    >>> sorted(fit.model.weights.round(2).tolist())
    [0.4, 0.6]
    >>> sorted(fit.model.probs.round(2).tolist())
    [[0.0, 0.0, 1.0, 1.0], [1.0, 1.0, 0.0, 0.0]]
    """
    trials = as_trials(getattr(getattr(init, "model", init), "trials", 1) if trials is None else trials)
    training = Training(as_successes(X, trials, missing), k, sample_weight, missing, names_of(X))
    family = BinomialEM(
        training.source,
        as_fixed(fixed, BinomialEM.parameter_names),
        as_prior(prior, BernoulliPrior),
    )
    schedule = as_schedule(max_iter, tol, accelerate, family.default_tol)
    guide = _BinomialGuide(family, training, trials)
    starts, refinement = _BinomialStarts(training, guide), refinement_of(guide, refine)
    return fit_mixture(family, starts, init, n_init, schedule, rng, progress, refinement)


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


@maximize_alone.register
def _maximize_alone(stats: BernoulliStats, added: float) -> tuple[BernoulliModel, list[int]]:
    return maximize(stats)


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


class BinomialEM(DiscreteFamily[BernoulliModel]):
    parameter_names = ("weights", "probs")

    def update(self, stats: BernoulliStats, previous: BernoulliModel) -> tuple[BernoulliModel, list[int]]:
        return maximize(stats, self.fixed, self.prior, previous)

    def coordinates(self, model: BernoulliModel) -> list[Array]:
        return [model.weights, model.probs]

    def landing(self, weights: Array, probs: Array, like: BernoulliModel) -> BernoulliModel:
        return BernoulliModel._unchecked(weights, np.minimum(probs, 1 - (1 - like.probs) / 100), like.trials)


class _BinomialGuide(DiscreteGuide):
    def __init__(self, family: BinomialEM, training: Training, trials: int) -> None:
        halves = np.full((1, training.X.shape[1]), 0.5)
        super().__init__(family, training.k, BernoulliStats(np.ones(1), halves, halves, trials), halves.size)
        self._all_rows, self.trials = training.rows, trials

    def points(self, rows: Rows) -> Array:
        return rows.X if rows.patterns is None else rows.filled(self._all_rows.columns[0])

    def tallied(self, X: Array, masses: Array) -> BernoulliStats:
        successes, failures = masses.T @ np.fmax(X, 0), masses.T @ np.fmax(self.trials - X, 0)
        return BernoulliStats(masses.sum(axis=0), successes, failures, self.trials)

    def peaks(self, stats: BernoulliStats) -> Array:
        outcomes = times_log(stats.successes) + times_log(stats.failures)
        return np.asarray((outcomes - times_log(stats.successes + stats.failures)).sum(axis=1))

    def random_model(self, rows: Rows, rng: Random) -> BernoulliModel:
        probs = rng.uniform(0.25, 0.75, (self.k, rows.X.shape[1]))
        return BernoulliModel(np.full(self.k, 1 / self.k), probs, self.trials)


class _BinomialStarts(DiscreteStarts[BernoulliModel]):
    model_type = BernoulliModel

    def __init__(self, training: Training, guide: _BinomialGuide) -> None:
        super().__init__(training, guide)
        self.trials = guide.trials

    def adopt(self, model: BernoulliModel) -> BernoulliModel:
        if model.trials != self.trials:
            raise ValueError(f"init has trials={model.trials}, but the fit has trials={self.trials}")
        return model

    def from_labels(self, labels: Array) -> BernoulliModel:
        stats = given_stats(self.rows, self.rows.filled(), labels, self.k, STRUCTURES["diag"])
        # A probability of exactly 0 or 1 could never move, so start a little towards 1/2.
        probs = 0.5 + (stats.means / self.trials - 0.5) * (1 - 0.1 / self.trials)
        return BernoulliModel(self.weights_of(stats.counts), probs, self.trials)

    def range_start(self) -> BernoulliModel:
        probs = np.outer((np.arange(self.k) + 0.5) / self.k, np.ones(self.rows.X.shape[1]))
        return BernoulliModel(np.full(self.k, 1 / self.k), probs, self.trials)
