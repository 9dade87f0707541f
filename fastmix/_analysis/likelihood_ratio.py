"""Test k Gaussians against k + 1, by a parametric bootstrap of their likelihood ratio."""

from dataclasses import field
from typing import Any, cast

import numpy as np

from .._mixture.driver import Climb
from .._mixture.family import Schedule
from .._mixture.fit import MixtureFit
from .._mixture.gaussian.batch import batch_size, climb_batch
from .._mixture.gaussian.em import GaussianEM, spec_for
from .._mixture.gaussian.fit import as_options, fit_gaussians
from .._mixture.gaussian.floor import as_reg_covar
from .._mixture.gaussian.model import GaussianModel
from .._mixture.gaussian.starts import GaussianStarts
from .._mixture.gaussian.stats import GaussianStats
from .._mixture.gaussian.update import halves_of
from .._mixture.rows import Rows, as_cells
from .._mixture.source import LocalSource
from .._mixture.starts import Training
from .._runtime.buffers import Array
from .._runtime.frames import names_of
from .._runtime.inputs import as_float64
from .._runtime.options import Random, Seed, as_count, as_flag, as_generator
from .._runtime.progress import Progress, Reporter, quietly, warn
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .repeats import repeated

# Every climb stops when about this much log-likelihood is left to gain.
_LEAST_GAIN, _MOST_UPDATES = 0.02, 1000
# A component is split along each of at most so many columns.
_MOST_SPLIT_COLUMNS = 6
# By chance, a search gains less beyond the best of the drawn tables than this much, and this much more for
# each parameter of a component.
_REACH, _REACH_A_PARAMETER = 20.0, 4.0
# If more than this share of the tables is left out, and one more, that is worth a warning.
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
        That of each drawn table.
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
    refine: bool = False,
    reg_covar: float | str = "auto",
    prior: Any = None,
    missing: str = "raise",
    rng: Seed = None,
    progress: Progress = None,
) -> LikelihoodRatioTest:
    """Test whether k Gaussians are enough for the rows, or k + 1 fit them better than chance would.

    The usual chi-squared law does not hold for mixtures. So it draws n tables from the fit of k components,
    each with the size and the gaps of X, and sees how much one more component gains on those. That is sought
    in the same way on X and on each table, by splitting each component along each column. X also gets the
    search of `gmm`. What that finds counts only if it is far beyond all the tables, as the test would else be
    unfair to k.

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
    refine : bool
        Whether every table gets the search too, so that it always counts. That is far slower.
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
    >>> fm.likelihood_ratio_test(X, 1, 99, rng=0).p_value < 0.05
    True
    """
    cells, n, generator = as_float64(as_cells(X, missing)), as_count(n, "n"), as_generator(rng)
    training = Training(cells, k, None, missing, names_of(X))
    training.with_k(training.k + 1)
    options = as_options({"covariance": covariance, "reg_covar": reg_covar, "prior": prior})
    with quietly():
        null = fit_gaussians(training, options, generator, None)
    if null.repaired:
        raise _no_top(training.k)
    model, gaps = null.model._named(None), np.isnan(cells)
    spec = spec_for(training.source, model._structure, as_reg_covar(reg_covar))
    gains = _Gains(GaussianEM(training.source, training.k, spec, prior=null.prior), model, missing)
    (by_splits,), (by_search,) = (gains.of(cells[None], rng) for rng in (None, generator))
    if np.isnan(by_search):
        raise _no_top(training.k + 1)
    searches = as_flag(refine, "refine") or np.isnan(by_splits)

    def of_draws(batch: slice, rng: Random) -> Array:
        rows = model._draw(model._draw_labels((batch.stop - batch.start) * len(cells), rng), rng)
        return gains.of(np.where(gaps, np.nan, rows.reshape(-1, *cells.shape)), rng if searches else None)

    drawn = np.concatenate(
        repeated(of_draws, n, gains.batch_size, generator, progress, "likelihood_ratio_test")
    )
    statistics = drawn[drawn == drawn]
    if (collapsed := n - len(statistics)) > 1 + _FEW_FAILURES * n:
        warn(f"{collapsed:,} of {n:,} drawn tables collapsed and were left out; try prior='auto'")
    is_clear = by_search > statistics.max(initial=0) + _REACH + _REACH_A_PARAMETER * spec.parameters_each
    observed = float(by_search if searches or is_clear else by_splits)
    p_value = (1 + int((statistics >= observed).sum())) / (1 + len(statistics))
    return LikelihoodRatioTest(observed, p_value, training.k, statistics, collapsed, null)


