"""The Bernoulli and binomial mixture model, also known as latent class analysis."""

import math
from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names, names_of
from ..._runtime.inputs import as_matrix, as_reals, position_of
from ..._runtime.options import Random, as_count
from ..._runtime.pool import row_ranges, run_each
from ..._runtime.results import public_result
from ..kernels.linear_pass import Linear
from ..kernels.posteriors import Outputs
from ..linear_passes import Widen, linear_score, linear_sums
from ..model import Model, Stats, as_component_rows, as_mixing_weights, as_names, log_weights, set_fields
from ..rows import Rows, as_cells, marginalizes
from .binary_passes import BinaryPasses
from .kernels.counts import first_non_count

MAX_TRIALS = 2**22
# An outcome of probability 0 is scored as this, so that every row has a finite density.
_RAREST = 1e-15
# With more probabilities than this, their lookup tables would not stay in cache.
_MOST_TABULATED = 4096
# In nanoseconds for each cell.
_CHECKING_COST, _WAYS_COST = 0.8, 5.0


@public_result
class BernoulliStats(Stats):
    """Each component's weight in `counts` (k,), and its weighted `successes` and `failures` (k, d).
    `a + b` merges those of different rows."""

    counts: Array
    successes: Array
    failures: Array
    trials: int = 1
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        counts, successes, failures = (
            as_reals(a, "statistics", np.float64).copy() for a in (self.counts, self.successes, self.failures)
        )
        if successes.ndim != 2 or counts.shape != successes.shape[:1] or failures.shape != successes.shape:
            raise ValueError(
                f"counts {counts.shape}, "
                f"successes {successes.shape} and failures {failures.shape} do not match"
            )
        set_fields(self, counts=counts, successes=successes, failures=failures)
        set_fields(self, feature_names=as_names(self.feature_names, successes.shape[1]))

    def _in_columns(self, order: list[int]) -> "BernoulliStats":
        successes, failures = self.successes[:, order], self.failures[:, order]
        return BernoulliStats(self.counts, successes, failures, self.trials, self.log_likelihood)

    def _merged(self, other: "BernoulliStats") -> "BernoulliStats":
        if (self.trials, self.successes.shape) != (other.trials, other.successes.shape):
            raise ValueError("cannot merge statistics that differ in their trials, components or features")
        return BernoulliStats(
            counts=self.counts + other.counts,
            successes=self.successes + other.successes,
            failures=self.failures + other.failures,
            trials=self.trials,
            log_likelihood=self.log_likelihood + other.log_likelihood,
        )

    def _scaled(self, factor: float) -> "BernoulliStats":
        return BernoulliStats(
            counts=self.counts * factor,
            successes=self.successes * factor,
            failures=self.failures * factor,
            trials=self.trials,
            log_likelihood=self.log_likelihood * factor,
        )


