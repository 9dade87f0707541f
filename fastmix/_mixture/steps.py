"""The two halves of EM, for callers who own the loop."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import names_of, remembers_names
from .._runtime.inputs import as_matrix, as_points, as_weights, largest_magnitude
from .._runtime.settings import job
from .bayesian import em as bayesian_em
from .bayesian.model import BayesianStats
from .discrete import bernoulli_fit, categorical_fit, poisson_fit
from .discrete.bernoulli import BernoulliStats
from .discrete.categorical import CategoricalStats
from .discrete.poisson import PoissonStats
from .gaussian import update as gaussian_update
from .gaussian.floor import as_reg_covar, floor_for
from .gaussian.passes import given_stats
from .gaussian.stats import GaussianStats
from .gaussian.structures import as_structure
from .kernels.posteriors import Outputs
from .model import Model, Stats, Sums, as_model
from .repairs import warn_of_repairs
from .rows import Rows
from .student import em as student_em
from .student.model import StudentStats


@job
def e_step(model: Any, X: Any, *, missing: str = "raise", sample_weight: Any = None) -> Any:
    """The statistics of X (n, d) under a model's responsibilities, with its `log_likelihood`.

    Returns
    -------
    The statistics of the model's family, such as GaussianStats. `a + b` merges those of different rows.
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
    """The Gaussian statistics of X (n, d) under given responsibilities `resp` (n, k)."""
    X, structure = as_points(X, allow_empty=True), as_structure(covariance)
    resp = as_responsibilities(resp, len(X), None, X.dtype)
    return given_stats(Rows(X, as_weights(sample_weight, len(X))), X, resp, resp.shape[1], structure)


@job
def m_step(stats: Any, *, reg_covar: float | str = "auto") -> Any:
    """The model that is most likely given some statistics. `reg_covar` is as for `gmm`.

    Returns
    -------
    A model of the statistics' family, such as a GaussianModel.
    """
    if not isinstance(stats, Stats):
        raise TypeError(f"stats must come from e_step or sufficient_stats, not be a {type(stats).__name__}")
    for name, value in (vars(stats) | vars(getattr(stats, "moments", stats))).items():
        if isinstance(value, np.ndarray):
            largest_magnitude(value, f"stats.{name}")
    if not stats.counts.any() or (stats.counts < 0).any() or (stats._signless < 0).any():
        raise ValueError(
            "stats must come from some rows with weight, and hold no negative count or sum of squares"
        )
    return likeliest_model(stats, reg_covar)


def likeliest_model(stats: Stats, reg_covar: float | str) -> Any:
    """Of statistics that are known to be sound."""
    model, repaired = _maximized(stats, as_reg_covar(reg_covar))
    if reg_covar != "auto" and isinstance(stats, Sums):
        raise ValueError("reg_covar applies only to Gaussian statistics, and to Student and Bayesian ones")
    warn_of_repairs(repaired)
    return model._frozen()._named(stats.feature_names)


def _maximized(stats: Stats, added: float) -> tuple[Model, list[int]]:
    match stats:
        case GaussianStats():
            return gaussian_update.maximize(stats, floor_for(stats._structure, stats._columns, added))
        case StudentStats(moments=moments):
            return student_em.maximize(stats, floor_for(moments._structure, moments._columns, added))
        case BayesianStats():
            return bayesian_em.maximize(stats, added), []
        case BernoulliStats():
            return bernoulli_fit.maximize(stats)
        case CategoricalStats():
            return categorical_fit.maximize(stats)
    assert isinstance(stats, PoissonStats)
    return poisson_fit.maximize(stats)


def as_responsibilities(resp: Any, n: int, k: int | None, dtype: Any) -> Array:
    table = as_matrix(resp, "resp", features=k, dtype=dtype, allow_empty=True)
    if len(table) != n:
        raise ValueError(f"resp has {len(table)} rows, but X has {n}")
    if largest_magnitude(table, "resp") > 1 + 1e-5 or table.min(initial=0) < 0:
        raise ValueError("resp must lie between 0 and 1; pass the rows' weights as sample_weight")
    return table
