"""The variational Gaussian mixture estimator."""

from typing import Any

import numpy as np

from ... import BayesianFit, GaussianPrior, bayesian_gmm
from ..._runtime.buffers import Array
from ..._runtime.options import as_choice, as_number
from .base import Mixture

_WEIGHT_PRIORS = {"dirichlet_process": "dirichlet_process", "dirichlet_distribution": "dirichlet"}


class BayesianGaussianMixture(Mixture):
    """`fastmix.bayesian_gmm`, as `sklearn.mixture.BayesianGaussianMixture`.

    The default start merges surplus components, and `fit` takes `sample_weight`. `lower_bound_` includes
    every constant, so fits with different priors compare. `score_samples` is the log density of the mixture
    of `weights_`, `means_` and `covariances_`, which integrates to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmix.estimators import BayesianGaussianMixture
    >>> X = np.random.default_rng(0).normal([0, 10], 1, (500, 2)).reshape(-1, 1)
    >>> BayesianGaussianMixture(n_components=4, random_state=0).fit(X).weights_.round(1).tolist()
    [0.5, 0.5, 0.0, 0.0]
    """

    def __init__(
        self,
        *,
        n_components: int = 1,
        covariance_type: str = "full",
        tol: float = 1e-3,
        reg_covar: float | str = 1e-6,
        max_iter: int = 100,
        n_init: int = 1,
        init_params: str = "kmeans",
        weight_concentration_prior_type: str = "dirichlet_process",
        weight_concentration_prior: float | None = None,
        mean_precision_prior: float | None = None,
        mean_prior: Any = None,
        degrees_of_freedom_prior: float | None = None,
        covariance_prior: Any = None,
        random_state: Any = None,
        warm_start: bool = False,
        verbose: int = 0,
        verbose_interval: int = 10,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.weight_concentration_prior_type = weight_concentration_prior_type
        self.weight_concentration_prior = weight_concentration_prior
        self.mean_precision_prior = mean_precision_prior
        self.mean_prior = mean_prior
        self.degrees_of_freedom_prior = degrees_of_freedom_prior
        self.covariance_prior = covariance_prior
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.verbose_interval = verbose_interval

    def _run(self, X: Any, **options: Any) -> BayesianFit:
        kind = as_choice(
            self.weight_concentration_prior_type, "weight_concentration_prior_type", _WEIGHT_PRIORS
        )
        shrinkage, dof = self.mean_precision_prior, self.degrees_of_freedom_prior
        if dof is not None:
            dof = as_number(dof, "degrees_of_freedom_prior", X.shape[1] - 1, strict=True)
        prior = GaussianPrior(
            mean=self.mean_prior,
            shrinkage=1.0 if shrinkage is None else as_number(shrinkage, "mean_precision_prior", strict=True),
            dof=dof,
            scale=self.covariance_prior,
        )
        return bayesian_gmm(
            X,
            self.n_components,
            concentration=self.weight_concentration_prior,
            weight_prior=_WEIGHT_PRIORS[kind],
            prior=prior,
            **options,
        )

    def _tolerance(self, mass: float) -> float:
        """scikit-learn's is on the bound of all the rows together."""
        return as_number(self.tol, "tol") / mass if mass > 0 else 0.0

    def _bounds(self, fit: Any, mass: float) -> Array:
        return np.asarray(fit.history)

    def _publish(self, model: Any) -> None:
        super()._publish(model)
        prior, counts = model.prior, model.counts
        self.weight_concentration_prior_, self.mean_prior_ = prior.concentration, prior.mean.copy()
        self.mean_precision_prior_, self.degrees_of_freedom_prior_ = prior.shrinkage, prior.dof
        self.covariance_prior_ = (
            prior.scale.mean() if self.covariance_type == "spherical" else prior.scale.copy()
        )
        self.mean_precision_ = prior.shrinkage + counts
        self.degrees_of_freedom_ = prior.dof + (counts.mean() if self.covariance_type == "tied" else counts)
        self.weight_concentration_ = prior.concentration + counts
        if prior.weight_prior == "dirichlet_process":
            later = np.append(counts[:0:-1].cumsum()[::-1], 0)
            self.weight_concentration_ = 1 + counts, prior.concentration + later
