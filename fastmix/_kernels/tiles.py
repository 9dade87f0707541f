"""The register-tiled micro-kernels that dense work shares.

Each takes a Wide of points from a block, starting at lane i, and meets it with several rows of a
matrix, whose values are broadcast. A row past the end of the matrix repeats the last one.
"""

from .._backends.dialect import *


@inline
def dot_one(block: Matrix, i: int, row: Vector, start: Lanes) -> Lanes:
    """start + row . point"""
    for j in range(len(block)):
        start = fma(load_like(start, block[j], i), row[j], start)
    return start


@inline
def dot_six(
    block: Matrix, i: int, rows: Matrix, starts: Vector, r: int, zero: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """starts[r + t] + rows[r + t] . point for t < 6: on Wides, sums fill 3/4 of the registers."""
    last = len(rows) - 1
    r1, r2, r3 = min(r + 1, last), min(r + 2, last), min(r + 3, last)
    r4, r5 = min(r + 4, last), min(r + 5, last)
    a, b, c = starts[r] - zero, starts[r1] - zero, starts[r2] - zero
    d, e, f = starts[r3] - zero, starts[r4] - zero, starts[r5] - zero
    for j in range(len(block)):
        x = load_like(zero, block[j], i)
        a, b, c = fma(x, rows[r, j], a), fma(x, rows[r1, j], b), fma(x, rows[r2, j], c)
        d, e, f = fma(x, rows[r3, j], d), fma(x, rows[r4, j], e), fma(x, rows[r5, j], f)
    return a, b, c, d, e, f


@inline
def add_square(difference: Lanes, running: Lanes) -> Lanes:
    return fma(difference, difference, running)


@inline
def squared_one(block: Matrix, i: int, row: Vector) -> Wide:
    """|point - row|^2, by subtraction."""
    result = splat_wide(0.0)
    for j in range(len(row)):
        result = add_square(load_wide(block[j], i) - row[j], result)
    return result


@inline
def squared_four(block: Matrix, i: int, rows: Matrix, r: int, ahead: int) -> tuple[Wide, Wide, Wide, Wide]:
    """`squared_one` of rows[r : r + 4]. Two lines of each feature are fetched from `ahead`, unless -1."""
    last = len(rows) - 1
    r1, r2, r3 = min(r + 1, last), min(r + 2, last), min(r + 3, last)
    a = b = c = d = splat_wide(0.0)
    for j in range(len(block)):
        if ahead >= 0:
            prefetch(block[j], ahead)
            prefetch(block[j], ahead + LINE)
        x = load_wide(block[j], i)
        a, b = add_square(x - rows[r, j], a), add_square(x - rows[r1, j], b)
        c, d = add_square(x - rows[r2, j], c), add_square(x - rows[r3, j], d)
    return a, b, c, d


@inline
def squared_pair(a: Vector, b: Vector) -> float:
    """|a - b|^2 of two rows, with features in the lanes."""
    running = splat(0.0)
    for j in range(0, len(a), LANES):
        running = add_square(load_first(a, j, len(a) - j) - load_first(b, j, len(a) - j), running)
    return total(running)
