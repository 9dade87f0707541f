"""DBSCAN's searches on a grid whose cells are so small that all points in one are neighbours.

Only occupied cells exist, sorted by key. The cells within reach of one lie in a few runs of five
consecutive keys, and a cursor per run moves forward with the queries.

Y. Wang, Y. Gu and J. Shun, "Theoretically-efficient and practical parallel DBSCAN", SIGMOD 2020.
"""

from typing import NamedTuple

from ..._geometry.kernels.formulas import Formula
from ..._geometry.kernels.kdtree import value_range
from ..._geometry.kernels.tree_search import weigh_span, within
from ..._kernels.language import *
from ..._kernels.union_find import find, join

REACH = 2
APART, TOUCHING, UNDECIDED = range(3)
# Two cells are left undecided once this many of their pairs have been measured in vain.
_MOST_VAIN_PAIRS = 2**19


class Grid(NamedTuple):
    """Cell c holds the points starts[c]:starts[c + 1] of `columns` (d, n + MAX_LANES). A last key
    above all others ends `keys`. `runs` are the offsets from a key to the middles of its runs."""

    columns: Matrix
    keys: Indices
    starts: Indices
    runs: Indices


class GridScratch(NamedTuple):
    """A query, the low and high corners of a cell's points, and the first cell of each run so far."""

    point: Vector
    box: Matrix
    cursors: Indices


@float64_kernel
def cell_keys(X: Matrix, corner: Vector, side: float, strides: Indices, keys: Indices) -> None:
    for i in range(len(X)):
        key = 0
        for j in range(X.shape[1]):
            key += (int((X[i, j] - corner[j]) / side) + REACH) * strides[j]
        keys[i] = key


@inline
def _place_cursors(grid: Grid, key: int, cursors: Indices) -> None:
    for r in range(len(grid.runs)):
        low, high = 0, len(grid.keys) - 1
        while low < high:
            middle = (low + high) >> 1
            if grid.keys[middle] < key + grid.runs[r] - REACH:
                low = middle + 1
            else:
                high = middle
        cursors[r] = low


@inline
def _run(grid: Grid, key: int, r: int, cursors: Indices) -> tuple[int, int]:
    """The occupied cells of run r around `key`."""
    first = cursors[r]
    while grid.keys[first] < key + grid.runs[r] - REACH:
        first += 1
    cursors[r] = stop = first
    while grid.keys[stop] <= key + grid.runs[r] + REACH:
        stop += 1
    return first, stop


@inline
def _fetch(grid: Grid, i: int, point: Vector) -> None:
    for j in range(len(point)):
        point[j] = grid.columns[j, i]


@inline
def _weight_of(weights: Doubles | None, start: int, stop: int) -> float:
    if weights is None:
        return float(stop - start)
    mass = 0.0
    for i in range(start, stop):
        mass += weights[i]
    return mass


@float64_kernel
def weigh_in_grid(
    grid: Grid,
    formula: Formula,
    start: int,
    stop: int,
    limit: float,
    weights: Doubles | None,
    enough: float,
    masses: Doubles,
    scratch: GridScratch,
) -> None:
    """The weight within `limit` of each point of cells start to stop, counted until there is `enough`."""
    _place_cursors(grid, grid.keys[start], scratch.cursors)
    for c in range(start, stop):
        first, last = grid.starts[c], grid.starts[c + 1]
        own = _weight_of(weights, first, last)
        for i in range(first, last):
            masses[i] = own if own >= enough else 0.0
        for r in range(len(grid.runs) if own < enough else 0):
            low, high = _run(grid, grid.keys[c], r, scratch.cursors)
            begin, end, lacking = grid.starts[low], grid.starts[high], False
            for i in range(first, last):
                if masses[i] < enough:
                    _fetch(grid, i, scratch.point)
                    masses[i] += weigh_span(formula, scratch.point, grid.columns, begin, end, limit, weights)
                    lacking = lacking or masses[i] < enough
            if not lacking:
                break


@inline
def _reaches(grid: Grid, formula: Formula, point: Vector, c: int, limit: float) -> bool:
    for i in range(grid.starts[c], grid.starts[c + 1], LANES):
        if within(formula, point, grid.columns, i, grid.starts[c + 1], limit) != 0:
            return True
    return False


@inline
def _contact(grid: Grid, formula: Formula, a: int, b: int, limit: float, scratch: GridScratch) -> int:
    point, low, high = scratch.point, scratch.box[0], scratch.box[1]
    # Without the box, two crowded cells that do not touch would cost the product of their sizes.
    crowded = grid.starts[b + 1] - grid.starts[b] > 2 * LANES
    for j in range(len(point) if crowded else 0):
        low[j], high[j] = value_range(grid.columns[j], grid.starts[b], grid.starts[b + 1])
    vain_pairs = 0
    for i in range(grid.starts[a], grid.starts[a + 1]):
        _fetch(grid, i, point)
        least = 0.0
        for j in range(len(point) if crowded else 0):
            gap = max(low[j] - point[j], point[j] - high[j], 0.0)
            least += gap * gap
        if least <= limit:
            if _reaches(grid, formula, point, b, limit):
                return TOUCHING
            vain_pairs += grid.starts[b + 1] - grid.starts[b]
            if vain_pairs > _MOST_VAIN_PAIRS:
                return UNDECIDED
    return APART


@float64_kernel
def link_in_grid(
    grid: Grid,
    formula: Formula,
    start: int,
    stop: int,
    limit: float,
    parents: Indices,
    undecided: Flags,
    scratch: GridScratch,
) -> None:
    """Join each of the cells start to stop to the earlier cells that it touches, or mark it `undecided`."""
    _place_cursors(grid, grid.keys[start], scratch.cursors)
    for c in range(start, stop):
        for r in range(len(grid.runs)):
            if grid.runs[r] <= 0:
                low, high = _run(grid, grid.keys[c], r, scratch.cursors)
                for other in range(min(high, c) - 1, low - 1, -1):
                    if find(parents, c) != find(parents, other):
                        contact = _contact(grid, formula, c, other, limit, scratch)
                        if contact == TOUCHING:
                            join(parents, c, other)
                        elif contact == UNDECIDED:
                            undecided[c] = True


@float64_kernel
def lowest_label_in_grid(
    grid: Grid,
    formula: Formula,
    queries: Grid,
    start: int,
    stop: int,
    limit: float,
    labels: Labels,
    lowest: Labels,
    scratch: GridScratch,
) -> None:
    """Bring `lowest` down to the labels of the cells in reach, for the queries in cells start to stop."""
    _place_cursors(grid, queries.keys[start], scratch.cursors)
    for c in range(start, stop):
        for r in range(len(grid.runs)):
            low, high = _run(grid, queries.keys[c], r, scratch.cursors)
            for i in range(queries.starts[c], queries.starts[c + 1] if low < high else 0):
                _fetch(queries, i, scratch.point)
                for other in range(low, high):
                    if labels[other] < lowest[i] and _reaches(grid, formula, scratch.point, other, limit):
                        lowest[i] = labels[other]
