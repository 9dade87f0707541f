"""Fit a categorical mixture."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import column_title, names_of
from ..._runtime.inputs import as_weights
from ..._runtime.machine import require_memory
from ..._runtime.options import Random, Seed
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..._runtime.tables import read_columns
from ..family import as_fixed, as_schedule, maximize_alone
from ..fit import MixtureFit, fit_mixture
from ..model import fitted_weights
from ..rows import Rows
from ..search.start import refinement_of
from ..special import times_log
from ..starts import Training
from .categorical import CategoricalModel, CategoricalStats, Layout
from .categories import Categories, categories_of, encoded
from .family import DiscreteFamily, with_halves
from .starts import DiscreteGuide, DiscreteStarts

# For k-means, a column's categories share at most this many indicators.
_MOST_INDICATORS = 32
# A probability of exactly 0 could never move, so a start gives this share to all categories alike.
_EVEN_SHARE = 0.1


@job
def categorical_mixture(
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
) -> MixtureFit[CategoricalModel]:
    """Find k latent classes behind columns of categories, such as the answers to a survey.

    Within a class the columns are independent, and each has its own probability for each of its categories.
    This is latent class analysis. It is fitted by expectation-maximisation (EM).

    Parameters
    ----------
    X : array_like of shape (n, d)
        Whole numbers, flags, text or categorical columns. Each column has its own categories: the values that
        it holds, sorted. Numbers with a fraction are refused.
    k : int
        The number of classes.
    init : str, array_like of shape (n,), or a CategoricalModel or fit
        Where EM starts. This likelihood has many local optima, so "auto" races many starts on a sample, and
        then merges, splits and moves the winner's components. "kmeans" starts from a k-means partition of
        the rows, and "k-means++" from the partition by its seeds alone. "random" draws the probabilities.
        "range" makes later classes favour later categories. n labels start from that partition, and a model
        or fit from those parameters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum, by merging, splitting
        and moving components. The result is never worse than the plain fit from the same seed.
    fixed : str or collection of str
        Any of "weights" and "probs". These keep the values that the start gives them. By default both are
        fitted.
    missing : {"raise", "marginalize"}
        What a NaN, None or NA in X means. By default it is an error. "marginalize" takes it as an answer that
        is missing at random, and fits the other cells.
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
        `model` is a `CategoricalModel`, with `weights`, `categories` and `probs`. For column j, ``probs[j]``
        has a row for each class and a column for each of ``categories[j]``. `labels` gives each row's most
        probable component. `log_likelihood` is the total over the rows, and `bic` and `aic` compare fits of
        the same rows, lower being better.

    References
    ----------
    Goodman, L. (1974). Exploratory latent structure analysis using both identifiable and unidentifiable
    models. Biometrika.

    Examples
    --------
    >>> import fastmix as fm
    >>> answers = [["yes", "often"]] * 6 + [["no", "never"]] * 4
    >>> fit = fm.categorical_mixture(answers, 2, rng=0)
    >>> fit.model.categories, sorted(fit.model.weights.round(2).tolist())
    ((('no', 'yes'), ('never', 'often')), [0.4, 0.6])
    """
    starts = categorical_starts(*categorical_training(X, k, sample_weight, missing), fixed)
    family, refinement = starts.guide.family, refinement_of(starts.guide, refine)
    schedule = as_schedule(max_iter, tol, accelerate, family.default_tol)
    return fit_mixture(family, starts, init, n_init, schedule, rng, progress, refinement)


def categorical_training(X: Any, k: int, sample_weight: Any, missing: str) -> tuple[Training, Categories]:
    columns, names = read_columns(X, "X"), names_of(X)
    weights = as_weights(sample_weight, len(columns[0]))
    categories = categories_of(columns, None if weights is None else weights > 0)
    training = Training(
        encoded(X, columns, categories, missing, allow_empty=False), k, weights, missing, names
    )
    if not all(categories):
        raise ValueError(f"column {column_title(categories.index(()), names)} of X has no observed value")
    return training, categories


def categorical_starts(training: Training, categories: Categories, fixed: Any = ()) -> "CategoricalStarts":
    family = CategoricalEM(training.source, as_fixed(fixed, CategoricalEM.parameter_names))
    return CategoricalStarts(training, CategoricalGuide(family, training.k, categories))


def maximize(
    stats: CategoricalStats, fixed: Collection[str] = (), previous: CategoricalModel | None = None
) -> tuple[CategoricalModel, list[int]]:
    """The next model, and the components that had emptied. `fixed` parts are `previous`'s."""
    layout = previous._layout if previous else Layout(stats.categories)
    emptied = np.flatnonzero(stats.counts == 0).tolist()
    if emptied and not fixed:
        stats = with_halves(
            stats, emptied, stats.tallies * (layout.totals(stats.tallies) - stats.tallies) > 0
        )
    weights = previous.weights if previous and "weights" in fixed else fitted_weights(stats.counts)
    probs = previous._flat.copy() if previous else 1 / layout.totals(np.ones(stats.tallies.shape))
    if "probs" not in fixed:
        answered = layout.totals(stats.tallies)
        np.divide(stats.tallies, answered, out=probs, where=answered > 0)
    return CategoricalModel._of(weights, probs, stats.categories, layout), emptied


