"""The two halves of EM, for callers who own the loop."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import names_of, remembers_names
from .._runtime.inputs import as_matrix, as_points, as_weights, largest_magnitude
from .._runtime.results import kind_of
from .._runtime.settings import job
from .family import maximize_alone
from .gaussian.floor import as_reg_covar
from .gaussian.passes.dense import given_stats
from .gaussian.stats import GaussianStats
from .gaussian.structures import as_structure
from .kernels.posteriors import Outputs
from .model import Model, Stats, SummedStats, as_model
from .repairs import warn_of_repairs
from .rows import Rows


@job
def e_step(model: Any, X: Any, *, missing: str = "raise", sample_weight: Any = None) -> Any:
    """Make the E-step of EM: share the rows among a mixture's components, and sum up each one's share.

    The sums are the sufficient statistics, from which `m_step` makes the next model. Use the two to write
    your own loop, or for rows that come in pieces. The statistics of different rows under one model add up,
    with ``+`` or `sum`, to those of all the rows. For the shares themselves, use `responsibilities`.

    Parameters
    ----------
    model : mixture model or fit
        A model of any family, such as a `GaussianModel`, or a result that holds one, such as that of `gmm`.
    X : array_like of shape (n, d)
        Rows with the model's d columns. If the model was fitted to a data frame, the columns of a frame are
        matched to it by name.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as a missing cell, and uses
        the other cells of its row. Student models do not take missing cells.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.

    Returns
    -------
    GaussianStats, or the statistics of the model's own family
        The others are `StudentStats`, `BayesianStats`, `BernoulliStats`, `CategoricalStats` and
        `PoissonStats`. All have `counts` (k,), the weight that each component got, and the `log_likelihood`
        of the rows under the model.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[0.5, 0.5], means=[0, 20], covariances=[1, 1])
    >>> stats = fm.e_step(model, [0, 2, 21]) + fm.e_step(model, [22, 23])
    >>> stats.counts.round(3).tolist(), stats.means.round(3).tolist()
    ([2.0, 3.0], [[1.0], [22.0]])
    """
    return expected_stats(as_model(model), X, missing, sample_weight)


def expected_stats(model: Model, X: Any, missing: str, sample_weight: Any) -> Stats:
    """Checks the rows, but not the model."""
    rows = model._rows(X, missing, sample_weight)
    return model._expect(rows, Outputs())._named(model.feature_names or names_of(X))


@job
@remembers_names
def sufficient_stats(
    X: Any, resp: Any, *, covariance: str = "full", sample_weight: Any = None
) -> GaussianStats:
    """Sum up rows for a Gaussian mixture, given how much of each row belongs to each component.

    It is `e_step` with responsibilities that you supply, such as known labels or the output of an E-step of
    your own. Pass the result to `m_step` to get a model.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    resp : array_like of shape (n, k)
        The share of each row that each component gets, from 0 to 1. For hard labels, put a single 1 in each
        row.
    covariance : str
        The form of the covariances that `m_step` will fit: "full", "tied", "diag", "spherical", or any of the
        14 mclust names that `gmm` lists.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.

    Returns
    -------
    GaussianStats
        Each component's total weight in `counts`, its weighted mean in `means`, and the sums of squares about
        that mean in `scatter`. There is no model, so `log_likelihood` is NaN.

    Examples
    --------
    >>> import fastmix as fm
    >>> stats = fm.sufficient_stats([0, 2, 10, 14], [[1, 0], [1, 0], [0, 1], [0, 1]], covariance="diag")
    >>> stats.counts.tolist(), stats.means.tolist(), stats.scatter.tolist()
    ([2.0, 2.0], [[1.0], [12.0]], [[2.0], [8.0]])
    """
    X, structure = as_points(X, allow_empty=True), as_structure(covariance)
    resp = as_responsibilities(resp, len(X), None, X.dtype)
    return given_stats(Rows(X, as_weights(sample_weight, len(X))), X, resp, resp.shape[1], structure)


@job
def m_step(stats: Any, *, reg_covar: float | str = "auto") -> Any:
    """Make the M-step of EM: find the mixture that is likeliest, given the statistics of some rows.

    Alternate it with `e_step` to write your own loop. A component that has no rows takes half of another,
    with a `ConvergenceWarning`. Unlike `gmm`, it does not warn of a component that has collapsed onto a few
    rows.

    Parameters
    ----------
    stats : GaussianStats, or the statistics of another family
        From `e_step` or `sufficient_stats`, or a sum of several such.
    reg_covar : float or "auto"
        A number to add to every variance of a Gaussian, Student or Bayesian mixture. Other families take only
        "auto", which adds nothing. Either way, a tiny floor keeps each covariance invertible.

    Returns
    -------
    GaussianModel, or a model of the statistics' own family
        The new parameters.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    Examples
    --------
    >>> import fastmix as fm
    >>> start = fm.GaussianModel(weights=[0.5, 0.5], means=[0, 20], covariances=[1, 1])
    >>> model = fm.m_step(fm.e_step(start, [0, 2, 21, 22, 23]))
    >>> model.weights.round(3).tolist(), model.means.round(3).tolist()
    ([0.4, 0.6], [[1.0], [22.0]])
    """
    if not isinstance(stats, Stats):
        raise TypeError(f"stats must come from e_step or sufficient_stats, not be a {kind_of(stats)}")
    for each in (stats, *(inner for inner in vars(stats).values() if isinstance(inner, Stats))):
        for name, value in vars(each).items():
            if isinstance(value, np.ndarray):
                largest_magnitude(value, f"stats.{name}")
    if not stats.counts.any() or (stats.counts < 0).any() or (stats._signless < 0).any():
        raise ValueError(
            "stats must come from some rows with weight, and hold no negative count or sum of squares"
        )
    return likeliest_model(stats, reg_covar)


def likeliest_model(stats: Stats, reg_covar: float | str) -> Any:
    """Of statistics that are known to be sound."""
    added = as_reg_covar(reg_covar)
    if reg_covar != "auto" and isinstance(stats, SummedStats):
        raise ValueError("reg_covar applies only to Gaussian statistics, and to Student and Bayesian ones")
    model, repaired = maximize_alone(stats, added)
    warn_of_repairs(repaired)
    return model._frozen()._named(stats.feature_names)


def as_responsibilities(resp: Any, n: int, k: int | None, dtype: Any) -> Array:
    table = as_matrix(resp, "resp", features=k, dtype=dtype, allow_empty=True)
    if len(table) != n:
        raise ValueError(f"resp has {len(table)} rows, but X has {n}")
    if largest_magnitude(table, "resp") > 1 + 1e-5 or table.min(initial=0) < 0:
        raise ValueError("resp must lie between 0 and 1; pass the rows' weights as sample_weight")
    return table
