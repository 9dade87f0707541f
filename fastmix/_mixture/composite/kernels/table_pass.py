"""The pass of a model whose log joint densities have been worked out beforehand."""

import math

from ...._kernels.blocks import round_up, transpose_block
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_vector
from ...kernels.posteriors import Outputs, normalize, take_posteriors

_BLOCK_ROWS = 128


@float64_kernel_with_room
def table_pass(
    room: Indices, log_joints: Matrix, of_noise: Vector | None, weights: Doubles | None, outputs: Outputs
) -> float:
    """Any noise is one more component, which has a label but no column in the tables. Those may be one."""
    k = log_joints.shape[1]
    open_room(room)
    posteriors = take_posteriors(room, take_vector(room, k if of_noise is None else k + 1), _BLOCK_ROWS)
    if is_short(room):
        return 0.0
    for c in range(len(posteriors.cutoffs)):
        posteriors.cutoffs[c] = -math.inf
    log_likelihood = 0.0
    for first in range(0, len(log_joints), _BLOCK_ROWS):
        size = min(_BLOCK_ROWS, len(log_joints) - first)
        transpose_block(log_joints[first : first + size], posteriors.values)
        if of_noise is not None:
            for i in range(round_up(size, WIDE)):
                posteriors.values[k, i] = of_noise[first + min(i, size - 1)]
        log_likelihood += normalize(posteriors, weights, first, size, outputs)
    return log_likelihood
