"""The forward and backward recursions on probabilities, which are scaled at each step.

Both work in place on one table, which holds the emissions, then the filtered probabilities, and then the
smoothed ones. Going back, a row needs only the next one, and the prediction that it made of that.

L. Rabiner, "A tutorial on hidden Markov models and selected applications in speech recognition", 1989.
"""

from typing import NamedTuple

from ...._kernels.elementary import log
from ...._kernels.language import *

# What is flushed to 0 cannot matter while every state is predicted with this probability.
SURE = 1e-100
_FLUSHED = 1e-220


class Chain(NamedTuple):
    """Probabilities, or their logs, with columns padded to whole vectors. `arrivals` is the transpose of the
    `transitions`. `begins` marks the first row of each sequence, and the place after the last."""

    initial: Vector
    transitions: Matrix
    arrivals: Matrix
    begins: Flags


@inline
def cells_from(row: Vector, c: int) -> Vec:
    """With 0 beyond the row's end."""
    return load(row, c) if c + LANES <= len(row) else load_first(row, c, len(row) - c)


@inline
def put_cells(row: Vector, c: int, value: Vec) -> None:
    if c + LANES <= len(row):
        store(row, c, value)
    else:
        store_first(row, c, len(row) - c, value)


@inline
def _product(row: Vector, matrix: Matrix, c: int) -> Vec:
    """A vector of row @ matrix, in two sums so that each waits half as long."""
    k = len(matrix)
    even, odd = load(matrix[k - 1], c) * (row[k - 1] if k % 2 == 1 else 0.0), splat(0.0)
    for i in range(0, k - 1, 2):
        even, odd = fma(load(matrix[i], c), row[i], even), fma(load(matrix[i + 1], c), row[i + 1], odd)
    return even + odd


@float64_kernel
def filter_scaled(chain: Chain, table: Matrix, start: int, stop: int, logs: Vector, joints: Matrix) -> bool:
    """Also write the log of each row's scale. Returns False if underflow may have lost a path.

    The two `joints` take turns. They are not yet scaled, so that the next product need not wait for a sum.
    """
    k, inverse, least = table.shape[1], 1.0, splat(1.0)
    for c in range(0 if chain.begins[start] else k):
        joints[(start + 1) & 1, c] = table[start - 1, c]
    for t in range(start, stop):
        row, joint, masses = table[t], joints[t & 1], splat(0.0)
        for c in range(0, k, LANES):
            predicted = load(chain.initial, c)
            if not chain.begins[t]:
                predicted = _product(joints[(t + 1) & 1], chain.transitions, c) * inverse
                least = minimum(where(lane_numbers() < k - c, predicted, 1.0), least)
            both = predicted * cells_from(row, c)
            both = where(both > _FLUSHED, both, 0.0)
            store(joint, c, both)
            masses += both
        logs[t] = total(masses)
        if not logs[t] > SURE or lane_bits(least < SURE) != 0:
            return False
        inverse = 1 / logs[t]
        for c in range(0, k, LANES):
            put_cells(row, c, load(joint, c) * inverse)
    for t in range(start, stop, LANES):
        put_cells(logs[:stop], t, log(maximum(cells_from(logs[:stop], t), SURE)))
    return True


@float64_kernel
def smooth_scaled(chain: Chain, table: Matrix, start: int, stop: int, pairs: Matrix, ratios: Vector) -> None:
    """Times the transitions, the sums that are added to `pairs` are the expected steps between states."""
    k = table.shape[1]
    for t in range(stop - 1, start - 1, -1):
        if chain.begins[t + 1]:
            continue
        row = table[t]
        for c in range(0, k, LANES):
            ratio = cells_from(table[t + 1], c) * (1 / maximum(_product(row, chain.transitions, c), SURE / 2))
            store(ratios, c, ratio)
            for i in range(k):
                store(pairs[i], c, fma(ratio, row[i], load(pairs[i], c)))
        for c in range(0, k, LANES):
            put_cells(row, c, cells_from(row, c) * _product(ratios, chain.arrivals, c))


@float64_kernel
def entropy_of(shares: Vector) -> float:
    running = splat(0.0)
    for i in range(0, len(shares), LANES):
        share = cells_from(shares, i)
        running = fnma(share, log(maximum(share, TINY)), running)
    return total(running)
