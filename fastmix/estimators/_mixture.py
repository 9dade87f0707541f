"""The Gaussian mixture estimator."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .. import (
    GaussianModel,
    MixtureFit,
    gmm,
    log_density,
    m_step,
    predict,
    responsibilities,
    sample,
    sufficient_stats,
)
from .._mixture.gaussian.structures import COVARIANCES
from .._runtime.options import as_choice
from .._runtime.progress import quietly, warn
from ._base import Estimator

_STARTS = {"kmeans": "auto", "k-means++": "k-means++", "random_from_data": "random", "random": None}


class GaussianMixture(DensityMixin, Estimator):
    """`fastmix.gmm` as `sklearn.mixture.GaussianMixture`, with `refine` and `sample_weight` besides.

    `lower_bound_` belongs to the fitted parameters, not to those of one update earlier.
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._refuse_except(verbose_interval=10)
        if self.init_params not in _STARTS:
            raise ValueError(f"init_params must be one of {list(_STARTS)}, not {self.init_params!r}")
        X = self._training_rows(X, self.n_components)
        shared = {
            "covariance": as_choice(self.covariance_type, "covariance_type", COVARIANCES),
            "reg_covar": self.reg_covar,
            "sample_weight": sample_weight,
            "rng": check_random_state(self.random_state),
        }
        options = {
            "max_iter": self.max_iter,
            "tol": self.tol,
            "refine": self.refine,
            "progress": bool(self.verbose),
            **shared,
        }
        if self.warm_start and hasattr(self, "result_"):
            fit = gmm(X, self.n_components, init=self._model(), **options)
        elif _STARTS[self.init_params] and all(
            part is None for part in (self.weights_init, self.means_init, self.precisions_init)
        ):
            fit = gmm(X, self.n_components, init=_STARTS[self.init_params], n_init=self.n_init, **options)
        else:
            fit = self._best_of_starts(X, shared, options)
        self.result_, self.converged_, self.n_iter_ = fit, fit.converged, fit.n_iter
        self.weights_, self.means_, self.covariances_ = (
            part.copy() for part in (fit.model.weights, fit.model.means, fit.model.covariances)
        )
        self.precisions_ = self._inverse(self.covariances_)
        self.precisions_cholesky_ = (
            np.linalg.inv(np.linalg.cholesky(self.covariances_)).swapaxes(-1, -2)
            if self._has_matrices()
            else np.sqrt(self.precisions_)
        )
        mass = len(X) if sample_weight is None else np.asarray(sample_weight).sum()
        self.lower_bound_, self.lower_bounds_ = fit.log_likelihood / mass, (fit.history[1:] / mass).tolist()
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        return self.fit(X, sample_weight=sample_weight).result_.labels

    def predict(self, X: Any) -> Any:
        """The most probable component of each row."""
        return predict(self._model(), self._new_rows(X))

    def predict_proba(self, X: Any) -> Any:
        """The probability of each component for each row."""
        return responsibilities(self._model(), self._new_rows(X))

    def score_samples(self, X: Any) -> Any:
        """The log density of each row."""
        return log_density(self._model(), self._new_rows(X))

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density."""
        return float(self.score_samples(X).mean())

    def bic(self, X: Any) -> float:
        densities = self.score_samples(X)
        return float(self._model().n_parameters * math.log(len(densities)) - 2 * densities.sum())

    def aic(self, X: Any) -> float:
        return float(2 * self._model().n_parameters - 2 * self.score_samples(X).sum())

    def sample(self, n_samples: int = 1) -> tuple[Any, Any]:
        """Rows drawn from the mixture, and their components, in the components' order."""
        drawn = sample(self._model(), n_samples, rng=check_random_state(self.random_state))
        order = drawn.labels.argsort(kind="stable")
        return drawn.points[order], drawn.labels[order]

    def _model(self) -> GaussianModel:
        """From the attributes, since callers of scikit-learn do edit them."""
        check_is_fitted(self)
        return GaussianModel(self.weights_, self.means_, self.covariances_, self.covariance_type)

    def _best_of_starts(self, X: Any, shared: dict[str, Any], options: dict[str, Any]) -> MixtureFit:
        """As `gmm` chooses among its restarts, and with the warnings of the one that is kept."""
        fits = []
        for _ in range(self.n_init):
            with quietly() as messages:
                fits.append((gmm(X, self.n_components, init=self._start(X, shared), **options), messages))
        fit, messages = max(fits, key=lambda each: (-len(each[0].repaired), each[0].log_likelihood))
        for message in messages:
            warn(message)
        return fit

    def _start(self, X: Any, shared: dict[str, Any]) -> GaussianModel:
        """The given parameters, with any others from `init_params`."""
        given: list[Any] = [
            self.weights_init,
            self.means_init,
            None if self.precisions_init is None else self._inverse(self.precisions_init),
        ]
        if any(part is None for part in given):
            drawn = self._drawn_start(X, shared)
            given = [
                own if part is None else part
                for part, own in zip(given, (drawn.weights, drawn.means, drawn.covariances), strict=True)
            ]
        return GaussianModel(given[0], given[1], given[2], self.covariance_type)

    def _drawn_start(self, X: Any, shared: dict[str, Any]) -> Any:
        if init := _STARTS[self.init_params]:
            return gmm(X, self.n_components, init=init, max_iter=0, **shared).model
        resp = shared["rng"].uniform(size=(len(X), self.n_components))
        stats = sufficient_stats(
            X,
            resp / resp.sum(axis=1, keepdims=True),
            covariance=self.covariance_type,
            sample_weight=shared["sample_weight"],
        )
        return m_step(stats, reg_covar=self.reg_covar)

    def _has_matrices(self) -> bool:
        return self.covariance_type in ("full", "tied")

    def _inverse(self, values: Any) -> Any:
        return np.linalg.inv(values) if self._has_matrices() else 1 / np.asarray(values)
