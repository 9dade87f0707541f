"""The passes of k-means++, over rows laid out in tiles of MAX_WIDE points."""

from .._backends.dialect import *
from .tiles import squared_one, squared_two


@kernel
def try_candidates(
    tiles: Stack,
    weights: Matrix,
    newest: Vector,
    candidates: Matrix,
    closest: Matrix,
    potentials: DoubleMatrix,
) -> None:
    """Bring `closest` up to date with the `newest` centre, then find what each tile's weighted
    squared distances would sum to if each candidate were added."""
    last = len(candidates) - 1
    for t in range(len(tiles)):
        for c in range(len(candidates)):
            potentials[t, c] = 0.0
        for i in range(0, MAX_WIDE, WIDE):
            weight = load_wide(weights[t], i)
            known, trial = squared_two(tiles[t], i, newest, candidates[last])
            known = minimum(known, load_wide(closest[t], i))
            store(closest[t], i, known)
            potentials[t, last] += total(weight * minimum(trial, known))
            for c in range(0, last - 1, 2):
                first, second = squared_two(tiles[t], i, candidates[c], candidates[c + 1])
                potentials[t, c] += total(weight * minimum(first, known))
                potentials[t, c + 1] += total(weight * minimum(second, known))
            if last % 2 == 1:
                trial = squared_one(tiles[t], i, candidates[last - 1])
                potentials[t, last - 1] += total(weight * minimum(trial, known))


@kernel
def draw_rows(
    tiles: Stack,
    weights: Matrix,
    newest: Vector,
    closest: Matrix,
    cumulative: Doubles,
    uniforms: Doubles,
    drawn: Indices,
) -> None:
    """Turn uniform numbers into rows, each with a chance of its weighted squared distance.

    `cumulative` is the running sum of the tiles' potentials, and ends above zero.
    """
    for draw in range(len(uniforms)):
        target = uniforms[draw] * cumulative[len(tiles) - 1]
        t, high = 0, len(tiles) - 1
        while t < high:
            middle = (t + high) // 2
            if cumulative[middle] > target:
                high = middle
            else:
                t = middle + 1
        remaining = target - (cumulative[t - 1] if t > 0 else 0.0)
        for i in range(0, MAX_WIDE, WIDE):
            store(
                closest[t], i, minimum(squared_one(tiles[t], i, newest), load_wide(closest[t], i))
            )
        drawn[draw] = t * MAX_WIDE
        for i in range(MAX_WIDE):
            chance = weights[t, i] * closest[t, i]
            if chance > 0 and remaining >= 0:
                drawn[draw] = t * MAX_WIDE + i
                remaining -= chance
