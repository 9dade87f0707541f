"""The register-tiled micro-kernels that dense work shares.

Each takes a Wide of points from a block, starting at lane i, and meets it with several rows of a
matrix, whose values are broadcast. A row past the end of the matrix repeats the last one.
"""

from .._backends.dialect import *


@inline
def dot_one(block: Matrix, i: int, row: Vector, start: float) -> Wide:
    """start + row . point, over the first len(row) features."""
    result = splat_wide(start)
    for j in range(len(row)):
        result = fma(load_wide(block[j], i), row[j], result)
    return result


@inline
def dot_six(
    block: Matrix, i: int, rows: Matrix, starts: Vector, r: int
) -> tuple[Wide, Wide, Wide, Wide, Wide, Wide]:
    """starts[r + t] + rows[r + t] . point for t < 6: three quarters of the registers hold sums."""
    last = len(rows) - 1
    r1, r2, r3, r4, r5 = (
        min(r + 1, last),
        min(r + 2, last),
        min(r + 3, last),
        min(r + 4, last),
        min(r + 5, last),
    )
    a, b, c = splat_wide(starts[r]), splat_wide(starts[r1]), splat_wide(starts[r2])
    d, e, f = splat_wide(starts[r3]), splat_wide(starts[r4]), splat_wide(starts[r5])
    for j in range(rows.shape[1]):
        x = load_wide(block[j], i)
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
def squared_two(block: Matrix, i: int, first: Vector, second: Vector) -> tuple[Wide, Wide]:
    """`squared_one` of two rows at once, which keeps both arithmetic units busy."""
    a = b = splat_wide(0.0)
    for j in range(len(first)):
        x = load_wide(block[j], i)
        a, b = add_square(x - first[j], a), add_square(x - second[j], b)
    return a, b


@inline
def squared_pair(a: Vector, b: Vector) -> float:
    """|a - b|^2 of two rows, with features in the lanes."""
    running = splat(0.0)
    for j in range(0, len(a), LANES):
        running = add_square(load_first(a, j, len(a) - j) - load_first(b, j, len(a) - j), running)
    return total(running)


@inline
def add_eight(
    sums: DoubleMatrix,
    r: int,
    j: int,
    a: Vec,
    b: Vec,
    c: Vec,
    d: Vec,
    e: Vec,
    f: Vec,
    g: Vec,
    h: Vec,
) -> None:
    """Add a tile of eight rows by a Vec to sums[r:, j:]."""
    add_to(sums[r], j, a)
    add_to(sums[r + 1], j, b)
    add_to(sums[r + 2], j, c)
    add_to(sums[r + 3], j, d)
    add_to(sums[r + 4], j, e)
    add_to(sums[r + 5], j, f)
    add_to(sums[r + 6], j, g)
    add_to(sums[r + 7], j, h)
