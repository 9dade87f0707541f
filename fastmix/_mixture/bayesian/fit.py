"""Fit a Gaussian mixture by variational Bayes."""

from dataclasses import field
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import names_of
from ..._runtime.options import Seed, as_choice
from ..._runtime.progress import Progress
from ..._runtime.results import public_result
from ..._runtime.settings import job
from ..._runtime.summary import listed
from ..family import Family, as_schedule
from ..fit import Run, as_prior, fit_mixture
from ..gaussian.em import GaussianEM, spec_for
from ..gaussian.fit import structure_for
from ..gaussian.floor import apply_floor, as_reg_covar
from ..gaussian.passes.dense import require_memory_for, whole_stats
from ..gaussian.prior import GaussianPrior
from ..model import HasModel
from ..rows import Rows, as_complete_cells
from ..starts import Training
from .em import VariationalEM
from .model import BayesianModel, require_plain_structure
from .prior import WEIGHT_PRIORS, BayesianPrior
from .starts import BayesianStarts


@public_result
class BayesianFit(HasModel):
    """A Gaussian mixture that `bayesian_gmm` fitted, with the labels of its rows and the record of the fit.

    Attributes
    ----------
    model : BayesianModel
        The posterior. It keeps all k components, and those that are switched off have weights near 0.
    labels : ndarray of shape (n,), int32
        Each row's most probable component. The numbers of those that are switched off go unused.
    n_clusters : int
        The components in use, which are those that hold half a row or more.
    lower_bound : float
        A lower bound on the log of the rows' marginal likelihood. Higher is better. It includes every
        constant, so fits of any k can be compared by it.
    history : ndarray of shape (n_iter + 1,)
        That bound at the start and after each update.
    n_iter : int
        The updates made from the start that was kept. The search for that start is not counted.
    converged : bool
        Whether the fit stopped because it had settled.
    n_passes : int
        The passes over the rows (E-steps) from that start. An accelerated update takes several.
    entropy : float or None
        That of the responsibilities, as in a `MixtureFit`. Fits from older files have None.
    """

    model: BayesianModel
    labels: Array
    n_clusters: int
    lower_bound: float
    history: Array = field(repr=False)
    n_iter: int
    converged: bool
    n_passes: int = field(repr=False)
    entropy: float | None = field(default=None, repr=False)

    def _notes(self) -> list[str]:
        off = np.flatnonzero(self.model.counts < 0.5).tolist()
        return super()._notes() + (
            [f"Switched off as not needed: {listed(off, 'component')}."] if off else []
        )


