"""The inner steps of PAM. A `row` holds one candidate's distance to every point.

E. Schubert and P. Rousseeuw, "Fast and eager k-medoids clustering", Information Systems, 2021.
"""

import math
from typing import NamedTuple

from ..._kernels.blocks import copy_row
from ..._kernels.language import *

# What is left of a removal loss is mostly rounding below this share, as when groups lie far apart.
_CANCELLED = 1e-6


class SwapState(NamedTuple):
    """The `medoids` and their `rows` (k, n), and what it would cost to remove each. Per point: the
    slots of its two nearest medoids, and the distances to them."""

    weights: Doubles
    medoids: Indices
    rows: Matrix
    removal_losses: Doubles
    nearest: Labels
    second: Labels
    to_nearest: Vector
    to_second: Vector


@inline
def _lanes_below(row: Vector, bounds: Vector, start: int) -> int:
    if start + WIDE <= len(row):
        return lane_bits(load_wide(row, start) < load_wide(bounds, start))
    bits = 0
    for o in range(start, len(row)):
        bits |= int(row[o] < bounds[o]) << (o - start)
    return bits


@inline
def _lanes_affected(row: Vector, slot: int, state: SwapState, start: int) -> int:
    """The points whose two nearest medoids may change if the candidate takes the slot."""
    bits = _lanes_below(row, state.to_second, start)
    if start + WIDE <= len(row):
        return bits | lane_bits(
            (load_wide(state.nearest, start) == slot) | (load_wide(state.second, start) == slot)
        )
    for o in range(start, len(row)):
        bits |= int(state.nearest[o] == slot or state.second[o] == slot) << (o - start)
    return bits


@kernel
def costs_with(block: Matrix, weights: Doubles, to_nearest: Vector, costs: Doubles) -> None:
    """BUILD: the change in cost if each candidate were added; for a first medoid, the whole cost."""
    for c in range(len(block)):
        row, change = block[c], 0.0
        for start in range(0, len(row), WIDE):
            for offset in lanes_where(_lanes_below(row, to_nearest, start)):
                o = start + offset
                change += weights[o] * (row[o] - (to_nearest[o] if to_nearest[o] < math.inf else 0.0))
        costs[c] = change


@helper
def _loss_in_slot(row: Vector, slot: int, state: SwapState) -> float:
    """What the points of a slot would lose if the candidate took it, summed with no cancellation."""
    loss = 0.0
    for o in range(len(row)):
        if state.nearest[o] == slot:
            loss += state.weights[o] * max(min(row[o], state.to_second[o]) - state.to_nearest[o], 0.0)
    return loss


@inline
def swap_changes(row: Vector, state: SwapState, changes: Doubles) -> tuple[int, float]:
    """The slot that the candidate should take, and the change in cost that is the same in every slot.

    The rest of each slot's change is left in `changes`: one pass serves all k.
    """
    for m in range(len(changes)):
        changes[m] = state.removal_losses[m]
    shared = 0.0
    for start in range(0, len(row), WIDE):
        for line in range(0, WIDE, LANES):
            prefetch(row, start + line + 256)
        for offset in lanes_where(_lanes_below(row, state.to_second, start)):
            o = start + offset
            shared += state.weights[o] * min(row[o] - state.to_nearest[o], 0.0)
            changes[state.nearest[o]] += state.weights[o] * (
                max(row[o], state.to_nearest[o]) - state.to_second[o]
            )
    slot = 0
    for m in range(len(changes)):
        if not changes[m] >= _CANCELLED * state.removal_losses[m]:  # Or NaN, with no second medoid.
            changes[m] = _loss_in_slot(row, m, state)
        if changes[m] < changes[slot]:
            slot = m
    return slot, shared


@helper
def _best_swap(row: Vector, state: SwapState, changes: Doubles) -> tuple[int, float]:
    slot, shared = swap_changes(row, state, changes)
    return slot, changes[slot] + shared


@kernel
def best_swaps(
    matrix: Matrix, rows: Indices, state: SwapState, changes: Doubles, best_changes: Doubles
) -> None:
    for c in range(len(rows)):
        _, best_changes[c] = _best_swap(matrix[rows[c]], state, changes)


@inline
def _find_two_nearest(state: SwapState, o: int) -> None:
    nearest, second, to_nearest, to_second = 0, 0, math.inf, math.inf
    for m in range(len(state.rows)):
        distance = state.rows[m, o]
        if distance < to_nearest:
            nearest, second, to_nearest, to_second = m, nearest, distance, to_nearest
        elif distance < to_second:
            second, to_second = m, distance
    state.nearest[o], state.second[o] = nearest, second
    state.to_nearest[o], state.to_second[o] = to_nearest, to_second


@inline
def _rank_newcomer(state: SwapState, o: int, slot: int, distance: float) -> None:
    """The slot has a new medoid, which is nearer to the point than its second nearest was."""
    if state.nearest[o] == slot:
        state.to_nearest[o] = distance
    elif distance < state.to_nearest[o]:
        state.second[o], state.to_second[o] = state.nearest[o], state.to_nearest[o]
        state.nearest[o], state.to_nearest[o] = slot, distance
    else:
        state.second[o], state.to_second[o] = slot, distance


@inline
def sum_removal_losses(state: SwapState) -> None:
    for m in range(len(state.medoids)):
        state.removal_losses[m] = 0.0
    for o in range(len(state.weights)):
        state.removal_losses[state.nearest[o]] += state.weights[o] * (
            state.to_second[o] - state.to_nearest[o]
        )


@kernel
def assign_points(state: SwapState) -> None:
    for o in range(len(state.weights)):
        _find_two_nearest(state, o)
    sum_removal_losses(state)


@kernel
def swap_change(row: Vector, slot: int, state: SwapState) -> tuple[float, float]:
    """The change in cost, by its definition, and the sum of the sizes of its terms."""
    change = size = 0.0
    for start in range(0, len(row), WIDE):
        for offset in lanes_where(_lanes_affected(row, slot, state, start)):
            o = start + offset
            kept = state.to_second[o] if state.nearest[o] == slot else state.to_nearest[o]
            term = state.weights[o] * (min(row[o], kept) - state.to_nearest[o])
            change += term
            size += abs(term)
    return change, size


@kernel
def swap_eagerly(
    matrix: Matrix, rows: Indices, candidates: Indices, state: SwapState, changes: Doubles
) -> int:
    """Try the candidates, which have those `rows` of the matrix. Make each swap that pays, and count them."""
    swaps = 0
    for p in range(len(rows)):
        row = matrix[rows[p]]
        slot, estimate = _best_swap(row, state, changes)
        if not estimate < 0:
            continue
        change, size = swap_change(row, slot, state)
        if not change < -1e-12 * size:  # A gain within rounding could be undone, and redone, for ever.
            continue
        swaps += 1
        state.medoids[slot] = candidates[p]
        copy_row(row, state.rows[slot])
        for start in range(0, len(row), WIDE):
            for offset in lanes_where(_lanes_affected(row, slot, state, start)):
                o = start + offset
                if row[o] < state.to_second[o]:
                    _rank_newcomer(state, o, slot, row[o])
                else:
                    _find_two_nearest(state, o)
        sum_removal_losses(state)
    return swaps
