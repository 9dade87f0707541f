"""The Gaussian passes on the user's own arrays. `fastmix.kernels` documents them."""

import math

from ...._kernels.blocks import copy_cells, round_up, transpose_block, transpose_into
from ...._kernels.guards import (
    BAD_ROWS,
    BAD_WEIGHTS,
    are_weights,
    are_within,
    can_be_squared,
    has_shape,
    largest_size,
)
from ...._kernels.language import *
from ...._kernels.room import (
    is_short,
    open_room,
    take_block,
    take_double_matrix,
    take_matrix,
    take_stack,
    take_vector,
)
from ...kernels.posteriors import Outputs
from .cholesky import whiten_matrix
from .density import LOG_2_PI, DensityScratch, Gaussians, log_joint
from .few_rows import lone_pass
from .gaussian_pass import gaussian_blocks, sum_and_center, take_scratch
from .moments import MeanMoments, take_moments

_MOST_ROWS_A_BLOCK = 128
_MISFIT_WHITENINGS = "whitenings must have shape (k, d, d) or (k, d)"
_BAD_MEANS = "means must be finite in the dtype of X"
_BAD_WHITENINGS = (
    "whitenings must be as whiten writes them: finite, lower triangular, with a positive diagonal"
)


@inline
def _lanes_for(n: int) -> int:
    return min(round_up(max(n, 1), WIDE), _MOST_ROWS_A_BLOCK)


@inline
def _has_one_each(matrices: Stack | DoubleStack, k: int, d: int) -> bool:
    """A matrix of order d for each component, or its diagonal as one row."""
    return (
        len(matrices) == k and matrices.shape[2] == d and (matrices.shape[1] == d or matrices.shape[1] == 1)
    )


@inline
def _is_symmetric(matrix: Matrix) -> bool:
    for a in range(len(matrix)):
        for b in range(a):
            if not abs(matrix[a, b] - matrix[b, a]) <= 1e-5 * sqrt(matrix[a, a]) * sqrt(matrix[b, b]):
                return False
    return True


@guarded_float64_kernel
def whiten(covariances: Stack, whitenings: Out[Stack], room: Indices) -> tuple[int, float]:
    k, rows, d = len(covariances), covariances.shape[1], covariances.shape[2]
    require(d > 0 and _has_one_each(covariances, k, d), "covariances must have shape (k, d, d) or (k, d)")
    require(
        _has_one_each(whitenings, k, d) and whitenings.shape[1] == rows,
        "whitenings must have the shape of covariances",
    )
    open_room(room)
    work = take_matrix(room, rows, d)
    if is_short(room):
        return room[0], 0.0
    for c in range(k):
        cells = flattened(covariances[c])
        if rows == 1:
            require(are_within(cells, TINY, 1e300), "variances must be positive and finite")
            for j in range(d):
                whitenings[c, 0, j] = 1 / sqrt(cells[j])
            continue
        for i in range(len(cells)):
            flattened(work)[i] = cells[i]
        is_definite = _is_symmetric(work) and abs(whiten_matrix(work, whitenings[c])) < math.inf
        require(is_definite, "covariances must be finite, symmetric and positive definite")
    return 0, 0.0


@inline
def _log_determinant(whitening: DoubleMatrix) -> float:
    """NaN if the cells just above the diagonal show that it is no whitening, but a covariance, say."""
    logs, product = 0.0, 1.0
    for j in range(whitening.shape[1]):
        product *= whitening[j if len(whitening) > 1 else 0, j]
        if not 1e-100 < product < 1e100:  # A log costs far more than a product.
            logs, product = logs + math.log(product), 1.0
        if j + 1 < len(whitening) and whitening[j, j + 1] != 0:
            return math.nan
    return logs + math.log(product)


@inline
def _take_gaussians(room: Indices, whitenings: DoubleStack) -> Gaussians:
    k, rows, d = len(whitenings), whitenings.shape[1], whitenings.shape[2]
    return Gaussians(
        means=take_matrix(room, k, d),
        whitenings=take_stack(room, k, rows, d) if SINGLE else as_stack(whitenings),
        offsets=take_vector(room, k),
        diagonal=rows < d,
    )


@inline
def _load_whitening(whitenings: DoubleStack, c: int, gaussians: Gaussians, checks_cells: bool) -> float:
    """Returns the log density at the mean, which is not finite if the whitening is unsound."""
    if SINGLE:
        copy_cells(whitenings[c], gaussians.whitenings[c])
    fault = 0.0 * largest_size(flattened(gaussians.whitenings[c])) if checks_cells else 0.0
    return _log_determinant(whitenings[c]) - whitenings.shape[2] * LOG_2_PI / 2 + fault