@public_result
class BernoulliModel(Model):
    """The checked parameters of a mixture of independent binomial features.

    Parameters
    ----------
    weights : array_like of shape (k,)
    probs : array_like of shape (k, d), or (k,) for one feature
        The chance of success in one trial.
    trials : int
        A cell counts the successes in this many trials.
    feature_names : sequence of d strings, optional
        Frames are then matched to the model by their column names.
    """

    weights: Array
    probs: Array
    trials: int = 1
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        weights = as_mixing_weights(self.weights)
        probs = as_component_rows(self.probs, "probs", len(weights))
        if ((probs < 0) | (probs > 1)).any():
            raise ValueError("probs must lie between 0 and 1")
        set_fields(self, weights=weights, probs=probs, trials=as_trials(self.trials))
        set_fields(self, feature_names=as_names(self.feature_names, probs.shape[1]))

    @property
    def n_features(self) -> int:
        return int(self.probs.shape[1])

    def _in_columns(self, order: list[int]) -> "BernoulliModel":
        return BernoulliModel(self.weights, self.probs[:, order], self.trials)

    def _n_parameters(self, fixed: Collection[str]) -> int:
        return (len(self.weights) - 1) * ("weights" not in fixed) + self.probs.size * ("probs" not in fixed)

    def _as_cells(self, X: Any, missing: str) -> Array:
        return as_successes(X, self.trials, missing, self.n_features)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        model, cutoffs = self._linear(rows), self._cutoffs(rows.X.dtype)
        if self._can_look_up(rows):
            BinaryPasses(model, cutoffs, rows, outputs).score()
        else:
            linear_score(model, cutoffs, rows, outputs, self._widen(rows))
        if self.trials > 1 and outputs.log_densities is not None:
            outputs.log_densities[:] += rows.derived(_log_ways, self.trials)
        if self.trials > 1 and outputs.table is not None and outputs.log_joint:
            outputs.table[:] += rows.derived(_log_ways, self.trials)[:, None]

    def _expect(self, rows: Rows, outputs: Outputs) -> BernoulliStats:
        model, cutoffs = self._linear(rows), self._cutoffs(rows.X.dtype)
        if self._can_look_up(rows):
            counts, sums, log_likelihood = BinaryPasses(model, cutoffs, rows, outputs).sums()
        else:
            counts, sums, log_likelihood = linear_sums(model, cutoffs, rows, outputs, self._widen(rows))
        if self.trials > 1:
            ways = rows.derived(_log_ways, self.trials)
            log_likelihood += float((ways if rows.weights is None else ways * rows.weights).sum())
        successes, failures = np.hsplit(sums, [self.n_features])
        if rows.patterns is None:
            failures = np.maximum(self.trials * counts[:, None] - successes, 0)
        stats = BernoulliStats(counts, successes, failures, self.trials, log_likelihood)
        return stats if rows.scale == 1 else stats._scaled(rows.scale)

    def _can_look_up(self, rows: Rows) -> bool:
        return self.trials == 1 and rows.patterns is None and self.probs.size <= _MOST_TABULATED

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

    def _conditional_means(self, rows: Rows) -> Array:
        means = np.empty_like(rows.X)
        row_nanoseconds = self.probs.size + 20.0 * len(self.weights)
        for part in row_ranges(len(means), row_nanoseconds):
            piece = Rows(rows.X[part], None, "marginalize")
            means[part] = piece.unsort(self._table(piece)) @ (self.trials * self.probs)
        return means

    def _draw(self, labels: Array, rng: Random) -> Array:
        return np.asarray(rng.binomial(self.trials, self.probs[labels]), np.float64)


def as_trials(trials: int) -> int:
    if as_count(trials, "trials") > MAX_TRIALS:
        raise ValueError(f"trials must be at most {MAX_TRIALS:,}, not {trials}")
    return int(trials)


def as_successes(X: Any, trials: int, missing: str, features: int | None = None) -> Array:
    """`as_cells` for counts. With several trials, float32 would lose too much of a log density."""
    given, X = X, as_matrix(X, "X", features=features, allow_empty=features is not None)
    allow_nan = marginalizes(missing)
    flat, ranges = X.reshape(-1), row_ranges(X.size, _CHECKING_COST)
    faults = run_each(lambda cells: first_non_count(flat[cells], trials, allow_nan), ranges)
    for cells, fault in zip(ranges, faults, strict=True):
        if fault >= 0:
            as_cells(given, missing, features)  # NaN and infinity have their own errors.
            cell = cells.start + fault
            raise ValueError(
                f"X must hold whole numbers from 0 to trials={trials}, "
                f"but has {flat[cell]:g} at {position_of(cell, X.shape, names_of(given))}"
            )
    return X if trials == 1 else as_reals(X, "X", np.float64)


def log_outcomes(probs: Array) -> tuple[Array, Array]:
    return np.log(np.maximum(probs, _RAREST)), np.log(np.maximum(1 - probs, _RAREST))


def _log_ways(X: Array, trials: int) -> Array:
    """Each row's sum of log binomial coefficients."""
    log_factorials = np.fromiter(map(math.lgamma, range(1, trials + 2)), np.float64)
    table = log_factorials[-1] - log_factorials - log_factorials[::-1]

    def ways(rows: slice) -> Array:
        return table[np.fmax(X[rows], 0).astype(np.intp)].sum(axis=1)

    return np.concatenate(run_each(ways, row_ranges(len(X), _WAYS_COST * X.shape[1])))
