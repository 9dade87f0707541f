"""Choose the first medoids, by BUILD or at random.

L. Kaufman and P. Rousseeuw, "Finding groups in data", 1990, chapter 2.
"""

import math

import numpy as np

from .._geometry.distances import Distances
from .._kmeans.seeding.draws import draw_by_weight
from .._runtime.buffers import Array
from .._runtime.options import Random
from .._runtime.pool import row_ranges, run_each
from .kernels.swaps import costs_with

# In nanoseconds for each of a candidate's distances.
_BUILDING_COST = 4.0


def build(distances: Distances, weights: Array, k: int) -> Array:
    """Add the row that lowers the cost most, k times."""
    medoids: list[int] = []
    to_nearest = np.full(distances.n, np.inf, distances.dtype)
    changes, ranges = (
        np.empty(distances.n),
        row_ranges(distances.n, distances.row_cost + _BUILDING_COST * distances.n, 1),
    )
    for _ in range(k):
        run_each(lambda rows: costs_with(distances.rows(rows), weights, to_nearest, changes[rows]), ranges)
        changes[medoids] = np.inf
        medoids.append(int(changes.argmin()))
        np.minimum(to_nearest, distances.rows(np.array(medoids[-1:]))[0], out=to_nearest)
    return np.array(medoids, np.int64)


def draw_spread(distances: Distances, weights: Array, k: int, rng: Random) -> Array:
    """k-medoids++: the best of a few rows drawn by their distance from the medoids so far."""
    medoids: list[int] = []
    to_nearest = np.full(distances.n, np.inf, distances.dtype)
    chances = weights
    for _ in range(k):
        if not chances.any():  # Every row is a copy of a medoid.
            chances = np.isin(np.arange(distances.n), medoids, invert=True).astype(np.float64)
        candidates = draw_by_weight(distances.n, chances, 2 + int(math.log(k)), rng)
        block, changes = distances.rows(candidates), np.empty(len(candidates))
        costs_with(block, weights, to_nearest, changes)
        best = changes.argmin()
        medoids.append(candidates[best])
        np.minimum(to_nearest, block[best], out=to_nearest)
        to_nearest[medoids[-1]] = 0
        chances = weights * to_nearest
    return np.array(medoids, np.int64)
