"""Standard errors and intervals of a mixture's parameters, by resampling its rows."""

import math
from collections.abc import Collection
from dataclasses import field
from statistics import NormalDist
from typing import Any

import numpy as np

from .._mixture.chain.model import HMMModel
from .._mixture.fit import MixtureFit
from .._mixture.gaussian.known import as_known
from .._mixture.starts import Training
from .._runtime.buffers import Array
from .._runtime.frames import aligned
from .._runtime.inputs import as_float64
from .._runtime.machine import require_memory
from .._runtime.options import Random, Seed, as_choice, as_count, as_generator, as_number
from .._runtime.progress import Progress, warn
from .._runtime.results import Result, kind_of, public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .._runtime.summary_table import OWN_DIGITS, Table
from .parameters import Parameters, parameters_of, titled
from .refits import Refits, Refitter
from .repeats import repeated

# A refit stops when about this much log-likelihood is left to gain. A resample moves it by a half for each
# parameter, and leaving out one of n rows by 1 / n of that.
_LEAST_GAIN = 1e-3
# The fit is not at the top of its rows' likelihood if it can gain this much, and this much more for each row.
_SLACK, _SLACK_A_ROW = 0.5, 2e-4
# If more than this share of the refits fails, that is worth a warning.
_FEW_FAILURES = 0.05


@public_result
class Bootstrap(Result):
    """How much a mixture's parameters vary among refits of its rows, as `bootstrap` finds it.

    Attributes
    ----------
    model : mixture model
        That of the fit.
    standard_errors : Parameters
        With the model's own fields, such as `standard_errors.means`.
    replicates : Parameters
        The parameters of each sound refit, along one more axis in front. Their components match the model's.
    method : {"resample", "jackknife"}
        How the rows were drawn.
    n_refits : int
        How many were made.
    n_collapsed : int
        Those in which a component emptied or collapsed. They are left out.
    n_unconverged : int
        Those that ran out of updates. They are kept.
    """

    model: Any
    standard_errors: Parameters
    replicates: Parameters = field(repr=False)
    method: str
    n_refits: int
    n_collapsed: int
    n_unconverged: int = field(default=0, repr=False)

    def interval(self, level: float = 0.95) -> tuple[Parameters, Parameters]:
        """Give a confidence interval for each parameter.

        After resampling, its ends are percentiles of the replicates. After the jackknife, they are so many
        standard errors to each side of the fit, and so may lie outside the parameter's range.

        Parameters
        ----------
        level : float, default 0.95
            How often such an interval should hold the true value.

        Returns
        -------
        lower, upper : Parameters
            With the model's own fields.

        Examples
        --------
        >>> import fastmix as fm
        >>> X = fm.sample(fm.GaussianModel([1], [5], [1]), 400, rng=0).points
        >>> lower, upper = fm.bootstrap(fm.gmm(X, 1), X, rng=0).interval()
        >>> 4.8 < lower.means.item() < 5 < upper.means.item() < 5.2
        True
        """
        if (level := as_number(level, "level", strict=True)) >= 1:
            raise ValueError(f"level must be below 1, such as 0.95, not {level:g}")
        return self._at((1 - level) / 2), self._at((1 + level) / 2)

    def _at(self, share: float) -> Parameters:
        if self.method == "resample":
            return self.replicates._each(lambda stack: np.quantile(stack, share, axis=0, method="weibull"))
        estimates, z = parameters_of(self.model, self.replicates.values), NormalDist().inv_cdf(share)
        return estimates._each(lambda value, error: value + z * error, self.standard_errors)

    def _headline(self) -> str:
        return f"{self.model._headline()}, from {counted(self.n_refits - self.n_collapsed, 'refit')}"

    def _tables(self) -> list[Table]:
        every = (parameters_of(self.model, self.replicates.values), self.standard_errors, *self.interval())
        columns = [titled(each, self.model) for each in every]
        values = np.column_stack([list(column.values()) for column in columns])
        leading, names = (
            {"parameter": np.array(list(columns[0]))},
            ["estimate", "standard error", "2.5%", "97.5%"],
        )
        return [Table("parameters", leading, values, names, rows_are="parameters", decimals=OWN_DIGITS)]

    def _notes(self) -> list[str]:
        counts = {"collapsed, and are left out": self.n_collapsed, "did not converge": self.n_unconverged}
        return [f"{count:,} of {self.n_refits:,} refits {what}." for what, count in counts.items() if count]


