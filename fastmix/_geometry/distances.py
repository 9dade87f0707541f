"""The distances among one set of rows, whether given as a matrix or computed when asked for."""

import abc
import functools
import math
from typing import Any

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._kernels.formulas import ARC, Formula
from .._kernels.pairwise import expand_rows, fill_distances, is_dissimilarity
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.inputs import MAGNITUDE_LIMITS, as_matrix, as_points, as_reals, largest_magnitude, position_of
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, run_each
from .layout import as_tiles
from .metrics import MetricName

# Matrices made through dot products are symmetric only up to rounding.
_ASYMMETRY = {4: 1e-3, 8: 1e-6}


class Distances(abc.ABC):
    """An n-by-n matrix. One row takes about `row_cost` nanoseconds to fetch."""

    n: int
    dtype: np.dtype[Any]
    row_cost: float

    @abc.abstractmethod
    def rows(self, picks: slice | Array) -> Array:
        """Whole rows, not to be written to."""

    @abc.abstractmethod
    def among(self, picks: Array) -> "Distances":
        """The distances among some distinct rows."""

    def condensed(self) -> Array:
        """A new float64 array of the upper triangle, padded by MAX_WIDE."""
        out, start = _new_condensed(self.n), 0
        for rows in row_ranges(self.n, self.row_cost + self.n):
            for i, row in enumerate(self.rows(rows), rows.start):
                out[start : (start := start + self.n - i - 1)] = row[i + 1 :]
        return out


class Square(Distances):
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.n, self.dtype, self.row_cost = matrix, len(matrix), matrix.dtype, 0.0

    def rows(self, picks: slice | Array) -> Array:
        return self.matrix[picks]

    def among(self, picks: Array) -> Distances:
        require_memory(
            len(picks) ** 2 * self.dtype.itemsize, "A copy of part of the matrix", "pass fewer rows"
        )
        return Square(self.matrix[np.ix_(picks, picks)])


class Condensed(Distances):
    def __init__(self, values: Array, n: int) -> None:
        self.values, self.n, self.dtype, self.row_cost = values, n, values.dtype, 4.0 * n

    def rows(self, picks: slice | Array) -> Array:
        wanted = np.arange(*picks.indices(self.n)) if isinstance(picks, slice) else picks.astype(np.int64)
        out = np.empty((len(wanted), self.n), self.dtype)
        run_each(
            lambda part: expand_rows(self.values, wanted[part], out[part]),
            row_ranges(len(wanted), self.row_cost, 8),
        )
        return out

    def among(self, picks: Array) -> Distances:
        require_memory(
            len(picks) ** 2 * self.dtype.itemsize, "A copy of part of the matrix", "pass fewer rows"
        )
        out = np.empty((len(picks), len(picks)), self.dtype)
        for part in row_ranges(len(picks), self.row_cost, 8):
            out[part] = self.rows(picks[part])[:, picks]
        return Square(out)

    def condensed(self) -> Array:
        out = _new_condensed(self.n)
        run_each(lambda part: np.copyto(out[part], self.values[part]), row_ranges(len(self.values), 2.0))
        return out


class Computed(Distances):
    """From prepared rows."""

    def __init__(self, formula: Formula, points: Array) -> None:
        self.formula, self.points = formula, points
        self.n, self.dtype = len(points), points.dtype
        self.row_cost = self.n * pair_cost(formula, points)

    @functools.cached_property
    def tiles(self) -> Array:
        return as_tiles(self.points)

    def to(self, queries: Array, out: Array | None = None) -> Array:
        """The distances from prepared `queries`."""
        result = np.empty((len(queries), self.n), self.dtype) if out is None else out

        def fill(rows: slice) -> None:
            block = result[rows] if result.dtype == self.dtype else np.empty(result[rows].shape, self.dtype)
            self._fill(queries[rows], -1, block.reshape(-1))
            if result.dtype != self.dtype:
                result[rows] = block

        run_each(fill, row_ranges(len(queries), self.row_cost, 1))
        return result

    def rows(self, picks: slice | Array) -> Array:
        return self.to(self.points[picks])

    def among(self, picks: Array) -> Distances:
        return Computed(self.formula, self.points[picks])

    def condensed(self) -> Array:
        out = _new_condensed(self.n)
        run_each(
            lambda rows: self._fill(self.points[rows], rows.start, out), row_ranges(self.n, self.row_cost, 1)
        )
        return out

    def _fill(self, queries: Array, diagonal: int, out: Array) -> None:
        fill_distances(
            self.formula, queries, self.tiles, self.n, diagonal, out, np.empty(MAX_WIDE, self.dtype)
        )


def pair_cost(formula: Formula, points: Array) -> float:
    """About how many nanoseconds one distance takes, with a Wide of them at a time."""
    per_feature = 0.02 * points.itemsize * (1 if formula.power == 1 else 30)
    return 1 + points.shape[1] * per_feature + 20 * (formula.ending == ARC)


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


def require_memory_for_condensed(n: int) -> None:
    alternative = "single, ward, centroid and median linkage of points need no matrix"
    require_memory(4 * n * (n - 1), f"The distance matrix of {n:,} rows", alternative)


def _new_condensed(n: int) -> Array:
    require_memory_for_condensed(n)
    return np.zeros(n * (n - 1) // 2 + MAX_WIDE)
