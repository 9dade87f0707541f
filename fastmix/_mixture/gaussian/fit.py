"""Fit a Gaussian mixture."""

from collections.abc import Collection
from typing import Any

from ..._runtime.frames import names_of
from ..._runtime.options import Seed, as_count, as_flag, as_generator
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..family import as_fixed, as_schedule
from ..fit import MixtureFit, as_prior, best_run, result_of
from ..rows import as_cells
from ..source import LocalSource
from ..starts import Training
from .em import GaussianEM
from .floor import as_reg_covar
from .passes import require_memory_for
from .prior import GaussianPrior
from .search.start import refinement
from .starts import GaussianStarts
from .structures import Structure, as_structure


@job
def gmm(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    init: Any = "auto",
    refine: bool = False,
    reg_covar: float | str = "auto",
    fixed: str | Collection[str] = (),
    prior: GaussianPrior | str | None = None,
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit:
    """Fit a mixture of k Gaussians by EM, in one fused pass an iteration.

    A component that empties or collapses is repaired, listed in `repaired`, and warned of.

    Parameters
    ----------
    X : array_like of shape (n, d)
    k : int
    covariance : str, optional
        "full", "tied", "diag" or "spherical"; or one of mclust's 14 names, such as "VEV", whose letters say
        whether the volumes, shapes and orientations are Equal, Variable or the Identity. The default is
        "full", unless `init` is a model of another type.
    init : {"auto", "kmeans", "k-means++", "random", "range"}, labels of shape (n,), or a model or fit
        "auto" searches a sample: it tries k-means in several scalings, then merges and splits
        components. "kmeans" is the best of those partitions, with no search. "k-means++" partitions
        the standardised columns by the seeds alone. "random" takes rows as means. "range" spreads the
        means from each column's minimum to its maximum.
    refine : bool
        Search longer for a better optimum, by merges, splits and swaps. It is never worse than the
        plain fit from the same seed.
    reg_covar : float or "auto"
        Added to every variance. "auto" adds nothing. Either way, a floor lifts any direction that
        has no spread, or too little to tell from rounding.
    fixed : some of "weights", "means" and "covariances"
        These keep the start's values.
    prior : GaussianPrior or "auto", optional
        Maximise the posterior. "auto" is `GaussianPrior()`.
    missing : {"raise", "marginalize"}
        "marginalize" takes NaN as missing at random, and fits the observed cells exactly.
    accelerate : bool, optional
        Extrapolate by SQUAREM, which saves passes where components overlap. By default it takes
        over from a fit that is slow to converge, unless `tol` is given.
    n_init : int
        Starts, of which the most likely that has not collapsed is kept.
    max_iter : int
    tol : float, optional
        Stop when an update changes the mean log-likelihood by less than this. By default, stop when
        the latest gains and all those still to come, judged by their trend, are under 1e-5 (or from
        50,000 rows on, 5e-5).
    sample_weight, rng, progress
        As everywhere in fastmix.
    """
    training = Training(as_cells(X, missing), k, sample_weight, missing, names_of(X))
    structure = structure_for(covariance, init)
    require_memory_for(training.k, training.X.shape[1], structure)
    em = GaussianEM(
        LocalSource(training.rows),
        training.k,
        structure,
        as_reg_covar(reg_covar),
        as_fixed(fixed, GaussianEM.parameter_names),
        as_prior(prior, GaussianPrior),
    )
    schedule, generator = as_schedule(max_iter, tol, accelerate, em.default_tol), as_generator(rng)
    better_start = refinement(em, generator) if as_flag(refine, "refine") else None
    draw_start, n_init = GaussianStarts(training, em).chosen(init, as_count(n_init, "n_init"))
    run = best_run(em, draw_start, n_init, schedule, generator, progress, better_start)
    return result_of(run, em, training.labels)


def structure_for(covariance: str | None, init: Any) -> Structure:
    if covariance is None:
        covariance = getattr(getattr(init, "model", init), "covariance", "full")
    return as_structure(covariance)