@job
def bootstrap(
    fit: Any,
    X: Any,
    n: int = 200,
    *,
    method: str = "resample",
    reg_covar: float | str = "auto",
    fixed: str | Collection[str] = (),
    known: Any = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Bootstrap:
    """Find the standard errors of a mixture's parameters, by refitting it to resamples of its rows.

    Each refit weights the rows by how often they were drawn, and climbs from the fit's own parameters. Its
    components are then matched to the fit's by the rows that they share. So this shows how well the rows fix
    this optimum, and not whether another is as good; for that, see `stability`. A probability that the fit
    has at 0 or 1 stays there.

    Parameters
    ----------
    fit : MixtureFit or Selection
        Of any family but a hidden Markov model, with no repaired component. Its prior and noise are kept.
    X : array_like or data frame
        The rows that it was fitted to, with any gaps.
    n : int, default 200
        The number of resamples. That serves for standard errors; intervals are steadier with 1,000.
    method : {"resample", "jackknife"}
        "jackknife" leaves out each row in turn, whatever n is, so its time is quadratic in the rows.
    reg_covar, fixed, known : optional
        As they were given to the fit.
    sample_weight : array_like of shape (rows,), optional
        Likewise. Weights count rows, so a row of weight 3 is drawn as three would be.
    rng : int, Generator or RandomState, optional
        The seed or source of the resamples. The same seed gives the same result on any number of threads.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    Bootstrap
        `standard_errors` has the model's own fields, such as `means`, and `interval()` gives intervals. Its
        `summary()` is a table of both.

    References
    ----------
    O'Hagan, A., Murphy, T. B., Scrucca, L. and Gormley, I. C. (2019). Investigation of parameter uncertainty
    in clustering using a Gaussian mixture model via jackknife, bootstrap and weighted likelihood bootstrap.
    Computational Statistics.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = fm.sample(fm.GaussianModel([0.5, 0.5], [0, 10], [1, 1]), 200, rng=0).points
    >>> fm.bootstrap(fm.gmm(X, 2, rng=0), X, rng=0).standard_errors.means.round(1).tolist()
    [[0.1], [0.1]]
    """
    fit, n, generator = _as_sound_fit(fit), as_count(n, "n", 2), as_generator(rng)
    method, model = as_choice(method, "method", ("resample", "jackknife")), fit.model
    missing = "raise" if hasattr(model, "dofs") else "marginalize"
    cells = as_float64(model._as_cells(aligned(X, model.feature_names), missing))
    training = Training(cells, len(model.weights), sample_weight, missing, None)
    known = None if known is None else training.for_rows(as_known(known, len(cells), training.k))
    refitter = Refitter(
        fit, training, reg_covar, fixed, known if known is not None and known.max() >= 0 else None
    )
    weights, tally = training.rows.masses, training.source.tally
    _check_that_it_is_the_fit(refitter, fit, weights, tally.rows_per_weight)
    size = max(round(tally.mass * tally.rows_per_weight), 1)
    if is_jackknife := method == "jackknife":
        if (weights != weights.round()).any() or size < 2:
            raise ValueError(
                "the jackknife leaves out one row at a time, so it needs whole weights, and two rows"
            )
        n = len(weights)

    def refit(batch: slice, rng: Random) -> Refits:
        if is_jackknife:
            return refitter.refits(
                weights - np.eye(batch.stop - batch.start, n, batch.start), _LEAST_GAIN / size
            )
        times = _times_drawn(training.rows.weights, len(weights), size, batch.stop - batch.start, rng)
        return refitter.refits(times * (tally.mass / size), _LEAST_GAIN / tally.rows_per_weight)

    require_memory(48 * n * model.n_parameters, f"The parameters of {n:,} refits", "make fewer")
    parts, masks, unconverged = zip(
        *repeated(refit, n, refitter.batch_size, generator, progress, "bootstrap"), strict=True
    )
    is_sound, replicates = (
        np.concatenate(masks),
        parts[0]._each(lambda *same: np.concatenate(same), *parts[1:]),
    )
    _warn_of_collapses(n_collapsed := int((~is_sound).sum()), n)
    errors = replicates._each(
        lambda stack: _standard_error(stack, weights[is_sound] if is_jackknife else None)
    )
    return Bootstrap(model, errors, replicates, method, n, n_collapsed, sum(unconverged))


def _times_drawn(weights: Array | None, n: int, size: int, count: int, rng: Random) -> Array:
    """How often each of n rows is in each of `count` resamples of this size."""
    if weights is not None:
        return rng.multinomial(size, weights / weights.sum(), count)
    picks = rng.integers(n, size=(count, size)) + n * np.arange(count)[:, None]
    return np.bincount(picks.ravel(), minlength=count * n).reshape(count, n)


def _as_sound_fit(fit: Any) -> MixtureFit[Any]:
    if not isinstance(fit := getattr(fit, "best", fit), MixtureFit):
        raise TypeError(f"fit must be a MixtureFit, such as gmm returns, not a {kind_of(fit)}")
    if isinstance(fit.model, HMMModel):
        raise TypeError("bootstrap needs independent rows, which a hidden Markov model does not have")
    if fit.repaired:
        raise ValueError(
            f"components {list(fit.repaired)} of the fit were repaired, so they have no standard errors; "
            "fit again with a lower k, a prior, or noise=True"
        )
    return fit


def _check_that_it_is_the_fit(
    refitter: Refitter, fit: MixtureFit[Any], weights: Array, rows_per_weight: float
) -> None:
    family, size = refitter.family_under(weights), weights.sum() * rows_per_weight
    start = family.expect(refitter.model)
    found = start.expectations[0].log_likelihood
    if not math.isclose(found, fit.log_likelihood, rel_tol=1e-5, abs_tol=1e-5 * weights.sum()):
        raise ValueError(
            f"the fit's log-likelihood is {fit.log_likelihood:.7g}, but that of X is {found:.7g}; "
            "give the rows, sample_weight and known that it was fitted with"
        )
    top, _ = refitter.top_under(weights, _LEAST_GAIN / rows_per_weight)
    if top and (gain := (top.objective - start.objective) * rows_per_weight) > _SLACK + _SLACK_A_ROW * size:
        warn(
            f"the fit's log-likelihood can still rise by {gain:.3g}, so the refits go elsewhere; "
            "let it converge, or give the reg_covar and fixed that it was fitted with"
        )


def _warn_of_collapses(count: int, n: int) -> None:
    advice = "a component has too few rows; try a lower k, a simpler covariance, or a prior"
    if n - count < 2:
        raise ValueError(f"{count:,} of {n:,} refits collapsed, so {advice}")
    if count > _FEW_FAILURES * n:
        warn(f"{count:,} of {n:,} refits collapsed and were left out, so errors look too small: {advice}")


def _standard_error(stack: Array, copies: Array | None) -> Array:
    """A replicate of the jackknife stands for so many `copies` of its row."""
    if copies is None:
        return np.asarray(stack.std(axis=0, ddof=1))
    squares = (stack - np.average(stack, axis=0, weights=copies)) ** 2
    return np.asarray(np.sqrt((copies.sum() - 1) * np.average(squares, axis=0, weights=copies)))
