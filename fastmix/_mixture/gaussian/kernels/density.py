"""Gaussian log densities of a block of points."""

from typing import NamedTuple

from ...._kernels.language import *
from ...._kernels.tiles import add_square, dot_one


class Gaussians(NamedTuple):
    """log(weight * density) = offsets[c] - |whitenings[c] @ (x - means[c])|^2 / 2.

    A whitening is lower triangular, or if `diagonal` just one row: the diagonal.
    """

    means: Matrix
    whitenings: Stack
    offsets: Vector
    diagonal: bool


class Whitening(NamedTuple):
    """x -> matrix @ (x - origin), with a lower triangular matrix."""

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
        rows = [whitening[r + t] for t in unrolled(4)]
        x = load_wide(centered[r], 0)
        whitened = [x * rows[t][r] for t in unrolled(4)]
        for j in range(r):
            x = load_wide(centered[j], 0)
            for t in unrolled(4):
                whitened[t] = fma(x, rows[t][j], whitened[t])
        for corner in unrolled(1, 4):
            x = load_wide(centered[r + corner], 0)
            for t in unrolled(corner, 4):
                whitened[t] = fma(x, rows[t][r + corner], whitened[t])
        for t in unrolled(4):
            squared = add_square(whitened[t], squared)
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
