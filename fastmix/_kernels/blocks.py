"""Move rows into the layout that vector code wants: one feature a row, one point a lane."""

from .._backends.dialect import *


@inline
def round_up(n: int, multiple: int) -> int:
    return (n + multiple - 1) // multiple * multiple


@inline
def weight_at(weights: Doubles, i: int) -> float:
    return weights[i] if len(weights) > 0 else 1.0


@inline
def copy_row(source: Vector, target: Vector) -> None:
    for j in range(0, len(source), LANES):
        store_first(target, j, len(source) - j, load_first(source, j, len(source) - j))


@helper
def transpose_block(rows: Matrix, block: Matrix) -> None:
    """Copy `rows` into the columns of `block`, repeating the last up to a whole Wide."""
    n, d = len(rows), rows.shape[1]
    tiled = n - n % LANES if d >= LANES else 0
    for i in range(0, tiled, LANES):
        for j in range(0, d, LANES):
            transpose_tile(rows, i, min(j, d - LANES), block)
    for j in range(d):
        feature = block[j]
        for i in range(tiled, n):
            feature[i] = rows[i, j]
        for i in range(n, round_up(n, WIDE)):
            feature[i] = rows[n - 1, j]


@helper
def gather_block(X: Matrix, picks: Labels | Indices, rows: Matrix, block: Matrix) -> None:
    """`transpose_block` of X[picks], by way of the scratch `rows`."""
    for i in range(len(picks)):
        copy_row(X[picks[i]], rows[i])
    transpose_block(rows[: len(picks)], block)


@kernel
def transpose_tiles(X: Matrix, tiles: Stack) -> None:
    """Lay all of X out in tiles of MAX_WIDE points."""
    for t in range(len(tiles)):
        transpose_block(X[t * MAX_WIDE : min((t + 1) * MAX_WIDE, len(X))], tiles[t])
