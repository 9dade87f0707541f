"""How much the components of a mixture overlap on a sample.

Responsibilities have a row for each component. They and the `weights` are padded to MAX_WIDE with zeros.
"""

import math

from ...._kernels.blocks import transpose_block
from ...._kernels.elementary import log
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block, take_vector
from ...kernels.posteriors import Outputs, normalize, take_posteriors

_ROWS_A_BLOCK = 256
# In place of -inf, which a share of 0 would turn into NaN.
_LEAST_LOG = -1e100


@float64_kernel_with_room
def find_fitness(
    room: Indices, log_joint: Matrix, weights: Vector, resp: Matrix, fitness: DoubleMatrix
) -> None:
    """Fill in the responsibilities, and add to fitness[a, b] the log joint density of a's rows under b."""
    k = log_joint.shape[1]
    open_room(room)
    posteriors = take_posteriors(room, take_vector(room, k), _ROWS_A_BLOCK)
    logs = take_block(room, k, _ROWS_A_BLOCK)
    if is_short(room):
        return
    for c in range(k):
        posteriors.cutoffs[c] = math.log(EPSILON)
    for first in range(0, len(log_joint), _ROWS_A_BLOCK):
        rows = log_joint[first : min(first + _ROWS_A_BLOCK, len(log_joint))]
        transpose_block(rows, logs)
        transpose_block(rows, posteriors.values)
        normalize(posteriors, None, 0, len(rows), Outputs())
        for a in range(k):
            shares = posteriors.values[a]
            for i in range(0, len(rows), WIDE):
                store(resp[a], first + i, load_wide(shares, i))
                store(shares, i, load_wide(shares, i) * load_wide(weights, first + i))
            for b in range(k):
                running = splat_wide(0.0)
                for i in range(0, len(rows), WIDE):
                    running = fma(load_wide(shares, i), maximum(load_wide(logs[b], i), _LEAST_LOG), running)
                fitness[a, b] += total(running)


@inline
def _times_log(shares: Wide) -> Wide:
    return shares * log(maximum(shares, TINY))


@float64_kernel
def find_choices(resp: Matrix, weights: Vector, first: Indices, second: Indices, entropies: Doubles) -> None:
    """For each pair of components, the entropy of their rows' choice between the two."""
    for p in range(len(first)):
        running = splat_wide(0.0)
        for i in range(0, len(weights), WIDE):
            a, b = load_wide(resp[first[p]], i), load_wide(resp[second[p]], i)
            if lane_bits(minimum(a, b) > 0) != 0:
                running = fma(
                    load_wide(weights, i), _times_log(a + b) - _times_log(a) - _times_log(b), running
                )
        entropies[p] = total(running)
