"""Gaussian log densities of a block of points."""

from typing import NamedTuple

from .._backends.dialect import *
from .tiles import add_square, dot_one


class Gaussians(NamedTuple):
    """log(weight * density) = offsets[c] - |whitenings[c] @ (x - means[c])|^2 / 2.

    A whitening is lower triangular, or if `diagonal` just one row: the diagonal.
    """

    means: Matrix
    whitenings: Stack
    offsets: Vector
    diagonal: bool


class Whitening(NamedTuple):
    """x -> matrix @ (x - origin), with a lower triangular matrix. If that is empty, x stays as it is."""

    origin: Vector
    matrix: Matrix


@helper
def whiten_block(shared: Whitening, block: Matrix, size: int, centered: Matrix, whitened: Matrix) -> None:
    for i in range(0, size, WIDE):
        for j in range(len(shared.matrix)):
            store(centered[j], 0, load_wide(block[j], i) - shared.origin[j])
            store(whitened[j], i, dot_one(centered[: j + 1], 0, shared.matrix[j], splat_wide(0.0)))


@inline
def _diagonal_distance(block: Matrix, i: int, mean: Vector, scales: Vector) -> Wide:
    squared = splat_wide(0.0)
    for j in range(len(mean)):
        squared = add_square((load_wide(block[j], i) - mean[j]) * scales[j], squared)
    return squared


@inline
def _full_distance(block: Matrix, i: int, mean: Vector, whitening: Matrix, centered: Matrix) -> Wide:
    d, squared = len(mean), splat_wide(0.0)
    for j in range(d):
        store(centered[j], 0, load_wide(block[j], i) - mean[j])
    for r in range(d % 4):
        squared = add_square(dot_one(centered[: r + 1], 0, whitening[r], splat_wide(0.0)), squared)
    # A tile is four rows of the triangle by a Wide of points: the columns they share, then the corner.
    for r in range(d % 4, d, 4):
        w0, w1, w2, w3 = whitening[r], whitening[r + 1], whitening[r + 2], whitening[r + 3]
        x = load_wide(centered[r], 0)
        y0, y1, y2, y3 = x * w0[r], x * w1[r], x * w2[r], x * w3[r]
        for j in range(r):
            x = load_wide(centered[j], 0)
            y0, y1, y2, y3 = fma(x, w0[j], y0), fma(x, w1[j], y1), fma(x, w2[j], y2), fma(x, w3[j], y3)
        x = load_wide(centered[r + 1], 0)
        y1, y2, y3 = fma(x, w1[r + 1], y1), fma(x, w2[r + 1], y2), fma(x, w3[r + 1], y3)
        x = load_wide(centered[r + 2], 0)
        y2, y3 = fma(x, w2[r + 2], y2), fma(x, w3[r + 2], y3)
        y3 = fma(load_wide(centered[r + 3], 0), w3[r + 3], y3)
        squared = add_square(y3, add_square(y2, add_square(y1, add_square(y0, squared))))
    return squared


@helper
def log_joint(
    gaussians: Gaussians, c: int, offset: float, block: Matrix, size: int, centered: Matrix, out: Vector
) -> None:
    mean, whitening = gaussians.means[c], gaussians.whitenings[c]
    for i in range(0, size, WIDE):
        if gaussians.diagonal:
            squared = _diagonal_distance(block, i, mean, whitening[0])
        else:
            squared = _full_distance(block, i, mean, whitening, centered)
        store(out, i, fma(squared, -0.5, offset))
