"""Fit a mixture to a table of numbers, categories and counts."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..._runtime.frames import column_title, names_of
from ..._runtime.inputs import as_weights
from ..._runtime.options import Seed
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..._runtime.tables import read_columns
from ..discrete.categorical_fit import categorical_starts
from ..discrete.categories import Categories, categories_of
from ..discrete.poisson_fit import poisson_starts
from ..family import as_schedule
from ..fit import MixtureFit, fit_mixture
from ..gaussian.fit import structure_for
from ..gaussian.prior import GaussianPrior
from ..gaussian.starts import gaussian_starts
from ..gaussian.structures import Structure
from ..search.start import refinement_of
from ..starts import Training
from .columns import KINDS, Kinds, as_mixed_cells, kinds_of, places_of, warn_of_unfit_columns
from .mixed import MixedModel
from .mixed_em import MixedStarts


@job
def mixed_mixture(
    table: Any,
    k: int,
    *,
    covariance: str | None = None,
    counts: str | int | Collection[str | int] = (),
    categorical: str | int | Collection[str | int] = (),
    init: Any = "auto",
    refine: bool = False,
    reg_covar: float | str = "auto",
    prior: GaussianPrior | str | None = None,
    missing: str = "marginalize",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit[MixedModel]:
    """Fit a mixture of k components to a table as it is, with numbers, categories and gaps.

    Within a component the numbers are jointly Gaussian. Each column of text, flags or a categorical dtype has
    its own probabilities, and each of the `counts` its own Poisson rate, independently of the others. So
    nothing needs scaling or coding. It is fitted by EM, in float64, with memory for a few tables (n, k).

    A column with nearly as many categories as rows, such as a name, gives a warning. So does one of numbers
    that has only two values.

    Parameters
    ----------
    table : data frame or array_like of shape (n, d)
        The rows. Dates and durations count as numbers of seconds.
    k : int
        The number of components.
    covariance : str, optional
        The form of the numbers' covariances, as in `gmm`. The default is "full", or that of `init`.
    counts : column or collection of columns
        Those of whole numbers that are Poisson counts, by name or by place.
    categorical : column or collection of columns
        Those of whole numbers that are codes of categories.
    init : str, array_like of shape (n,), or a MixedModel or fit
        Where EM starts. "auto" races the Gaussian search's answer against many partitions of a sample, and
        then merges, splits and moves the winner's components. The other names are those of `gmm`. n labels
        start from that partition, and a model or fit from those parameters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum.
    reg_covar : float or "auto"
        A number to add to every variance, as in `gmm`.
    prior : GaussianPrior or "auto", optional
        One for the numbers, as in `gmm`. It keeps components from collapsing.
    missing : {"marginalize", "raise"}
        By default a NaN, None or NA is missing at random, and the other cells are fitted exactly.
    accelerate : bool, optional
        Whether to extrapolate along pairs of EM steps, as in `gmm`.
    n_init : int
        How many random starts to run. The best fit is kept. A start that is not random is run once.
    max_iter : int
        The most EM updates from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0.
    tol : float, optional
        Stop when an update changes the mean log-likelihood of a row by less than this. With 0, exactly
        `max_iter` updates are made. The default looks ahead, as in `gmm`.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    MixtureFit
        `model` is a `MixedModel`, with `weights`, and a model for each kind of column. `labels` gives each
        row's most probable component, and `bic`, `aic` and `icl` compare fits of the same rows.

    References
    ----------
    Hunt, L. and Jorgensen, M. (1999). Mixture model clustering using the MULTIMIX program. Australian and New
    Zealand Journal of Statistics.

    Examples
    --------
    >>> import fastmix as fm
    >>> people = [[21, "cola"], [25, "cola"], [23, None], [22, "cola"], [24, "cola"]]
    >>> people += [[None, "tea"], [60, "tea"], [62, "tea"], [66, "tea"], [68, "tea"]]
    >>> fit = fm.mixed_mixture(people, 2, rng=0)
    >>> sorted(fit.model.means.ravel().round().tolist()), fit.model.kinds
    ([23.0, 64.0], ('gaussian', 'categorical'))
    """
    columns, names = read_columns(table, "X"), names_of(table)
    kinds, weights = kinds_of(columns, names, counts, categorical), as_weights(sample_weight, len(columns[0]))
    categories = categories_of(
        [columns[j] for j in places_of(kinds, "categorical")], None if weights is None else weights > 0
    )
    training = Training(
        as_mixed_cells(table, columns, kinds, categories, missing, None), k, weights, missing, names
    )
    if (unseen := np.isnan(training.rows.X).all(axis=0)).any():
        raise ValueError(f"column {column_title(int(unseen.argmax()), names)} of X has no observed value")
    warn_of_unfit_columns(training.rows.X, kinds, names)
    structure = structure_for(covariance, getattr(getattr(init, "model", init), "gaussian", None))
    starts = mixed_starts(training, kinds, categories, structure, reg_covar, prior)
    schedule = as_schedule(max_iter, tol, accelerate, starts.em.default_tol)
    return fit_mixture(
        starts.em, starts, init, n_init, schedule, rng, progress, refinement_of(starts.guide, refine)
    )


def mixed_starts(
    training: Training, kinds: Kinds, categories: Categories, structure: Structure, reg_covar: Any, prior: Any
) -> MixedStarts:
    if "gaussian" not in kinds and (prior is not None or reg_covar != "auto"):
        raise ValueError("prior and reg_covar apply to columns of numbers, and X has none")
    rows, makers = (
        training.rows,
        {
            "gaussian": lambda own: gaussian_starts(own, structure, reg_covar, prior=prior),
            "categorical": lambda own: categorical_starts(own, categories),
            "poisson": poisson_starts,
        },
    )
    weights = None if rows.weights is None else rows.masses
    parts = {
        kind: makers[kind](Training(rows.X.take(places, axis=1), training.k, weights, "marginalize", None))
        for kind in KINDS
        if (places := places_of(kinds, kind))
    }
    return MixedStarts(training, kinds, parts)
