"""The register-tiled micro-kernels that dense work shares.

Each takes a Wide of points from a block, starting at lane i, and meets it with several rows of a
matrix, whose values are broadcast. A row past the end of the matrix repeats the last one.
"""

from .language import *


@inline
def dot_one(block: Matrix, i: int, row: Vector, start: Lanes) -> Lanes:
    """start + row . point"""
    for j in range(len(block)):
        start = fma(load_like(start, block[j], i), row[j], start)
    return start


@inline
def dot_six(block: Matrix, i: int, rows: Matrix, starts: Vector, r: int, zero: Lanes) -> list[Lanes]:
    """starts[r + t] + rows[r + t] . point for t < 6: on Wides, sums fill 3/4 of the registers."""
    picks = [min(r + t, len(rows) - 1) for t in unrolled(6)]
    sums = [starts[picks[t]] - zero for t in unrolled(6)]
    for j in range(len(block)):
        x = load_like(zero, block[j], i)
        for t in unrolled(6):
            sums[t] = fma(x, rows[picks[t], j], sums[t])
    return sums


@inline
def dot_four(block: Matrix, i: int, rows: Matrix, starts: Vector, r: int) -> list[Wide]:
    """As `dot_six`, for where fewer rows are left."""
    picks = [min(r + t, len(rows) - 1) for t in unrolled(4)]
    sums = [splat_wide(starts[picks[t]]) for t in unrolled(4)]
    for j in range(len(block)):
        x = load_wide(block[j], i)
        for t in unrolled(4):
            sums[t] = fma(x, rows[picks[t], j], sums[t])
    return sums


@inline
def dot_eight(block: Matrix, i: int, rows: Matrix, r: int) -> list[Vec]:
    """rows[r + t] . point for t < 8, where there is only a Vec of points."""
    picks = [min(r + t, len(rows) - 1) for t in unrolled(8)]
    sums = [splat(0.0) for _ in unrolled(8)]
    for j in range(len(block)):
        x = load(block[j], i)
        for t in unrolled(8):
            sums[t] = fma(x, rows[picks[t], j], sums[t])
    return sums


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
def squared_four(block: Matrix, i: int, rows: Matrix, r: int, ahead: int) -> list[Wide]:
    """`squared_one` of rows[r : r + 4]. Two lines of each feature are fetched from `ahead`, unless -1."""
    picks = [min(r + t, len(rows) - 1) for t in unrolled(4)]
    sums = [splat_wide(0.0) for _ in unrolled(4)]
    for j in range(len(block)):
        if ahead >= 0:
            prefetch(block[j], ahead)
            prefetch(block[j], ahead + LINE)
        x = load_wide(block[j], i)
        for t in unrolled(4):
            sums[t] = add_square(x - rows[picks[t], j], sums[t])
    return sums


@inline
def squared_pair(a: Vector, b: Vector) -> float:
    """|a - b|^2 of two rows, with features in the lanes."""
    whole, running = len(a) - len(a) % WIDE, splat(0.0)
    for j in range(whole, len(a), LANES):
        running = add_square(load_first(a, j, len(a) - j) - load_first(b, j, len(a) - j), running)
    if whole == 0:
        return total(running)
    bulk = splat_wide(0.0)
    for j in range(0, whole, WIDE):
        bulk = add_square(load_wide(a, j) - load_wide(b, j), bulk)
    return total(bulk) + total(running)
