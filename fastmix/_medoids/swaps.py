"""Improve medoids by swaps.

L. Kaufman and P. Rousseeuw, "Finding groups in data", 1990, chapter 2.
E. Schubert and P. Rousseeuw, "Fast and eager k-medoids clustering", Information Systems, 2021.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._geometry.distances import Distances
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each, slices_of
from .._runtime.progress import Reporter
from .kernels import swaps as kernels
from .kernels.swaps import SwapState
from .ledger import Ledger, keeps_ledger
from .starts import build

# Candidates holding about this many distances are weighed at once, on all threads.
_BATCH_DISTANCES = 2**21
# In nanoseconds for each of a candidate's distances.
_WEIGHING_COST, _SWAPPING_COST = 1.5, 20
# Before a ledger is opened: the rounds of swaps, and the share of the rows that each one tries.
_WARM_UP_ROUNDS, _WARM_UP_SHARE = 4, 0.05
# The candidates in one cluster are rivals for the same gain, so only a ledger's best few are tried.
_TRIED_A_CLUSTER = 4


class SwapResult(NamedTuple):
    medoids: Array
    cost: float
    n_swaps: int
    n_iter: int
    converged: bool


def require_memory_for_state(distances: Distances, k: int) -> None:
    purpose = f"Keeping the distances from {k:,} medoids to {distances.n:,} rows"
    require_memory(distances.n * k * distances.dtype.itemsize, purpose, "use clara")


def state_of(distances: Distances, weights: Array, medoids: Array) -> SwapState:
    n, k = distances.n, len(medoids)
    state = SwapState(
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
) -> SwapResult:
    """SWAP: each pass makes the best of all swaps, until none lowers the cost."""
    if len(start) == 1 and max_iter > 0:
        return _best_single_medoid(distances, weights, start)
    state, everyone = state_of(distances, weights, start), np.arange(distances.n)
    ledger = Ledger(distances, state) if keeps_ledger(distances.n, len(start)) else None
    n_swaps, n_iter, converged = 0, 0, False
    while n_iter < max_iter and not converged and not reporter.stopped:
        if ledger:
            changes = ledger.best_changes()
        else:
            changes = np.concatenate(
                [_weigh(*distances.located(batch), state) for batch in _batches(everyone, state)]
            )
        best_first = _promising(changes, everyone, state)[:, None]
        converged = not any(_swap_in_turn(*distances.located(one), one, state) for one in best_first)
        n_swaps, n_iter = n_swaps + (not converged), n_iter + 1
        reporter.step(n_iter, _cost(state))
    return SwapResult(np.sort(state.medoids), _cost(state), n_swaps, n_iter, converged)


def faster_pam(
    distances: Distances, weights: Array, start: Array, max_iter: int, reporter: Reporter
) -> SwapResult:
    """FasterPAM: make each swap that pays when its turn comes, until there is none."""
    if len(start) == 1 and max_iter > 0:
        return _best_single_medoid(distances, weights, start)
    improve = _by_ledger if max_iter > 0 and keeps_ledger(distances.n, len(start)) else _by_sweeps
    return improve(distances, state_of(distances, weights, start), max_iter, reporter)


def _by_sweeps(distances: Distances, state: SwapState, max_iter: int, reporter: Reporter) -> SwapResult:
    """Go round the candidates until a whole round makes no swap."""
    batches = list(_batches(np.arange(distances.n), state))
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
    return SwapResult(np.sort(state.medoids), _cost(state), n_swaps, n_iter, idle_batches == len(batches))


def _by_ledger(distances: Distances, state: SwapState, max_iter: int, reporter: Reporter) -> SwapResult:
    """Try the candidates that a ledger favours. A pass is counted for every n rows that it reads."""

    def tried(candidates: Array) -> int:
        return sum(
            _swap_in_turn(*distances.located(batch), batch, state) for batch in _batches(candidates, state)
        )

    n, n_swaps, n_iter, converged = distances.n, _warm_up(distances, state), 0, False
    ledger = Ledger(distances, state)
    while n_iter < max_iter and not converged and not reporter.stopped:
        n_iter += 1
        while ledger.rows_read < n_iter * n and not converged:
            promising = _promising(ledger.best_changes(), np.arange(n), state)
            swaps = tried(_first_of_each_cluster(promising, state, _TRIED_A_CLUSTER)) or tried(promising)
            n_swaps, converged = n_swaps + swaps, swaps == 0
        reporter.step(n_iter, _cost(state))
    return SwapResult(np.sort(state.medoids), _cost(state), n_swaps, n_iter, converged)


def _warm_up(distances: Distances, state: SwapState) -> int:
    """Try the rows nearest to each medoid. That makes most swaps before there is a ledger to update."""
    untried, n_swaps = np.ones(distances.n, bool), 0
    count = math.ceil(_WARM_UP_SHARE * distances.n / len(state.medoids))
    for _ in range(_WARM_UP_ROUNDS):
        untried[state.medoids] = False
        nearest_first = np.flatnonzero(untried)[state.to_nearest[untried].argsort(kind="stable")]
        candidates = _first_of_each_cluster(nearest_first, state, count)
        untried[candidates] = False
        n_swaps += sum(_swap_eagerly(distances, state, batch) for batch in _batches(candidates, state))
    return n_swaps


def _best_single_medoid(distances: Distances, weights: Array, start: Array) -> SwapResult:
    """Swaps are judged by each row's second medoid. With none, BUILD's first choice is the optimum."""
    best = build(distances, weights, 1)
    cost = _cost(state_of(distances, weights, best))
    return SwapResult(best, cost, n_swaps=int(best[0] != start[0]), n_iter=1, converged=True)


def _swap_eagerly(distances: Distances, state: SwapState, candidates: Array) -> int:
    """Make every swap that still pays when its turn comes, the most promising first."""
    matrix, rows = distances.located(candidates)
    picks = _promising(_weigh(matrix, rows, state), candidates, state)
    return _swap_in_turn(matrix, rows[picks], candidates[picks], state)


def _weigh(matrix: Array, rows: Array, state: SwapState) -> Array:
    """The change in cost from each candidate's best swap. FastPAM1 weighs all slots in one pass."""
    changes, ranges = np.empty(len(rows)), row_ranges(len(rows), _WEIGHING_COST * matrix.shape[1], 1)
    run_each(lambda part: kernels.best_swaps(matrix, rows[part], state, _spare(state), changes[part]), ranges)
    return changes


