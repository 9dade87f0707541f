"""The Poisson mixture model, and its statistics."""

import math
from collections.abc import Collection
from dataclasses import field
from typing import Any, cast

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
from ..special import log_gamma, times_log
from .cells import RAREST, add_row_terms, as_whole_numbers, summed_row_terms

MAX_COUNT = 10**10
# The terms of the linear form grow with the rate, and cancel. At this one, they leave an error of 1e-9.
_HIGHEST_LINEAR_RATE = 1e6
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
        linear, widen = self._form(rows)
        linear_score(linear, self._cutoffs(rows.X.dtype), rows, outputs, widen)
        add_row_terms(lambda: rows.derived(_row_terms, self._cancels), outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> PoissonStats:
        linear, widen = self._form(rows)
        counts, sums, log_likelihood = linear_sums(linear, self._cutoffs(rows.X.dtype), rows, outputs, widen)
        log_likelihood += summed_row_terms(rows.derived(_row_terms, self._cancels), rows)
        d = self.n_features
        exposures = counts[:, None].repeat(d, axis=1) if rows.patterns is None else sums[:, d : 2 * d]
        stats = PoissonStats._unchecked(counts, sums[:, :d], exposures, log_likelihood)
        return stats if rows.scale == 1 else stats._scaled(rows.scale)

    @property
    def _cancels(self) -> bool:
        return bool(self.rates.max() > _HIGHEST_LINEAR_RATE)

    def _form(self, rows: Rows) -> tuple[Linear, Widen]:
        """Linear in the counts; or if cells are missing, in the counts and in whether each is there.

        Where that would cancel, each component's log density is worked out beforehand, as one more column.
        """
        logs, intercepts = np.log(np.maximum(self.rates, RAREST)), log_weights(self.weights)
        if rows.patterns is None:
            linear, widen = Linear(logs, intercepts - self.rates.sum(axis=1)), cast(Widen, np.asarray)
        else:
            linear, widen = Linear(np.hstack([logs, -self.rates]), intercepts), _with_presence
        if not self._cancels:
            return linear, widen
        slopes = np.hstack([np.zeros_like(linear.slopes), np.eye(len(intercepts))])
        return Linear(slopes, intercepts), lambda X: np.hstack([widen(X), _log_ratios(X, self.rates)])

    @property
    def _log_heights(self) -> Array:
        return np.asarray(-np.log1p(2 * np.pi * self.rates).sum(axis=1) / 2)

    def _implied_stats(self) -> PoissonStats:
        exposures = self.weights[:, None].repeat(self.n_features, axis=1)
        return PoissonStats(self.weights, exposures * self.rates, exposures)

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        return np.asarray(resp @ self.rates)

    def _draw(self, labels: Array, rng: Random) -> Array:
        return np.asarray(rng.poisson(self.rates[labels]), np.float64)

    def _tables(self) -> list[Table]:
        return [self._table_of("rates", self.rates, units=self.weights @ self.rates)]


def as_counts(X: Any, missing: str, features: int | None = None) -> Array:
    """In float64, since float32 would lose too much of a log density."""
    return as_whole_numbers(X, MAX_COUNT, f"{MAX_COUNT:g}", missing, features, np.float64)


def _with_presence(X: Array) -> Array:
    return np.hstack([np.fmax(X, 0), X == X])


def _log_ratios(X: Array, rates: Array) -> Array:
    """(n, k): how much likelier each row is under each component than with its own counts as the rates.

    C. Loader, "Fast and accurate computation of binomial probabilities", 2000.
    """
    ratios = np.empty((len(X), len(rates)))
    for c, own in enumerate(np.maximum(rates, RAREST)):
        excess = X - own
        ratios[:, c] = np.nansum(excess - X * np.log1p(np.where(X > 0, excess / own, 0)), axis=1)
    return ratios


def _row_terms(X: Array, at_own_rates: bool) -> Array:
    """Each row's sum of -log(count!); or its log density `at_own_rates`, which are its counts."""
    small = np.arange(_TABULATED_COUNTS + 1.0)
    table = at_own_rates * (times_log(small) - small) - log_gamma(small + 1)

    def terms(rows: slice) -> Array:
        counts = np.fmax(X[rows], 0)
        logs, is_large = (
            table[np.minimum(counts, _TABULATED_COUNTS).astype(np.intp)],
            counts > _TABULATED_COUNTS,
        )
        large = counts[is_large]
        by_stirling = -np.log(2 * np.pi * large) / 2 - (1 / 12 - 1 / (360 * large**2)) / large
        logs[is_large] = by_stirling if at_own_rates else by_stirling - large * (np.log(large) - 1)
        return logs.sum(axis=1)

    return np.concatenate(run_each(terms, row_ranges(len(X), _FACTORIAL_COST * X.shape[1])))
