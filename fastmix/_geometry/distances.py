"""The distances among one set of rows, whether given as a matrix or computed when asked for."""

import abc
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.loading import cached_property
from .._runtime.machine import require_memory
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges, run_each
from .kernels.formulas import ARC, GOWER, WARPED, Formula
from .kernels.pairwise import GROUP_ROWS, expand_rows, fill_distances, fill_pairs
from .layout import as_tiles

# In nanoseconds for each distance.
_COPYING_COST, _EXPANDING_COST = 2.0, 4.0
# A listed pair takes about so many times as long as one of a full Wide.
_PAIRED_COST = 30
# For `fill_distances`, in place of the first point's number: the rows are not among the points.
_NOT_CONDENSED = -1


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

    @abc.abstractmethod
    def between(self, rows: Array, columns: Array) -> Array:
        """Part of the matrix."""

    @abc.abstractmethod
    def of_pairs(self, first: Array, second: Array) -> Array:
        """Between rows first[e] and second[e], where `first` is sorted."""

    def located(self, picks: Array) -> tuple[Array, Array]:
        """A matrix that holds these rows, and their places in it. It is no copy where there is one."""
        return self.rows(picks), np.arange(len(picks))

    def verify(self) -> None:  # noqa: B027
        """Finish any check of the caller's input that was put off."""

    def condensed(self) -> Array:
        """A new float64 array of the upper triangle, padded by MAX_WIDE."""
        out, start = _new_condensed(self.n), 0
        for rows in row_ranges(self.n, self.row_cost + self.n):
            for i, row in enumerate(self.rows(rows), rows.start):
                later = row[i + 1 :]
                out[start : start + len(later)] = later
                start += len(later)
        return out

    def _require_memory_for_part(self, rows: int) -> None:
        require_memory(rows**2 * self.dtype.itemsize, "A copy of part of the matrix", "pass fewer rows")


class Square(Distances):
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.n, self.dtype, self.row_cost = matrix, len(matrix), matrix.dtype, 0.0

    def rows(self, picks: slice | Array) -> Array:
        return self.matrix[picks]

    def located(self, picks: Array) -> tuple[Array, Array]:
        return self.matrix, picks

    def among(self, picks: Array) -> Distances:
        self._require_memory_for_part(len(picks))
        return Square(self.between(picks, picks))

    def between(self, rows: Array, columns: Array) -> Array:
        return self.matrix[np.ix_(rows, columns)]

    def of_pairs(self, first: Array, second: Array) -> Array:
        return self.matrix[first, second]


