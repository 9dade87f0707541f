"""Fill and check matrices of distances."""

from ..._kernels.blocks import gather_block
from ..._kernels.language import *
from .formulas import Formula, finish, finish_lanes, measure, measure_each

# This many rows share each tile of points while it is in cache.
GROUP_ROWS = 16


@inline
def condensed_row(n: int, i: int) -> int:
    """Where a condensed matrix would keep (i, 0); (i, j) follows j places on, for j > i."""
    return i * (2 * n - i - 3) // 2 - 1


@kernel
def fill_distances(
    formula: Formula, rows: Matrix, tiles: Stack, n: int, diagonal: int, out: Vector, measures: Matrix
) -> None:
    """Distances from `rows` to the n points in `tiles`, row after row.

    With `diagonal` >= 0, the rows are the points from that one on, and `out` is the whole
    condensed matrix.
    """
    for top in range(0, len(rows), GROUP_ROWS):
        group = rows[top : min(top + GROUP_ROWS, len(rows))]
        for start in range((diagonal + top) // WIDE * WIDE if diagonal >= 0 else 0, n, WIDE):
            measure_each(formula, group, tiles[start // MAX_WIDE], start % MAX_WIDE, measures)
            for r in range(top, top + len(group)):
                spare = measures[r - top]
                distances = finish_lanes(formula, load_wide(spare, 0), spare)
                base = r * n if diagonal < 0 else condensed_row(n, diagonal + r)
                first = start if diagonal < 0 else max(start, diagonal + r + 1)
                if first == start and start + WIDE <= n:
                    store(out, base + start, distances)
                    continue
                store(spare, 0, distances)
                for j in range(first, min(start + WIDE, n)):
                    out[base + j] = spare[j - start]


@kernel
def fill_pairs(
    formula: Formula,
    points: Matrix,
    first: Indices,
    second: Indices,
    out: Vector,
    rows: Matrix,
    block: Matrix,
) -> None:
    """The distances of some pairs. Those in a run with the same `first` row share a vector."""
    start = 0
    while start < len(first):
        stop = start + 1
        while stop < min(start + LANES, len(first)) and first[stop] == first[start]:
            stop += 1
        gather_block(points, second[start:stop], rows, block)
        measured = measure(formula, points[first[start]], block, 0, splat(0.0))
        for e in range(start, stop):
            out[e] = finish(formula, lane(measured, e - start))
        start = stop


@kernel
def expand_rows(condensed: Vector, picks: Indices, out: Matrix) -> None:
    n = out.shape[1]
    for j in range(n):  # Column by column, so that neighbouring rows share cache lines.
        base = condensed_row(n, j)
        for r in range(len(picks)):
            if picks[r] > j:
                out[r, j] = condensed[base + picks[r]]
    for r in range(len(picks)):
        base = condensed_row(n, picks[r])
        out[r, picks[r]] = 0.0
        for j in range(picks[r] + 1, n):
            out[r, j] = condensed[base + j]


@kernel
def is_dissimilarity(
    D: Matrix, start: int, stop: int, limit: float, tolerance: float, mirror: Matrix
) -> bool:
    """Whether rows start to stop of D, from the diagonal on, and their mirror image, lie between 0
    and `limit` and agree within a relative `tolerance`. `mirror` holds two squares of MAX_WIDE."""
    n, faults = len(D), 0
    for top in range(start, stop, MAX_WIDE):
        height = min(MAX_WIDE, stop - top)
        for left in range(top, n, MAX_WIDE):
            width = min(MAX_WIDE, n - left)
            for j in range(width):
                for i in range(0, height, LANES):
                    prefetch(D[left + j], top + i + MAX_WIDE * n)
                    store(mirror[j], i, load_first(D[left + j], top + i, height - i))
            for i in range(0, height, LANES):
                for j in range(0, width, LANES):
                    transpose_tile(mirror[:MAX_WIDE], j, i, mirror[MAX_WIDE:])
            for i in range(height):
                for j in range(0, width, LANES):
                    prefetch(D[top + i], left + j + MAX_WIDE)
                    a = load_first(D[top + i], left + j, width - j)
                    b = load_first(mirror[MAX_WIDE + i], j, width - j)
                    sound = (a >= 0) & (a <= limit) & (abs(a - b) <= a * tolerance)
                    faults += LANES - count_bits(lane_bits(sound))
    return faults == 0
