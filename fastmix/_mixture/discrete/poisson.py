"""The Poisson mixture model, and its statistics."""

import math
from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.options import Random
from ..._runtime.pool import row_ranges, run_each
from ..._runtime.results import public_result
from ..._runtime.summary_table import Table
from ..kernels.linear_pass import Linear
from ..kernels.posteriors import Outputs
from ..linear_passes import Widen, linear_score, linear_sums
from ..model import (
    Model,
    SummedStats,
    as_component_rows,
    as_mixing_weights,
    as_names,
    log_weights,
    set_fields,
)
from ..rows import Rows
from ..special import log_gamma
from .cells import RAREST, add_row_terms, as_whole_numbers, summed_row_terms

# The terms of a log density grow with the count, and cancel. At this one, they leave an error of about 1e-4.
MAX_COUNT = 10**10
_TABULATED_COUNTS = 1024
# In nanoseconds for each cell.
_FACTORIAL_COST = 5.0


@public_result
class PoissonStats(SummedStats):
    """The sufficient statistics of a Poisson mixture: all that an M-step needs to know of some rows.

    `e_step` makes them, and `m_step` turns them into a model. `a + b` merges those of different rows.

    Attributes
    ----------
    counts : ndarray of shape (k,)
        Each component's weight of rows: the sum of its responsibilities.
    events : ndarray of shape (k, d)
        Each component's weighted sum of the cells in each column.
    exposures : ndarray of shape (k, d)
        The weight of each component's rows in which that cell is not missing.
    log_likelihood : float
        The weighted total over the rows, under the model that gave these statistics. NaN if it is unknown.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    counts: Array
    events: Array
    exposures: Array
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    _by_component = ("counts", "events", "exposures")

    def __post_init__(self) -> None:
        self._check_sums()
        set_fields(self, feature_names=as_names(self.feature_names, self.events.shape[1]))

    def _in_columns(self, order: list[int]) -> "PoissonStats":
        return PoissonStats(self.counts, self.events[:, order], self.exposures[:, order], self.log_likelihood)


@public_result
class PoissonModel(Model):
    """The parameters of a mixture in whose components the columns are independent Poisson counts.

    A fit has one as its `model`, or you can build one from known values. Pass it to `predict`,
    `responsibilities`, `log_density` or `sample`, or as `init` to start a fit. The parameters are checked,
    and kept as read-only attributes of the same names.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each component's share of the rows. None is negative, and they sum to 1.
    rates : array_like of shape (k, d), or (k,) for one column
        The mean count, for each component and column.
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.predict(fm.PoissonModel([0.5, 0.5], [1, 10]), [0, 3, 12]).tolist()
    [0, 0, 1]
    """

    weights: Array
    rates: Array
    feature_names: Names = field(default=None, repr=False)

    _family_name = "Poisson"

    def __post_init__(self) -> None:
        weights = as_mixing_weights(self.weights)
        rates = as_component_rows(self.rates, "rates", len(weights))
        if ((rates < 0) | (rates > 2 * MAX_COUNT)).any():
            raise ValueError(f"rates must lie between 0 and {2 * MAX_COUNT:g}")
        set_fields(
            self, weights=weights, rates=rates, feature_names=as_names(self.feature_names, rates.shape[1])
        )

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return int(self.rates.shape[1])

    def _n_parameters(self, fixed: Collection[str]) -> int:
        return (len(self.weights) - 1) * ("weights" not in fixed) + self.rates.size * ("rates" not in fixed)

    def _in_columns(self, order: list[int]) -> "PoissonModel":
        return PoissonModel(self.weights, self.rates[:, order])

    def _as_cells(self, X: Any, missing: str) -> Array:
        return as_counts(X, missing, self.n_features)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        linear_score(self._linear(rows), self._cutoffs(rows.X.dtype), rows, outputs, _widen(rows))
        add_row_terms(lambda: rows.derived(_log_inverse_factorials), outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> PoissonStats:
        counts, sums, log_likelihood = linear_sums(
            self._linear(rows), self._cutoffs(rows.X.dtype), rows, outputs, _widen(rows)
        )
        log_likelihood += summed_row_terms(rows.derived(_log_inverse_factorials), rows)
        d = self.n_features
        exposures = counts[:, None].repeat(d, axis=1) if rows.patterns is None else sums[:, d:]
        stats = PoissonStats._unchecked(counts, sums[:, :d], exposures, log_likelihood)
        return stats if rows.scale == 1 else stats._scaled(rows.scale)

    def _linear(self, rows: Rows) -> Linear:
        """In the counts; or if cells are missing, in the counts and in whether each is there."""
        logs, intercepts = np.log(np.maximum(self.rates, RAREST)), log_weights(self.weights)
        if rows.patterns is None:
            return Linear(logs, intercepts - self.rates.sum(axis=1))
        return Linear(np.hstack([logs, -self.rates]), intercepts)

    @property
    def _log_heights(self) -> Array:
        return np.asarray(-np.log1p(2 * np.pi * self.rates).sum(axis=1) / 2)

    def _implied_stats(self) -> PoissonStats:
        exposures = self.weights[:, None].repeat(self.n_features, axis=1)
        return PoissonStats(self.weights, exposures * self.rates, exposures)

    def _conditional_means(self, rows: Rows) -> Array:
        return self._from_responsibilities(rows, self.rates.size, lambda resp: resp @ self.rates)

    def _draw(self, labels: Array, rng: Random) -> Array:
        return np.asarray(rng.poisson(self.rates[labels]), np.float64)

    def _tables(self) -> list[Table]:
        return [self._table_of("rates", self.rates, units=self.weights @ self.rates)]


def as_counts(X: Any, missing: str, features: int | None = None) -> Array:
    """In float64, since float32 would lose too much of a log density."""
    return as_whole_numbers(X, MAX_COUNT, f"{MAX_COUNT:g}", missing, features, np.float64)


def _widen(rows: Rows) -> Widen:
    return np.asarray if rows.patterns is None else lambda X: np.hstack([np.fmax(X, 0), X == X])


def _log_inverse_factorials(X: Array) -> Array:
    """Each row's sum of -log(count!)."""
    table = log_gamma(np.arange(_TABULATED_COUNTS + 1) + 1.0)

    def terms(rows: slice) -> Array:
        counts = np.fmax(X[rows], 0)
        logs, is_large = (
            table[np.minimum(counts, _TABULATED_COUNTS).astype(np.intp)],
            counts > _TABULATED_COUNTS,
        )
        large = counts[is_large]
        stirling = large * (np.log(large) - 1) + np.log(2 * np.pi * large) / 2
        logs[is_large] = stirling + (1 / 12 - 1 / (360 * large**2)) / large
        return -logs.sum(axis=1)

    return np.concatenate(run_each(terms, row_ranges(len(X), _FACTORIAL_COST * X.shape[1])))
