"""Run the M-step of covariances that are equal in volume, shape or orientation."""

import numpy as np

from ..._kernels.language import MAX_LANES
from ..._runtime.buffers import Array, aligned_zeros, round_up
from .kernels.constraints import (
    COLD_SWEEPS,
    EQUAL,
    UPRIGHT,
    WARM_SWEEPS,
    Constraint,
    Workspace,
    constrain_covariances,
    take_axes_from,
)

# The sweeps of one call times the cube of the columns: a few hundredths of a second, so that Ctrl-C works.
_WORK_A_CALL = 10**7


def constrained(
    constraint: Constraint, counts: Array, free: Array, least: Array, previous: Array | None
) -> Array:
    """The likeliest covariances, given each component's `free` one and its weight.

    Shared axes have local optima, so they start from those of any `previous` covariances, and can only
    gain. A column in which no component rises above the `least` variance would make every volume 0, so it
    is left as it is.
    """
    variances = free if free.ndim == 2 else free.diagonal(axis1=1, axis2=2)
    varied = np.flatnonzero((variances > 2 * least).any(axis=0))
    result = free.copy()
    if len(varied):
        block = np.ix_(np.arange(len(free)), *[varied] * (free.ndim - 1)) if len(varied) < len(least) else ...
        earlier = None if previous is None else previous[block]
        result[block] = _in_calls(constraint, counts, result[block], earlier)
    return result


def _in_calls(constraint: Constraint, counts: Array, free: Array, previous: Array | None) -> Array:
    (k, d), is_warm = free.shape[:2], False
    work = new_workspace(constraint, k, d)
    if previous is not None and constraint.orientation == EQUAL and not constraint.equal_shapes:
        take_axes_from(previous.copy(), work)
        is_warm = True
    sweeps = WARM_SWEEPS if is_warm else COLD_SWEEPS
    at_a_time = min(max(_WORK_A_CALL // d**3, 1), sweeps)
    for done in range(0, sweeps, at_a_time):
        stack = free.copy()
        if constrain_covariances(
            constraint, counts, stack.reshape(k, -1, d), is_warm or done > 0, at_a_time, work
        ):
            break
    return stack


def new_workspace(constraint: Constraint, k: int, d: int) -> Workspace:
    side = 0 if constraint.orientation == UPRIGHT else d
    # A vector has at most half as many lanes in float64.
    lanes = round_up(k, MAX_LANES // 2) if constraint.orientation == EQUAL else 0
    axes, pooled, spare = np.empty((3, side, side))
    return Workspace(
        volumes=np.empty(k),
        variances=np.empty((k, d)),
        shape=np.empty(d),
        shares=np.sqrt(np.arange(k) + np.pi),
        axes=axes,
        turned=aligned_zeros((side, side, lanes)),
        pulls=aligned_zeros((side, lanes)),
        whitenings=np.empty((k, side, side)),
        pooled=pooled,
        spare=spare,
        least=np.full(d, 1e-300),
        raised=np.empty(d, bool),
    )
