"""Move rows into the layout that vector code wants: one feature a row, one point a lane."""

from .language import *

# With fewer features than this, copying one value at a time beats shuffling vectors.
_FEWEST_SHUFFLED = 3


@inline
def round_up(n: int, multiple: int) -> int:
    return (n + multiple - 1) // multiple * multiple


@inline
def weight_at(weights: Doubles | None, i: int) -> float:
    return 1.0 if weights is None else weights[i]


@inline
def load_padded(row: Vector, start: int) -> Vec:
    """A Vec from `start` on, with zeros past the row's end. Only there does it pay for a mask."""
    return load(row, start) if start + LANES <= len(row) else load_first(row, start, len(row) - start)


@inline
def copy_row(source: Vector, target: Vector) -> None:
    for j in range(0, len(source), LANES):
        store_first(target, j, len(source) - j, load_first(source, j, len(source) - j))


@inline
def copy_cells(source: Matrix | DoubleMatrix, target: Matrix | DoubleMatrix) -> None:
    """The two may differ in dtype."""
    for a in range(len(source)):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@inline
def prefetch_share(rows: Matrix, share: int, shares: int) -> None:
    """Fetch one of several equal parts of `rows`. Spread over other work, the fetching is free."""
    lines = (len(rows) * rows.shape[1] + LINE - 1) // LINE
    each = int(lines / shares) + 1
    for line in range(share * each, min((share + 1) * each, lines)):
        prefetch(rows[0], line * LINE)


@inline
def prefetch_rows(X: Matrix, picks: Labels, start: int, stop: int) -> None:
    """Fetch X[picks[start:stop]], unless rows are so short that the CPU keeps up by itself."""
    for p in range(start, min(stop, len(picks)) if X.shape[1] >= 8 else 0):
        for j in range(0, X.shape[1], LINE):
            prefetch(X[picks[p]], j)
        prefetch(X[picks[p]], X.shape[1] - 1)  # A row seldom starts on a line.


@inline
def block_after(X: Matrix, first: int, size: int) -> Matrix:
    return X[min(first + size, len(X)) : min(first + 2 * size, len(X))]


@helper
def pad_rows(rows: Matrix, padded: Matrix) -> None:
    """Copy to rows that start on cache lines and end in zeros, which vectors can load whole."""
    d = rows.shape[1]
    for i in range(len(rows)):
        for j in range(0, d, LANES):
            store(padded[i], j, load_first(rows[i], j, d - j))


@helper
def transpose_block(rows: Matrix, block: Matrix) -> None:
    """Copy `rows` into the columns of `block`, repeating the last up to a whole Wide."""
    n, d = len(rows), rows.shape[1]
    tiled, cells = n - n % LANES, flattened(rows)
    for i in range(0, tiled, LANES):
        if d == 1:
            store(block[0], i, load(cells, i))
        elif d == 2:
            early, late = load(cells, 2 * i), load(cells, 2 * i + LANES)
            store(block[0], i, even_lanes(early, late))
            store(block[1], i, odd_lanes(early, late))
        elif d < LANES:
            transpose_narrow(rows, i, block)
        else:
            for j in range(0, d, LANES):
                transpose_tile(rows, i, min(j, d - LANES), block)
    for j in range(d):
        feature = block[j]
        for i in range(tiled, n):
            feature[i] = rows[i, j]
        for i in range(n, round_up(n, WIDE)):
            feature[i] = rows[n - 1, j]


@inline
def transpose_whole(source: Matrix, rows: int, columns: int, target: Matrix) -> None:
    """The leading part of `source`, where both have room for whole tiles."""
    for i in range(0, rows, LANES):
        for j in range(0, columns, LANES):
            transpose_tile(source, i, j, target)


@helper
def gather_block(X: Matrix, picks: Labels | Indices, rows: Matrix, block: Matrix) -> None:
    """`transpose_block` of X[picks], by way of the scratch `rows`."""
    if X.shape[1] >= 2 * _FEWEST_SHUFFLED:
        for i in range(len(picks)):
            copy_row(X[picks[i]], rows[i])
        transpose_block(rows[: len(picks)], block)
        return
    for j in range(X.shape[1]):
        feature = block[j]
        for i in range(round_up(len(picks), WIDE)):
            feature[i] = X[picks[min(i, len(picks) - 1)], j]


@kernel
def gather_columns(X: Matrix, order: Indices, start: int, stop: int, columns: Matrix) -> None:
    """columns[:, start:stop] = X[order[start:stop]].T, fetching the scattered rows well ahead."""
    for i in range(start, stop):
        prefetch(X[order[min(i + 24, stop - 1)]], 0)
        for j in range(X.shape[1]):
            columns[j, i] = X[order[i], j]


@kernel
def scatter(words: Indices, order: Indices, out: Indices) -> None:
    """out[order] = words, likewise."""
    for i in range(len(order)):
        prefetch(out, order[min(i + 24, len(order) - 1)])
        out[order[i]] = words[i]


@kernel
def transpose_into(source: Matrix, start: int, stop: int, target: Matrix) -> None:
    """target[start:stop, : len(source)] = source[:, start:stop].T"""
    rows, tiled = len(source) - len(source) % LANES, stop - (stop - start) % LANES
    for j in range(start, stop, LANES):
        for i in range(0, rows if j < tiled else 0, LANES):
            for t in range(LANES):
                prefetch(source[i + t], j + 4 * LINE)
            transpose_tile(source, i, j, target)
        for i in range(rows if j < tiled else 0, len(source)):
            for column in range(j, min(j + LANES, stop)):
                target[column, i] = source[i, column]


@kernel
def transpose_tiles(X: Matrix, tiles: Stack) -> None:
    """Lay all of X out in tiles of MAX_WIDE points."""
    for t in range(len(tiles)):
        transpose_block(X[t * MAX_WIDE : min((t + 1) * MAX_WIDE, len(X))], tiles[t])
