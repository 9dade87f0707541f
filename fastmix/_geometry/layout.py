"""Whole-array passes that prepare data for other kernels."""

import numpy as np

from .._kernels.blocks import gather_columns, transpose_tiles
from .._kernels.language import MAX_WIDE
from .._kernels.screen import Screen, prepare_screen
from .._runtime.buffers import Array, aligned_zeros, lane_rows, part_of, round_up
from .._runtime.compact import DenseRows, blocks_of
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, run_each, sum_each
from .kernels.columns import column_moments

# In nanoseconds for each cell: of a copy that runs in order, and of one that jumps about.
_COPYING_COST, _GATHERING_COST = 2.0, 5.0
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def tiles_of(rows: slice) -> slice:
    """The tiles that hold a range of rows."""
    return slice(rows.start // MAX_WIDE, -(-rows.stop // MAX_WIDE))


def as_tiles(X: Array) -> Array:
    """X as (tile, feature, lane), with MAX_WIDE points a tile. Spare lanes hold finite values."""
    n, d = X.shape
    _require_memory_for_copy(X)
    tiles = aligned_zeros((-(-n // MAX_WIDE), d, MAX_WIDE), X.dtype)
    run_each(lambda rows: transpose_tiles(X[rows], tiles[tiles_of(rows)]), row_ranges(n, _COPYING_COST * d))
    return tiles


def as_strips(X: Array, count: int, lanes: int) -> Array:
    """A few rows as (strip, feature, lane), with zeros up to `count` points."""
    padded = np.zeros((count, X.shape[1]), X.dtype)
    padded[: len(X)] = X
    strips = aligned_zeros((count // lanes, X.shape[1], lanes), X.dtype)
    strips[:] = padded.reshape(len(strips), lanes, -1).swapaxes(1, 2)
    return strips


def as_columns(X: Array, spare: int, order: Array | None = None) -> Array:
    """X.T, with its points in `order`, and zeros in at least `spare` more columns."""
    n, d = X.shape
    _require_memory_for_copy(X)
    columns = lane_rows(d, round_up(n + spare, MAX_WIDE), X.dtype)

    def copy(rows: slice) -> None:
        if order is None:
            columns[:, rows] = X[rows].T
        else:
            gather_columns(X, order, rows.start, rows.stop, columns)

    run_each(copy, row_ranges(n, _GATHERING_COST * d))
    return columns


def rough_center(X: DenseRows) -> Array:
    """The medians of a few rows: a point near the data, even if some rows are far out."""
    sample = np.sort(X[:: len(X) // 16 + 1], axis=0)
    return sample[len(sample) // 2] if len(sample) else np.zeros(X.shape[1], X.dtype)


def origin_for_means(X: Array) -> Array:
    """What to subtract, where a column is so far from 0 that means would round away their differences."""
    center = rough_center(X)
    return np.where(np.abs(center) > 2 * np.ptp(X, axis=0), center, 0)


def scattered_rows(X: Array, count: int) -> Array:
    """Up to so many, spread evenly but by no fixed step, since rows often alternate in kind."""
    if len(X) <= count:
        return np.ascontiguousarray(X)
    offsets = np.arange(count) * _GOLDEN_RATIO % 1
    return X[((np.arange(count) + offsets) * (len(X) / count)).astype(np.int64)]


def screen_of(X: Array, origin: Array | None = None) -> Screen:
    _require_memory_for_copy(X)
    origin = rough_center(X) if origin is None else origin
    screen = Screen(origin, np.empty_like(X), np.empty(len(X), X.dtype))

    def prepare(rows: slice) -> None:
        prepare_screen(X[rows], Screen(origin, screen.slopes[rows], screen.norms[rows]))

    run_each(prepare, row_ranges(len(X), _COPYING_COST * X.shape[1]))
    return screen


def column_means_and_variances(X: DenseRows, weights: Array | None) -> tuple[Array, Array]:
    """In float64, leaving NaN cells out. Every column must have a cell that is not NaN."""

    def about(origin: Array) -> tuple[Array, Array]:
        def moments(rows: slice) -> Array:
            sums = np.zeros((3, X.shape[1]))
            for block in blocks_of(X, rows):
                column_moments(X[block], part_of(weights, block), origin, sums)
            return sums

        row_nanoseconds = 3.0 + X.shape[1]
        mass, first, second = sum_each(moments, row_ranges(len(X), row_nanoseconds))
        return origin + first / mass, np.maximum(second / mass - (first / mass) ** 2, 0)

    (first_row,) = X[:1]
    origin = np.where(first_row == first_row, first_row, 0).astype(np.float64)
    means, variances = about(origin)
    cancelled = (means - origin) ** 2 > 1e4 * variances
    return about(means) if cancelled.any() else (means, variances)


def _require_memory_for_copy(X: Array) -> None:
    require_memory(X.nbytes, "A working copy of X", "use fewer rows, or float32")
