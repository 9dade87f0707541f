"""The posterior of a variational Gaussian mixture, and its statistics.

C. Bishop, "Pattern recognition and machine learning", 2006, section 10.2. Each precision has a Wishart
posterior; a tied, diagonal or spherical structure restricts the scale matrices of those.
"""

from dataclasses import field, replace
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.loading import cached_property
from ..._runtime.results import public_result
from ..gaussian.model import GaussianModel
from ..gaussian.stats import GaussianStats
from ..gaussian.structures import Structure
from ..kernels.posteriors import Outputs
from ..model import Scorer, Stats, as_parameter, set_fields
from ..rows import Rows
from ..special import digamma, log_gamma
from .prior import BayesianPrior, WeightPosterior


@public_result
class BayesianStats(Stats):
    """The sufficient statistics of a variational mixture: all that an M-step needs to know of some rows.

    `e_step` makes them, and `m_step` turns them into a model. `a + b` merges those of different rows.

    Attributes
    ----------
    moments : GaussianStats
        The counts, means and scatter of the rows, under the variational responsibilities.
    prior : BayesianPrior
        What `m_step` adds to them. Statistics can be merged only if their priors are equal.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    moments: GaussianStats
    prior: BayesianPrior = field(repr=False)
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.moments, GaussianStats):
            raise TypeError(f"moments must be GaussianStats, not {type(self.moments).__name__}")
        _require_prior_for(self.prior, self.moments.means.shape[1], self.moments._structure)

    @property
    def counts(self) -> Array:  # type: ignore[override]
        """Each component's weight of rows, of shape (k,)."""
        return self.moments.counts

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        """The rows' part of the lower bound."""
        return self.moments.log_likelihood

    @property
    def _signless(self) -> Array:
        return self.moments._signless

    def _in_columns(self, order: list[int]) -> "BayesianStats":
        return BayesianStats(self.moments._in_columns(order), self.prior._in_columns(order))

    def _merged(self, other: "BayesianStats") -> "BayesianStats":
        if not self.prior._equals(other.prior):
            raise ValueError("cannot merge statistics that differ in their priors")
        return BayesianStats(self.moments._merged(other.moments), self.prior)

    def _scaled(self, factor: float) -> "BayesianStats":
        return replace(self, moments=self.moments._scaled(factor))