@maximize_alone.register
def _maximize_alone(stats: CategoricalStats, added: float) -> tuple[CategoricalModel, list[int]]:
    return maximize(stats)


class CategoricalEM(DiscreteFamily[CategoricalModel]):
    parameter_names = ("weights", "probs")

    def update(
        self, stats: CategoricalStats, previous: CategoricalModel
    ) -> tuple[CategoricalModel, list[int]]:
        return maximize(stats, self.fixed, previous)

    def coordinates(self, model: CategoricalModel) -> list[Array]:
        return [model.weights, model._flat]

    def landing(self, weights: Array, probs: Array, like: CategoricalModel) -> CategoricalModel:
        if "probs" not in self.fixed:
            probs = probs / like._layout.totals(probs)
        return CategoricalModel._of(weights, probs, like.categories, like._layout)


class CategoricalGuide(DiscreteGuide):
    def __init__(self, family: CategoricalEM, k: int, categories: Categories) -> None:
        self.categories, self.layout = categories, Layout(categories)
        sizes = self.layout.sizes
        self.even = 1 / sizes.repeat(sizes)
        super().__init__(
            family, k, CategoricalStats(np.ones(1), self.even[None], categories), int((sizes - 1).sum())
        )

    def row_cost(self, k: int) -> float:
        return k * (1 + 0.1 * len(self.categories))

    def points(self, rows: Rows) -> Array:
        X, widths = rows.X, np.minimum(self.layout.sizes, _MOST_INDICATORS)
        require_memory(4 * len(X) * widths.sum(), "The indicators of X", "pass init='random', or a model")
        points = np.zeros((len(X), widths.sum()), np.float32)
        for column, width, start in zip(X.T, widths, widths.cumsum() - widths, strict=True):
            answered = np.flatnonzero(column == column)
            points[answered, start + column[answered].astype(np.intp) % width] = 1
        return points

    def tallied(self, X: Array, masses: Array) -> CategoricalStats:
        width = len(self.even)
        slots = np.fmin(X + self.layout.starts[:-1], width).astype(np.intp).ravel()
        tallies = [np.bincount(slots, own.repeat(X.shape[1]), width + 1)[:width] for own in masses.T]
        return CategoricalStats._unchecked(masses.sum(axis=0), np.array(tallies), self.categories, math.nan)

    def peaks(self, stats: CategoricalStats) -> Array:
        answered = np.add.reduceat(stats.tallies, self.layout.starts[:-1], axis=1)
        return np.asarray(times_log(stats.tallies).sum(axis=1) - times_log(answered).sum(axis=1))

    def random_model(self, rows: Rows, rng: Random) -> CategoricalModel:
        return self.model(np.full(self.k, 1 / self.k), rng.uniform(0.1, 1, (self.k, len(self.even))))

    def model(self, weights: Array, shares: Array) -> CategoricalModel:
        """With probabilities in proportion to these shares."""
        return CategoricalModel._of(
            weights, shares / self.layout.totals(shares), self.categories, self.layout
        )


class CategoricalStarts(DiscreteStarts[CategoricalModel]):
    model_type = CategoricalModel
    guide: CategoricalGuide

    def adopt(self, model: CategoricalModel) -> CategoricalModel:
        """Over the categories of these rows, if the model has others."""
        guide = self.guide
        if model.categories == guide.categories:
            return model
        tables = []
        for table, given, wanted in zip(model.probs, model.categories, guide.categories, strict=True):
            by_category = dict(zip(given, table.T, strict=True))
            tables += [by_category.get(category, np.zeros(self.k)) for category in wanted]
        shares = np.column_stack(tables)
        if "probs" in guide.family.fixed or not guide.layout.totals(shares).any(axis=0).all():
            raise ValueError("init must have the categories of X")
        return guide.model(model.weights, shares + 1e-9)

    def from_labels(self, labels: Array) -> CategoricalModel:
        guide, weights = self.guide, np.ones(len(labels)) if self.rows.weights is None else self.rows.weights
        tallies = []
        for column, size in zip(self.rows.X.T, guide.layout.sizes, strict=True):
            cells = labels * (size + 1) + np.fmin(column, size).astype(np.intp)
            tallies.append(np.bincount(cells, weights, self.k * (size + 1)).reshape(self.k, -1)[:, :size])
        shares = np.hstack(tallies, dtype=np.float64)
        shares /= np.maximum(guide.layout.totals(shares), 1e-300)
        return guide.model(
            self.weights_of(np.bincount(labels, weights, self.k)), shares + _EVEN_SHARE * guide.even
        )

    def range_start(self) -> CategoricalModel:
        places = np.concatenate([(np.arange(size) + 0.5) / size for size in self.guide.layout.sizes])
        centers = (np.arange(self.k) + 0.5) / self.k
        return self.guide.model(np.full(self.k, 1 / self.k), 1 - np.abs(places - centers[:, None]))
