"""A partition by k-means, for another algorithm to start from."""

import functools
from collections.abc import Callable

import numpy as np

from ..._geometry.groups import as_numbered
from ..._plans.paths import Method
from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..breathing import refined_seeds
from ..lloyd import Problem, lloyd
from ..seeding.plusplus import usual_trials
from ..seeding.starts import draw_start
from .kernels.whole_kmeans import FIRST_DEPTH, Recipe, whole_kmeans

# In squared differences of one step. Beyond this, bounds and threads repay the calls from Python.
_MOST_WORK = 4e6


def runs_in_kernel(X: Array, k: int) -> bool:
    n, d = X.shape
    return Method.WHOLE_KMEANS.is_taken(n * k * (d + 2) <= _MOST_WORK)


def quick_labels(
    X: Array, weights: Array | None, k: int, rng: Random, max_iter: int, breaths: int = 0
) -> Array:
    """By k-means++, any `breaths`, and Lloyd's algorithm. Equal partitions get equal labels."""
    return planned_labels(X, weights, k, rng, max_iter, breaths)()


def planned_labels(
    X: Array, weights: Array | None, k: int, rng: Random, max_iter: int, breaths: int
) -> Callable[[], Array]:
    """What makes the `quick_labels`. It has drawn all its random numbers, so any thread may call it."""
    assert k >= 1 and len(X) >= 1 and (weights is None or len(weights) == len(X))
    if not runs_in_kernel(X, k):
        seeds = (
            refined_seeds(X, weights, k, rng, breaths)
            if breaths
            else draw_start("k-means++", X, weights, k, rng)
        )
        problem = Problem(X, weights, max_iter, 0.0)
        return lambda: as_numbered(lloyd(problem, seeds).labels.astype(np.int64))[0]
    trials = usual_trials(k)
    uniforms = rng.random(1 + (k - 1) * trials + breaths * FIRST_DEPTH)
    return functools.partial(_in_kernel, X, weights, Recipe(k, trials, breaths, max_iter, uniforms))


def _in_kernel(X: Array, weights: Array | None, recipe: Recipe) -> Array:
    labels = np.empty(len(X), np.int32)
    whole_kmeans(np.ascontiguousarray(X, np.float64), weights, recipe, labels)
    return labels
