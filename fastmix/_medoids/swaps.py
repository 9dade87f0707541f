"""Choose medoids by BUILD or at random, and improve them by swaps.

L. Kaufman and P. Rousseeuw, "Finding groups in data", 1990, chapter 2.
E. Schubert and P. Rousseeuw, "Fast and eager k-medoids clustering", Information Systems, 2021.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.distances import Distances
from .._kernels import medoids as kernels
from .._kmeans.seeding import draw_by_weight
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.options import Random
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each
from .._runtime.progress import Reporter

# FasterPAM weighs candidates holding about this many distances at once, on all threads.
_BATCH_DISTANCES = 2**21


class Solution(NamedTuple):
    medoids: Array
    cost: float
    n_swaps: int
    n_iter: int
    converged: bool


def build(distances: Distances, weights: Array, k: int) -> Array:
    """Add the row that lowers the cost most, k times."""
    medoids: list[int] = []
    to_nearest = np.full(distances.n, np.inf, distances.dtype)
    for _ in range(k):
        changes = _for_each_row(
            distances, lambda block, out: kernels.costs_with(block, weights, to_nearest, out)
        )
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
        kernels.costs_with(block, weights, to_nearest, changes)
        best = changes.argmin()
        medoids.append(candidates[best])
        np.minimum(to_nearest, block[best], out=to_nearest)
        to_nearest[medoids[-1]] = 0
        chances = weights * to_nearest
    return np.array(medoids, np.int64)


def require_memory_for_state(distances: Distances, k: int) -> None:
    purpose = f"Keeping the distances from {k:,} medoids to {distances.n:,} rows"
    require_memory(distances.n * k * distances.dtype.itemsize, purpose, "use clara")


def state_of(distances: Distances, weights: Array, medoids: Array) -> kernels.State:
    n, k = distances.n, len(medoids)
    slots, to_slots = np.empty((2, n), np.int32), np.empty((2, n), distances.dtype)
    state = kernels.State(weights, medoids.copy(), distances.rows(medoids), np.empty(k), *slots, *to_slots)
    kernels.assign_points(state)
    return state


def improve(
    distances: Distances, weights: Array, start: Array, eager: bool, max_iter: int, reporter: Reporter
) -> Solution:
    """Swap until no single swap lowers the cost."""
    if len(start) == 1 and max_iter > 0:  # With no second medoid, BUILD's first choice is the optimum.
        best = build(distances, weights, 1)
        return Solution(best, _cost(state_of(distances, weights, best)), int(best[0] != start[0]), 1, True)
    state = state_of(distances, weights, start)
    size = max(16, _BATCH_DISTANCES // distances.n)
    batches = [slice(first, min(first + size, distances.n)) for first in range(0, distances.n, size)]
    n_swaps = n_iter = idle = 0
    while n_iter < max_iter and idle < len(batches) and not reporter.stopped:
        n_iter += 1
        for batch in batches if eager else batches[:1]:
            swaps = _swap_eagerly(distances, state, batch) if eager else _swap_best(distances, state)
            n_swaps += swaps
            idle = 0 if swaps else idle + 1 if eager else len(batches)
            if idle == len(batches):
                break
        reporter.step(n_iter, _cost(state))
    return Solution(np.sort(state.medoids), _cost(state), n_swaps, n_iter, idle == len(batches))


def _swap_best(distances: Distances, state: kernels.State) -> int:
    """Classic SWAP, the FastPAM1 way: make the best of all swaps, if it pays."""
    changes = _for_each_row(
        distances, lambda block, out: kernels.best_swaps(block, state, _spare(state), out)
    )
    for candidate in _promising(changes, np.arange(distances.n), state)[:, None]:
        if kernels.swap_eagerly(
            distances.rows(candidate), candidate, np.zeros(1, np.int64), state, _spare(state)
        ):
            return 1
    return 0


def _swap_eagerly(distances: Distances, state: kernels.State, batch: slice) -> int:
    """FasterPAM: make every swap that still pays when its turn comes, the most promising first."""
    block, candidates = distances.rows(batch), np.arange(batch.start, batch.stop)
    changes = np.empty(len(block))
    ranges = row_ranges(len(block), 1.5 * distances.n, 1)
    run_each(lambda part: kernels.best_swaps(block[part], state, _spare(state), changes[part]), ranges)
    picks, step = _promising(changes, candidates, state), math.ceil(LONGEST_RANGE / (20 * distances.n))
    return sum(
        kernels.swap_eagerly(block, candidates, picks[i : i + step], state, _spare(state))
        for i in range(0, len(picks), step)
    )


def _promising(changes: Array, candidates: Array, state: kernels.State) -> Array:
    """The positions of the candidates that would lower the cost, best first."""
    is_medoid = np.zeros(len(state.weights), bool)
    is_medoid[state.medoids] = True
    picks = np.flatnonzero((changes < 0) & ~is_medoid[candidates])
    return picks[changes[picks].argsort(kind="stable")]


def _for_each_row(distances: Distances, evaluate: Callable[[Array, Array], None]) -> Array:
    out = np.empty(distances.n)
    ranges = row_ranges(distances.n, distances.row_cost + 4.0 * distances.n, 1)
    run_each(lambda rows: evaluate(distances.rows(rows), out[rows]), ranges)
    return out


def _spare(state: kernels.State) -> Array:
    return np.empty(len(state.medoids))


def _cost(state: kernels.State) -> float:
    return float((state.weights * state.to_nearest).sum())
