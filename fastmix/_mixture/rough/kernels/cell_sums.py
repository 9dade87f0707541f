"""Sum rows by the cell that each falls in."""

from typing import NamedTuple

from ...._kernels.blocks import weight_at
from ...._kernels.language import *

_SIDE_BY_SIDE = 8


class CellTree(NamedTuple):
    """A complete tree. From node i, a row goes to 2i + 1 if it is above cuts[i] in column axes[i], and else
    to 2i. Each leaf is a cell, which takes the rows within its `reaches` of its centre in every column."""

    axes: Labels
    cuts: Doubles
    centers: DoubleMatrix
    reaches: DoubleMatrix


@inline
def _add_row(row: Vector, weight: float, center: Doubles, reach: Doubles, sums: Doubles) -> bool:
    d = len(row)
    for j in range(d):
        if abs(row[j] - center[j]) > reach[j]:
            return False
    sums[0] += weight
    place = 1 + d
    for a in range(d):
        term = weight * (row[a] - center[a])
        sums[1 + a] += term
        for b in range(a + 1):
            sums[place + b] += term * (row[b] - center[b])
        place += a + 1
    return True


@kernel
def sum_by_cell(
    X: Matrix, weights: Doubles | None, tree: CellTree, sums: DoubleMatrix, left_out: Flags
) -> None:
    """Each cell's `sums` are of the weights, the offsets from its centre, and the lower triangle of their
    products. The rows that no cell takes are flagged as `left_out`."""
    for first in range(0, len(X), _SIDE_BY_SIDE):
        # Each step down waits for the last, so several rows go together.
        rows = [X[min(first + t, len(X) - 1)] for t in unrolled(_SIDE_BY_SIDE)]
        nodes = [1 for _ in unrolled(_SIDE_BY_SIDE)]
        while nodes[0] < len(tree.cuts):
            for t in unrolled(_SIDE_BY_SIDE):
                nodes[t] = 2 * nodes[t] + int(rows[t][tree.axes[nodes[t]]] > tree.cuts[nodes[t]])
        for t in unrolled(_SIDE_BY_SIDE):
            if first + t < len(X):
                cell, weight = nodes[t] - len(tree.cuts), weight_at(weights, first + t)
                is_in = _add_row(rows[t], weight, tree.centers[cell], tree.reaches[cell], sums[cell])
                left_out[first + t] = not is_in
