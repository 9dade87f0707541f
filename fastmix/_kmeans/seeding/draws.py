"""Draw rows at random, by their weights."""

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random


def draw_by_weight(n: int, weights: Array | None, size: int, rng: Random) -> Array:
    """Rows drawn with replacement. An integer weight draws just as repeating the row would."""
    if weights is None:
        return (rng.random(size) * n).astype(np.int64)
    cumulative = weights.cumsum()
    return cumulative.searchsorted(rng.random(size) * cumulative[-1], side="right")


def random_rows(n: int, weights: Array | None, k: int, rng: Random) -> Array:
    """k rows drawn without replacement."""
    if weights is None:
        return rng.choice(n, k, replace=False)
    return np.argpartition(np.log(rng.exponential(size=n)) - np.log(weights), k - 1)[:k]


def draw_evenly(weights: Array | None, n: int, size: int, rng: Random) -> tuple[Array, Array]:
    """Distinct rows, and how often each was drawn: once from each of `size` stretches of the weight."""
    marks = (np.arange(size) + rng.random(size)) / size
    if weights is None:
        return np.unique(np.minimum(marks * n, n - 1).astype(np.int64), return_counts=True)
    ends = weights.cumsum()
    return np.unique(ends.searchsorted(np.maximum(marks * ends[-1], 5e-324)), return_counts=True)


def padded(indices: Array, k: int, n: int) -> Array:
    """Make up k indices with unused rows, which repeat chosen ones."""
    if len(indices) == k:
        return indices
    return np.concatenate([indices, np.setdiff1d(np.arange(min(n, 2 * k)), indices)])[:k]
