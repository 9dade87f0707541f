"""Solve or label each problem of a stack. Nothing passes from one problem to the next."""

from typing import NamedTuple

from ...._kernels.blocks import copy_row, round_up, transpose_block, weight_at
from ...._kernels.guards import largest_size
from ...._kernels.language import *
from ...._kernels.room import (
    is_short,
    open_room,
    take_block,
    take_double_matrix,
    take_doubles,
    take_indices,
    take_labels,
    take_matrix,
    take_vector,
)
from ...._kernels.screen import Screen, exact_distance
from ...kernels.center_steps import PIECE, label_rows, prepare_around_centers, take_searcher
from ...kernels.cluster_sums import Sums, move_rows
from ...kernels.column_runs import solve_column, take_column
from ...kernels.small_lloyd import ERRORS_SAMPLED, MOST_SPREAD_PER_ERROR, LloydState, take_steps
from ...nearest.kernels.nearest_center import (
    Assignment,
    list_all,
    own_distances,
    search,
    take_search_scratch,
)
from ...small.kernels.whole_seeding import ServedRows, draw_seeds

# The `n_iter` of a problem that is left for the driver, since a cluster of it has lost all its rows.
UNSOLVED = -1


class StackRecipe(NamedTuple):
    """With no `uniforms` for `draw_seeds`, the centres that are given are the start."""

    trials: int
    uniforms: Doubles | None
    max_iter: int
    tol: float


class _Problem(NamedTuple):
    """The rows that have weight, with their `weights`. The seeds are drawn as they are `served`."""

    served: ServedRows
    weights: Doubles
    lloyd: LloydState


@kernel
def measure_sizes(problems: Matrix, sizes: Doubles) -> None:
    for p in range(len(problems)):
        sizes[p] = largest_size(problems[p])


@float64_kernel_with_room
def solve_columns(
    room: Indices, rising: Matrix, weights: DoubleMatrix, means: Matrix, is_sure: Flags
) -> None:
    """Each row of `rising` is a problem's sorted values. Where they count alike, its `weights` are empty."""
    open_room(room)
    column = take_column(room, rising.shape[1], means.shape[1])
    for p in range(0 if is_short(room) else len(rising)):
        is_sure[p] = solve_column(rising[p], weights[p], means[p], column)


@inline
def _take_problem(room: Indices, n: int, d: int, k: int) -> _Problem:
    lanes = round_up(n, WIDE)
    scratch = take_search_scratch(room, n, d)
    lloyd = LloydState(
        screen=Screen(take_vector(room, d), take_matrix(room, k, d), take_vector(room, k)),
        state=Assignment(take_labels(room, lanes), take_vector(room, lanes), take_vector(room, lanes)),
        summed=take_labels(room, lanes),
        sums=Sums(
            take_double_matrix(room, k, d + 1), take_double_matrix(room, k, d + 1), take_indices(room, k)
        ),
        means=take_matrix(room, k, d),
        scratch=scratch,
    )
    served = ServedRows(
        take_matrix(room, n, d),
        take_block(room, d, lanes),
        take_vector(room, lanes),
        take_vector(room, lanes),
    )
    return _Problem(served, take_doubles(room, n), lloyd)


@inline
def _load(X: Matrix, weights: Doubles | None, problem: _Problem) -> int:
    """Keep the rows that have weight, and count them."""
    count, heaviest = 0, 0.0
    for i in range(len(X)):
        copy_row(X[i], problem.served.X[count])
        problem.weights[count], heaviest = weight_at(weights, i), max(heaviest, weight_at(weights, i))
        count += int(weight_at(weights, i) > 0)
    for i in range(len(problem.served.weights)):
        problem.served.weights[i] = problem.weights[i] / heaviest if i < count else 0.0
    transpose_block(problem.served.X[:count], problem.served.block)
    return count


@inline
def _mean_variance(X: Matrix, weights: Doubles) -> float:
    mass = spread = 0.0
    for i in range(len(X)):
        mass += weights[i]
    for j in range(X.shape[1]):
        offset = 0.0
        for i in range(len(X)):
            offset += weights[i] * (X[i, j] - X[0, j])
        mean = X[0, j] + offset / mass
        for i in range(len(X)):
            spread += weights[i] * (X[i, j] - mean) * (X[i, j] - mean)
    return spread / mass / X.shape[1]


