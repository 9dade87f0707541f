"""Gaussian log densities of a block of points."""

import math
from typing import NamedTuple

from ...._kernels.language import *
from ...._kernels.tiles import add_square

LOG_2_PI = math.log(2 * math.pi)
# Up to this many columns, each number of them has code of its own.
FEW_COLUMNS = 4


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


class DensityScratch(NamedTuple):
    """A Wide of points less a mean, feature after feature; and a value for each row of a block."""

    centered: Vector
    tops: Vector


@inline
def dot_centered(like: Lanes, centered: Vector, row: Vector) -> Lanes:
    result = load_like(like, centered, 0) * row[0]
    for j in range(1, len(row)):
        result = fma(load_like(like, centered, j * WIDE), row[j], result)
    return result


@helper
def whiten_block(shared: Whitening, block: Matrix, size: int, centered: Vector, whitened: Matrix) -> None:
    for i in range(0, size, WIDE):
        for j in range(len(shared.matrix)):
            store(centered, j * WIDE, load_wide(block[j], i) - shared.origin[j])
            store(whitened[j], i, dot_centered(splat_wide(0.0), centered, shared.matrix[j][: j + 1]))


@inline
def _diagonal_distance(
    block: Matrix, i: int, mean: Vector, scales: Vector, zero: Lanes, reach: Lanes, stops: bool
) -> Lanes:
    d, squared = len(mean), zero
    for first in range(0, d, 8):
        if stops and lane_bits(squared < reach) == 0:
            return zero + math.inf
        for j in range(first, min(first + 8, d)):
            squared = add_square((load_like(zero, block[j], i) - mean[j]) * scales[j], squared)
    return squared


@inline
def _sum_of_four_squares(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    return add_square(d, add_square(c, add_square(b, a * a)))


@inline
def _full_distance(
    block: Matrix,
    i: int,
    mean: Vector,
    whitening: Matrix,
    centered: Vector,
    zero: Lanes,
    reach: Lanes,
    stops: bool,
) -> Lanes:
    d, squared = len(mean), zero
    for r in range(d % 4):
        store(centered, r * WIDE, load_like(zero, block[r], i) - mean[r])
        squared = add_square(dot_centered(zero, centered, whitening[r][: r + 1]), squared)
    # A tile is four rows of the triangle by a Wide of points: the corner, then the columns they share.
    for r in range(d % 4, d, 4):
        if stops and lane_bits(squared < reach) == 0:
            return zero + math.inf
        rows = [whitening[r + t] for t in unrolled(4)]
        x = load_like(zero, block[r], i) - mean[r]
        store(centered, r * WIDE, x)
        whitened = [x * rows[t][r] for t in unrolled(4)]
        for corner in unrolled(1, 4):
            x = load_like(zero, block[r + corner], i) - mean[r + corner]
            store(centered, (r + corner) * WIDE, x)
            for t in unrolled(corner, 4):
                whitened[t] = fma(x, rows[t][r + corner], whitened[t])
        for j in range(r):
            x = load_like(zero, centered, j * WIDE)
            for t in unrolled(4):
                whitened[t] = fma(x, rows[t][j], whitened[t])
        squared += _sum_of_four_squares(whitened[0], whitened[1], whitened[2], whitened[3])
    return squared


@inline
def squared_distance(
    gaussians: Gaussians,
    c: int,
    block: Matrix,
    i: int,
    centered: Vector,
    zero: Lanes,
    reach: Lanes,
    stops: bool,
) -> Lanes:
    """Of as many points as `zero` has lanes. If it `stops`, infinity once all are beyond their `reach`."""
    mean, whitening = gaussians.means[c], gaussians.whitenings[c]
    if gaussians.diagonal:
        return _diagonal_distance(block, i, mean, whitening[0], zero, reach, stops)
    return _full_distance(block, i, mean, whitening, centered, zero, reach, stops)


@inline
def _narrow_log_joint(gaussians: Gaussians, c: int, block: Matrix, size: int, out: Vector, d: int) -> None:
    """The steps of `_full_distance`, and its bits. With d a constant, all stays in registers."""
    mean, whitening, offset = gaussians.means[c], gaussians.whitenings[c], gaussians.offsets[c]
    for i in range(0, size, WIDE):
        offsets = [load_wide(block[min(j, d - 1)], i) - mean[min(j, d - 1)] for j in unrolled(FEW_COLUMNS)]
        squared = splat_wide(0.0)
        for r in unrolled(FEW_COLUMNS):
            if r < d:
                whitened = offsets[0] * whitening[r, 0]
                for j in unrolled(1, FEW_COLUMNS):
                    if j <= r:
                        whitened = fma(offsets[j], whitening[r, j], whitened)
                squared = add_square(whitened, squared)
        store(out, i, fma(squared, -0.5, offset))


@helper
def log_joint(
    gaussians: Gaussians,
    c: int,
    cutoff: float,
    block: Matrix,
    size: int,
    scratch: DensityScratch,
    out: Vector,
) -> None:
    """Of component c. With a `cutoff` of -inf, for every row.

    Otherwise `scratch.tops` keeps each row's highest so far. A distance is a growing sum of squares, so
    a Wide of rows is given up, with -inf, once all are below their highest plus the cutoff.
    """
    offset, stops, zero = gaussians.offsets[c], cutoff > -math.inf, splat_wide(0.0)
    if gaussians.means.shape[1] <= FEW_COLUMNS and not (stops or gaussians.diagonal):
        for last in unrolled(FEW_COLUMNS):
            if gaussians.means.shape[1] == last + 1:
                _narrow_log_joint(gaussians, c, block, size, out, last + 1)
        return
    for i in range(0, size, WIDE):
        reach = 2 * (offset - cutoff - load_wide(scratch.tops, i)) if stops else zero
        squared = squared_distance(gaussians, c, block, i, scratch.centered, zero, reach, stops)
        value = fma(squared, -0.5, offset)
        store(out, i, value)
        if stops:
            store(scratch.tops, i, maximum(value, load_wide(scratch.tops, i)))
