"""Fit some problems of a stack. How a problem is solved depends on its own shape and values alone.

    single columns                          exactly, by dynamic programming
      that are short    columns-in-lanes      with a column in each lane
    small problems      whole-kmeans        in one kernel, which leaves a few to the next line
    large problems                          by the driver of `kmeans`

Each way gives the labels that `predict` would.
"""

from typing import NamedTuple

import numpy as np

from ..._plans.paths import Method
from ..._plans.rates import cost_of_squares
from ..._runtime.buffers import Array
from ..._runtime.inputs import MAGNITUDE_LIMITS, drop_weightless
from ..._runtime.options import Random
from ..._runtime.pool import LONGEST_RANGE
from ..._runtime.progress import Reporter
from ..kmeans import as_problem
from ..line import best_centers, cuts_in_one_call
from ..lloyd import Solution, lloyd
from ..seeding.plusplus import plusplus, usual_trials
from ..seeding.sampled import sample_for
from ..small.quick import runs_in_kernel
from .kernels.short_columns import solve_short_columns
from .kernels.stack_steps import UNSOLVED, StackRecipe, solve_columns, solve_problems
from .labelling import label_piece

_STEPS_ON_SAMPLE = 2
# The plain programme's work grows as the square of the values, and its table as the values times k.
_MOST_VALUES_IN_LANES, _LARGEST_TABLE = 256, 2**13


class Fits(NamedTuple):
    """Where the answers to some problems go."""

    centers: Array
    labels: Array
    n_iter: Array
    converged: Array


class Piece(NamedTuple):
    """Some checked problems, the largest magnitude in each, and their weights, which may be empty."""

    stack: Array
    sizes: Array
    weights: Array

    def weights_of(self, p: int) -> Array | None:
        return self.weights[p] if self.weights.size else None


def fit_columns(piece: Piece, fits: Fits) -> Array:
    """Returns the rows' squared distances. A column has not `converged` if its sums had too few digits."""
    columns, (m, k, _) = piece.stack[..., 0], fits.centers.shape
    n, means = columns.shape[1], np.empty((m, k))
    if Method.COLUMNS_IN_LANES.is_taken(n <= _MOST_VALUES_IN_LANES and n * k <= _LARGEST_TABLE):
        solve_short_columns(*_rising(columns, piece.weights), means)
        fits.converged[:] = True
    elif cuts_in_one_call(n, k):
        solve_columns(*_rising(columns, piece.weights), means, fits.converged)
    else:
        for p in range(m):
            kept = drop_weightless(columns[p], piece.weights_of(p))
            means[p], _, fits.converged[p] = best_centers(*kept, k, Reporter("1-D k-means", None))
    fits.centers[..., 0] = means
    return label_piece(piece.stack, fits.centers, fits.labels)


def _rising(columns: Array, weights: Array) -> tuple[Array, Array]:
    """Each column sorted, in float64, with its weights."""
    if not weights.size:
        return np.sort(columns, axis=1).astype(np.float64, copy=False), weights
    order = columns.argsort(axis=1) + np.arange(0, columns.size, columns.shape[1])[:, None]
    return columns.take(order).astype(np.float64, copy=False), weights.take(order)


class LloydSolver:
    """Every problem gets the same random numbers, so that its place in the stack does not matter."""

    def __init__(self, k: int, starts: Array | None, max_iter: int, tol: float, rng: Random) -> None:
        self._k, self._starts, self._seed = k, starts, int(rng.integers(2**63))
        trials = usual_trials(k)
        uniforms = rng.random(1 + (k - 1) * trials) if starts is None else None
        self._recipe = StackRecipe(trials, uniforms, max_iter, tol)

    def fit(self, piece: Piece, first: int, fits: Fits) -> Array:
        """The piece begins with problem `first`. Returns the rows' squared distances."""
        stack = piece.stack
        starts = None if self._starts is None else self._starts[first : first + len(stack)]
        is_tiny = (piece.sizes > 0) & (piece.sizes < MAGNITUDE_LIMITS[stack.itemsize][0])
        fits.n_iter[:] = UNSOLVED
        if runs_in_kernel(stack[0], self._k):
            fits.centers[:] = 0 if starts is None else starts
            solve_problems(stack, piece.weights, self._recipe, fits.centers, fits.n_iter, fits.converged)
        for p in np.flatnonzero((fits.n_iter == UNSOLVED) | is_tiny).tolist():
            X = stack[p].astype(np.float64) if is_tiny[p] else stack[p]
            found = self._by_driver(X, piece.weights_of(p), None if starts is None else starts[p])
            fits.centers[p], fits.n_iter[p], fits.converged[p] = found.centers, found.n_iter, found.converged
            if len(stack) == 1 and len(found.labels) == len(X) and not is_tiny[p]:
                fits.labels[p] = found.labels  # This spares a large problem one more pass.
                return found.errors[None]
        return label_piece(stack, fits.centers, fits.labels)

    def _by_driver(self, X: Array, weights: Array | None, start: Array | None) -> Solution:
        problem = as_problem(X, weights, self._recipe.max_iter, self._recipe.tol)
        assert isinstance(problem.X, np.ndarray)
        start = self._start_of(problem.X, problem.weights) if start is None else start.astype(X.dtype)
        return lloyd(problem, start)

    def _start_of(self, X: Array, weights: Array | None) -> Array:
        """From a sample, which also gets the first few steps if one call can make them."""
        k, rng = self._k, np.random.default_rng(self._seed)
        X, weights = sample_for(X, weights, k, rng)
        if cost_of_squares(X.size * k * (self._recipe.trials + _STEPS_ON_SAMPLE), X.itemsize) > LONGEST_RANGE:
            seeds = plusplus(X, weights, k, rng)
            return X[np.pad(seeds, (0, k - len(seeds)), "edge")]
        centers, recipe = (
            np.empty((1, k, X.shape[1]), X.dtype),
            self._recipe._replace(max_iter=_STEPS_ON_SAMPLE),
        )
        shares = np.empty((1, 0)) if weights is None else weights[None]
        solve_problems(X[None], shares, recipe, centers, np.empty(1, np.int64), np.empty(1, bool))
        return np.asarray(centers[0])