@public_result
class BayesianModel(GaussianModel):
    """The posterior that `bayesian_gmm` finds: a `GaussianModel` that also knows how sure its values are.

    `log_density` and `sample` treat it as the plain model of those values. `predict`, `responsibilities` and
    `e_step` are the variational ones, which count against a component that has few rows.

    Attributes
    ----------
    weights : ndarray of shape (k,)
        The posterior means of the components' shares.
    means : ndarray of shape (k, d)
        The posterior means of the components' centres.
    covariances : ndarray
        The inverses of the posterior mean precisions, laid out as in `GaussianModel`.
    covariance : {"full", "tied", "diag", "spherical"}
        The form of the covariances.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    counts : ndarray of shape (k,)
        The rows behind each component. One with about none has been switched off.
    prior : BayesianPrior
        The prior, with its defaults filled in.
    """

    counts: Any = field(default=None, repr=False)
    prior: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_prior_for(self.prior, self.n_features, self._structure)
        set_fields(self, counts=as_parameter(self.counts, "counts", self.weights.shape))
        if (self.counts < 0).any():
            raise ValueError("counts must not be negative")

    @classmethod
    def _of(cls, gaussian: GaussianModel, counts: Array, prior: BayesianPrior) -> "BayesianModel":
        """With the means and covariances of `gaussian`."""
        of_weights = prior._of_weights(counts)
        model = cls._unchecked(
            of_weights.weights, gaussian.means, gaussian.covariances, gaussian.covariance, None, counts, prior
        )
        set_fields(model, _factors=gaussian._factors, _of_weights=of_weights)
        return model

    @cached_property
    def _of_weights(self) -> WeightPosterior:
        posterior: WeightPosterior = self.prior._of_weights(self.counts)
        return posterior

    @cached_property
    def _dofs(self) -> Array:
        return posterior_dofs(self.counts, self.prior, self._structure)

    @cached_property
    def _halves(self) -> Array:
        """The arguments (k, d) of the multivariate gamma function at half the degrees of freedom."""
        return (self._dofs[:, None] - np.arange(self.n_features)) / 2

    @cached_property
    def _digammas(self) -> Array:
        return np.asarray(digamma(self._halves).sum(axis=1))

    @cached_property
    def _tilted(self) -> tuple[GaussianModel, float]:
        """A plain mixture, and the log of a factor, whose product is exp(the mean log joint density)."""
        d = self.n_features
        doubts = self._digammas - d * np.log(self._dofs / 2) - d / (self.prior.shrinkage + self.counts)
        if self.prior.jitter.any():
            jitter = self.prior.jitter if self._structure.diagonal else np.diag(self.prior.jitter)
            doubts = doubts - self._against(jitter, self.prior.mean)[0]
        logs = self._of_weights.log_weights + doubts / 2
        log_total = float(np.logaddexp.reduce(logs))
        tilted = GaussianModel._unchecked(
            np.exp(logs - log_total), self.means, self.covariances, self.covariance
        )
        set_fields(tilted, _factors=self._factors)
        return tilted, log_total

    @property
    def _divergence(self) -> float:
        """Of the posterior from the prior."""
        prior, dofs, d = self.prior, self._dofs, self.n_features
        traces, distances = self._against(prior.scale, prior.mean)
        kept = prior.shrinkage / (prior.shrinkage + self.counts)
        normal = d * (kept - 1 - np.log(kept)) + prior.shrinkage * distances
        log_ratios = d * np.log(dofs) + self._factors.log_determinants - prior._log_determinant
        wishart = (dofs - prior.dof) * self._digammas + prior.dof * log_ratios + traces - d * dofs
        log_gammas = log_gamma((prior.dof - np.arange(d)) / 2).sum() - log_gamma(self._halves).sum(axis=1)
        return self._of_weights.divergence + float(((normal + wishart) / 2 + log_gammas).sum())

    def _in_columns(self, order: list[int]) -> "BayesianModel":
        return self._of(super()._in_columns(order), self.counts, self.prior._in_columns(order))

    def _scorer_of_few(self, X: Any, missing: str) -> Scorer | None:
        of_shares = self._tilted[0]._scorer_of_few(X, missing)
        of_densities = super()._scorer_of_few(X, missing)
        if not (of_shares and of_densities):
            return None
        return lambda X, labels, log_densities, table: (of_shares if log_densities is None else of_densities)(
            X, labels, log_densities, table
        )

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        if outputs.log_joint or outputs.log_densities is not None:
            return self._as(self._structure)._score(rows, outputs)
        self._tilted[0]._score(rows, outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> BayesianStats:  # type: ignore[override]
        return self._stats_from(self._tilted[0]._expect(rows, outputs), rows.mass)

    def _stats_from(self, tilted: GaussianStats, mass: float) -> BayesianStats:
        log_likelihood = tilted.log_likelihood + mass * self._tilted[1]
        moments = GaussianStats._unchecked(
            tilted.counts, tilted.means, tilted.scatter, self.covariance, log_likelihood
        )
        return BayesianStats._unchecked(moments, self.prior)

    def _implied_stats(self) -> GaussianStats:
        raise TypeError(
            "online_em_step cannot go on from bayesian_gmm, whose prior needs the true counts; "
            "give m_step the sum of e_step over all the pieces"
        )


def posterior_dofs(counts: Array, prior: BayesianPrior, structure: Structure) -> Array:
    """Tied components have one Wishart among them, with the mean of their counts."""
    return prior.dof + (np.full(len(counts), counts.mean()) if structure.shared else counts)


def require_plain_structure(structure: Structure) -> Structure:
    if structure.constraint:
        raise ValueError(
            f"bayesian_gmm cannot honour covariance={structure.name!r}; "
            "use 'full', 'tied', 'diag' or 'spherical'"
        )
    return structure


def _require_prior_for(prior: Any, d: int, structure: Structure) -> None:
    shape = (d,) if require_plain_structure(structure).diagonal else (d, d)
    if not isinstance(prior, BayesianPrior) or prior.scale.shape != shape:
        raise ValueError(f"prior must be a BayesianPrior whose scale has shape {shape}")
