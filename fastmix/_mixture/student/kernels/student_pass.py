"""The fused pass of a Student mixture.

A t distribution is a Gaussian whose precision each row multiplies by a hidden *trust*. Given the row, that
has the mean (dof + d) / (dof + squared distance), so far rows count for little in the moments.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import block_after, prefetch_share, transpose_block
from ...._kernels.elementary import log
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block
from ...gaussian.kernels.density import Gaussians, log_joint
from ...gaussian.kernels.gaussian_pass import (
    GaussianScratch,
    has_thin,
    ready_to_pick,
    rows_a_block,
    sum_shares,
    take_scratch,
)
from ...gaussian.kernels.moments import Moments
from ...kernels.posteriors import Outputs, normalize


class Students(NamedTuple):
    """log(weight * density) = offsets[c] - (dofs[c] + d) / 2 * log(stretch), where the stretch is
    1 + squared distance / dofs[c]. The offsets of the `gaussians` are 0."""

    gaussians: Gaussians
    offsets: Vector
    dofs: Doubles
    d: int


class StudentScratch(NamedTuple):
    """For each component and row of a block: the stretch, and its log."""

    stretches: Matrix
    logs: Matrix


@inline
def _log_joint(students: Students, c: int, size: int, scratch: GaussianScratch, own: StudentScratch) -> None:
    values, dof = scratch.posteriors.values[c], students.dofs[c]
    power = (dof + students.d) / 2
    log_joint(students.gaussians, c, -math.inf, scratch.block, size, scratch.density, values)
    for i in range(0, size, WIDE):
        stretch = minimum(fma(load_wide(values, i), -2 / dof, 1.0), 1e37 if SINGLE else 1e300)
        log_stretch = log(stretch)
        store(own.stretches[c], i, stretch)
        store(own.logs[c], i, log_stretch)
        store(values, i, fnma(log_stretch, power, students.offsets[c]))


@inline
def _weigh_by_trust(
    most_trust: float, c: int, size: int, shares: Vector, own: StudentScratch, sums: Doubles
) -> None:
    count = logs = splat_wide(0.0)
    for i in range(0, size, WIDE):
        share = load_wide(shares, i)
        count, logs = count + share, fma(share, load_wide(own.logs[c], i), logs)
        store(shares, i, share * most_trust / load_wide(own.stretches[c], i))
    sums[0] += total(count)
    sums[1] += total(logs)


@kernel_with_room
def student_pass(
    room: Indices,
    X: Matrix,
    weights: Doubles | None,
    students: Students,
    cutoffs: Vector,
    moments: Moments | None,
    sums: DoubleMatrix | None,
    outputs: Outputs,
) -> float:
    """The E-step. Returns the log-likelihood.

    Any `moments` are weighted by trust. `sums` (k, 2) then takes plain weights and logs of stretches.
    """
    k, d, log_likelihood = len(students.dofs), X.shape[1], 0.0
    lanes = rows_a_block(len(X), k, d)
    open_room(room)
    scratch = take_scratch(
        room, lanes, d, cutoffs, has_thin(moments), moments is not None, students.gaussians.diagonal
    )
    own = StudentScratch(take_block(room, k, lanes), take_block(room, k, lanes))
    if is_short(room):
        return 0.0
    for first in range(0, len(X), lanes):
        size = min(lanes, len(X) - first)
        transpose_block(X[first : first + size], scratch.block)
        for c in range(k):
            prefetch_share(block_after(X, first, lanes), c, k)
            _log_joint(students, c, size, scratch, own)
        log_likelihood += normalize(scratch.posteriors, weights, first, size, outputs)
        if moments is not None and sums is not None:
            rows = ready_to_pick(X[first : first + size], k, scratch.rows)
            for c in range(k):
                shares = scratch.posteriors.values[c]
                _weigh_by_trust(1 + students.d / students.dofs[c], c, size, shares, own, sums[c])
                sum_shares(moments, c, rows, scratch)
    return log_likelihood
