"""The Bernoulli and binomial mixture model, also known as latent class analysis."""

import math
from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..._plans.paths import Method
from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.options import Random, as_count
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
from .binary_passes import BinaryPasses
from .cells import RAREST, add_row_terms, as_whole_numbers, summed_row_terms, unless_identified

MAX_TRIALS = 2**22
# With more probabilities than this, their lookup tables would not stay in cache.
_MOST_TABULATED = 4096
# In nanoseconds for each cell.
_WAYS_COST = 5.0


@public_result
class BernoulliStats(SummedStats):
    """The sufficient statistics of a Bernoulli mixture: all that an M-step needs to know of some rows.

    `e_step` makes them, and `m_step` turns them into a model. `a + b` merges those of different rows.

    Attributes
    ----------
    counts : ndarray of shape (k,)
        Each component's weight of rows: the sum of its responsibilities.
    successes, failures : ndarray of shape (k, d)
        Each component's weighted outcomes in each column. A missing cell adds to neither.
    trials : int
        The number of trials behind each cell.
    log_likelihood : float
        The weighted total over the rows, under the model that gave these statistics. NaN if it is unknown.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    counts: Array
    successes: Array
    failures: Array
    trials: int = 1
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    _by_component = ("counts", "successes", "failures")
    _alike = ("trials",)

    def __post_init__(self) -> None:
        self._check_sums()
        set_fields(self, feature_names=as_names(self.feature_names, self.successes.shape[1]))

    def _in_columns(self, order: list[int]) -> "BernoulliStats":
        successes, failures = self.successes[:, order], self.failures[:, order]
        return BernoulliStats(self.counts, successes, failures, self.trials, self.log_likelihood)


@public_result
class BernoulliModel(Model):
    """The parameters of a mixture in whose components the columns are independent flags, or binomial counts.

    A fit has one as its `model`, or you can build one from known values. Pass it to `predict`,
    `responsibilities`, `log_density` or `sample`, or as `init` to start a fit. The parameters are checked,
    and kept as read-only attributes of the same names.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each component's share of the rows. None is negative, and they sum to 1.
    probs : array_like of shape (k, d), or (k,) for one column
        The chance of success in one trial, for each component and column.
    trials : int, default 1
        A cell counts the successes in this many trials. With 1, the cells are 0 or 1.
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    >>> import fastmix as fm
    >>> coins = fm.BernoulliModel([0.5, 0.5], [0.2, 0.8], trials=10)
    >>> fm.predict(coins, [3, 9]).tolist()
    [0, 1]
    """

    weights: Array
    probs: Array
    trials: int = 1
    feature_names: Names = field(default=None, repr=False)

    _family_name = "Bernoulli"

    def __post_init__(self) -> None:
        weights = as_mixing_weights(self.weights)
        probs = as_component_rows(self.probs, "probs", len(weights))
        if ((probs < 0) | (probs > 1)).any():
            raise ValueError("probs must lie between 0 and 1")
        set_fields(self, weights=weights, probs=probs, trials=as_trials(self.trials))
        set_fields(self, feature_names=as_names(self.feature_names, probs.shape[1]))

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return int(self.probs.shape[1])

    def _in_columns(self, order: list[int]) -> "BernoulliModel":
        return BernoulliModel(self.weights, self.probs[:, order], self.trials)

    def _n_parameters(self, fixed: Collection[str]) -> int:
        return (len(self.weights) - 1) * ("weights" not in fixed) + self.probs.size * ("probs" not in fixed)

    def _caveats(self, n_parameters: int) -> list[str]:
        return unless_identified(n_parameters, [self.trials + 1] * self.n_features)

    def _as_cells(self, X: Any, missing: str) -> Array:
        return as_successes(X, self.trials, missing, self.n_features)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        model, cutoffs = self._linear(rows), self._cutoffs(rows.X.dtype)
        if self._can_look_up(rows):
            BinaryPasses(model, cutoffs, rows, outputs).score()
        else:
            linear_score(model, cutoffs, rows, outputs, self._widen(rows))
        if self.trials > 1:
            add_row_terms(lambda: rows.derived(_log_ways, self.trials), outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> BernoulliStats:
        model, cutoffs = self._linear(rows), self._cutoffs(rows.X.dtype)
        if self._can_look_up(rows):
            counts, sums, log_likelihood = BinaryPasses(model, cutoffs, rows, outputs).sums()
        else:
            counts, sums, log_likelihood = linear_sums(model, cutoffs, rows, outputs, self._widen(rows))
        if self.trials > 1:
            log_likelihood += summed_row_terms(rows.derived(_log_ways, self.trials), rows)
        successes, failures = np.hsplit(sums, [self.n_features])
        if rows.patterns is None:
            failures = np.maximum(self.trials * counts[:, None] - successes, 0)
        stats = BernoulliStats(counts, successes, failures, self.trials, log_likelihood)
        return stats if rows.scale == 1 else stats._scaled(rows.scale)

    def _can_look_up(self, rows: Rows) -> bool:
        are_bits = self.trials == 1 and rows.patterns is None
        return are_bits and Method.PACKED_BITS.is_taken(self.probs.size <= _MOST_TABULATED)

    def _linear(self, rows: Rows) -> Linear:
        """In the successes; or if cells are missing, in the successes and the failures."""
        dtype, (log_success, log_failure) = rows.X.dtype, log_outcomes(self.probs)
        intercepts, slopes = log_weights(self.weights), np.hstack([log_success, log_failure])
        if rows.patterns is None:
            intercepts = intercepts + self.trials * log_failure.sum(axis=1)
            slopes = log_success - log_failure
        return Linear(slopes.astype(dtype), intercepts.astype(dtype))

    def _widen(self, rows: Rows) -> Widen:
        """A missing cell has no successes and no failures."""
        if rows.patterns is None:
            return np.asarray
        return lambda X: np.fmax(np.hstack([X, self.trials - X]), 0)

    def _implied_stats(self) -> BernoulliStats:
        trials = self.trials * self.weights[:, None]
        return BernoulliStats(self.weights, trials * self.probs, trials * (1 - self.probs), self.trials)

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        return np.asarray(resp @ (self.trials * self.probs))

    def _draw(self, labels: Array, rng: Random) -> Array:
        return np.asarray(rng.binomial(self.trials, self.probs[labels]), np.float64)

    def _tables(self) -> list[Table]:
        return [self._table_of("probabilities", self.probs, decimals=3)]


def as_trials(trials: int) -> int:
    if as_count(trials, "trials") > MAX_TRIALS:
        raise ValueError(f"trials must be at most {MAX_TRIALS:,}, not {trials}")
    return int(trials)


def as_successes(X: Any, trials: int, missing: str, features: int | None = None) -> Array:
    """`as_cells` for counts. With several trials, float32 would lose too much of a log density."""
    return as_whole_numbers(
        X, trials, f"trials={trials}", missing, features, None if trials == 1 else np.float64
    )


def log_outcomes(probs: Array) -> tuple[Array, Array]:
    return np.log(np.maximum(probs, RAREST)), np.log(np.maximum(1 - probs, RAREST))


def _log_ways(X: Array, trials: int) -> Array:
    """Each row's sum of log binomial coefficients."""

    def of_counts(counts: Array) -> Array:
        return math.lgamma(trials + 1) - log_gamma(counts + 1) - log_gamma(trials - counts + 1)

    if X.size <= trials:  # A table would cost more than it saves.
        return of_counts(np.fmax(X, 0)).sum(axis=1)
    table = of_counts(np.arange(trials + 1.0))

    def ways(rows: slice) -> Array:
        return table[np.fmax(X[rows], 0).astype(np.intp)].sum(axis=1)

    return np.concatenate(run_each(ways, row_ranges(len(X), _WAYS_COST * X.shape[1])))
