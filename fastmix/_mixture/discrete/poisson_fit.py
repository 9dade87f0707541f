"""Fit a Poisson mixture."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..._kmeans.seeding.draws import random_rows
from ..._runtime.buffers import Array
from ..._runtime.frames import names_of
from ..._runtime.options import Random, Seed
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..family import as_fixed, as_schedule, maximize_alone
from ..fit import MixtureFit, fit_mixture
from ..gaussian.passes.dense import given_stats
from ..gaussian.structures import STRUCTURES
from ..model import fitted_weights
from ..rows import Rows
from ..search.start import refinement_of
from ..special import times_log
from ..starts import Training
from .family import DiscreteFamily, with_halves
from .poisson import PoissonModel, PoissonStats, as_counts
from .starts import DiscreteGuide, DiscreteStarts


@job
def poisson_mixture(
    X: Any,
    k: int,
    *,
    init: Any = "auto",
    refine: bool = False,
    fixed: str | Collection[str] = (),
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit[PoissonModel]:
    """Fit a mixture of k components to counts that have no upper limit.

    Within a component the columns are independent, and each is a Poisson count with its own rate. Choose it
    for numbers of visits, words or events. Counts that are more spread out than a Poisson's take extra
    components. It is fitted by expectation-maximisation (EM), in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        Whole numbers from 0 to 1e10. 1-D input is one column.
    k : int
        The number of components.
    init : str, array_like of shape (n,), or a PoissonModel or fit
        Where EM starts. This likelihood has many local optima, so "auto" races many starts on a sample, and
        then merges, splits and moves the winner's components. "kmeans" starts from a k-means partition of
        the counts' square roots, and "k-means++" from the partition by its seeds alone. "random" puts the
        rates near k random rows. "range" spreads them evenly between each column's least and greatest count.
        n labels or a k-means result start from that partition, and a model or fit from those parameters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum, by merging, splitting
        and moving components. The result is never worse than the plain fit from the same seed.
    fixed : str or collection of str
        Any of "weights" and "rates". These keep the values that the start gives them. By default both are
        fitted.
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
        `model` is a `PoissonModel`, with `weights` (k,) and the mean counts in `rates` (k, d). `labels` gives
        each row's most probable component. `log_likelihood` is the total over the rows, and `bic` and `aic`
        compare fits of the same rows, lower being better.

    References
    ----------
    Hasselblad, V. (1969). Estimation of finite mixtures of distributions from the exponential family. Journal
    of the American Statistical Association.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.poisson_mixture([0, 1, 2, 1, 48, 50, 52], 2, rng=0)
    >>> sorted(fit.model.rates.ravel().round().tolist())
    [1.0, 50.0]
    """
    starts = poisson_starts(Training(as_counts(X, missing), k, sample_weight, missing, names_of(X)), fixed)
    family, refinement = starts.guide.family, refinement_of(starts.guide, refine)
    schedule = as_schedule(max_iter, tol, accelerate, family.default_tol)
    return fit_mixture(family, starts, init, n_init, schedule, rng, progress, refinement)


def poisson_starts(training: Training, fixed: Any = ()) -> "PoissonStarts":
    family = PoissonEM(training.source, as_fixed(fixed, PoissonEM.parameter_names))
    return PoissonStarts(training, PoissonGuide(family, training))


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


@maximize_alone.register
def _maximize_alone(stats: PoissonStats, added: float) -> tuple[PoissonModel, list[int]]:
    return maximize(stats)


class PoissonEM(DiscreteFamily[PoissonModel]):
    parameter_names = ("weights", "rates")

    def update(self, stats: PoissonStats, previous: PoissonModel) -> tuple[PoissonModel, list[int]]:
        return maximize(stats, self.fixed, previous)

    def coordinates(self, model: PoissonModel) -> list[Array]:
        return [model.weights, model.rates]

    def units(self, model: PoissonModel) -> list[Array | float]:
        return [1.0, np.sqrt(model.rates + 1)]

    def landing(self, weights: Array, rates: Array, like: PoissonModel) -> PoissonModel:
        return PoissonModel._unchecked(weights, rates)


class PoissonGuide(DiscreteGuide):
    def __init__(self, family: PoissonEM, training: Training) -> None:
        self._means = means = training.rows.columns[0]
        vague_row = PoissonStats(np.ones(1), np.minimum(means, 1)[None], np.ones((1, len(means))))
        super().__init__(family, training.k, vague_row, len(means))

    def points(self, rows: Rows) -> Array:
        """The root of a count has about the same spread at any rate."""
        return np.sqrt(rows.filled(self._means))

    def tallied(self, X: Array, masses: Array) -> PoissonStats:
        return PoissonStats(masses.sum(axis=0), masses.T @ np.fmax(X, 0), masses.T @ (X == X))

    def peaks(self, stats: PoissonStats) -> Array:
        rates = stats.events / np.maximum(stats.exposures, 1e-300)
        return np.asarray((stats.exposures * times_log(rates)).sum(axis=1))

    def random_model(self, rows: Rows, rng: Random) -> PoissonModel:
        counts = rows.X[random_rows(len(rows.X), rows.weights, self.k, rng)]
        # Equal rows would stay equal for ever.
        rates = np.where(counts == counts, counts, self._means) + np.minimum(self._means, 1) * rng.random(
            counts.shape
        )
        return _movable(np.full(self.k, 1 / self.k), rates, self._means)


class PoissonStarts(DiscreteStarts[PoissonModel]):
    model_type = PoissonModel

    def adopt(self, model: PoissonModel) -> PoissonModel:
        return model

    def from_labels(self, labels: Array) -> PoissonModel:
        stats = given_stats(self.rows, self.rows.filled(), labels, self.k, STRUCTURES["diag"])
        return _movable(self.weights_of(stats.counts), stats.means, self.rows.columns[0])

    def range_start(self) -> PoissonModel:
        low, high = np.nanmin(self.rows.X, axis=0), np.nanmax(self.rows.X, axis=0)
        rates = low + np.outer((np.arange(self.k) + 0.5) / self.k, high - low)
        return _movable(np.full(self.k, 1 / self.k), rates, self.rows.columns[0])


def _movable(weights: Array, rates: Array, column_means: Array) -> PoissonModel:
    """A rate of exactly 0 could never move."""
    return PoissonModel._unchecked(weights, np.maximum(rates, 0.05 * np.minimum(column_means, 1)))
