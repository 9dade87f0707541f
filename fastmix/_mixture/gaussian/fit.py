"""Fit a Gaussian mixture."""

import inspect
from collections.abc import Collection
from typing import Any, NamedTuple

from ..._runtime.frames import names_of
from ..._runtime.options import Seed
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..composite.noisy import NoisyModel
from ..composite.noisy_em import NoisyEM, NoisyStarts, as_noise
from ..family import as_schedule
from ..fit import MixtureFit, Starter, fit_mixture
from ..rows import as_cells
from ..search.start import refinement_of
from ..starts import Training
from .em import GaussianEM
from .known import KnownStarts, PartlyKnown, as_known
from .model import GaussianModel
from .prior import GaussianPrior
from .starts import gaussian_starts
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
    noise: bool | float = False,
    known: Any = None,
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit[GaussianModel]:
    """Fit a mixture of k Gaussians by expectation-maximisation (EM).

    Each component has a weight, a mean and a covariance, and each row has a probability of belonging to each
    component. Choose it for clusters that are elliptical, overlap or differ in size, or when you want a
    density. To choose k as well, use `select_gmm`. An iteration is one pass over the rows.

    A component may lose all its rows, or collapse onto so few that its covariance is flat in some direction.
    It is then repaired, listed in the result's `repaired`, and reported by a `ConvergenceWarning`. If it only
    sets a few gross outliers apart, such as sentinel values, it is also listed in `strays`.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    k : int
        The number of components.
    covariance : str, optional
        The form of the covariances. With "full", each component has its own matrix; with "tied", all share
        one. With "diag", each has a variance for each column; with "spherical", one variance for all the
        columns. Simpler forms need fewer rows. The default is "full", unless `init` is a model of another
        form.

        It may also be any of mclust's 14 names: EII, VII, EEI, VEI, EVI, VVI, EEE, VEE, EVE, VVE, EEV, VEV,
        EVV and VVV. The three letters stand for volume, shape and orientation. Each is Equal in all
        components, Variable, or the Identity, which means round or along the columns. For one column there
        are also "E" and "V".
    init : str, array_like of shape (n,), or a GaussianModel or fit
        Where EM starts. EM only climbs to the nearest optimum, so the start decides the answer.

        - "auto" searches on a sample. It runs k-means with the columns scaled in several ways, and then tries
          merging and splitting components. Plain k-means on all the rows is always a candidate. Unless
          `tol` is given, the start of a large fit is then climbed by quicker means, so few updates are left.
        - "kmeans" takes the best of the first of those k-means partitions, with no further search.
        - "k-means++" draws seeds among the standardised rows, and gives each row to its nearest seed.
        - "random" takes k random rows as the means.
        - "range" spreads the means evenly from each column's minimum to its maximum.
        - n labels or a k-means result start from that partition, and a model or fit from those parameters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum, by merging, splitting
        and moving components. The result is never worse than the plain fit from the same seed.
    reg_covar : float or "auto"
        A number to add to every variance. "auto" adds nothing. Either way, a tiny floor keeps each covariance
        invertible: it lifts any direction that has no spread, or too little to tell from rounding.
    fixed : str or collection of str
        Any of "weights", "means" and "covariances". These keep the values that the start gives them, which is
        usually a model passed as `init`. Values from any other start still count as parameters in `bic` and
        `aic`. By default all are fitted.
    prior : GaussianPrior or "auto", optional
        With a prior, the fit maximises the posterior instead of the likelihood. "auto" is
        ``GaussianPrior()``, a weak prior that keeps components from collapsing. By default there is none.
    noise : bool or float
        Whether to add a uniform component, for the rows that belong to no cluster. They get the label -1, and
        the model is a `NoisyModel`, with a `noise_weight`. A number is the volume that noise is spread over.
        By default it is that of the box around the rows, along their columns or their principal axes,
        whichever is smaller. Labels as `init` may then be -1.
    known : array_like of shape (n,), optional
        The component of each row that is known to be in one, and -1 or NaN for the others. Those rows keep
        their labels, and count in the likelihood together with them.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as missing at random, and
        fits the observed cells exactly, without filling anything in.
    accelerate : bool, optional
        Whether to extrapolate along pairs of EM steps (SQUAREM), which saves passes over the rows where
        components overlap. By default it takes over from a fit that is slow to converge, unless `tol` is
        given.
    n_init : int
        How many random starts to run. The fit with the highest likelihood is kept, except that one with fewer
        collapsed components always wins; strays do not count. A start that is not random is run once.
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
        True shows a progress bar. A callable is given a `Step` after each iteration, and now and then during
        a long search. It may return True to stop the fit there and get the result so far.

    Returns
    -------
    MixtureFit
        `model` is a `GaussianModel`, with `weights`, `means` and `covariances`. `labels` gives each row's
        most probable component. `log_likelihood` is the total over the rows, and `bic` and `aic` compare fits
        of the same rows, lower being better. Pass the fit to `predict`, `responsibilities`, `log_density` or
        `sample`.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    For the 14 forms: Celeux, G. and Govaert, G. (1995). Gaussian parsimonious clustering models. Pattern
    Recognition.

    For `accelerate`: Varadhan, R. and Roland, C. (2008). Simple and globally convergent methods for
    accelerating the convergence of any EM algorithm. Scandinavian Journal of Statistics.

    Examples
    --------
    >>> import numpy as np
    >>> import fastmix as fm
    >>> X = np.random.default_rng(0).normal(size=(400, 2))
    >>> X[300:] += 10
    >>> fit = fm.gmm(X, 2, rng=0)
    >>> sorted(fit.model.weights.round(2).tolist())
    [0.25, 0.75]
    >>> sorted(fit.model.means.round().astype(int).tolist())
    [[0, 0], [10, 10]]
    """
    training = Training(as_cells(X, missing), k, sample_weight, missing, names_of(X))
    options = GaussianOptions(
        covariance=covariance,
        init=init,
        refine=refine,
        reg_covar=reg_covar,
        fixed=fixed,
        prior=prior,
        noise=noise,
        known=known,
        accelerate=accelerate,
        n_init=n_init,
        max_iter=max_iter,
        tol=tol,
    )
    return fit_gaussians(training, options, rng, progress)