class Condensed(Distances):
    def __init__(self, values: Array, n: int) -> None:
        self.values, self.n, self.dtype, self.row_cost = values, n, values.dtype, _EXPANDING_COST * n

    def rows(self, picks: slice | Array) -> Array:
        wanted = np.arange(*picks.indices(self.n)) if isinstance(picks, slice) else picks.astype(np.int64)
        out = np.empty((len(wanted), self.n), self.dtype)
        run_each(
            lambda part: expand_rows(self.values, wanted[part], out[part]),
            row_ranges(len(wanted), self.row_cost, 8),
        )
        return out

    def among(self, picks: Array) -> Distances:
        self._require_memory_for_part(len(picks))
        out = np.empty((len(picks), len(picks)), self.dtype)
        for part in row_ranges(len(picks), self.row_cost, 8):
            out[part] = self.rows(picks[part])[:, picks]
        return Square(out)

    def between(self, rows: Array, columns: Array) -> Array:
        return self.of_pairs(rows[:, None], columns)

    def of_pairs(self, first: Array, second: Array) -> Array:
        low, high = np.minimum(first, second), np.maximum(first, second)
        out, apart = np.zeros(low.shape, self.dtype), low < high
        out[apart] = self.values[(low * (2 * self.n - low - 3) // 2 - 1 + high)[apart]]
        return out

    def condensed(self) -> Array:
        out = _new_condensed(self.n)
        run_each(
            lambda part: np.copyto(out[part], self.values[part]), row_ranges(len(self.values), _COPYING_COST)
        )
        return out


class Computed(Distances):
    """From prepared rows."""

    def __init__(self, formula: Formula, points: Array) -> None:
        self.formula, self.points = formula, points
        self.n, self.dtype = len(points), points.dtype
        self.row_cost = self.n * pair_cost(formula, points)

    @cached_property
    def tiles(self) -> Array:
        return as_tiles(self.points)

    def to(self, queries: Array, out: Array | None = None) -> Array:
        """The distances from prepared `queries`."""
        result = np.empty((len(queries), self.n), self.dtype) if out is None else out

        def fill(rows: slice) -> None:
            block = result[rows] if result.dtype == self.dtype else np.empty(result[rows].shape, self.dtype)
            self._fill(queries[rows], _NOT_CONDENSED, block.reshape(-1))
            if result.dtype != self.dtype:
                result[rows] = block

        run_each(fill, row_ranges(len(queries), self.row_cost, 4))
        return result

    def rows(self, picks: slice | Array) -> Array:
        return self.to(self.points[picks])

    def among(self, picks: Array) -> Distances:
        return Computed(self.formula, self.points[picks])

    def between(self, rows: Array, columns: Array) -> Array:
        return Computed(self.formula, self.points.take(columns, axis=0)).to(self.points.take(rows, axis=0))

    def of_pairs(self, first: Array, second: Array) -> Array:
        out, d = np.empty(len(first), self.dtype), self.points.shape[1]

        def fill(pairs: slice) -> None:
            rows, block = np.empty((MAX_WIDE, d), self.dtype), aligned_zeros((d, MAX_WIDE), self.dtype)
            fill_pairs(self.formula, self.points, first[pairs], second[pairs], out[pairs], rows, block)

        run_metered(fill, row_ranges(len(first), _PAIRED_COST * pair_cost(self.formula, self.points)))
        return out

    def condensed(self) -> Array:
        """In the dtype of the points."""
        out = _new_condensed(self.n, self.dtype)
        run_metered(
            lambda rows: self._fill(self.points[rows], rows.start, out), row_ranges(self.n, self.row_cost, 4)
        )
        return out

    def square(self, out: Array) -> None:
        """The whole matrix. Where measuring costs more than copying, each pair is measured once."""
        if self.formula.terms != WARPED:
            self.to(self.points, out)
            return
        triangle, everyone = self.condensed(), np.arange(self.n)
        ranges = row_ranges(self.n, _EXPANDING_COST * self.n, 8)
        run_each(lambda rows: expand_rows(triangle, everyone[rows], out[rows]), ranges)

    def _fill(self, queries: Array, diagonal: int, out: Array) -> None:
        measures = aligned_zeros((GROUP_ROWS, MAX_WIDE), self.dtype)
        tiles = as_tiles(self.points) if self.formula.terms == WARPED else self.tiles  # It writes to them.
        fill_distances(self.formula, queries, tiles, self.n, diagonal, out, measures)


def pair_cost(formula: Formula, points: Array) -> float:
    """About how many nanoseconds one distance takes, with a Wide of them at a time."""
    if formula.terms == WARPED:
        length = points.shape[1] // 2
        return 1 + 0.008 * points.itemsize * length * min(2 * formula.window + 3, length)
    per_feature = 0.02 * points.itemsize * (30 if formula.power != 1 else 2 if formula.terms >= GOWER else 1)
    return 1 + points.shape[1] * per_feature + 20 * (formula.ending == ARC)


def require_memory_for_condensed(n: int) -> None:
    alternative = "single, ward, centroid and median linkage of points need no matrix"
    require_memory(4 * n * (n - 1), f"The distance matrix of {n:,} rows", alternative)


def _new_condensed(n: int, dtype: DTypeLike = np.float64) -> Array:
    require_memory_for_condensed(n)
    return np.zeros(n * (n - 1) // 2 + MAX_WIDE, dtype)
