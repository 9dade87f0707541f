"""The passes of k-means++, over rows laid out in tiles of MAX_WIDE points."""

from ...._kernels.language import *
from ...._kernels.tiles import squared_four, squared_one


@inline
def _add_potential(potentials: Doubles, r: int, trial: Wide, known: Wide, weight: Wide) -> None:
    if 0 < r <= len(potentials):
        potentials[r - 1] += total(weight * minimum(trial, known))


@kernel
def try_candidates(
    tiles: Stack, weights: Matrix, rows: Matrix, closest: Matrix, potentials: DoubleMatrix
) -> None:
    """Bring `closest` up to date with the newest centre, rows[0]. For each of the other rows, add
    to `potentials` what each tile's weighted squared distances would sum to if it were a centre too."""
    for t in range(len(tiles)):
        for i in range(0, MAX_WIDE, WIDE):
            weight, known = load_wide(weights[t], i), load_wide(closest[t], i)
            for r in range(0, len(rows), 4):
                # Each sweep of this tile fetches more of the next.
                ahead = tiles.shape[1] * MAX_WIDE + i + r // 2 * LINE
                squared = squared_four(tiles[t], i, rows, r, ahead)
                known = minimum(squared[0], known) if r == 0 else known
                for offset in unrolled(4):
                    _add_potential(potentials[t], r + offset, squared[offset], known, weight)
            store(closest[t], i, known)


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
            store(closest[t], i, minimum(squared_one(tiles[t], i, newest), load_wide(closest[t], i)))
        drawn[draw] = t * MAX_WIDE
        for i in range(MAX_WIDE):
            chance = weights[t, i] * closest[t, i]
            if chance > 0 and remaining >= 0:
                drawn[draw] = t * MAX_WIDE + i
                remaining -= chance
