"""Score a few rows in one call, which makes its own scratch. The bits are those of a long pass.

Each returns the log-likelihood, or NaN for rows that the usual checks would refuse.
"""

import math

from ...._kernels.blocks import transpose_block
from ...._kernels.guards import can_be_squared
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room
from ...kernels.linear_pass import Linear, linear_blocks, take_linear_scratch
from ...kernels.posteriors import Outputs, normalize
from .density import Gaussians, Whitening, squared_distance
from .gaussian_pass import GaussianScratch, gaussian_blocks, rows_a_block, take_scratch


@helper
def lone_pass(
    X: Matrix, weights: Doubles | None, gaussians: Gaussians, outputs: Outputs, scratch: GaussianScratch
) -> float:
    """`gaussian_blocks` of 1 to LANES rows, which would leave most of a Wide idle. NaN if any density is."""
    transpose_block(X, scratch.block)
    zero, centered = splat(0.0), scratch.density.centered
    for c in range(len(gaussians.means)):
        squared = squared_distance(gaussians, c, scratch.block, 0, centered, zero, zero, False)
        if lane_bits(squared != squared) != 0:
            return math.nan
        store(scratch.posteriors.values[c], 0, fma(squared, -0.5, gaussians.offsets[c]))
    return normalize(scratch.posteriors, weights, 0, len(X), outputs)


@guarded_kernel
def score_few(
    X: Matrix,
    shared: Whitening | None,
    gaussians: Gaussians,
    cutoffs: Vector,
    outputs: Outputs,
    room: Indices,
) -> tuple[int, float]:
    d = X.shape[1]
    open_room(room)
    scratch = take_scratch(
        room, rows_a_block(len(X), len(cutoffs), d), d, cutoffs, shared is not None, False, False
    )
    if is_short(room):
        return room[0], 0.0
    if not can_be_squared(X):
        return 0, math.nan
    if len(X) <= LANES and shared is None:
        return 0, lone_pass(X, None, gaussians, outputs, scratch)
    return 0, gaussian_blocks(X, None, None, shared, gaussians, None, outputs, scratch)


@guarded_kernel
def score_few_linearly(
    X: Matrix, model: Linear, cutoffs: Vector, outputs: Outputs, room: Indices
) -> tuple[int, float]:
    open_room(room)
    scratch = take_linear_scratch(room, cutoffs, model.slopes.shape[1], WIDE, False)
    if is_short(room):
        return room[0], 0.0
    if not can_be_squared(X):
        return 0, math.nan
    return 0, linear_blocks(X, None, model, None, outputs, scratch)
