"""Move rows near to zero, so that their dot products keep the digits that tell neighbours apart.

One origin cannot be near groups that lie far from each other. So the empty gulfs between those are also cut
out of each column. That brings no two rows further apart, and keeps each column's order. A lower bound from
shifted rows or their boxes therefore holds for the true ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.buffers import Array
from ..layout import rough_center, scattered_rows
from .kernels.gulfs import Gulfs, close_gulfs

_SAMPLE_ROWS, _FEWEST_ROWS = 128, 500
# A gulf is this many times as wide as the groups beside it.
_GULF_WIDTH = 8


class Shift(NamedTuple):
    """If a row is within `reach` of a point once both are shifted, it has kept its distance from it."""

    origin: Array
    gulfs: Gulfs | None = None
    reach: float = 0.0

    def __call__(self, rows: Array, dtype: DTypeLike | None = None) -> Array:
        """Each cell is rounded once, as by a plain subtraction."""
        shifted = np.empty(rows.shape, dtype or rows.dtype)
        with np.errstate(over="ignore"):
            np.subtract(rows, self.origin, out=shifted, casting="same_kind")
            if self.gulfs:
                closed = np.empty((len(rows), len(self.gulfs.columns)))
                close_gulfs(np.ascontiguousarray(rows), self.gulfs, closed)
                shifted[:, self.gulfs.columns if closed.size < shifted.size else slice(None)] = closed
        return shifted


def shift_for(points: Array, reach: float = 0.0) -> Shift:
    origin = rough_center(points)
    if len(points) < _FEWEST_ROWS:
        return Shift(origin)
    sample = scattered_rows(points, _SAMPLE_ROWS).astype(np.float64)
    width = _width_of_groups(sample)
    # A shore is left to each group, so that they stay apart.
    shore = width / math.sqrt(points.shape[1]) + 1.1 * reach
    narrowest, stretches = _GULF_WIDTH * width + 4 * shore, {}
    for j in np.flatnonzero(np.diff(np.sort(sample, axis=0), axis=0).max(axis=0) > narrowest).tolist():
        cells = np.sort(points[:, j]).astype(np.float64)
        before = np.flatnonzero(np.diff(cells) > narrowest)
        lows, highs = cells[before] + shore, cells[before + 1] - shore
        if (kept := np.maximum(np.abs(lows), np.abs(highs)) < 2.0**46 * shore).any():  # Or rounding hides it.
            lows, highs = lows[kept], highs[kept]
            near = np.clip(sample[:, j], lows[0] - narrowest, highs[-1] + narrowest)
            stretches[j] = _stretches_around(lows, highs, near)
    if not stretches:
        return Shift(origin)
    starts = np.cumsum([0, *(each.shape[1] for each in stretches.values())])
    return Shift(origin, Gulfs(np.array([*stretches]), starts, *np.hstack([*stretches.values()])), reach)


def middle_group(sample: Array) -> Array:
    """Those of a few rows that no gulf parts from the middle one."""
    rows = sample.astype(np.float64)
    offsets = rows - rows[rows[:, np.ptp(rows, axis=0).argmax()].argsort()[len(rows) // 2]]
    return rows[np.einsum("ij,ij->i", offsets, offsets) <= (_GULF_WIDTH * _width_of_groups(rows)) ** 2]


def _width_of_groups(sample: Array) -> float:
    """The usual distance between two rows of one group. Sorting brings those together."""
    steps = np.diff(sample[sample[:, np.ptp(sample, axis=0).argmax()].argsort()], axis=0)
    squares = np.sort(np.einsum("ij,ij->i", steps, steps))
    squares = squares[squares > 0]
    return math.sqrt(squares[len(squares) // 2]) if len(squares) else math.inf


def _stretches_around(lows: Array, highs: Array, sample: Array) -> Array:
    """The last four fields of `Gulfs`, such that a `sample` of the column is centred once they are closed."""
    # On this grid the sums are exact, so the two shores of each gulf meet exactly.
    step = 2.0 ** (math.frexp(max(abs(lows[0]), abs(highs[-1]), np.abs(sample).max()))[1] - 50)
    lows, highs = np.ceil(lows / step) * step, np.floor(highs / step) * step
    cut_out = np.append(0, (highs - lows).cumsum())
    middle = round((sample - cut_out[lows.searchsorted(sample)]).mean() / step) * step
    borders = np.append((lows + highs) / 2, np.inf)
    return np.array([borders, np.append(-np.inf, highs), np.append(lows, np.inf), middle + cut_out])
