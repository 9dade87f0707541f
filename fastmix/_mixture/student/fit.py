"""Fit a Student mixture."""

from typing import Any

import numpy as np

from ..._runtime.frames import names_of
from ..._runtime.options import Seed, as_choice
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..family import as_schedule
from ..fit import MixtureFit, as_prior, fit_mixture
from ..gaussian.em import GaussianEM, spec_for
from ..gaussian.fit import structure_for
from ..gaussian.floor import as_reg_covar
from ..gaussian.passes.dense import require_memory_for
from ..gaussian.prior import GaussianPrior
from ..rough.stand_ins import suits_float32
from ..rows import as_complete_cells
from ..search.start import refinement_of
from ..starts import Training
from .em import StudentEM
from .guide import StudentGuide
from .model import StudentModel, as_dofs
from .starts import StudentStarts


@job
def student_mixture(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    dof: Any = "estimate",
    init: Any = "auto",
    refine: bool = False,
    reg_covar: float | str = "auto",
    prior: GaussianPrior | str | None = None,
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit[StudentModel]:
    """Fit a mixture of k multivariate t distributions, which outliers do not drag.

    A t distribution is like a Gaussian with heavier tails, so a far row has little say in a component's mean
    and scale. Choose it over `gmm` when the clusters lie among outliers. It is fitted by
    expectation-maximisation (EM).

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    k : int
        The number of components.
    covariance : str, optional
        The form of the scale matrices, which take the place of covariances: "full", "tied", "diag",
        "spherical", or any of the 14 mclust names that `gmm` lists. The default is "full", unless `init` is a
        model of another form.
    dof : "estimate", float, or array_like of shape (k,)
        The degrees of freedom. Few give heavy tails, and many give nearly a Gaussian. "estimate" fits them
        for each component, between 1 and 200. One number fixes them for all the components, and k numbers for
        each.
    init : str, array_like of shape (n,), or a model or fit
        Where EM starts. "auto" runs the search of `gmm` on a sample, but leaves out rows that lie far from
        all others, so that they do not claim a component. "kmeans", "k-means++", "random" and "range" are the
        simpler starts of `gmm`. n labels or a k-means result start from that partition. A Gaussian or Student
        model, or a fit of one, starts from those parameters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum, by merging, splitting
        and moving components. Only the likelihood judges, so outliers may get a component. The result is
        never worse than the plain fit from the same seed. Any fixed `dof` must be the same for all.
    reg_covar : float or "auto"
        A number to add to the diagonal of every scale matrix. "auto" adds nothing. Either way, a tiny floor
        keeps each matrix invertible.
    prior : GaussianPrior or "auto", optional
        A prior for the weights, means and scales, as in `gmm`. "auto" is a weak one that keeps components
        from collapsing. By default there is none.
    missing : {"raise"}
        Missing cells are not supported, so a NaN in X is an error.
    accelerate : bool, optional
        Whether to extrapolate along pairs of EM steps (SQUAREM), which saves passes over the rows where
        components overlap. By default it takes over from a fit that is slow to converge, unless `tol` is
        given.
    n_init : int
        How many random starts to run. The fit with the highest likelihood is kept, except that one with fewer
        collapsed components always wins. A start that is not random is run once.
    max_iter : int
        The most EM updates from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0. With
        0, the start itself is returned.
    tol : float, optional
        Stop when an update changes the mean log-likelihood of a row by less than this. With 0, exactly
        `max_iter` updates are made. The default looks ahead, so as not to stop on a plateau. It estimates the
        gains still to come from the trend of the latest ones, and stops when these and the latest add up to
        less than 1e-5 a row, or 5e-5 from 50,000 rows on.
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
        `model` is a `StudentModel`, with `weights`, `means`, `scales` and `dofs`. `labels` gives each row's
        most probable component. `log_likelihood` is the total over the rows, and `bic` and `aic` compare fits
        of the same rows, lower being better.

    References
    ----------
    Peel, D. and McLachlan, G. (2000). Robust mixture modelling using the t distribution. Statistics and
    Computing.

    Examples
    --------
    The row at 1000 hardly moves the centre.

    >>> import fastmix as fm
    >>> fit = fm.student_mixture([1, 2, 3, 4, 5, 1000], 1, dof=1)
    >>> round(float(fit.model.means[0, 0]))
    3
    """
    cells = as_complete_cells(X, missing, "student_mixture")
    training, structure = (
        Training(cells, k, sample_weight, missing, names_of(X)),
        structure_for(covariance, init),
    )
    if cells.dtype == np.float32 and not suits_float32(training.source.columns):
        # Far outliers are what this family is for, and float32's floor would rise with them.
        training = training.in_float64()
    require_memory_for(training.k, cells.shape[1], structure)
    if isinstance(dof, str):
        as_choice(dof, "dof, if not a number,", ("estimate",))
    dofs = None if isinstance(dof, str) else as_dofs(dof, training.k, "dof")
    source = training.source
    spec = spec_for(source, structure, as_reg_covar(reg_covar))
    em = StudentEM(GaussianEM(source, training.k, spec, pending_prior=as_prior(prior, GaussianPrior)))
    schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
    refinement = refinement_of(StudentGuide(em, dofs), refine)
    if refinement and dofs is not None and np.ptp(dofs):
        raise ValueError("refine moves whole components, so dof cannot differ between them")
    return fit_mixture(
        em, StudentStarts(training, em, dofs), init, n_init, schedule, rng, progress, refinement
    )
