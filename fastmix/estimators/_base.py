"""What the estimators share."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, ParamSpec, TypeVar, cast

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import config
from .._runtime import progress
from .._runtime.buffers import Array
from .._runtime.frames import (
    Names,
    cells_of,
    column_labels,
    columns_of,
    is_categorical,
    offers,
    without_index,
)
from .._runtime.inputs import as_weights
from .._runtime.machine import usable_cores
from .._runtime.options import as_count
from ._metrics import is_gower

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

# Here and in other messages that callers match on, the opening words are those that scikit-learn uses.
_TOO_FEW_ROWS = {
    "n_clusters": "n_samples={} should be >= n_clusters={}",
    "n_components": "Expected n_samples >= n_components, but n_samples={} and n_components={}",
}


class ConvergenceWarning(progress.ConvergenceWarning, exceptions.ConvergenceWarning):
    """What an estimator warns with. A filter on fastmix's class or on scikit-learn's catches it."""


class Estimator(BaseEstimator):
    result_: Any

    def _checked(self, X: Any, reset: bool, **options: Any) -> Any:
        X, takes = without_index(X), self.__sklearn_tags__().input_tags
        if is_gower(getattr(self, "metric", None)) and not (offers(X, "nnz") or _is_numeric_array(X)):
            # Only the table itself says which columns are categories.
            table = X if column_labels(X) is not None else np.array(X, object)
            return validate_data(self, table, reset=reset, skip_check_array=True)
        if offers(X, "column_names") and any(map(is_categorical, columns_of(X))):
            X = type(X).from_arrays([cells_of(column) for column in columns_of(X)], X.column_names)
        options = {
            "dtype": [np.float64, np.float32],
            "accept_sparse": "csr" if takes.sparse else False,
            "ensure_all_finite": "allow-nan" if takes.allow_nan else True,
        } | options
        return validate_data(self, X, reset=reset, **options)

    def _training_rows(self, X: Any, count_name: str | None = None, **options: Any) -> Any:
        """`count_name` is that of the parameter which holds the number of clusters."""
        X = self._checked(X, reset=True, **options)
        if count_name and X.shape[0] < (count := as_count(getattr(self, count_name), count_name)):
            raise ValueError(_TOO_FEW_ROWS[count_name].format(X.shape[0], count))
        return X

    def _new_rows(self, X: Any, **options: Any) -> Any:
        check_is_fitted(self)
        return self._checked(X, reset=False, **options)

    @property
    def _column_names(self) -> Names:
        return tuple(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _reworded(self, message: progress.Message) -> str:
        """One of fastmix's warnings, as this estimator gives it."""
        return str(message)

    def _refuse(self, option: str, advice: str) -> ValueError:
        given = getattr(self, option)
        shown = f"{option}={given!r}" if np.isscalar(given) else option
        return ValueError(f"fastmix's {type(self).__name__} does not support {shown}; {advice}")


class UnroutedWeights:
    """For a class that takes `sample_weight` where scikit-learn's does not: a router passes it by, unless
    `set_fit_request` asks for it."""

    __metadata_request__fit: ClassVar = {"sample_weight": False}


def runs_fastmix(method: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Run a method on the estimator's `n_jobs` threads, and give its warnings as `ConvergenceWarning`."""

    @functools.wraps(method)
    def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        estimator = cast(Estimator, args[0])
        threads = _thread_count(getattr(estimator, "n_jobs", None))
        with config(threads=threads), progress.quietly() as messages:
            returned = method(*args, **kwargs)
        for message in dict.fromkeys(messages):
            progress.warn(estimator._reworded(message), ConvergenceWarning)
        return returned

    return run


def fits(method: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """`runs_fastmix` for a method that sets attributes. If it fails, the estimator is left as it was."""
    run = runs_fastmix(method)

    @functools.wraps(method)
    def fit(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        before = dict(vars(args[0]))
        try:
            return run(*args, **kwargs)
        except BaseException:
            args[0].__dict__ = before
            raise

    return fit


def best_of(count: int, fit: Callable[[], _Returned], rank: Callable[[_Returned], Any]) -> _Returned:
    """The fit of highest rank. Only its warnings are given."""

    def fit_quietly() -> tuple[_Returned, list[progress.Message]]:
        with progress.quietly() as messages:
            return fit(), messages

    fits = (fit_quietly() for _ in range(as_count(count, "n_init")))
    best, messages = max(fits, key=lambda each: rank(each[0]))
    for message in messages:
        progress.warn(message)
    return best


def _is_numeric_array(X: Any) -> bool:
    return column_labels(X) is None and np.asarray(X).dtype.kind in "biuf"


def weight_of_each_row(sample_weight: Any, X: Any) -> Array | None:
    """One number stands for the weight of every row."""
    n = X.shape[0]
    return as_weights(np.full(n, sample_weight) if np.isscalar(sample_weight) else sample_weight, n)


def _thread_count(n_jobs: Any) -> int | None:
    """-1 is every usable core, -2 all but one, and None fastmix's own setting."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, int | np.integer) and n_jobs < 0:
        return max(1, usable_cores() + 1 + int(n_jobs))
    return as_count(n_jobs, "n_jobs")
