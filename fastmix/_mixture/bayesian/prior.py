"""The prior of a variational Gaussian mixture, and what it implies for the weights.

D. Blei and M. Jordan, "Variational inference for Dirichlet process mixtures", Bayesian Analysis, 2006.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import as_choice, as_number
from ..._runtime.results import Result, public_result
from ..gaussian.model import GaussianModel
from ..model import as_parameter, set_fields
from ..special import digamma, log_gamma

WEIGHT_PRIORS = ("dirichlet_process", "dirichlet")


class WeightPosterior(NamedTuple):
    """The means of the weights and of their logs, and the divergence of their posterior from the prior."""

    weights: Array
    log_weights: Array
    divergence: float


@public_result
class BayesianPrior(Result):
    """The prior that `bayesian_gmm` used, with its defaults filled in.

    A fit keeps it as ``fit.model.prior``. To choose a prior, give `bayesian_gmm` a `GaussianPrior` instead.

    Attributes
    ----------
    weight_prior : {"dirichlet_process", "dirichlet"}
        The kind of prior on the components' weights.
    concentration : float
        That prior's parameter. A lower value favours fewer components.
    mean : ndarray of shape (d,)
        The point that the components' means are drawn towards.
    shrinkage : float
        How many rows that pull is worth.
    dof : float
        The degrees of freedom of the inverse-Wishart prior on each covariance.
    scale : ndarray of shape (d, d), or (d,) for diagonal and spherical covariances
        The scale matrix of that inverse-Wishart.
    jitter : ndarray of shape (d,)
        The variance of a tiny noise that each column is taken to have. It is 0 unless the column is constant,
        or other columns determine it. Without that noise, a component would gain from every row that it took,
        and one component would take them all.

    References
    ----------
    Blei, D. and Jordan, M. (2006). Variational inference for Dirichlet process mixtures. Bayesian Analysis.
    """

    weight_prior: str
    concentration: float
    mean: Array
    shrinkage: float
    dof: float
    scale: Array
    jitter: Array

    _log_determinant = 0.0  # Of the scale.

    def __post_init__(self) -> None:
        mean, scale = (
            as_parameter(self.mean, "the prior's mean"),
            as_parameter(self.scale, "the prior's scale"),
        )
        if mean.ndim != 1 or scale.shape not in (mean.shape, 2 * mean.shape):
            raise ValueError(f"the prior's mean {mean.shape} and scale {scale.shape} do not fit each other")
        try:
            alone = GaussianModel(np.ones(1), mean[None], scale[None], "diag" if scale.ndim == 1 else "full")
        except ValueError:
            raise ValueError("the prior's scale must be symmetric and positive definite") from None
        set_fields(
            self,
            weight_prior=as_choice(self.weight_prior, "weight_prior", WEIGHT_PRIORS),
            concentration=as_number(self.concentration, "concentration", 1e-100),
            mean=mean,
            shrinkage=as_number(self.shrinkage, "shrinkage", strict=True),
            dof=as_number(self.dof, "dof", len(mean) - 1, strict=True),
            scale=scale,
            jitter=as_parameter(self.jitter, "the prior's jitter", mean.shape),
            _log_determinant=float(alone._factors.log_determinants[0]),
        )

    def _in_columns(self, order: list[int]) -> "BayesianPrior":
        scale = self.scale[np.ix_(*[order] * self.scale.ndim)]
        return replace(self, mean=self.mean[order], scale=scale, jitter=self.jitter[order])

    def _equals(self, other: "BayesianPrior") -> bool:
        return all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in self.__dataclass_fields__
        )

    def _of_weights(self, counts: Array) -> WeightPosterior:
        if self.weight_prior == "dirichlet":
            shares, logs, divergence = _dirichlets(
                np.full((1, len(counts)), self.concentration), counts[None]
            )
            return WeightPosterior(shares[0], logs[0], divergence)
        # Each component breaks its share off what the earlier ones have left of a stick.
        later = np.append(counts[:0:-1].cumsum()[::-1], 0)
        before = np.tile([1, self.concentration], (len(counts), 1))
        shares, logs, divergence = _dirichlets(before, np.column_stack([counts, later]))
        weights = shares[:, 0] * np.append(1, shares[:-1, 1].cumprod())
        return WeightPosterior(
            weights / weights.sum(), logs[:, 0] + np.append(0, logs[:-1, 1].cumsum()), divergence
        )


def _dirichlets(before: Array, counts: Array) -> tuple[Array, Array, float]:
    """Each row is a prior's parameters and the counts that it meets. Returns the posterior means of the
    shares and of their logs, and the summed divergences."""
    after = before + counts
    totals = after.sum(axis=1, keepdims=True)
    logs = digamma(after) - digamma(totals)
    log_normalizers = [log_gamma(each.sum(axis=1)).sum() - log_gamma(each).sum() for each in (after, before)]
    return after / totals, logs, float(log_normalizers[0] - log_normalizers[1] + (counts * logs).sum())