def _no_top(k: int) -> ValueError:
    return ValueError(
        f"a component collapses with k={k}, so the likelihood has no top; try a simpler covariance or "
        "prior='auto', and look for stray rows"
    )


class _Gains:
    """What one more component gains on tables like the rows of `em`, whose fit is the `model`."""

    def __init__(self, em: GaussianEM, model: GaussianModel, missing: str) -> None:
        self._fewer, self._more, self._missing = em, em.on(em.source, em.k + 1), missing
        self._start, self._n_columns = model._implied_stats(), min(model.n_features, _MOST_SPLIT_COLUMNS)
        self._is_batched = bool(size := batch_size(self._more))
        self.batch_size = max(size // (em.k * self._n_columns), 1)

    def of(self, tables: Array, rng: "Random | None") -> Array:
        """The statistic of each of the tables (t, n, d), or NaN. With an `rng`, each also gets a search."""
        k = self._fewer.k
        stats, fewer = self._climbed(self._fewer, tables, self._start._of(np.tile(np.arange(k), len(tables))))
        _, more = self._climbed(self._more, tables, self._splits(stats))
        for place, table in enumerate(tables if rng else ()):
            training = Training(table, k + 1, None, self._missing, None)
            em = self._more.on(training.source, k + 1)
            with quietly():
                starts = GaussianStarts(training, em).searched(cast(Random, rng), Reporter("EM", None))
            for top in filter(None, (_sound_top(em, em.begin(start)) for start in starts)):
                more[place] = np.fmax(more[place], top.log_likelihood)
        return np.maximum(2 * (more - fewer), 0)

    def _splits(self, stats: GaussianStats) -> GaussianStats:
        """For each table in turn, the starts with one component parted along one of its widest columns."""
        k, count = self._fewer.k, len(stats.counts)
        widths = stats._squared_deviations / np.maximum(self._fewer.columns.variances, 1e-300)
        columns = np.argsort(-widths, axis=1, kind="stable")[:, : self._n_columns].ravel()
        parted, each = np.arange(count).repeat(self._n_columns), np.arange(len(columns))
        places = np.column_stack([(parted - parted % k)[:, None] + np.arange(k), count + len(each) + each])
        places[each, parted % k] = count + each
        return stats._beside(*halves_of(stats._of(parted), columns))._of(places.ravel())

    def _climbed(self, like: GaussianEM, tables: Array, starts: GaussianStats) -> tuple[GaussianStats, Array]:
        """Where all the starts end; and the best log-likelihood of each table, or NaN if all collapse."""
        k, each = like.k, len(starts.counts) // like.k // len(tables)
        stats, tops, is_sure = starts, np.full(each * len(tables), np.nan), np.zeros(each * len(tables), bool)
        if self._is_batched:
            _, stats, _, tops, is_sure = climb_batch(like, tables, None, starts, _LEAST_GAIN)
        best = np.fmax.reduce(np.where(is_sure, tops, np.nan).reshape(-1, each), axis=1)
        for climb in np.flatnonzero(~is_sure).tolist():
            place, own = climb // each, np.arange(climb * k, (climb + 1) * k)
            if tops[climb] <= best[place] + _LEAST_GAIN:
                continue
            em = like.on(LocalSource(Rows(tables[place], None, self._missing)), k)
            if top := _sound_top(em, em.begin_with(stats._of(own))):
                stats.counts[own], stats.means[own], stats.scatter[own] = top.counts, top.means, top.scatter
                best[place] = np.fmax(best[place], top.log_likelihood)
        return stats, best


def _sound_top(em: GaussianEM, begun: Climb) -> GaussianStats | None:
    pace = Schedule(_MOST_UPDATES, _LEAST_GAIN / em.source.tally.mass, looks_ahead=True, momentum=True)
    top = em.climb(begun, pace, Reporter("EM", None)).top
    return None if em.emptied or em.collapses(top) else top.expectations[0]