class GaussianOptions(NamedTuple):
    """As `gmm` takes them, still unchecked."""

    covariance: str | None
    init: Any
    refine: bool
    reg_covar: float | str
    fixed: str | Collection[str]
    prior: GaussianPrior | str | None
    noise: bool | float
    known: Any
    accelerate: bool | None
    n_init: int
    max_iter: int
    tol: float | None


def as_options(given: dict[str, Any]) -> GaussianOptions:
    """With `gmm`'s defaults for those that are not given."""
    if unknown := given.keys() - set(GaussianOptions._fields):
        raise TypeError(f"gmm() got an unexpected keyword argument {min(unknown)!r}")
    defaults = inspect.unwrap(gmm).__kwdefaults__
    return GaussianOptions._make(given.get(name, defaults[name]) for name in GaussianOptions._fields)


def fit_gaussians(
    training: Training,
    options: GaussianOptions,
    rng: Seed,
    progress: Progress,
    is_start_free: bool = False,
) -> MixtureFit[Any]:
    """If it `is_start_free`, it may climb on cells before its exact steps."""
    structure, noise = structure_for(options.covariance, options.init), as_noise(options.noise)
    has_noise = bool(noise) or isinstance(getattr(options.init, "model", options.init), NoisyModel)
    training, k = training.in_float64() if has_noise else training, training.k
    plain = gaussian_starts(training, structure, options.reg_covar, options.fixed, options.prior)
    em = plain.guide.em
    schedule = as_schedule(options.max_iter, options.tol, options.accelerate, em.default_tol)
    starts: Starter = plain
    refinement = refinement_of(plain.guide, options.refine)
    if has_noise:
        starts = noisy = NoisyStarts(plain, em, noise)
        refinement = refinement and noisy.better_start
    if options.known is not None and (known := as_known(options.known, len(training.X), k)).max() >= 0:
        if refinement:
            raise ValueError("refine moves whole components, so it cannot be combined with known")
        if (labels := training.for_rows(known)).max() >= 0:
            em = GaussianEM(
                PartlyKnown(training.source, labels, k), k, em.spec, em.fixed, None, em.pending_prior
            )
        starts = KnownStarts(starts, training, known)
    return fit_mixture(
        NoisyEM(em) if has_noise else em,
        starts,
        options.init,
        options.n_init,
        schedule,
        rng,
        progress,
        refinement,
        is_start_free=is_start_free and em.has_cells,
    )


def structure_for(covariance: str | None, init: Any) -> Structure:
    if covariance is None:
        covariance = getattr(getattr(init, "model", init), "covariance", "full")
    return as_structure(covariance)
