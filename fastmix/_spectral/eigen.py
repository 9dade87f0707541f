"""The leading eigenvectors of one connected graph's normalised affinities, D^-1/2 W D^-1/2.

Their eigenvalues lie between -1 and 1. The first is 1, with the known vector D^1/2, and is left out.

    A few rows                                           a dense solver
    A graph that narrow cuts part, such as a surface     Lanczos on the inverse, by a sparse factorisation
    Any other                                            Chebyshev filters on a block of vectors

On a surface the leading eigenvalues crowd together, so filters would be slow, but the factors stay sparse.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry.kernels.graph import Graph
from .._plans.paths import Method
from .._runtime.buffers import Array, aligned_zeros, round_up
from .._runtime.meter import advance
from .._runtime.options import Random
from .._runtime.pool import row_ranges, run_each
from .._runtime.progress import warn
from .kernels.chebyshev import BLOCK_MULTIPLE, recur

_MOST_DENSE_ROWS = 200
# A graph is flat if the square of its typical cut is at most this many times its rows.
_FLAT_CUTS = 20
# The inverse is taken this far above the first eigenvalue.
_SHIFT = 1e-10
# The block has this many vectors beyond those wanted, or half as many again. They set the rate.
_SPARE_VECTORS = 6
# Of each unit vector's residual.
_TOLERANCE = 1e-6
# A filter may favour one vector of the block by this factor, beyond which the others would lose their digits.
_MOST_GAIN = 1e7
_FIRST_DEGREE, _MOST_DEGREE, _MOST_PRODUCTS = 12, 200, 20_000

# Takes a factor, a shift and two blocks, as the kernel `recur` does.
_Recurrence = Callable[[float, float, Array, Array], None]


def leading(S: Any, known: Array, count: int, rng: Random) -> tuple[Array, Array]:
    """The next `count` eigenvalues from the top down, and their vectors as columns. S is CSR or dense."""
    n, width = len(known), round_up(max(count + _SPARE_VECTORS, 3 * count // 2), BLOCK_MULTIPLE)
    if n <= max(_MOST_DENSE_ROWS, 5 * width):
        return _by_dense_solver(S if isinstance(S, np.ndarray) else S.toarray(), known, count)
    if isinstance(S, np.ndarray):
        return _by_filters(functools.partial(_recur_densely, S), known, count, width, rng)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # Neighbours then lie near each other in memory, and the width of the band shows how wide the cuts are.
    order = reverse_cuthill_mckee(S, symmetric_mode=True)
    S, known = S[order][:, order], known[order]
    cuts = np.maximum(np.arange(n) - np.minimum.reduceat(S.indices, S.indptr[:-1]), 0)
    if Method.FACTORED_GRAPH.is_taken(float(np.mean(cuts**2.0)) <= _FLAT_CUTS * n):
        values, vectors = _by_inverse(S, known, count, rng)
    else:
        graph = Graph(S.indptr.astype(np.int64), S.indices.astype(np.int64), S.data)
        values, vectors = _by_filters(functools.partial(_recur_sparsely, graph), known, count, width, rng)
    return values, vectors[order.argsort()]


def _by_dense_solver(S: Array, known: Array, count: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(S - 3 * np.outer(known, known))
    return values[: -count - 1 : -1], vectors[:, : -count - 1 : -1]


def _by_inverse(S: Any, known: Array, count: int, rng: Random) -> tuple[Array, Array]:
    from scipy.sparse import identity
    from scipy.sparse.linalg import LinearOperator, eigsh, splu

    n = len(known)
    laplacian = ((1 + _SHIFT) * identity(n) - S).tocsc()
    factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(vector: Array) -> Array:
        advance(1 / (8 * count + 40))
        return _without(known, factors.solve(_without(known, vector)))

    inverse = LinearOperator((n, n), solve, dtype=np.float64)
    values, vectors = eigsh(inverse, count, which="LA", v0=rng.uniform(-1, 1, n), tol=1e-12)
    return 1 + _SHIFT - 1 / values[::-1], vectors[:, ::-1]


def _by_filters(step: _Recurrence, known: Array, count: int, width: int, rng: Random) -> tuple[Array, Array]:
    """Subspace iteration. Unlike Lanczos on one vector, a block cannot miss an eigenvalue that is repeated.

    Y. Zhou, Y. Saad, M. Tiago and J. Chelikowsky, "Self-consistent-field calculations using
    Chebyshev-filtered subspace iteration", 2006.
    """
    block, cutoff, degree, products = rng.uniform(-1, 1, (len(known), width)), 0.5, _FIRST_DEGREE, 0
    while True:
        block = _orthonormal(_without(known, _filtered(step, _without(known, block), cutoff, degree)))
        image = np.zeros_like(block)
        step(1.0, 0.0, block, image)
        values, rotation = np.linalg.eigh(block.T @ image)
        values, rotation = values[::-1], rotation[:, ::-1].copy()
        block, products = block @ rotation, products + degree
        residual = np.linalg.norm(
            image @ rotation[:, :count] - block[:, :count] * values[:count], axis=0
        ).max()
        advance(degree / (products + 200))
        if residual <= _TOLERANCE or products >= _MOST_PRODUCTS:
            break
        cutoff = min(max(values[-1], -0.9), 1 - 1e-9)
        needed = math.log(4 * residual / _TOLERANCE) / _growth(values[count - 1], cutoff)
        degree = math.ceil(min(needed, math.log(_MOST_GAIN) / _growth(1, cutoff), _MOST_DEGREE))
    if residual > _TOLERANCE:
        warn(f"the eigenvectors did not converge; their residual is still {residual:.1g}")
    return values[:count], block[:, :count]


def _growth(value: float, cutoff: float) -> float:
    """The log of the factor by which each degree of a filter favours this eigenvalue."""
    return math.acosh(1 + max(2 * (value - cutoff) / (1 + cutoff), 1e-12))


def _filtered(step: _Recurrence, block: Array, cutoff: float, degree: int) -> Array:
    """By the polynomial that stays within ±1 from -1 to the cutoff, and grows most quickly above it."""
    middle, radius = (cutoff - 1) / 2, (cutoff + 1) / 2
    current, older = aligned_zeros((2, *block.shape))
    current[:] = block
    for power in range(degree):
        step((2 if power else 1) / radius, middle, current, older)
        current, older = older, current
    return current


def _recur_sparsely(graph: Graph, factor: float, shift: float, current: Array, older: Array) -> None:
    n, width = current.shape
    assert older.shape == current.shape and n == len(graph.indptr) - 1 and width % BLOCK_MULTIPLE == 0
    ranges = row_ranges(n, 0.1 * width * (2 + len(graph.indices) / n))
    run_each(lambda rows: recur(graph, rows.start, rows.stop, factor, shift, current, older), ranges)


def _recur_densely(S: Array, factor: float, shift: float, current: Array, older: Array) -> None:
    older[:] = factor * (S @ current - shift * current) - older


def _without(unit: Array, vectors: Array) -> Array:
    # Not by BLAS, whose idle threads would spin beside the solver's.
    return vectors - np.multiply.outer(unit, np.einsum("i,i...->...", unit, vectors))


def _orthonormal(block: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(block)[0])
