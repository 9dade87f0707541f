"""Fit a Gaussian mixture by variational Bayes."""

from dataclasses import field
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import names_of
from ..._runtime.options import Seed, as_choice, as_count, as_generator
from ..._runtime.progress import Progress
from ..._runtime.results import public_result
from ..._runtime.settings import job
from ..._runtime.summary import listed
from ..family import as_schedule
from ..fit import as_prior, best_run
from ..gaussian.em import GaussianEM
from ..gaussian.fit import structure_for
from ..gaussian.floor import apply_floor, as_reg_covar
from ..gaussian.passes import require_memory_for, whole_stats
from ..gaussian.prior import GaussianPrior
from ..model import HasModel
from ..rows import Rows, as_complete_cells
from ..source import LocalSource
from ..starts import Training
from .em import VariationalEM
from .model import BayesianModel, require_plain_structure
from .prior import WEIGHT_PRIORS, BayesianPrior
from .starts import BayesianStarts


@public_result
class BayesianFit(HasModel):
    """A variational fit.

    Attributes
    ----------
    model : BayesianModel
        It keeps all k components. Those that are switched off have weights near 0.
    labels : ndarray of shape (n,), int32
    n_clusters : int
        The components that hold half a row or more.
    lower_bound : float
        On the log of the rows' marginal likelihood, with every constant, so fits of any k compare.
    history : ndarray of shape (n_iter + 1,)
        That bound at the start and after each update.
    n_iter, converged, n_passes
        As for `MixtureFit`.
    """

    model: BayesianModel
    labels: Array
    n_clusters: int
    lower_bound: float
    history: Array = field(repr=False)
    n_iter: int
    converged: bool
    n_passes: int = field(repr=False)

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

    Parameters
    ----------
    X : array_like of shape (n, d)
    k : int
    covariance : {"full", "tied", "diag", "spherical"}, optional
    concentration : float, optional
        Of the prior on the weights; 1 / k by default. Less favours fewer components.
    weight_prior : {"dirichlet_process", "dirichlet"}
    prior : GaussianPrior or "auto"
        The normal-inverse-Wishart on each component. What it leaves out is as in scikit-learn: the
        `mean` and `scale` are the mean and covariance of X, `dof` is d, and `shrinkage` is 1.
    init
        As for `gmm`. "auto" goes on to merge components for as long as that raises the bound.
    missing : {"raise"}
        Missing cells are not supported.
    tol : float, optional
        As for `gmm`, on the lower bound over the number of rows.
    reg_covar, accelerate, n_init, max_iter, sample_weight, rng, progress
        As for `gmm`.

    Returns
    -------
    BayesianFit

    Examples
    --------
    >>> import fastmix as fm
    >>> X = fm.sample(fm.GaussianModel([0.5, 0.5], [0, 10], [1, 1]), 1000, rng=0).points
    >>> fm.bayesian_gmm(X, 6, rng=0).n_clusters
    2

    References
    ----------
    H. Attias, "A variational Bayesian framework for graphical models", 2000. D. Blei and M. Jordan,
    "Variational inference for Dirichlet process mixtures", 2006.
    """
    cells, structure = (
        as_complete_cells(X, missing, "bayesian_gmm"),
        require_plain_structure(structure_for(covariance, init)),
    )
    training = Training(cells, k, sample_weight, missing, names_of(X), counts_rows=True)
    require_memory_for(training.k, cells.shape[1], structure)
    em = VariationalEM(GaussianEM(LocalSource(training.rows), training.k, structure, as_reg_covar(reg_covar)))
    completed = _completed(
        as_prior(prior, GaussianPrior) or GaussianPrior(),
        as_choice(weight_prior, "weight_prior", WEIGHT_PRIORS),
        1 / training.k if concentration is None else concentration,
        training.rows,
        em.gaussian,
    )
    draw_start, n_init = BayesianStarts(training, em, completed).chosen(init, as_count(n_init, "n_init"))
    schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
    run = best_run(em, draw_start, n_init, schedule, as_generator(rng), progress)
    model, (stats, labels), bound = run.climb.top
    return BayesianFit(
        model=model._frozen()._named(training.rows.names),
        labels=training.labels(model, labels),
        n_clusters=int(np.count_nonzero(stats.counts >= 0.5)),
        lower_bound=bound,
        history=np.array(run.climb.history),
        n_iter=len(run.climb.history) - 1,
        converged=run.climb.converged,
        n_passes=run.passes,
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
    floored = apply_floor(em.floor._replace(added=0.0), unbiased, whole)[0]
    jitter = structure.variances(floored - unbiased)[0] * (not em.floor.added)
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
