"""Fit a Student mixture."""

from typing import Any

import numpy as np

from ..._runtime.frames import names_of
from ..._runtime.inputs import as_reals
from ..._runtime.options import Seed, as_choice
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..family import as_schedule
from ..fit import MixtureFit, fit_mixture
from ..gaussian.em import GaussianEM
from ..gaussian.fit import structure_for
from ..gaussian.floor import as_reg_covar
from ..gaussian.passes import require_memory_for, whole_stats
from ..rows import as_complete_cells
from ..source import LocalSource
from ..starts import Training
from .bulk import without_wild_rows
from .em import StudentEM
from .model import as_dofs
from .starts import StudentStarts


@job
def student_mixture(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    dof: Any = "estimate",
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
) -> MixtureFit:
    """Fit a mixture of k multivariate t distributions, whose heavy tails keep outliers from dragging it.

    The work is in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
    k : int
    covariance : str, optional
        The structure of the scale matrices: any that `gmm` takes.
    dof : "estimate", float, or array_like of shape (k,)
        The degrees of freedom. Estimates are for each component, and lie from 1 to 200.
    init
        As for `gmm`; a model may be Gaussian or Student. "auto" leaves lonely rows out of its search.
    missing : {"raise"}
        Missing cells are not supported.
    reg_covar, accelerate, n_init, max_iter, tol, sample_weight, rng, progress
        As for `gmm`.

    Returns
    -------
    MixtureFit
        Its model is a `StudentModel`.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.student_mixture([1, 2, 3, 4, 5, 1000], 1, dof=1)
    >>> round(float(fit.model.means[0, 0]))
    3

    References
    ----------
    D. Peel and G. McLachlan, "Robust mixture modelling using the t distribution", 2000.
    """
    cells = as_reals(as_complete_cells(X, missing, "student_mixture"), "X", np.float64)
    training, structure = (
        Training(cells, k, sample_weight, missing, names_of(X)),
        structure_for(covariance, init),
    )
    require_memory_for(training.k, cells.shape[1], structure)
    if isinstance(dof, str):
        as_choice(dof, "dof, if not a number,", ("estimate",))
    dofs = None if isinstance(dof, str) else as_dofs(dof, training.k, "dof")
    source, tame = LocalSource(training.rows), without_wild_rows(training.rows)
    source.columns = LocalSource(tame).columns
    em = StudentEM(
        GaussianEM(source, training.k, structure, as_reg_covar(reg_covar)), whole_stats(tame, structure)
    )
    schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
    return fit_mixture(em, StudentStarts(training, em, dofs), init, n_init, schedule, rng, progress)
