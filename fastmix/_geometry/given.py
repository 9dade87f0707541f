"""Check what the caller gave as distances: rows under a metric, or a precomputed matrix."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.frames import column_labels, columns_of
from .._runtime.inputs import MAGNITUDE_LIMITS, as_matrix, as_points, as_reals, largest_magnitude, position_of
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, run_each
from .._runtime.progress import warn
from .distances import Computed, Condensed, Distances, Square
from .kernels.pairwise import is_dissimilarity
from .metrics import MetricName

# Matrices made through dot products are symmetric only up to rounding.
_ASYMMETRY = {4: 1e-3, 8: 1e-6}
# That rounding is relative to the size of the rows. The largest distance stands for it, unless it is
# this many times a typical one, as a stand-in for infinity would be.
_MOST_SPREAD = 100
_ENTRIES_SAMPLED = 4096
# In nanoseconds for each entry.
_READING_COST = 1.0


def as_rows(X: Any, metric: MetricName, dtype: DTypeLike | None = None) -> Array:
    """The rows of an algorithm that would also have taken their distances."""
    require_distinct_codes(metric, X)
    X = as_points(X, dtype=dtype)
    if _looks_like_distances(X):
        warn(
            'X looks like a matrix of distances, but is taken as rows; if so, pass metric="precomputed"',
            UserWarning,
        )
    return X


def _looks_like_distances(X: Array) -> bool:
    if X.shape[0] != X.shape[1] or len(X) < 3:
        return False
    step = len(X) // 64 + 1
    corner = X[::step, ::step]
    noise = _ASYMMETRY[X.itemsize] * corner.max()
    faults = -corner.min(), np.abs(X.diagonal()).max(), np.abs(corner - corner.T).max()
    return bool(noise > 0 and max(faults) <= noise)


def require_distinct_codes(metric: MetricName, *tables: Any) -> None:
    """Hamming asks only whether cells are equal, so two integers must not round to the same float."""
    if metric.name != "hamming":
        return
    by_table = (_columns_as_given(table) for table in tables if table is not None)
    for j, parts in enumerate(zip(*by_table, strict=False)):
        vast = {cell for part in parts for cell in _vast_integers(part)}
        if len(set(map(float, vast))) < len(vast):
            raise ValueError(
                f"column {j} has different integers that are equal as floats, which hamming would take "
                "for a match; number them afresh, as numpy.unique(..., return_inverse=True) does"
            )


def _columns_as_given(table: Any) -> list[Array]:
    if column_labels(table) is not None:
        return [np.asarray(column) for column in columns_of(table)]
    cells = np.array(table, object) if isinstance(table, list | tuple) else np.asarray(table)
    return list(cells.T) if cells.ndim == 2 else [cells.ravel()]


def _vast_integers(column: Array) -> list[int]:
    if column.dtype.kind in "iu":
        return [int(cell) for cell in np.unique(column[np.abs(column.astype(np.float64)) >= 2**53])]
    cells = column.tolist() if column.dtype == object else []
    return [int(cell) for cell in cells if isinstance(cell, int | np.integer) and abs(int(cell)) >= 2**53]


def computed_among(X: Array, metric: MetricName) -> Distances:
    """Of checked rows."""
    chosen = metric.for_features(X.shape[1])
    return Computed(chosen.formula, chosen.prepare(X, "X"))


def as_distances(X: Any, metric: MetricName, symmetric: bool = True) -> Distances:
    """Check X, which holds rows or, if the metric is "precomputed", their distances."""
    if not metric.is_precomputed:
        return computed_among(as_points(X), metric)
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
    return Square(_checked_square(D))


def as_given_rows(D: Any, name: str, n: int | None) -> Array:
    """Precomputed distances from some rows to n known ones."""
    return _checked_entries(as_matrix(D, name, features=n, allow_empty=True), name)


def _checked_entries(D: Array, name: str) -> Array:
    """A distance that rounding has left just below 0 becomes 0, in a copy."""
    if largest_magnitude(D, name) > MAGNITUDE_LIMITS[D.itemsize][1]:
        raise ValueError(f"{name} has distances so large that their squares overflow {D.dtype}; rescale it")
    flat = D.reshape(-1)
    least = min(flat[cells].min(initial=0) for cells in row_ranges(len(flat), _READING_COST))
    if least == 0:
        return D
    if least < -_rounding_in(D):
        raise ValueError(f"{name} has a negative distance at {position_of(int(flat.argmin()), D.shape)}")
    require_memory(D.nbytes, f"A copy of {name} with no negative distance", "set those to 0 in place")
    return np.maximum(D, 0)


def _rounding_in(D: Array) -> float:
    flat = D.reshape(-1)
    sample = flat[np.random.default_rng(0).integers(len(flat), size=_ENTRIES_SAMPLED)]
    positive, scale = sample[sample > 0], float(flat.max())
    if len(positive):
        scale = min(scale, _MOST_SPREAD * float(np.quantile(positive, 0.25)))
    return _ASYMMETRY[D.itemsize] * scale


def _checked_square(D: Array) -> Array:
    limit, tolerance = MAGNITUDE_LIMITS[D.itemsize][1], _ASYMMETRY[D.itemsize]

    def sound(rows: slice) -> bool:
        return is_dissimilarity(
            D, rows.start, rows.stop, limit, tolerance, aligned_zeros((2 * MAX_WIDE, MAX_WIDE), D.dtype)
        )

    ranges = row_ranges(len(D), 2 * _READING_COST * len(D))
    suspects = [rows for rows, fine in zip(ranges, run_each(sound, ranges), strict=True) if not fine]
    if not suspects and not D.diagonal().any():
        return D
    D = _checked_entries(D, "X")
    noise = _rounding_in(D)
    for rows in suspects:
        lopsided = np.abs(D[rows] - D[:, rows].T) > noise + tolerance * D[rows]
        for i, j in np.argwhere(lopsided)[:1] + np.array([rows.start, 0]):
            raise ValueError(
                f"precomputed X must be symmetric, but X[{i}, {j}] is {D[i, j]} and X[{j}, {i}] is {D[j, i]}"
            )
    if D.diagonal().max() > noise:
        raise ValueError(
            f"precomputed X must be zero on its diagonal, but is not in row {D.diagonal().argmax()}"
        )
    return D
