"""Choose medoids by BUILD or at random, and improve them by swaps.

L. Kaufman and P. Rousseeuw, "Finding groups in data", 1990, chapter 2.
E. Schubert and P. Rousseeuw, "Fast and eager k-medoids clustering", Information Systems, 2021.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.distances import Distances
from .._kmeans.seeding import draw_by_weight
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.options import Random
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each, slices_of
from .._runtime.progress import Reporter
from .kernels import swaps as kernels

# FasterPAM weighs candidates holding about this many distances at once, on all threads.
_BATCH_DISTANCES = 2**21
# In nanoseconds for each of a candidate's distances.
_WEIGHING_COST, _BUILDING_COST, _SWAPPING_COST = 1.5, 4.0, 20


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


def state_of(distances: Distances, weights: Array, medoids: Array) -> kernels.SwapState:
    n, k = distances.n, len(medoids)
    state = kernels.SwapState(
        weights=weights,
        medoids=medoids.copy(),
        rows=distances.rows(medoids),
        removal_losses=np.empty(k),
        nearest=np.empty(n, np.int32),
        second=np.empty(n, np.int32),
        to_nearest=np.empty(n, distances.dtype),
        to_second=np.empty(n, distances.dtype),
    )
    kernels.assign_points(state)
    return state


def classic_pam(
    distances: Distances, weights: Array, start: Array, max_iter: int, reporter: Reporter
) -> Solution:
    """SWAP: each pass makes the best of all swaps, until none lowers the cost."""
    if len(start) == 1 and max_iter > 0:
        return _best_single_medoid(distances, weights, start)
    state = state_of(distances, weights, start)
    n_swaps, n_iter, converged = 0, 0, False
    while n_iter < max_iter and not converged and not reporter.stopped:
        swaps = _swap_best(distances, state)
        n_swaps, n_iter, converged = n_swaps + swaps, n_iter + 1, swaps == 0
        reporter.step(n_iter, _cost(state))
    return Solution(np.sort(state.medoids), _cost(state), n_swaps, n_iter, converged)


def faster_pam(
    distances: Distances, weights: Array, start: Array, max_iter: int, reporter: Reporter
) -> Solution:
    """FasterPAM: go round the candidates and make each swap that pays, until a whole round makes none."""
    if len(start) == 1 and max_iter > 0:
        return _best_single_medoid(distances, weights, start)
    state = state_of(distances, weights, start)
    batches = slices_of(distances.n, max(16, _BATCH_DISTANCES // distances.n))
    n_swaps = n_iter = idle_batches = 0
    while n_iter < max_iter and idle_batches < len(batches) and not reporter.stopped:
        n_iter += 1
        for batch in batches:
            swaps = _swap_eagerly(distances, state, batch)
            n_swaps += swaps
            idle_batches = 0 if swaps else idle_batches + 1
            if idle_batches == len(batches):
                break
        reporter.step(n_iter, _cost(state))
    return Solution(np.sort(state.medoids), _cost(state), n_swaps, n_iter, idle_batches == len(batches))


def _best_single_medoid(distances: Distances, weights: Array, start: Array) -> Solution:
    """Swaps are judged by each row's second medoid. With none, BUILD's first choice is the optimum."""
    best = build(distances, weights, 1)
    cost = _cost(state_of(distances, weights, best))
    return Solution(best, cost, n_swaps=int(best[0] != start[0]), n_iter=1, converged=True)


def _swap_best(distances: Distances, state: kernels.SwapState) -> int:
    """Make the best of all swaps, if it pays. FastPAM1 weighs a candidate for all medoids in one pass."""
    changes = _for_each_row(
        distances, lambda block, out: kernels.best_swaps(block, state, _spare(state), out)
    )
    for candidate in _promising(changes, np.arange(distances.n), state)[:, None]:
        if kernels.swap_eagerly(
            distances.rows(candidate), candidate, np.zeros(1, np.int64), state, _spare(state)
        ):
            return 1
    return 0


def _swap_eagerly(distances: Distances, state: kernels.SwapState, batch: slice) -> int:
    """Make every swap that still pays when its turn comes, the most promising first."""
    block, candidates = distances.rows(batch), np.arange(batch.start, batch.stop)
    changes = np.empty(len(block))
    ranges = row_ranges(len(block), _WEIGHING_COST * distances.n, 1)
    run_each(lambda part: kernels.best_swaps(block[part], state, _spare(state), changes[part]), ranges)
    picks, step = (
        _promising(changes, candidates, state),
        math.ceil(LONGEST_RANGE / (_SWAPPING_COST * distances.n)),
    )
    return sum(
        kernels.swap_eagerly(block, candidates, picks[i : i + step], state, _spare(state))
        for i in range(0, len(picks), step)
    )


def _promising(changes: Array, candidates: Array, state: kernels.SwapState) -> Array:
    """The positions of the candidates that would lower the cost, best first."""
    is_medoid = np.zeros(len(state.weights), bool)
    is_medoid[state.medoids] = True
    picks = np.flatnonzero((changes < 0) & ~is_medoid[candidates])
    return picks[changes[picks].argsort(kind="stable")]


def _for_each_row(distances: Distances, evaluate: Callable[[Array, Array], None]) -> Array:
    out = np.empty(distances.n)
    ranges = row_ranges(distances.n, distances.row_cost + _BUILDING_COST * distances.n, 1)
    run_each(lambda rows: evaluate(distances.rows(rows), out[rows]), ranges)
    return out


def _spare(state: kernels.SwapState) -> Array:
    return np.empty(len(state.medoids))


def _cost(state: kernels.SwapState) -> float:
    return float((state.weights * state.to_nearest).sum())
