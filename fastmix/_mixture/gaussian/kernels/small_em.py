"""Whole iterations of Gaussian EM, for so few rows that a call from Python costs more than one."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...._kernels.blocks import copy_cells
from ...._kernels.language import *
from ...._kernels.room import (
    is_short,
    open_room,
    take_double_matrix,
    take_double_stack,
    take_doubles,
    take_matrix,
    take_vector,
)
from ...kernels.momentum import AFTER_A_FALL, FIRST_RUN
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
from .gaussian_pass import GaussianScratch, gaussian_blocks, rows_a_block, take_scratch
from .moments import MeanMoments, Moments, begin_about, center_moments, take_moments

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


class SmallModel(NamedTuple):
    """Each covariance is a matrix, or if the `gaussians` are diagonal just one row. Pooled components have
    only the first. The floor has `raised` these of the columns, in each component in turn."""

    weights: Doubles
    covariances: Stack
    gaussians: Gaussians
    log_determinants: Doubles
    raised: Flags


class Ascent(NamedTuple):
    """The total log-likelihoods of a climb, of which so many are `known` and the rest are to be filled in.

    It `has_model` unless it begins with statistics alone.
    """

    history: Doubles
    known: int
    has_model: bool
    stopping: Stopping
    momentum: bool


# Writes the covariances into the model, and returns what is still to be added to their variances. It is told
# the whole weight, and whether there are covariances to go on from; the matrix is scratch.
Estimate = Callable[[MeanMoments, float, SmallProblem, bool, SmallModel, Matrix], float]


@inline
def _estimate(stats: MeanMoments, mass: float, pooling: Pooling, covariance: Matrix, c: int) -> None:
    """The likeliest covariance of component c."""
    for a in range(len(covariance)):
        for b in range(covariance.shape[1]):
            covariance[a, b] = 0.0 if pooling.components else stats.scatter[c, a, b] / stats.counts[c]
            for other in range(len(stats.counts) if pooling.components else 0):
                covariance[a, b] += stats.scatter[other, a, b] / mass
    if pooling.columns:
        variances, mean = covariance[0], 0.0
        for j in range(len(variances)):
            mean += variances[j] / len(variances)
        for j in range(len(variances)):
            variances[j] = mean


@helper
def _factor(floor: Floor, added: float, model: SmallModel, work: Matrix, c: int) -> float:
    """Floor and whiten the covariance of component c, and return its log determinant."""
    covariance, whitening = model.covariances[c], model.gaussians.whitenings[c]
    if not model.gaussians.diagonal:
        for j in range(len(covariance)):
            covariance[j, j] += added
        raised = model.raised[c * len(covariance) :]
        return whiten_floored(covariance, floor.least, floor.noise, work, whitening, raised)
    log_determinant = 0.0
    for j in range(covariance.shape[1]):
        covariance[0, j] = max(covariance[0, j] + added, floor.least[j])
        whitening[0, j] = 1 / sqrt(covariance[0, j])
        log_determinant += math.log(covariance[0, j])
    return log_determinant


@inline
def _estimate_freely(
    stats: MeanMoments, mass: float, problem: SmallProblem, has_model: bool, model: SmallModel, work: Matrix
) -> float:
    for c in range(1 if problem.pooling.components else len(stats.counts)):
        _estimate(stats, mass, problem.pooling, model.covariances[c], c)
    return problem.floor.added


@inline
def _estimate_constrained(
    stats: MeanMoments, mass: float, problem: SmallProblem, has_model: bool, model: SmallModel, work: Matrix
) -> float:
    is_warm = has_model and has_shared_axes(problem.constraint)
    if problem.workspace is not None:
        if is_warm:
            remember_axes(model.covariances, problem.workspace)
        added = _estimate_freely(stats, mass, problem, has_model, model, work)
        for c in range(len(stats.counts)):
            _factor(problem.floor, added, model, work, c)
        sweeps = WARM_SWEEPS if is_warm else COLD_SWEEPS
        constrain(problem.constraint, stats.counts, model.covariances, is_warm, sweeps, problem.workspace)
    return 0.0


@inline
def _mass_of(counts: Doubles) -> float:
    """Or 0 if a component is empty."""
    mass, fewest = 0.0, math.inf
    for c in range(len(counts)):
        mass, fewest = mass + counts[c], min(fewest, counts[c])
    return mass if fewest > EMPTY_SHARE * mass else 0.0


@helper
def _maximize(
    stats: MeanMoments,
    problem: SmallProblem,
    has_model: bool,
    model: SmallModel,
    work: Matrix,
    estimate: Estimate,
) -> bool:
    """The M-step. Returns whether every component has kept most of its former volume."""
    mass, gaussians, d = _mass_of(stats.counts), model.gaussians, stats.means.shape[1]
    copy_cells(stats.means, gaussians.means)
    added, log_determinant, is_mild = estimate(stats, mass, problem, has_model, model, work), 0.0, True
    for c in range(len(stats.counts)):
        if problem.pooling.components and c > 0:
            copy_cells(gaussians.whitenings[0], gaussians.whitenings[c])
        else:
            log_determinant = _factor(problem.floor, added, model, work, c)
        is_mild = is_mild and log_determinant > model.log_determinants[c] - d
        model.weights[c], model.log_determinants[c] = stats.counts[c] / mass, log_determinant
        gaussians.offsets[c] = math.log(model.weights[c]) - (log_determinant + d * LOG_2_PI) / 2
    return is_mild


@helper
def _expect(
    problem: SmallProblem,
    model: SmallModel,
    moments: Moments,
    scratch: GaussianScratch,
    stats: MeanMoments,
    outputs: Outputs,
) -> float:
    log_likelihood = 0.0
    for c in range(len(model.weights)):
        scratch.posteriors.cutoffs[c] = math.log(model.weights[c] * EPSILON / 2)
    copy_cells(model.gaussians.means, stats.means)
    # A second pass sums about the new means, if they moved so far that digits cancelled.
    for _ in range(2):
        begin_about(stats.means, moments)
        log_likelihood = gaussian_blocks(
            problem.X, problem.weights, None, None, model.gaussians, moments, outputs, scratch
        )
        if not center_moments(moments, stats.means, stats.scatter):
            break
    for c in range(len(model.weights)):
        stats.counts[c] = moments.counts[c]
    return log_likelihood


@helper
def _push_on(stats: MeanMoments, earlier: MeanMoments, share: float) -> bool:
    """Add this share of their change since the `earlier` ones, which then become the statistics as they were.

    Returns whether every component has kept most of its weight.
    """
    is_mild = True
    for c in range(len(stats.counts)):
        count, before = stats.counts[c], earlier.counts[c]
        stats.counts[c], earlier.counts[c] = count + share * (count - before), count
        is_mild = is_mild and stats.counts[c] > count / 2
        for j in range(stats.means.shape[1]):
            mean = stats.means[c, j]
            stats.means[c, j], earlier.means[c, j] = mean + share * (mean - earlier.means[c, j]), mean
        # It is the covariances that are extrapolated.
        more, less = (1 + share) * stats.counts[c] / count, share * stats.counts[c] / max(before, TINY)
        for a in range(stats.scatter.shape[1]):
            own, old = stats.scatter[c, a], earlier.scatter[c, a]
            for b in range(len(own)):
                own[b], old[b] = more * own[b] - less * old[b], own[b]
    return is_mild


@inline
def _iterate(
    room: Indices,
    problem: SmallProblem,
    ascent: Ascent,
    model: SmallModel,
    stats: MeanMoments,
    outputs: Outputs,
    estimate: Estimate,
) -> tuple[int, int, bool]:
    """Go on from the `stats`, which any model gave, until the history is full.

    Returns how much of it is then known, the passes made, and whether it has settled. Stops short of an
    update with an empty component.
    """
    k, height, d = len(stats.counts), stats.scatter.shape[1], problem.X.shape[1]
    history, diagonal = ascent.history, model.gaussians.diagonal
    open_room(room)
    scratch = take_scratch(
        room, rows_a_block(len(problem.X), k, d), d, take_vector(room, k), False, True, diagonal
    )
    moments = take_moments(room, k, d, diagonal)
    work = take_matrix(room, height, height)
    earlier = MeanMoments(
        take_doubles(room, k), take_double_matrix(room, k, d), take_double_stack(room, k, height, d)
    )
    if is_short(room):
        return ascent.known, 0, False
    run, passes = 0.0, 0
    for step in range(ascent.known, len(history)):
        if _mass_of(stats.counts) == 0:
            return step, passes, False
        has_model, share = ascent.has_model or step > ascent.known, run / (run + FIRST_RUN)
        may_leap, has_leapt = _push_on(stats, earlier, share) and share > 0, False
        if may_leap and _maximize(stats, problem, has_model, model, work, estimate):
            history[step], passes = _expect(problem, model, moments, scratch, stats, outputs), passes + 1
            has_leapt = history[step] >= history[step - 1]
        if not has_leapt:
            _maximize(earlier, problem, has_model, model, work, estimate)
            history[step], passes = _expect(problem, model, moments, scratch, stats, outputs), passes + 1
        if ascent.momentum:
            run = (run if has_leapt else run * AFTER_A_FALL) + 1
        if has_settled(history[: step + 1], ascent.stopping):
            return step + 1, passes, True
    return len(history), passes, False


# Two kernels, so that a plain fit does not wait for the constraints to be compiled.
@float64_kernel_with_room
def iterate(
    room: Indices,
    problem: SmallProblem,
    ascent: Ascent,
    model: SmallModel,
    stats: MeanMoments,
    outputs: Outputs,
) -> tuple[int, int, bool]:
    return _iterate(room, problem, ascent, model, stats, outputs, _estimate_freely)


@float64_kernel_with_room
def iterate_constrained(
    room: Indices,
    problem: SmallProblem,
    ascent: Ascent,
    model: SmallModel,
    stats: MeanMoments,
    outputs: Outputs,
) -> tuple[int, int, bool]:
    return _iterate(room, problem, ascent, model, stats, outputs, _estimate_constrained)


@float64_kernel_with_room
def iterate_each(
    room: Indices,
    tables: Stack,
    weights: DoubleMatrix | None,
    problem: SmallProblem,
    ascent: Ascent,
    models: SmallModel,
    stats: MeanMoments,
    labels: LabelMatrix,
    tops: Doubles,
) -> None:
    """Many unconstrained climbs from statistics. Their components are in turn in `models` and `stats`.

    They are shared out evenly among the `tables`, and each has a row of any `weights`. `tops` gets the
    log-likelihood of each that settles.
    """
    k, d = len(stats.counts) // len(tops), tables.shape[2]
    for i in range(len(tops)):
        a, b, all_gaussians = i * k, (i + 1) * k, models.gaussians
        X = tables[i * len(tables) // len(tops)]
        own = SmallProblem(X, tops[:0], problem.pooling, problem.floor, problem.constraint, problem.workspace)
        if weights is not None:
            own = SmallProblem(
                X, weights[i], problem.pooling, problem.floor, problem.constraint, problem.workspace
            )
        gaussians = Gaussians(
            all_gaussians.means[a:b],
            all_gaussians.whitenings[a:b],
            all_gaussians.offsets[a:b],
            all_gaussians.diagonal,
        )
        model = SmallModel(
            models.weights[a:b],
            models.covariances[a:b],
            gaussians,
            models.log_determinants[a:b],
            models.raised[a * d :],
        )
        sums = MeanMoments(stats.counts[a:b], stats.means[a:b], stats.scatter[a:b])
        known, _, is_settled = _iterate(room, own, ascent, model, sums, Outputs(labels[i]), _estimate_freely)
        if is_short(room):
            return
        if is_settled:
            tops[i] = ascent.history[known - 1]