@job
def bayesian_gmm(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    concentration: float | None = None,
    weight_prior: str = "dirichlet_process",
    prior: GaussianPrior | str = "auto",
    init: Any = "auto",
    reg_covar: float | str = "auto",
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> BayesianFit:
    """Fit a mixture of at most k Gaussians by variational Bayes, which switches off those it does not need.

    Choose it when you know only an upper limit on the number of clusters, and want one fit in place of the
    many that `select_gmm` makes. Its prior also keeps small components from collapsing.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers. 1-D input is one column.
    k : int
        The most components. Choose more than you expect to need.
    covariance : {"full", "tied", "diag", "spherical"}, optional
        A matrix for each component, one matrix for all, a variance for each component and column, or one
        variance for each component. The default is "full", unless `init` is a model of another form.
    concentration : float, optional
        Of the prior on the weights; 1 / k by default. Less favours fewer components.
    weight_prior : {"dirichlet_process", "dirichlet"}, default "dirichlet_process"
        The first expects each component to be smaller than the one before. The second treats all k alike.
    prior : GaussianPrior or "auto"
        The normal-inverse-Wishart prior on each component. What it leaves out is as in scikit-learn: the
        `mean` and `scale` are the mean and covariance of X, `dof` is d, and `shrinkage` is 1.
    init : str, array_like of shape (n,), or a model or fit
        Where to start: any start that `gmm` takes. "auto", the default, searches for a good one, and goes on
        to merge components for as long as that raises the bound.
    reg_covar : float or "auto"
        A number to add to every variance. "auto" adds nothing, beyond a tiny floor in any direction that has
        no spread.
    missing : {"raise"}
        A NaN in X is an error. For data with gaps, use `gmm` or `select_gmm`.
    accelerate : bool, optional
        Whether to extrapolate along pairs of steps (SQUAREM). By default it takes over from a fit that is
        slow to converge, unless `tol` is given.
    n_init : int, default 1
        How many random starts to run. The one with the highest bound is kept.
    max_iter : int, default 1000
        The most updates from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0.
    tol : float, optional
        Stop when an update changes the bound by less than this for each row. The default also estimates the
        gains still to come, so as not to stop on a plateau.
    sample_weight : array_like of shape (n,), optional
        How many rows each row counts as; by default 1. The scale matters, since more rows outweigh the prior.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each update, and may return True to stop
        there and get the fit so far.

    Returns
    -------
    BayesianFit
        The `model`, each row's component in `labels`, the number in use in `n_clusters`, and the
        `lower_bound`.

    References
    ----------
    Attias, H. (2000). A variational Bayesian framework for graphical models.

    Blei, D. and Jordan, M. (2006). Variational inference for Dirichlet process mixtures.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = fm.sample(fm.GaussianModel([0.5, 0.5], [0, 10], [1, 1]), 1000, rng=0).points
    >>> fm.bayesian_gmm(X, 6, rng=0).n_clusters
    2
    """
    cells, structure = (
        as_complete_cells(X, missing, "bayesian_gmm"),
        require_plain_structure(structure_for(covariance, init)),
    )
    training = Training(cells, k, sample_weight, missing, names_of(X), counts_rows=True)
    require_memory_for(training.k, cells.shape[1], structure)
    source = training.source
    em = VariationalEM(GaussianEM(source, training.k, spec_for(source, structure, as_reg_covar(reg_covar))))
    completed = _completed(
        as_prior(prior, GaussianPrior) or GaussianPrior(),
        as_choice(weight_prior, "weight_prior", WEIGHT_PRIORS),
        1 / training.k if concentration is None else concentration,
        training.rows,
        em.gaussian,
    )
    starts = BayesianStarts(training, em, completed)
    schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
    return fit_mixture(em, starts, init, n_init, schedule, rng, progress, publish=_as_fit)


def _as_fit(run: Run, family: Family[BayesianModel], labels: Array) -> BayesianFit:
    model, (stats, _), bound = run.climb.top
    return BayesianFit(
        model=model._frozen()._named(family.source.names),
        labels=labels,
        n_clusters=int(np.count_nonzero(stats.counts >= 0.5)),
        lower_bound=bound,
        history=np.array(run.climb.history),
        n_iter=len(run.climb.history) - 1,
        converged=run.climb.converged,
        n_passes=run.passes,
        entropy=float(family.source.doubts(model)[1]),
    )


def _completed(
    given: GaussianPrior, weight_prior: str, concentration: float, rows: Rows, em: GaussianEM
) -> BayesianPrior:
    if given.strength is not None or given.concentration != 1:
        raise ValueError(
            "bayesian_gmm cannot honour a prior's strength or concentration; give the prior a dof in place "
            "of the first, and pass the second to bayesian_gmm itself"
        )
    structure, d = em.structure, rows.X.shape[1]
    mean = em.columns.means if given.mean is None else given.mean
    whole = whole_stats(rows, structure)
    unbiased = structure.estimate(np.maximum(whole.counts - 1, whole.counts / 2), whole.scatter)
    floored = apply_floor(em.floor._replace(added=0.0), structure, unbiased)[0]
    jitter = em.floor.least * em.spec.flat * (not em.floor.added)
    scale = floored[0] if given.scale is None else given.scale
    if mean.shape not in ((), (d,)) or scale.shape not in ((), (d,), (d, d)):
        raise ValueError(f"the prior's mean {mean.shape} and scale {scale.shape} do not fit {d} features")
    if structure.diagonal:
        scale = scale.diagonal() if scale.ndim == 2 else np.broadcast_to(scale, d)
    elif scale.ndim < 2:
        scale = scale * np.eye(d)
    dof = d if given.dof is None else given.dof
    return BayesianPrior(
        weight_prior, concentration, np.broadcast_to(mean, d), given.shrinkage or 1.0, dof, scale, jitter
    )
