"""Weigh a pool of candidate centres against a sample, and pick the best."""

from ...._geometry.screen.kernels.survivors import Survivors
from ...._kernels.language import *
from ...._kernels.tiles import squared_pair


@kernel
def measure_savings(X: Matrix, first: int, candidates: Matrix, queue: Survivors, nearer: Matrix) -> None:
    """Lower a row's squared distance in `nearer` to that from a candidate. X begins at its row `first`."""
    for e in range(len(queue.lanes)):
        i, c = queue.lanes[e], queue.points[e]
        nearer[c, first + i] = min(nearer[c, first + i], squared_pair(X[i], candidates[c]))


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
