"""Run the M-step of covariances that are equal in volume, shape or orientation."""

import numpy as np

from ..._kernels.language import MAX_LANES
from ..._runtime.buffers import Array, aligned_zeros, round_up
from .kernels.constraints import EQUAL, UPRIGHT, Constraint, Workspace, constrain_covariances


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
        stack = np.ascontiguousarray(result[block])
        work = new_workspace(constraint, len(free), len(varied))
        earlier = None if previous is None or free.ndim == 2 else previous[block].copy()
        constrain_covariances(constraint, counts, stack.reshape(len(free), -1, len(varied)), earlier, work)
        result[block] = stack
    return result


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
