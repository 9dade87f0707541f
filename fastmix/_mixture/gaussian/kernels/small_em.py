"""Whole iterations of Gaussian EM, for so few rows that a call from Python costs more than one."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_vector
from ...kernels.posteriors import Outputs
from ...kernels.stopping import Stopping, has_settled
from .cholesky import whiten_floored
from .constraints import (
    COLD_SWEEPS,
    WARM_SWEEPS,
    Constraint,
    Workspace,
    constrain,
    has_shared_axes,
    remember_axes,
)
from .density import LOG_2_PI, Gaussians
from .gaussian_pass import gaussian_blocks, rows_a_block, take_scratch
from .moments import Moments, center_moments

# A component with less than this share of the weight has no rows left to be estimated from.
EMPTY_SHARE = 1e-30


class Pooling(NamedTuple):
    """Whether all components share a covariance, and whether all columns share a variance."""

    components: bool
    columns: bool


class Floor(NamedTuple):
    """`added` goes on every variance. Then `least` and `noise` apply, as in `whiten_floored`."""

    added: float
    least: Doubles
    noise: float


class SmallProblem(NamedTuple):
    """What stays the same through a fit. The `constraint` applies if there is a `workspace`."""

    X: Matrix
    weights: Doubles | None
    pooling: Pooling
    floor: Floor
    constraint: Constraint
    workspace: Workspace | None


class EMState(NamedTuple):
    """A model's `weights` and `covariances`, the `means` and `scatter` of its E-step, and scratch.

    Each covariance and scatter is a matrix, or if the model is diagonal just one row. Pooled
    components have only the first covariance.
    """

    weights: Doubles
    covariances: Stack
    means: DoubleMatrix
    scatter: DoubleStack
    work: Matrix
    raised: Flags


# Writes the covariances into the state, and returns what is still to be added to their variances.
Estimate = Callable[[Doubles, float, SmallProblem, bool, EMState, Gaussians], float]


@inline
def _estimate(counts: Doubles, mass: float, pooling: Pooling, state: EMState, c: int) -> None:
    """The likeliest covariance of component c."""
    covariance = state.covariances[c]
    for a in range(len(covariance)):
        for b in range(covariance.shape[1]):
            covariance[a, b] = 0.0 if pooling.components else state.scatter[c, a, b] / counts[c]
            for other in range(len(counts) if pooling.components else 0):
                covariance[a, b] += state.scatter[other, a, b] / mass
    if pooling.columns:
        variances, mean = covariance[0], 0.0
        for j in range(len(variances)):
            mean += variances[j] / len(variances)
        for j in range(len(variances)):
            variances[j] = mean


@helper
def _factor(floor: Floor, added: float, state: EMState, gaussians: Gaussians, c: int) -> float:
    """Floor and whiten the covariance of component c, and return its log determinant."""
    covariance, whitening = state.covariances[c], gaussians.whitenings[c]
    if not gaussians.diagonal:
        for j in range(len(covariance)):
            covariance[j, j] += added
        return whiten_floored(covariance, floor.least, floor.noise, state.work, whitening, state.raised)
    log_determinant = 0.0
    for j in range(covariance.shape[1]):
        covariance[0, j] = max(covariance[0, j] + added, floor.least[j])
        whitening[0, j] = 1 / sqrt(covariance[0, j])
        log_determinant += math.log(covariance[0, j])
    return log_determinant


@inline
def _copy(source: Matrix | DoubleMatrix, target: Matrix) -> None:
    for a in range(len(source)):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@inline
def _clear(sums: DoubleMatrix, rows: int) -> None:
    for a in range(rows):
        for b in range(sums.shape[1]):
            sums[a, b] = 0.0


@inline
def _estimate_freely(
    counts: Doubles, mass: float, problem: SmallProblem, has_model: bool, state: EMState, gaussians: Gaussians
) -> float:
    for c in range(1 if problem.pooling.components else len(counts)):
        _estimate(counts, mass, problem.pooling, state, c)
    return problem.floor.added


@inline
def _estimate_constrained(
    counts: Doubles, mass: float, problem: SmallProblem, has_model: bool, state: EMState, gaussians: Gaussians
) -> float:
    is_warm = has_model and has_shared_axes(problem.constraint)
    if problem.workspace is not None:
        if is_warm:
            remember_axes(state.covariances, problem.workspace)
        added = _estimate_freely(counts, mass, problem, has_model, state, gaussians)
        for c in range(len(counts)):
            _factor(problem.floor, added, state, gaussians, c)
        sweeps = WARM_SWEEPS if is_warm else COLD_SWEEPS
        constrain(problem.constraint, counts, state.covariances, is_warm, sweeps, problem.workspace)
    return 0.0


@inline
def _maximize(
    counts: Doubles,
    problem: SmallProblem,
    has_model: bool,
    state: EMState,
    gaussians: Gaussians,
    estimate: Estimate,
) -> bool:
    """The M-step, into `state` and `gaussians`. Returns False, with nothing done, if a component is empty."""
    mass, fewest = 0.0, math.inf
    for c in range(len(counts)):
        mass, fewest = mass + counts[c], min(fewest, counts[c])
    if not fewest > EMPTY_SHARE * mass:
        return False
    _copy(state.means, gaussians.means)
    added, log_determinant = estimate(counts, mass, problem, has_model, state, gaussians), 0.0
    for c in range(len(counts)):
        if problem.pooling.components and c > 0:
            _copy(gaussians.whitenings[0], gaussians.whitenings[c])
        else:
            log_determinant = _factor(problem.floor, added, state, gaussians, c)
        state.weights[c] = counts[c] / mass
        normalizer = (log_determinant + state.means.shape[1] * LOG_2_PI) / 2
        gaussians.offsets[c] = math.log(state.weights[c]) - normalizer
    return True


@inline
def _iterate(
    room: Indices,
    problem: SmallProblem,
    stopping: Stopping,
    gaussians: Gaussians,
    moments: Moments,
    state: EMState,
    outputs: Outputs,
    history: Doubles,
    known: int,
    has_model: bool,
    estimate: Estimate,
) -> tuple[int, bool]:
    """Go on from the statistics in `moments.counts` and `state`, until `history` is full. If it
    `has_model`, `state` also holds the covariances that gave them.

    Its first `known` values are given, as total log-likelihoods in the problem's weights. Returns
    how many it then has, and whether they have settled. Stops short of an update with an empty component.
    """
    k, d = len(state.weights), problem.X.shape[1]
    open_room(room)
    lanes = rows_a_block(len(problem.X), k, d)
    scratch = take_scratch(room, lanes, d, take_vector(room, k), False, True, moments.diagonal)
    if is_short(room):
        return known, False
    for step in range(known, len(history)):
        if not _maximize(moments.counts, problem, has_model or step > known, state, gaussians, estimate):
            return step, False
        for c in range(len(state.weights)):
            scratch.posteriors.cutoffs[c] = math.log(state.weights[c] * EPSILON / 2)
        # A second pass sums about the new means, if they moved so far that digits cancelled.
        for _ in range(2):
            _copy(state.means, moments.pivots)
            _clear(moments.first, len(moments.first))
            for c in range(len(state.weights)):
                moments.counts[c] = 0.0
                _clear(moments.second[c], state.scatter.shape[1])
            history[step] = gaussian_blocks(
                problem.X,
                problem.weights,
                None,
                None,
                gaussians,
                moments,
                outputs,
                scratch,
            )
            if not center_moments(moments, state.means, state.scatter):
                break
        if has_settled(history[: step + 1], stopping):
            return step + 1, True
    return len(history), False


# Two kernels, so that a plain fit does not wait for the constraints to be compiled.
@float64_kernel_with_room
def iterate(
    room: Indices,
    problem: SmallProblem,
    stopping: Stopping,
    gaussians: Gaussians,
    moments: Moments,
    state: EMState,
    outputs: Outputs,
    history: Doubles,
    known: int,
    has_model: bool,
) -> tuple[int, bool]:
    return _iterate(
        room,
        problem,
        stopping,
        gaussians,
        moments,
        state,
        outputs,
        history,
        known,
        has_model,
        _estimate_freely,
    )


@float64_kernel_with_room
def iterate_constrained(
    room: Indices,
    problem: SmallProblem,
    stopping: Stopping,
    gaussians: Gaussians,
    moments: Moments,
    state: EMState,
    outputs: Outputs,
    history: Doubles,
    known: int,
    has_model: bool,
) -> tuple[int, bool]:
    return _iterate(
        room,
        problem,
        stopping,
        gaussians,
        moments,
        state,
        outputs,
        history,
        known,
        has_model,
        _estimate_constrained,
    )
