"""What the estimators share."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

_METRIC_ALIASES = {"l1": "manhattan", "l2": "euclidean", "infinity": "chebyshev"}


class Estimator(BaseEstimator):
    def _training_rows(self, X: Any, clusters: Any = 1) -> Any:
        X = validate_data(self, X, dtype=[np.float64, np.float32])
        if isinstance(clusters, int | np.integer) and len(X) < clusters:
            raise ValueError(f"n_samples={len(X)} is fewer than the {clusters} clusters asked for")
        return X

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, dtype=[np.float64, np.float32], reset=False)

    def _refuse_except(self, **supported: Any) -> None:
        """Each keyword is an option, with its one supported value."""
        for name, value in supported.items():
            if (given := getattr(self, name)) != value:
                raise ValueError(
                    f"fastmix's {type(self).__name__} does not support {name}={given!r}; use {value!r}"
                )


def metric_name(metric: Any) -> Any:
    return _METRIC_ALIASES.get(metric, metric) if isinstance(metric, str) else metric


def with_distance_tags(tags: Any, metric: Any) -> Any:
    tags.input_tags.pairwise = tags.input_tags.positive_only = metric == "precomputed"
    return tags
