"""Search prepared rows of up to three features on a sparse grid."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.kernels.formulas import SQUARES, Formula
from .._geometry.layout import as_columns
from .._kernels.blocks import scatter
from .._kernels.language import MAX_LANES
from .._kernels.union_find import join_pairs, point_at_roots
from .._runtime.buffers import Array, part_of
from .._runtime.meter import advance
from .._runtime.pool import row_ranges, run_adaptively, run_each
from .contact import are_in_contact
from .kernels import grid_search
from .kernels.grid_search import REACH, Grid, GridScratch

# In nanoseconds for each point: to find or undo its place in the grid, and at most to search around it.
_PLACING_COST, _WORST_POINT_COST = 8.0, 300.0


class Lattice(NamedTuple):
    """A cell's key is the dot product of its coordinates with `strides`, and is below `size`."""

    corner: Array
    side: float
    strides: Array
    size: int


def lattice_for(formula: Formula, points: Array, limit: float) -> Lattice | None:
    """None where a grid does not apply, or the rows span more cells than a key can number."""
    d = points.shape[1]
    if formula.terms != SQUARES or d > 3 or not 1e-290 < limit < 1e290:
        return None
    # The margin absorbs the rounding of coordinates up to 2**31.
    side = math.sqrt(limit / d) * (1 - 1e-5)
    low, high = np.array([(column.min(), column.max()) for column in points.T]).T
    counts = [int(min(span / side, 2**31)) + 2 * REACH + 1 for span in (high - low).tolist()]
    if max(counts) > 2**31 or math.prod(counts) > 2**62:
        return None
    return Lattice(
        low.copy(), side, np.array([math.prod(counts[j + 1 :]) for j in range(d)]), math.prod(counts)
    )


class GridSearch:
    """A `Search` for the one limit that its lattice was made for."""

    def __init__(self, formula: Formula, points: Array, lattice: Lattice) -> None:
        self.formula, self.lattice = formula, lattice
        self.order, keys = _sorted_keys(points, lattice)
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1], [True]]))
        # Nearest runs first: they are the likeliest to end a search.
        steps = sorted(
            itertools.product(range(-REACH, REACH + 1), repeat=points.shape[1] - 1), key=np.linalg.norm
        )
        runs = np.array(steps, np.int64) @ lattice.strides[:-1]
        self.grid = Grid(
            as_columns(points, MAX_LANES, self.order), np.append(keys[starts[:-1]], 2**63 - 1), starts, runs
        )

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        """`queries` are the grid's own points."""
        masses = np.empty(len(queries))
        sorted_weights = part_of(weights, self.order)
        self._over_cells(
            lambda start, stop, scratch: grid_search.weigh_in_grid(
                self.grid, self.formula, start, stop, limit, sorted_weights, enough, masses, scratch
            )
        )
        return self._unsorted(masses)

    def components(self, limit: float) -> Array:
        parents = np.arange(len(self.grid.keys) - 1)
        undecided = np.zeros(len(parents), bool)
        self._over_cells(
            lambda start, stop, scratch: grid_search.link_in_grid(
                self.grid, self.formula, start, stop, limit, parents, undecided, scratch
            )
        )
        for cell in np.flatnonzero(undecided).tolist():
            self._link_crowded(cell, limit, parents)
        point_at_roots(parents)
        return self._unsorted(parents.repeat(np.diff(self.grid.starts)))

    def _link_crowded(self, cell: int, limit: float, parents: Array) -> None:
        columns, keys, starts, runs = self.grid

        def root_of(c: int) -> int:
            while parents[c] != c:
                c = parents[c]
            return c

        middles = keys[cell] + runs
        for first, stop in zip(
            keys.searchsorted(middles - REACH), keys.searchsorted(middles + REACH + 1), strict=True
        ):
            for other in range(first, min(stop, cell)):
                own, theirs = (columns[:, starts[c] : starts[c + 1]] for c in (cell, other))
                if root_of(cell) != root_of(other) and are_in_contact(own, theirs, limit):
                    join_pairs(parents, np.array([cell]), np.array([other]))

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        asking = GridSearch(self.formula, queries, self.lattice)
        cell_labels, found = labels[self.order[self.grid.starts[:-1]]], lowest[asking.order]

        def lower(start: int, stop: int, scratch: GridScratch) -> None:
            grid_search.lowest_label_in_grid(
                self.grid, self.formula, asking.grid, start, stop, limit, cell_labels, found, scratch
            )

        asking._over_cells(lower)
        lowest[asking.order] = found

    def _over_cells(self, task: Callable[[int, int, GridScratch], None]) -> None:
        d, cells = len(self.grid.columns), len(self.grid.keys) - 1

        def run(part: slice) -> None:
            task(
                part.start,
                part.stop,
                GridScratch(np.empty(d), np.empty((2, d)), np.empty_like(self.grid.runs)),
            )
            advance((part.stop - part.start) / cells)

        run_adaptively(run, cells, _WORST_POINT_COST * len(self.order) / cells)

    def _unsorted(self, values: Array) -> Array:
        words, out = values.view(np.int64), np.empty(len(values), np.int64)
        run_each(
            lambda rows: scatter(words[rows], self.order[rows], out), row_ranges(len(out), _PLACING_COST)
        )
        return out.view(values.dtype)


def _sorted_keys(points: Array, lattice: Lattice) -> tuple[Array, Array]:
    n = len(points)
    keys = np.empty(n, np.int64)

    def place(rows: slice) -> None:
        grid_search.cell_keys(points[rows], lattice.corner, lattice.side, lattice.strides, keys[rows])

    run_each(place, row_ranges(n, _PLACING_COST))
    row_bits = n.bit_length()
    if lattice.size.bit_length() + row_bits > 63:
        order = keys.argsort(kind="stable")
        return order, keys[order]
    # Sorting one word a row is several times faster than an argsort.
    keys <<= row_bits
    keys |= np.arange(n)
    keys.sort()
    return keys & ((1 << row_bits) - 1), keys >> row_bits
