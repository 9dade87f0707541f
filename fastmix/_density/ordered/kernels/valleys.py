"""Find the valleys of a reachability plot: the xi method of the OPTICS paper.

A step of the plot is *steep* if its lower end is at most 1 - xi times the higher. A *slope* is a run that
begins and ends with steep steps, never turns back, and has few gentle steps in a row. A valley lies between a
slope down and a later slope up, if all between them is well below both.
"""

import math
from typing import NamedTuple

from ...._kernels.language import *

_DOWN, _UP = range(2)


class Plot(NamedTuple):
    """The `heights` in order, and an infinite one after them. For each place, that of its predecessor in
    `sources`, or -1; none if valleys are not to be corrected by those."""

    heights: Doubles
    sources: Indices | None
    xi: float
    min_samples: int
    min_size: int


class Descents(NamedTuple):
    """The slopes down that may still begin a valley, and the highest point since each."""

    starts: Indices
    ends: Indices
    peaks: Doubles


@inline
def _is_steep(plot: Plot, i: int, way: int) -> bool:
    here, after = plot.heights[i], plot.heights[i + 1]
    low, high = min(here, after), max(here, after)
    return (after > here if way == _UP else after < here) and (
        low == 0 or high == math.inf or low <= high * (1 - plot.xi)
    )


@helper
def _end_of_slope(plot: Plot, start: int, way: int) -> int:
    end = start
    for i in range(start + 1, len(plot.heights) - 1):
        turns = plot.heights[i + 1] < plot.heights[i] if way == _UP else plot.heights[i + 1] > plot.heights[i]
        if _is_steep(plot, i, way):
            end = i
        elif turns or i - end > plot.min_samples:
            break
    return end


@helper
def _drop_overtopped(plot: Plot, descents: Descents, count: int, peak: float) -> int:
    kept = 0
    for s in range(count if peak < math.inf else 0):
        if peak <= plot.heights[descents.starts[s]] * (1 - plot.xi):
            descents.starts[kept], descents.ends[kept] = descents.starts[s], descents.ends[s]
            descents.peaks[kept] = max(descents.peaks[s], peak)
            kept += 1
    return kept


@helper
def _trimmed(plot: Plot, first: int, down_end: int, up_start: int, last: int) -> tuple[int, int]:
    """The valley's first and last places, once its higher side is cut down to the level of the other."""
    heights = plot.heights
    left, right = heights[first], heights[last + 1]
    if left * (1 - plot.xi) >= right:
        while heights[first + 1] > right and first < down_end:
            first += 1
    elif right * (1 - plot.xi) >= left:
        while heights[last - 1] > left and last > up_start:
            last -= 1
    # A row at the end that was reached from outside the valley is not part of it.
    if plot.sources is not None:
        while first < last and heights[first] <= heights[last] and plot.sources[last] < first:
            last -= 1
    return first, last


@float64_kernel
def find_valleys(plot: Plot, descents: Descents, valleys: IndexMatrix) -> int:
    """Count them, and write as many as fit: the first and last place of each, with inner ones first."""
    i, n_descents, found, peak = 0, 0, 0, 0.0
    while i < len(plot.heights) - 1:
        peak = max(peak, plot.heights[i])
        way = _UP if plot.heights[i + 1] > plot.heights[i] else _DOWN
        if not _is_steep(plot, i, way):
            i += 1
            continue
        n_descents, end = _drop_overtopped(plot, descents, n_descents, peak), _end_of_slope(plot, i, way)
        if way == _DOWN:
            descents.starts[n_descents], descents.ends[n_descents], descents.peaks[n_descents] = i, end, 0.0
            n_descents += 1
        for s in range(n_descents - 1 if way == _UP else -1, -1, -1):
            if descents.peaks[s] <= plot.heights[end + 1] * (1 - plot.xi):
                first, last = _trimmed(plot, descents.starts[s], descents.ends[s], i, end)
                if last >= i and last - first + 1 >= plot.min_size:
                    if found < len(valleys):
                        valleys[found, 0], valleys[found, 1] = first, last
                    found += 1
        i, peak = end + 1, 0.0
    return found


@float64_kernel
def label_innermost(valleys: IndexMatrix, labels: Labels) -> None:
    """Number the valleys that overlap no numbered one. `labels` is by place, and starts at -1."""
    count, free = 0, 0
    for v in range(len(valleys)):
        if valleys[v, 0] >= free:
            free = valleys[v, 1] + 1
            for place in range(valleys[v, 0], free):
                labels[place] = count
            count += 1
