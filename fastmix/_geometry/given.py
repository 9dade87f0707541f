"""Check what the caller gave as distances: rows under a metric, or a precomputed matrix."""

import math
from typing import Any

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._kernels.pairwise import is_dissimilarity
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.inputs import MAGNITUDE_LIMITS, as_matrix, as_points, as_reals, largest_magnitude, position_of
from .._runtime.pool import row_ranges, run_each
from .distances import Computed, Condensed, Distances, Square
from .metrics import MetricName

# Matrices made through dot products are symmetric only up to rounding.
_ASYMMETRY = {4: 1e-3, 8: 1e-6}


def as_distances(X: Any, metric: MetricName, symmetric: bool = True) -> Distances:
    """Check X, which holds rows or, if the metric is "precomputed", their distances."""
    if not metric.is_precomputed:
        X = as_points(X)
        chosen = metric.for_features(X.shape[1])
        return Computed(chosen.formula, chosen.prepare(X, "X"))
    D = as_reals(X, "X")
    if D.ndim == 1:
        n = (1 + math.isqrt(1 + 8 * len(D))) // 2
        if n * (n - 1) // 2 != len(D):
            raise ValueError(f"X has {len(D)} values, but condensed distances number n (n - 1) / 2")
        return Condensed(_checked_entries(D, "X"), n)
    if D.ndim != 2 or D.shape[0] != D.shape[1] or not len(D):
        raise ValueError(f"precomputed X must be a square matrix or condensed, not of shape {D.shape}")
    if not symmetric:
        return Square(_checked_entries(D, "X"))
    _check_square(D)
    return Square(D)


def as_given_rows(D: Any, name: str, n: int | None) -> Array:
    """Precomputed distances from some rows to n known ones."""
    return _checked_entries(as_matrix(D, name, features=n, allow_empty=True), name)


def _checked_entries(D: Array, name: str) -> Array:
    if largest_magnitude(D, name) > MAGNITUDE_LIMITS[D.itemsize][1]:
        raise ValueError(f"{name} has distances so large that their squares overflow {D.dtype}; rescale it")
    flat = D.reshape(-1)
    for cells in row_ranges(len(flat), 1.0):
        if flat[cells].min(initial=0) < 0:
            raise ValueError(
                f"{name} has a negative distance at "
                f"{position_of(cells.start + int(flat[cells].argmin()), D.shape)}"
            )
    return D


def _check_square(D: Array) -> None:
    limit, tolerance = MAGNITUDE_LIMITS[D.itemsize][1], _ASYMMETRY[D.itemsize]

    def sound(rows: slice) -> bool:
        return is_dissimilarity(
            D, rows.start, rows.stop, limit, tolerance, aligned_zeros((2 * MAX_WIDE, MAX_WIDE), D.dtype)
        )

    ranges = row_ranges(len(D), 2.0 * len(D))
    suspects = [rows for rows, fine in zip(ranges, run_each(sound, ranges), strict=True) if not fine]
    # Rounding in a tiny distance is relative to the size of the rows, not to the distance itself.
    noise = tolerance * float(_checked_entries(D, "X").max()) if suspects or D.diagonal().any() else 0.0
    for rows in suspects:
        for i, j in np.argwhere(np.abs(D[rows] - D[:, rows].T) > noise)[:1] + np.array([rows.start, 0]):
            raise ValueError(
                f"precomputed X must be symmetric, but X[{i}, {j}] is {D[i, j]} and X[{j}, {i}] is {D[j, i]}"
            )
    if D.diagonal().max() > noise:
        raise ValueError(
            f"precomputed X must be zero on its diagonal, but is not in row {D.diagonal().argmax()}"
        )
