"""The M-step of covariances that are equal in some of their volume, shape and orientation.

It starts from each component's own likeliest covariance, which must be invertible, and replaces it.

G. Celeux and G. Govaert, "Gaussian parsimonious clustering models", Pattern Recognition, 1995. Axes
that all components share are turned a pair at a time, as in B. Flury and W. Gautschi, "An algorithm for
simultaneous orthogonal transformation of several positive definite symmetric matrices to nearly diagonal
form", 1986.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import copy_row
from ...._kernels.language import *
from .axes import combine_rows, dot_rows, from_axes, principal_axes, rotate_rows
from .cholesky import whiten_floored

# Orientations: along the columns, one for all components, or one for each.
UPRIGHT, EQUAL, VARIABLE = range(3)

# Volumes and a shared shape are found in turn, until no volume moves by this share.
_VOLUME_TOLERANCE, _MOST_TURNS = 1e-9, 500
# Shared axes are turned until a sweep gains less than this for each row. If they come from the last
# M-step, a few sweeps do, since the next will go on from there.
_AXES_TOLERANCE, COLD_SWEEPS, WARM_SWEEPS = 1e-13, 200, 4


class Constraint(NamedTuple):
    equal_volumes: bool
    equal_shapes: bool
    orientation: int


class Workspace(NamedTuple):
    """Per component: `volumes`, and `variances` (k, d) along the axes in force. Along shared `axes`,
    `turned` (d, d, k) has the covariances and `pulls` (d, k) count over variance, each with components side
    by side and padded with zeros. The rest is scratch, whose matrices an upright constraint lacks."""

    volumes: Vector
    variances: Matrix
    shape: Vector
    shares: Doubles
    axes: Matrix
    turned: Stack
    pulls: Matrix
    whitenings: Stack
    pooled: Matrix
    spare: Matrix
    least: Doubles
    raised: Flags


@inline
def has_shared_axes(constraint: Constraint) -> bool:
    """Whether they must be found apart from the shapes."""
    return constraint.orientation == EQUAL and not constraint.equal_shapes


@inline
def _sum(values: Doubles) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@inline
def _mean_log(values: Vector) -> float:
    result = 0.0
    for j in range(len(values)):
        result += math.log(values[j])
    return result / len(values)


@helper
def _volume_and_whitening(matrix: Matrix, whitening: Matrix, work: Workspace) -> float:
    return math.exp(
        whiten_floored(matrix, work.least, 1e-15, work.spare, whitening, work.raised) / len(matrix)
    )


@inline
def _mean_volume(counts: Doubles, volumes: Vector) -> float:
    result = 0.0
    for c in range(len(counts)):
        result += counts[c] * volumes[c]
    return result / _sum(counts)


@inline
def _move_volume(volumes: Vector, c: int, volume: float) -> float:
    """Returns the share by which it moved."""
    change, volumes[c] = abs(volume / volumes[c] - 1), volume
    return change


@inline
def _share_shape(equal_volumes: bool, counts: Doubles, work: Workspace) -> None:
    variances, k, d, mass = work.variances, len(counts), len(work.shape), _sum(counts)
    for _ in range(_MOST_TURNS):
        for j in range(d):
            work.shape[j] = 0.0
            for c in range(k):
                work.shape[j] += counts[c] / mass * (variances[c, j] / work.volumes[c])
        change = 0.0
        for c in range(0 if equal_volumes else k):
            volume = 0.0
            for j in range(d):
                volume += variances[c, j] / work.shape[j] / d
            change = max(change, _move_volume(work.volumes, c, volume))
        if change < _VOLUME_TOLERANCE:
            break
    for c in range(k):
        for j in range(d):
            variances[c, j] = work.volumes[c] * work.shape[j]


@helper
def _constrain_variances(constraint: Constraint, counts: Doubles, work: Workspace) -> None:
    """The M-step where the axes are given."""
    is_pooled = constraint.equal_volumes and constraint.equal_shapes
    for c in range(len(counts)):
        work.volumes[c] = 1.0 if is_pooled else math.exp(_mean_log(work.variances[c]))
    if constraint.equal_shapes:
        _share_shape(constraint.equal_volumes, counts, work)
    elif constraint.equal_volumes:
        volume = _mean_volume(counts, work.volumes)
        for c in range(len(counts)):
            for j in range(len(work.shape)):
                work.variances[c, j] *= volume / work.volumes[c]


@inline
def _scale(source: Matrix, factor: float, target: Matrix) -> None:
    for a in range(len(source)):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b] * factor


@helper
def _pool(counts: Doubles, covariances: Stack, work: Workspace) -> None:
    """The mean of the covariances over their volumes, and its whitening in `axes`."""
    mass = _sum(counts)
    for a in range(len(work.pooled)):
        for b in range(a + 1):
            mean = 0.0
            for c in range(len(counts)):
                mean += counts[c] / mass * (covariances[c, a, b] / work.volumes[c])
            work.pooled[a, b] = work.pooled[b, a] = mean
    _volume_and_whitening(work.pooled, work.axes, work)


@inline
def _make_proportional(counts: Doubles, covariances: Stack, work: Workspace) -> None:
    d = len(work.pooled)
    for _ in range(_MOST_TURNS):
        _pool(counts, covariances, work)
        change = 0.0
        for c in range(len(counts)):
            volume = 0.0
            for r in range(d):
                combine_rows(work.axes[r], covariances[c][: r + 1], work.shape[: r + 1])
                volume += dot_rows(work.shape[: r + 1], work.axes[r]) / d
            change = max(change, _move_volume(work.volumes, c, volume))
        if change < _VOLUME_TOLERANCE:
            break
    for c in range(len(counts)):
        _scale(work.pooled, work.volumes[c], covariances[c])


@helper
def _turn_to(axes: Matrix, covariances: Stack, work: Workspace) -> None:
    for c in range(len(covariances)):
        for p in range(len(axes)):
            combine_rows(axes[p], covariances[c], work.shape)
            for q in range(p + 1):
                work.turned[p, q, c] = work.turned[q, p, c] = dot_rows(work.shape, axes[q])


@helper
def _cost_of_axes(constraint: Constraint, counts: Doubles, covariances: Stack, work: Workspace) -> float:
    """Fit the variances along the axes of `turned`, and return the mean log determinant over d."""
    for c in range(len(counts)):
        for j in range(len(work.shape)):
            terms = 0.0  # Turning may have cancelled all but their rounding.
            for a in range(len(work.shape)):
                terms += work.axes[j, a] * work.axes[j, a] * covariances[c, a, a]
            work.variances[c, j] = max(work.turned[j, j, c], EPSILON * terms)
    _constrain_variances(constraint, counts, work)
    cost = 0.0
    for c in range(len(counts)):
        cost += counts[c] * _mean_log(work.variances[c])
        for j in range(len(work.shape)):
            work.pulls[j, c] = counts[c] / work.variances[c, j]
    return cost / _sum(counts)


@inline
def _turn_pair(p: int, q: int, work: Workspace) -> None:
    """By the angle t that is best for the variances as they are: it lowers a cos 2t + b sin 2t."""
    turned, along, across = work.turned, splat(0.0), splat(0.0)
    for c in range(0, turned.shape[2], LANES):
        pull = load(work.pulls[p], c) - load(work.pulls[q], c)
        along = fma(pull, (load(turned[p, p], c) - load(turned[q, q], c)) * 0.5, along)
        across = fma(pull, load(turned[p, q], c), across)
    a, b = total(along), total(across)
    length = sqrt(a * a + b * b)
    if not 0 < length < math.inf:
        return
    larger = sqrt((1 + abs(a) / length) / 2)
    smaller = -b / length / (2 * larger)
    cosine, sine = larger if a <= 0 else smaller, smaller if a <= 0 else larger
    rotate_rows(work.axes[p], work.axes[q], cosine, sine)
    for j in range(len(turned)):
        rotate_rows(turned[p, j], turned[q, j], cosine, sine)
    for j in range(len(turned)):
        rotate_rows(turned[j, p], turned[j, q], cosine, sine)


@inline
def _find_first_axes(counts: Doubles, covariances: Stack, work: Workspace) -> None:
    for c in range(len(counts)):
        work.volumes[c] = 1.0
    _pool(counts, covariances, work)
    principal_axes(work.axes, work.shape)


@inline
def _share_axes(
    constraint: Constraint, counts: Doubles, covariances: Stack, is_warm: bool, sweeps: int, work: Workspace
) -> bool:
    if not is_warm:
        _find_first_axes(counts, covariances, work)
    _turn_to(work.axes, covariances, work)
    cost, is_settled = _cost_of_axes(constraint, counts, covariances, work), False
    for _ in range(sweeps):
        for p in range(len(work.axes)):
            for q in range(p):
                _turn_pair(p, q, work)
        before, cost = cost, _cost_of_axes(constraint, counts, covariances, work)
        is_settled = not before - cost > _AXES_TOLERANCE
        if is_settled:
            break
    for c in range(len(counts)):
        from_axes(work.axes, work.variances[c], work.shape, covariances[c])
    return is_settled


@inline
def _share_all_but_axes(constraint: Constraint, counts: Doubles, covariances: Stack, work: Workspace) -> None:
    for c in range(len(counts)):
        principal_axes(work.whitenings[c], work.variances[c])
    _constrain_variances(constraint, counts, work)
    for c in range(len(counts)):
        from_axes(work.whitenings[c], work.variances[c], work.shape, covariances[c])


@helper
def constrain(
    constraint: Constraint, counts: Doubles, covariances: Stack, is_warm: bool, sweeps: int, work: Workspace
) -> bool:
    """An upright covariance is one row, of its variances. If it `is_warm`, the axes have been remembered.

    It returns False if shared axes were still turning after so many `sweeps`.
    """
    k = len(counts)
    if constraint.orientation == UPRIGHT:
        for c in range(k):
            copy_row(covariances[c, 0], work.variances[c])
        _constrain_variances(constraint, counts, work)
        for c in range(k):
            copy_row(work.variances[c], covariances[c, 0])
        return True
    if has_shared_axes(constraint):
        return _share_axes(constraint, counts, covariances, is_warm, sweeps, work)
    for c in range(k):
        work.volumes[c] = _volume_and_whitening(covariances[c], work.whitenings[c], work)
    if constraint.orientation == EQUAL:
        _make_proportional(counts, covariances, work)
    elif constraint.equal_shapes:
        _share_all_but_axes(constraint, counts, covariances, work)
    else:
        volume = _mean_volume(counts, work.volumes)
        for c in range(k):
            _scale(covariances[c], volume / work.volumes[c], covariances[c])
    return True


@helper
def remember_axes(covariances: Stack, work: Workspace) -> None:
    """Those that the last M-step's covariances share, for the next to go on from.

    A sum of them with unrelated `shares` has the same axes, and no two of equal variance.
    """
    for c in range(len(covariances)):
        work.volumes[c] = _volume_and_whitening(covariances[c], work.whitenings[c], work)
    _pool(work.shares, covariances, work)
    principal_axes(work.axes, work.shape)


@float64_kernel
def take_axes_from(covariances: Stack, work: Workspace) -> None:
    remember_axes(covariances, work)


@float64_kernel
def constrain_covariances(
    constraint: Constraint, counts: Doubles, covariances: Stack, is_warm: bool, sweeps: int, work: Workspace
) -> bool:
    return constrain(constraint, counts, covariances, is_warm, sweeps, work)
