"""The Gaussian mixture estimator."""

import math
from typing import Any

import numpy as np

from ... import GaussianModel, MixtureFit, gmm, log_density
from ..._runtime.buffers import Array
from ..._runtime.settings import job
from .base import Mixture


class GaussianMixture(Mixture):
    """`fastmix.gmm` with the parameters and attributes of `sklearn.mixture.GaussianMixture`.

    `refine=True` searches longer for a better optimum, and `fit` takes `sample_weight`. `lower_bound_`
    belongs to the fitted parameters, not to those of one update earlier. Predictions and warm starts follow
    any change to `weights_`, `means_`, `covariances_`, `precisions_` or `precisions_cholesky_`.

    Examples
    --------
    >>> from fastmix.estimators import GaussianMixture
    >>> model = GaussianMixture(2, means_init=[[0], [10]], random_state=0).fit([[0], [1], [10], [11]])
    >>> model.means_.round(3).tolist()
    [[0.5], [10.5]]
    """

    refine = False  # For pickles from before the option.

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = 1e-3,
        reg_covar: float | str = 1e-6,
        max_iter: int = 100,
        n_init: int = 1,
        init_params: str = "kmeans",
        weights_init: Any = None,
        means_init: Any = None,
        precisions_init: Any = None,
        random_state: Any = None,
        warm_start: bool = False,
        verbose: int = 0,
        verbose_interval: int = 10,
        refine: bool = False,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.weights_init = weights_init
        self.means_init = means_init
        self.precisions_init = precisions_init
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.verbose_interval = verbose_interval
        self.refine = refine

    def bic(self, X: Any) -> float:
        """The Bayesian information criterion on X; lower is better."""
        densities = self.score_samples(X)
        return float(self._n_parameters() * math.log(len(densities)) - 2 * densities.sum())

    def aic(self, X: Any) -> float:
        """Akaike's information criterion on X; lower is better."""
        return float(2 * self._n_parameters() - 2 * self.score_samples(X).sum())

    def _run(self, X: Any, **options: Any) -> MixtureFit[GaussianModel]:
        return gmm(X, self.n_components, **options)

    def _search_options(self) -> dict[str, Any]:
        return {"refine": self.refine}

    def _given_start(self) -> dict[str, Any]:
        covariances = (
            None if self.precisions_init is None else self._inverse(self.precisions_init, "precisions_init")
        )
        given = {"weights": self.weights_init, "means": self.means_init, "covariances": covariances}
        return {name: value for name, value in given.items() if value is not None}

    def _bounds(self, fit: Any, mass: float) -> Array:
        return np.asarray(fit.history / mass)

    # The rest are private in scikit-learn too, but other libraries call them.

    def _n_parameters(self) -> int:
        return self._model().n_parameters

    @np.errstate(divide="ignore")
    def _estimate_log_weights(self) -> Array:
        return np.log(self._model().weights)

    @job
    def _estimate_log_prob(self, X: Any) -> Array:
        """The log density (n, k) of each component."""
        model = self._model()
        k = len(model.weights)
        even = GaussianModel(np.full(k, 1 / k), model.means, model.covariances, model.covariance)
        rows = even._rows(X, "raise")
        return rows.unsort(even._table(rows, log_joint=True)) + math.log(k)

    def _estimate_weighted_log_prob(self, X: Any) -> Array:
        return self._estimate_log_prob(X) + self._estimate_log_weights()

    def _estimate_log_prob_resp(self, X: Any) -> tuple[Array, Array]:
        """The log density of each row, and the log of its responsibilities."""
        densities = log_density(self._model(), X)
        return densities, self._estimate_weighted_log_prob(X) - densities[:, None]