@guarded_kernel
def log_densities(
    X: Matrix, means: DoubleMatrix, whitenings: DoubleStack, out: Out[Matrix], room: Indices
) -> tuple[int, float]:
    n, d, k, lanes = len(X), X.shape[1], len(means), _lanes_for(len(X))
    require(d > 0 and k > 0 and has_shape(means, k, d), "means must have shape (k, d), for X (n, d)")
    require(_has_one_each(whitenings, k, d), _MISFIT_WHITENINGS)
    require(has_shape(out, n, k), "out must have shape (n, k)")
    open_room(room)
    gaussians = _take_gaussians(room, whitenings)
    block, values = take_block(room, d, lanes), take_block(room, k, lanes)
    scratch = DensityScratch(take_vector(room, d * WIDE), take_vector(room, lanes))
    if is_short(room):
        return room[0], 0.0
    copy_cells(means, gaussians.means)
    require(largest_size(flattened(gaussians.means)) < math.inf, _BAD_MEANS)
    for c in range(k):
        gaussians.offsets[c] = _load_whitening(whitenings, c, gaussians, True)
        require(abs(gaussians.offsets[c]) < math.inf, _BAD_WHITENINGS)
    for start in range(0, n, lanes):
        rows, table = X[start : min(start + lanes, n)], out[start : min(start + lanes, n)]
        require(can_be_squared(rows), BAD_ROWS)
        transpose_block(rows, block)
        for c in range(k):
            log_joint(gaussians, c, -math.inf, block, len(rows), scratch, values[c])
        transpose_into(values, 0, len(rows), table)
        require(
            largest_size(flattened(table)) < math.inf, "a row of X is so far out that its density overflows"
        )
    return 0, 0.0


@guarded_kernel
def responsibilities(
    X: Matrix,
    weights: Doubles,
    means: DoubleMatrix,
    whitenings: DoubleStack,
    resp: Out[Matrix],
    sample_weight: Doubles | None,
    room: Indices,
) -> tuple[int, float]:
    n, d, k = len(X), X.shape[1], len(weights)
    require(d > 0 and has_shape(means, k, d), "means must have shape (k, d), for k weights and X (n, d)")
    require(_has_one_each(whitenings, k, d), _MISFIT_WHITENINGS)
    require(has_shape(resp, n, k), "resp must have shape (n, k)")
    require(are_weights(sample_weight, n), BAD_WEIGHTS)
    open_room(room)
    gaussians = _take_gaussians(room, whitenings)
    scratch = take_scratch(room, _lanes_for(n), d, take_vector(room, k), False, False, False)
    if is_short(room):
        return room[0], 0.0
    copy_cells(means, gaussians.means)
    require(largest_size(flattened(gaussians.means)) < math.inf, _BAD_MEANS)
    mass, is_lone = 0.0, 0 < n <= LANES
    for c in range(k):
        # A long pass would quietly leave a component with a NaN out. A lone one notices by itself.
        peak = _load_whitening(whitenings, c, gaussians, not is_lone)
        require(abs(peak) < math.inf, _BAD_WHITENINGS)
        gaussians.offsets[c] = math.log(weights[c]) + peak
        mass += weights[c]
    require(
        are_within(weights, 0.0, 2.0) and abs(mass - 1) <= 1e-5, "weights must sum to 1, with none negative"
    )
    if is_lone:
        log_likelihood = lone_pass(X, sample_weight, gaussians, Outputs(table=resp), scratch)
    else:
        log_likelihood = gaussian_blocks(
            X, sample_weight, None, None, gaussians, None, Outputs(table=resp), scratch
        )
    require(
        abs(log_likelihood) < math.inf,
        "X or whitenings has NaN or infinity, or a row is so far out that its density overflows",
    )
    return 0, log_likelihood


@guarded_kernel
def sufficient_stats(
    X: Matrix,
    resp: Matrix,
    counts: Out[Doubles],
    sums: Out[DoubleMatrix],
    scatter: Out[DoubleStack],
    sample_weight: Doubles | None,
    room: Indices,
) -> tuple[int, float]:
    n, d, k = len(X), X.shape[1], resp.shape[1]
    require(d > 0 and k > 0 and len(resp) == n, "resp must have shape (n, k), for X (n, d)")
    require(len(counts) == k and has_shape(sums, k, d), "counts must have shape (k,), and sums (k, d)")
    require(_has_one_each(scatter, k, d), "scatter must have shape (k, d, d) or (k, d)")
    require(are_weights(sample_weight, n), BAD_WEIGHTS)
    diagonal = scatter.shape[1] < d
    open_room(room)
    moments = take_moments(room, k, d, diagonal)
    means = take_double_matrix(room, k, d)
    scratch = take_scratch(room, _lanes_for(n), d, take_vector(room, 1), False, True, diagonal)
    if is_short(room):
        return room[0], 0.0
    require(are_within(flattened(resp), 0.0, 1e15), "resp must be finite, and not negative")
    require(can_be_squared(X), BAD_ROWS)
    sum_and_center(X, sample_weight, resp, None, moments, scratch, MeanMoments(counts, means, scatter))
    for c in range(k):
        for j in range(d):
            sums[c, j] = means[c, j] * counts[c]
            require(
                scatter[c, 0 if diagonal else j, j] < math.inf, "the sums overflow; rescale X or its weights"
            )
    return 0, 0.0
