"""The pass of diagonal Gaussians in many columns.

Densities are dot products with a row's offsets and their squares. But few components have a share of any one
row, so each sums just its own rows, and does that about its own mean.
"""

from ...._kernels.blocks import block_after, prefetch_share
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block
from ...kernels.linear_pass import Linear, linear_log_joints
from ...kernels.posteriors import Outputs, normalize, take_posteriors
from .moments import Moments, add_picked_moments, take_picked


@kernel_with_room
def wide_diagonal_pass(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    model: Linear,
    cutoffs: Vector,
    moments: Moments,
    outputs: Outputs,
) -> float:
    """The E-step. Returns the log-likelihood."""
    k, log_likelihood = len(cutoffs), 0.0
    open_room(room)
    posteriors = take_posteriors(room, cutoffs, MAX_WIDE)
    picked = take_picked(room, MAX_WIDE, X.shape[1], False)
    block = take_block(room, model.slopes.shape[1], MAX_WIDE)
    if is_short(room):
        return 0.0
    for first in range(0, len(X), MAX_WIDE):
        rows = X[first : min(first + MAX_WIDE, len(X))]
        linear_log_joints(model, rows, block, posteriors.values)
        log_likelihood += normalize(posteriors, weights, first, len(rows), outputs)
        for c in range(k):
            prefetch_share(block_after(X, first, MAX_WIDE), c, k)
            add_picked_moments(moments, c, rows, posteriors.values[c], picked)
    return log_likelihood
