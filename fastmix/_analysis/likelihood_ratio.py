"""Test k Gaussians against k + 1, by a parametric bootstrap of their likelihood ratio."""

from collections.abc import Iterator
from dataclasses import field
from typing import Any

import numpy as np

from .._mixture.driver import Point
from .._mixture.family import Schedule
from .._mixture.fit import MixtureFit
from .._mixture.gaussian.em import GaussianEM, spec_for
from .._mixture.gaussian.fit import as_options, fit_gaussians
from .._mixture.gaussian.floor import as_reg_covar
from .._mixture.gaussian.starts import GaussianStarts
from .._mixture.gaussian.stats import GaussianStats
from .._mixture.gaussian.update import with_split
from .._mixture.rows import as_cells
from .._mixture.starts import Training
from .._runtime.buffers import Array
from .._runtime.frames import names_of
from .._runtime.options import Random, Seed, as_count, as_generator
from .._runtime.progress import Progress, Reporter, quietly, warn
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .repeats import repeated

# Every climb stops when about this much log-likelihood is left to gain.
_LEAST_GAIN, _MOST_UPDATES = 0.02, 1000
# A search gains less on a drawn table than this much, and this much more for each parameter of a component.
_REACH, _REACH_A_PARAMETER = 20.0, 4.0
# If more than this share of the tables is left out, that is worth a warning.
_FEW_FAILURES = 0.05


@public_result
class LikelihoodRatioTest(Result):
    """The answer of `likelihood_ratio_test`.

    Attributes
    ----------
    statistic : float
        Twice the log-likelihood that one more component gains.
    p_value : float
        The share of the drawn tables on which it gains as much, counting X as one of them. A small one says
        that k components are too few.
    k : int
        The number of components that was tested.
    statistics : ndarray
        That of each drawn table. One that is far below `statistic` may be too low, as it had no full search.
    n_collapsed : int
        The drawn tables that were left out, since a component collapsed in every fit.
    null : MixtureFit
        The fit of k components, from which the tables were drawn.
    """

    statistic: float
    p_value: float
    k: int
    statistics: Array = field(repr=False)
    n_collapsed: int
    null: MixtureFit[Any] = field(repr=False)

    def _headline(self) -> str:
        return (
            f"{counted(self.k, 'component')} against {self.k + 1}, by {counted(len(self.statistics), 'draw')}"
        )

    def _facts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("statistic", "p_value", "n_collapsed")}


@job
def likelihood_ratio_test(
    X: Any,
    k: int,
    n: int = 199,
    *,
    covariance: str = "full",
    reg_covar: float | str = "auto",
    prior: Any = None,
    missing: str = "raise",
    rng: Seed = None,
    progress: Progress = None,
) -> LikelihoodRatioTest:
    """Test whether k Gaussians are enough for the rows, or k + 1 fit them better than chance would.

    The usual chi-squared law does not hold for mixtures. So it draws n tables from the fit of k components,
    each with the size and the gaps of X, and sees how much one more component gains on those. That is sought
    in the same way on X and on each table: by splitting each component, and by the search of `gmm`. The
    search is skipped on a table that is too far behind for it to matter, so a clear answer comes much sooner.

    To choose k, test 1, 2 and so on, until the p-value is no longer small.

    Parameters
    ----------
    X : array_like of shape (rows, d)
        The data.
    k : int
        The number of components that is tested.
    n : int, default 199
        The number of tables to draw. The least p-value is 1 / (n + 1).
    covariance : str, default "full"
        The form of the covariances of all the fits, as in `gmm`.
    reg_covar : float or "auto"
        As in `gmm`.
    prior : GaussianPrior or "auto", optional
        As in `gmm`. All the fits have that of the first.
    missing : {"raise", "marginalize"}
        Whether a NaN in X is an error, or a cell that is missing at random.
    rng : int, Generator or RandomState, optional
        The seed or source of the draws. The same seed gives the same result on any number of threads.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    LikelihoodRatioTest
        The `statistic` and its `p_value`.

    References
    ----------
    McLachlan, G. (1987). On bootstrapping the likelihood ratio test statistic for the number of components in
    a normal mixture. Applied Statistics.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = fm.sample(fm.GaussianModel([0.5, 0.5], [0, 6], [1, 1]), 200, rng=0).points
    >>> fm.likelihood_ratio_test(X, 1, 99, rng=0).p_value
    0.01
    """
    cells, n, generator = (
        as_cells(X, missing).astype(np.float64, copy=False),
        as_count(n, "n"),
        as_generator(rng),
    )
    training = Training(cells, k, None, missing, names_of(X))
    training.with_k(training.k + 1)
    with quietly():
        options = as_options({"covariance": covariance, "reg_covar": reg_covar, "prior": prior})
        null = fit_gaussians(training, options, generator, None)
    model, gaps = null.model._named(None), np.isnan(cells)
    spec = spec_for(training.source, model._structure, as_reg_covar(reg_covar))
    em = GaussianEM(training.source, training.k, spec, prior=null.prior)
    if null.repaired or (observed := _statistic(em, training, model, generator, -np.inf)) is None:
        raise ValueError(
            f"a component collapses with k={training.k + (not null.repaired)}, so the likelihood has no top; "
            "try a simpler covariance or prior='auto', and look for stray rows"
        )
    worth_a_search = observed - _REACH - _REACH_A_PARAMETER * spec.parameters_each

    def of_a_draw(_: int, rng: Random) -> float | None:
        table = np.where(gaps, np.nan, model._draw(model._draw_labels(len(cells), rng), rng))
        return _statistic(em, Training(table, training.k, None, missing, None), model, rng, worth_a_search)

    drawn = repeated(of_a_draw, n, generator, progress, "likelihood_ratio_test")
    statistics = np.array([each for each in drawn if each is not None])
    if (collapsed := n - len(statistics)) > _FEW_FAILURES * n:
        warn(f"{collapsed:,} of {n:,} drawn tables collapsed and were left out; try prior='auto'")
    p_value = (1 + int((statistics >= observed).sum())) / (1 + len(statistics))
    return LikelihoodRatioTest(observed, p_value, training.k, statistics, collapsed, null)


def _statistic(
    like: GaussianEM, training: Training, model: Any, rng: Random, worth_a_search: float
) -> float | None:
    """None if a component collapses. The fit of k components starts from the `model`."""
    fewer, more = (like.on(training.source, k) for k in (training.k, training.k + 1))
    if not (null := _sound_top(fewer, fewer.begin(model))):
        return None

    def gains(climbs: Iterator[Any]) -> list[float]:
        tops = filter(None, (_sound_top(more, climb) for climb in climbs))
        return [
            2 * (top.expectations[0].log_likelihood - null.expectations[0].log_likelihood) for top in tops
        ]

    found = gains(map(more.begin_with, _splits(null.expectations[0])))
    if max(found, default=np.inf) >= worth_a_search:
        with quietly():
            starts = GaussianStarts(training.with_k(more.k), more).searched(rng, Reporter("EM", None))
        found += gains(map(more.begin, starts))
    return max(*found, 0.0) if found else None


def _sound_top(em: GaussianEM, begun: Any) -> Point | None:
    pace = Schedule(_MOST_UPDATES, _LEAST_GAIN / em.source.tally.mass, looks_ahead=True, momentum=True)
    top = em.climb(begun, pace, Reporter("EM", None)).top
    return None if em.emptied or em.collapses(top) else top


def _splits(stats: GaussianStats) -> Iterator[GaussianStats]:
    k = len(stats.counts)
    return (with_split(stats._of([*range(k), c]), k, c) for c in range(k))
