"""Sum rows by the cell that each falls in."""

from typing import NamedTuple

from ...._kernels.blocks import weight_at
from ...._kernels.language import *

MOST_COLUMNS = 4
_SIDE_BY_SIDE = 8


class CellTree(NamedTuple):
    """A complete tree. From node i, a row goes to 2i + 1 if it is above cuts[i] in column axes[i], and else
    to 2i. Each leaf is a cell, which takes the rows within its `reaches` of its centre in every column."""

    axes: Labels
    cuts: Doubles
    centers: DoubleMatrix
    reaches: DoubleMatrix


@inline
def _add_row(row: Vector, weight: float, center: Doubles, reach: Doubles, sums: Doubles, d: int) -> bool:
    """Unless it is out of reach. With d a constant, there is no loop and no branch."""
    offsets = [row[min(j, d - 1)] - center[min(j, d - 1)] for j in unrolled(MOST_COLUMNS)]
    is_in = 1
    for j in unrolled(MOST_COLUMNS):
        is_in &= int(abs(offsets[j]) <= reach[min(j, d - 1)])
    sums[0] += weight * is_in
    for a in unrolled(MOST_COLUMNS):
        if a < d:
            term = weight * is_in * offsets[a]
            sums[1 + a] += term
            for b in unrolled(MOST_COLUMNS):
                if b <= a:
                    sums[1 + d + a * (a + 1) // 2 + b] += term * offsets[b]
    return is_in == 1


@inline
def _find_cells(rows: Matrix, tree: CellTree, cells: Labels) -> None:
    for first in range(0, len(rows), _SIDE_BY_SIDE):
        # Each step down waits for the last, so several rows go together.
        own = [rows[min(first + t, len(rows) - 1)] for t in unrolled(_SIDE_BY_SIDE)]
        nodes = [1 for _ in unrolled(_SIDE_BY_SIDE)]
        while nodes[0] < len(tree.cuts):
            for t in unrolled(_SIDE_BY_SIDE):
                nodes[t] = 2 * nodes[t] + int(own[t][tree.axes[nodes[t]]] > tree.cuts[nodes[t]])
        for t in unrolled(_SIDE_BY_SIDE):
            cells[min(first + t, len(rows) - 1)] = nodes[t] - len(tree.cuts)


@kernel
def sum_by_cell(
    X: Matrix, weights: Doubles | None, tree: CellTree, sums: DoubleMatrix, places: Labels
) -> int:
    """Each cell's `sums` are of the weights, the offsets from its centre, and the lower triangle of their
    products. Returns how many rows no cell takes, and leaves their numbers at the start of `places`."""
    _find_cells(X, tree, places)
    left_out = 0
    for last in unrolled(MOST_COLUMNS):
        for i in range(len(X) if X.shape[1] == last + 1 else 0):
            cell, weight = places[i], weight_at(weights, i)
            is_in = _add_row(X[i], weight, tree.centers[cell], tree.reaches[cell], sums[cell], last + 1)
            places[left_out] = i
            left_out += 1 - int(is_in)
    return left_out
