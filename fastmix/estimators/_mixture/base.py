"""What the mixture estimators share."""

import abc
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ... import GaussianModel, gmm, log_density, m_step, predict, responsibilities, sample, sufficient_stats
from ..._mixture.fit import MixtureFit
from ..._mixture.gaussian.structures import COVARIANCES
from ..._runtime.buffers import Array
from ..._runtime.options import as_choice, as_count
from ..._runtime.progress import warn
from .._base import Estimator, UnroutedWeights, best_of, fits, weight_of_each_row

_STARTS = {"kmeans": "auto", "k-means++": "k-means++", "random_from_data": "random", "random": None}
# Three forms of one thing. If they disagree, the first is the one that scikit-learn predicts by.
_SPREADS = ("precisions_cholesky_", "precisions_", "covariances_")
_PARAMETERS = ("weights_", "means_", *_SPREADS)
# Weights that were rounded to two decimals may each be this far off.
_WEIGHT_ROUNDING = 0.005


class Mixture(DensityMixin, UnroutedWeights, Estimator, metaclass=abc.ABCMeta):
    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the mixture to the rows of X."""
        as_choice(self.init_params, "init_params", _STARTS)
        as_count(self.verbose_interval, "verbose_interval")
        X = self._training_rows(X, "n_components")
        weights = weight_of_each_row(sample_weight, X)
        shared = {
            "covariance": as_choice(self.covariance_type, "covariance_type", COVARIANCES),
            "reg_covar": self.reg_covar,
            "sample_weight": weights,
            "rng": check_random_state(self.random_state),
        }
        mass = len(X) if weights is None else float(weights.sum())
        fit = self._climb(X, shared, self._tolerance(mass))
        if fit.converged and fit.n_iter < self.max_iter:
            fit = self._with_last_update(X, fit, shared)
        self.result_ = replace(fit, model=fit.model._named(self._column_names))
        self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        bounds = self._bounds(fit, mass)
        self.lower_bound_, self.lower_bounds_ = float(bounds[-1]), bounds[1:].tolist()
        self._publish(fit.model)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the most probable component of each row."""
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

    def sample(self, n_samples: int = 1) -> tuple[Any, Any]:
        """Rows drawn from the mixture, and their components, in the components' order."""
        drawn = sample(self._model(), n_samples, rng=check_random_state(self.random_state))
        order = drawn.labels.argsort(kind="stable")
        return drawn.points[order], drawn.labels[order]

    def __getstate__(self) -> dict[str, Any]:
        """Without the training rows' labels, so that a pickle's size does not depend on their number."""
        state = dict(super().__getstate__())
        if "result_" in state:
            state["result_"] = replace(self.result_, labels=self.result_.labels[:0].copy())
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "result_" in state and "_as_fitted" not in state:  # Older pickles followed only these three.
            model = self.result_.model
            followed = {"weights_": model.weights, "means_": model.means, "covariances_": model.covariances}
            self._as_fitted = {name: np.copy(state[name]) for name in _SPREADS} | followed

    @abc.abstractmethod
    def _run(self, X: Any, **options: Any) -> Any:
        """Call the function that fits this kind of mixture."""

    @abc.abstractmethod
    def _bounds(self, fit: Any, mass: float) -> Array:
        """The history of a fit to rows of this total weight, on the scale of `lower_bound_`."""

    def _tolerance(self, mass: float) -> float:
        """`tol`, for each unit of weight."""
        return self.tol

    def _search_options(self) -> dict[str, Any]:
        return {}

    def _given_start(self) -> dict[str, Any]:
        """Any fields of the starting `GaussianModel` that the caller chose."""
        return {}

    def _climb(self, X: Any, shared: dict[str, Any], tol: float) -> Any:
        options = {"max_iter": self.max_iter, "tol": tol, "progress": bool(self.verbose)}
        options |= shared | self._search_options()
        if self.warm_start and hasattr(self, "means_"):
            return self._run(X, init=self._model(), **options)
        if _STARTS[self.init_params] and not self._given_start():
            return self._run(X, init=_STARTS[self.init_params], n_init=self.n_init, **options)
        return best_of(
            self.n_init,
            lambda: self._run(X, init=self._start(X, shared), **options),
            rank=_rank,
        )

    def _with_last_update(self, X: Any, fit: Any, shared: dict[str, Any]) -> Any:
        """scikit-learn makes one more update after the one that gains less than `tol`."""
        last = self._run(X, init=fit.model, max_iter=1, tol=0, **shared)
        if hasattr(fit, "repaired"):
            last = replace(last, repaired=tuple(sorted({*fit.repaired, *last.repaired})))
        history, n_passes = np.append(fit.history, last.history[-1]), fit.n_passes + last.n_passes
        return replace(last, history=history, n_iter=fit.n_iter + 1, converged=True, n_passes=n_passes)

    def _start(self, X: Any, shared: dict[str, Any]) -> GaussianModel:
        """The given parameters, with any others from `init_params`."""
        given = self._given_start()
        if len(given) == 3:
            return GaussianModel(**given, covariance=self.covariance_type)
        if init := _STARTS[self.init_params]:
            return replace(gmm(X, self.n_components, init=init, max_iter=0, **shared).model, **given)
        resp = shared["rng"].uniform(size=(len(X), self.n_components))
        resp /= resp.sum(axis=1, keepdims=True)
        stats = sufficient_stats(
            X, resp, covariance=self.covariance_type, sample_weight=shared["sample_weight"]
        )
        drawn: Any = m_step(stats, reg_covar=self.reg_covar)
        return replace(drawn, **given)

    def _publish(self, model: Any) -> None:
        self.weights_, self.means_ = model.weights.copy(), model.means.copy()
        self.covariances_ = model.covariances.copy()
        self.precisions_ = self._inverse(model.covariances, "covariances_")
        if self._has_matrices:
            self.precisions_cholesky_ = np.triu(
                np.linalg.inv(np.linalg.cholesky(model.covariances)).swapaxes(-1, -2)
            )
        else:
            self.precisions_cholesky_ = np.sqrt(self.precisions_)
        self._as_fitted = {name: getattr(self, name).copy() for name in _PARAMETERS}

    def _model(self) -> GaussianModel:
        """The fitted model, with whatever the caller has since set or edited."""
        check_is_fitted(self)
        as_fitted = getattr(self, "_as_fitted", {})
        present = [name for name in _PARAMETERS if hasattr(self, name)]
        edited = [
            name for name in present if not np.array_equal(getattr(self, name), as_fitted.get(name, ()))
        ]
        fitted = self.result_.model if as_fitted else None
        if fitted and not edited:
            return fitted
        spreads = [name for name in _SPREADS if name in edited]
        if not ({"weights_", "means_"} <= set(present) and (spreads or fitted)):
            raise ValueError(f"a mixture that is set by hand needs weights_, means_ and one of {_SPREADS}")
        covariances = self._covariances_from(spreads) if spreads else as_fitted["covariances_"]
        parts = {"weights": _summing_to_one(self.weights_), "means": self.means_, "covariances": covariances}
        model = fitted or GaussianModel(**parts, covariance=self.covariance_type)
        return replace(model, **parts, covariance=self.covariance_type, feature_names=None)

    def _covariances_from(self, names: list[str]) -> Array:
        first, last = self._as_covariances(names[0]), self._as_covariances(names[-1])
        if first.shape == last.shape and np.allclose(first, last, rtol=1e-3, atol=1e-6 * np.abs(last).max()):
            return last
        warn(f"{names[0]} and {names[-1]} were both set, and disagree; the first is used", UserWarning)
        return first

    def _as_covariances(self, name: str) -> Array:
        values = np.asarray(getattr(self, name), np.float64)
        if name == "precisions_cholesky_":
            values = values @ values.swapaxes(-1, -2) if self._has_matrices else values**2
        return values if name == "covariances_" else self._inverse(values, name)

    @property
    def _has_matrices(self) -> bool:
        return self.covariance_type in ("full", "tied")

    def _inverse(self, values: Any, name: str) -> Array:
        array = np.asarray(values, np.float64)
        if not self._has_matrices and (array > 0).all():
            return 1 / array
        try:
            if self._has_matrices:
                return np.linalg.inv(array)
        except np.linalg.LinAlgError:
            pass
        raise ValueError(
            f"{name} must be positive definite, and shaped for {self.covariance_type!r} covariances"
        )


def _rank(fit: Any) -> tuple[int, float]:
    """As `gmm` ranks its restarts. Only the criteria are free of what the floor gives to stray rows."""
    return (-len(fit._failed), -fit.aic) if isinstance(fit, MixtureFit) else (0, fit.history[-1])


def _summing_to_one(weights: Any) -> Array:
    """If they miss it only by rounding. Others are left for the model to refuse."""
    array = np.asarray(weights, np.float64)
    is_near = abs(array.sum() - 1) <= min(_WEIGHT_ROUNDING * array.size, 0.5) + 1e-12
    return array / array.sum() if is_near else array
