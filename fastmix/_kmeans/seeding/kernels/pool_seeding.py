"""Weigh a pool of candidate centres against a sample in one matrix product, and pick the best."""

from typing import NamedTuple

from ...._kernels.language import *
from ...._kernels.tiles import dot_six, squared_pair


class Pool(NamedTuple):
    """The candidates' `rows`, and the `slopes` and `norms` of their sketches."""

    rows: Matrix
    slopes: Matrix
    norms: Vector


@inline
def _measure(X: Matrix, first: int, lanes: int, known: Wide, rows: Matrix, c: int, nearer: Matrix) -> None:
    store(nearer[c], first, known)
    for i in lanes_where(lanes):
        nearer[c, first + i] = min(nearer[c, first + i], squared_pair(X[first + i], rows[c]))


@kernel
def find_savings(
    X: Matrix, tiles: Stack, norms: Vector, closest: Vector, start: int, stop: int, pool: Pool, nearer: Matrix
) -> None:
    """For tiles start to stop: each row's `closest` squared distance, were a candidate a centre too.

    The tiles hold the sketches of X. Only pairs that those cannot rule out are measured.
    """
    for first in range(start * MAX_WIDE, stop * MAX_WIDE, WIDE):
        known = load_wide(closest, first)
        reach = where(known > 0, known - load_wide(norms, first), -2 / TINY)
        for c in range(0, len(pool.rows), 6):
            six = dot_six(
                tiles[first // MAX_WIDE], first % MAX_WIDE, pool.slopes, pool.norms, c, splat_wide(0.0)
            )
            for t in unrolled(6):
                _measure(
                    X,
                    first,
                    lane_bits(six[t] < reach),
                    known,
                    pool.rows,
                    min(c + t, len(pool.rows) - 1),
                    nearer,
                )


@inline
def _gain(nearer: Vector, closest: Vector, shares: Vector) -> float:
    running = splat_wide(0.0)
    for i in range(0, len(closest), WIDE):
        running = fma(
            maximum(load_wide(closest, i) - load_wide(nearer, i), 0.0), load_wide(shares, i), running
        )
    return total(running)


@kernel
def pick_best(
    nearer: Matrix, shares: Vector, closest: Vector, enough: float, gains: Doubles, picks: Indices
) -> int:
    """Take the candidate that lowers the weighted sum of `closest` most, until it has fallen by `enough`.

    Returns how many. A gain can only fall, so only the leading one is worked out afresh.
    """
    for c in range(len(nearer)):
        gains[c] = _gain(nearer[c], closest, shares)
    count = 0
    while count == 0 or (count < len(picks) and enough > 0):
        best = 0
        for c in range(len(nearer)):
            best = c if gains[c] > gains[best] else best
        if not gains[best] > 0:
            break
        gain = _gain(nearer[best], closest, shares)
        if gain < gains[best]:
            gains[best] = gain
            continue
        for i in range(0, len(closest), WIDE):
            store(closest, i, minimum(load_wide(nearer[best], i), load_wide(closest, i)))
        picks[count], gains[best], enough = best, 0.0, enough - gain
        count += 1
    return count