@inline
def _smallest_shift(
    X: Matrix, weights: Doubles, centers: Matrix, labels: Labels, tol: float, errors: Vector
) -> float:
    """The rule of `Problem.from_start`."""
    count, d = 0, X.shape[1]
    for i in range(0, len(X), len(X) // ERRORS_SAMPLED | 1):
        errors[count], count = exact_distance(X[i], centers[labels[i]]), count + 1
    spread = _mean_variance(X, weights)
    for i in range(count):
        capped = MOST_SPREAD_PER_ERROR * errors[i] / d
        if capped < spread:  # It counts only if it is the median, or above that.
            at_most = 0
            for other in range(count):
                at_most += int(errors[other] <= errors[i])
            spread = capped if at_most > count // 2 else spread
    return tol * spread


@inline
def _descend(X: Matrix, centers: Matrix, recipe: StackRecipe, problem: _Problem) -> tuple[int, bool]:
    k, whole, weights = len(centers), problem.lloyd, problem.weights
    screen = Screen(whole.screen.origin, whole.screen.slopes[:k], whole.screen.norms[:k])
    sums, scratch = whole.sums, whole.scratch
    lloyd = LloydState(screen, whole.state, whole.summed, sums, whole.means[:k], scratch)
    for c in range(k):
        sums.sizes[c] = 0
        for j in range(sums.high.shape[1]):
            sums.high[c, j] = sums.low[c, j] = 0.0
    for i in range(len(X)):
        whole.summed[i] = -1
    prepare_around_centers(centers, screen)
    search(X, list_all(scratch.picks[: len(X)]), centers, screen, whole.state, scratch)
    move_rows(X, weights, whole.summed, whole.state.labels, scratch.picks, sums)
    smallest_shift = 0.0
    if recipe.tol > 0:
        smallest_shift = _smallest_shift(
            X, weights, centers, whole.state.labels, recipe.tol, problem.served.errors
        )
    steps, converged, _ = take_steps(X, weights, centers, lloyd, recipe.max_iter, smallest_shift)
    for c in range(k):
        steps = steps if sums.sizes[c] > 0 else UNSOLVED
    return steps, converged


@kernel_with_room
def solve_problems(
    room: Indices,
    stack: Stack,
    weights: DoubleMatrix,
    recipe: StackRecipe,
    centers: Stack,
    n_iter: Indices,
    converged: Flags,
) -> None:
    """By Lloyd's algorithm. Where the rows count alike, a problem's `weights` are empty."""
    k = centers.shape[1]
    open_room(room)
    problem = _take_problem(room, stack.shape[1], stack.shape[2], k)
    for p in range(0 if is_short(room) else len(stack)):
        whole, used = problem.served, k
        X = whole.X[: _load(stack[p], weights[p], problem)]
        if recipe.uniforms is not None:
            served = ServedRows(X, whole.block, whole.weights, whole.errors)
            used = draw_seeds(served, recipe.trials, recipe.uniforms, centers[p])
        n_iter[p], converged[p] = _descend(X, centers[p][:used], recipe, problem)
        for c in range(used, k):
            copy_row(centers[p][used - 1], centers[p][c])


@kernel_with_room
def label_problems(room: Indices, stack: Stack, centers: Stack, labels: LabelMatrix, squared: Matrix) -> None:
    """Each row's nearest centre in its own problem, and its squared distance from that."""
    open_room(room)
    searcher = take_searcher(room, stack[0], centers.shape[1])
    for p in range(0 if is_short(room) else len(stack)):
        prepare_around_centers(centers[p], searcher.screen)
        for start in range(0, stack.shape[1], PIECE):
            piece = stack[p][start : min(start + PIECE, stack.shape[1])]
            found = label_rows(piece, centers[p], searcher)
            own_distances(piece, None, centers[p], found, squared[p][start:], 0.0)
            for i in range(len(piece)):
                labels[p, start + i] = found[i]


@kernel
def tally(
    labels: LabelMatrix, squared: Matrix, weights: DoubleMatrix, counts: DoubleMatrix, inertia: Doubles
) -> None:
    """Add each problem's weights to the `counts` of their clusters, and store its inertia."""
    for p in range(len(labels)):
        running = 0.0
        for i in range(labels.shape[1]):
            counts[p, labels[p, i]] += weight_at(weights[p], i)
            running += weight_at(weights[p], i) * squared[p, i]
        inertia[p] = running