def _swap_in_turn(matrix: Array, rows: Array, candidates: Array, state: SwapState) -> int:
    parts = slices_of(len(rows), math.ceil(LONGEST_RANGE / (_SWAPPING_COST * matrix.shape[1])))
    return sum(
        kernels.swap_eagerly(matrix, rows[part], candidates[part], state, _spare(state)) for part in parts
    )


def _promising(changes: Array, candidates: Array, state: SwapState) -> Array:
    """The positions of the candidates that would lower the cost, best first."""
    is_medoid = np.zeros(len(state.weights), bool)
    is_medoid[state.medoids] = True
    picks = np.flatnonzero((changes < 0) & ~is_medoid[candidates])
    return picks[changes[picks].argsort(kind="stable")]


def _first_of_each_cluster(candidates: Array, state: SwapState, count: int) -> Array:
    """In the order that they came in."""
    clusters = state.nearest[candidates]
    order = clusters.argsort(kind="stable")
    ranks = np.arange(len(order)) - clusters[order].searchsorted(clusters[order])
    return candidates[np.sort(order[ranks < count])]


def _batches(candidates: Array, state: SwapState) -> Iterator[Array]:
    size = max(16, _BATCH_DISTANCES // len(state.weights))
    return (candidates[part] for part in slices_of(len(candidates), size))


def _spare(state: SwapState) -> Array:
    return np.empty(len(state.medoids))


def _cost(state: SwapState) -> float:
    return float((state.weights * state.to_nearest).sum())
