"""Replace many rows of few columns by a few weighted points.

A k-d tree of a sample cuts space into cells of about equal weight, so a narrow component gets as many cells
as a wide one. Each cell keeps its rows' weight, mean and scatter, in the form of d + 1 points that have just
those. Any family can then read the cells as rows, and errs only through their higher moments.

A cell takes only rows near its middle. That keeps outliers, rare clusters and the far side of a gap from
being blurred with it. They get cells of their own, until so few are left that they can stay as they are.
"""

import numpy as np

from ..._geometry.kdtree import build_tree
from ..._runtime.buffers import Array, part_of
from ..._runtime.pool import row_ranges, sum_each
from ..rows import Rows
from ..source import Drawn, LocalSource
from .kernels.cell_sums import MOST_COLUMNS, CellTree, sum_by_cell

# The sample has this many rows for each cell, which makes each a leaf of `build_tree`.
ROWS_A_CELL = 24
# A cell's middle is the median of so many of its rows. It reaches this many times as far as the nearest third
# of them lie, which for evenly spread rows is about half its width beyond each edge.
_WITNESSES, _NEAREST_THIRD, _REACH = 16, 5, 8.0
_MOST_ROUNDS = 4
# In nanoseconds for each row and column.
_SUMMING_COST = 7.0


def cells_of(rows: Rows, count: int, spreads: Array) -> Drawn:
    """About `count` cells, a power of two, and half as many in each further round."""
    parts, d = list[Drawn](), rows.X.shape[1]
    # Powers of two keep a cut exactly on the value that it was made at.
    units = 2.0 ** np.frexp(np.sqrt(spreads))[1]
    for _ in range(_MOST_ROUNDS):
        if len(rows.X) <= count * (d + 1) // 2:
            break
        count = min(count, 1 << max((len(rows.X) // ROWS_A_CELL).bit_length() - 1, 0))
        tree = _tree_of(rows, count, units)
        sums, rows = _summed(rows, tree)
        parts.append(_points_of(sums, tree.centers))
        count = max(count // 2, 1)
    parts.append(Drawn(rows.X, rows.masses))
    return Drawn(*(np.concatenate(arrays, dtype=np.float64) for arrays in zip(*parts, strict=True)))


def _tree_of(rows: Rows, count: int, units: Array) -> CellTree:
    drawn = LocalSource(rows).draw(rows.mass / (ROWS_A_CELL * count), np.random.default_rng(0))
    tree = build_tree(drawn.X / units)
    leaves = np.arange(tree.first_leaf, 2 * tree.first_leaf)
    lower, upper, inner = tree.lower.T[: leaves[-1] + 1], tree.upper.T[: leaves[-1] + 1], np.arange(leaves[0])
    # Each node was cut along the widest column in which its children do not overlap.
    below, above = upper[2 * inner], lower[2 * inner + 1]
    axes = np.where(above >= below, upper[inner] - lower[inner], -1).argmax(axis=1)
    cuts = (below[inner, axes] + above[inner, axes]) / 2 * units[axes]
    sizes = tree.stops[leaves] - tree.starts[leaves]
    places = tree.starts[leaves, None] + np.arange(_WITNESSES) * sizes[:, None] // _WITNESSES
    witnesses = np.sort(tree.columns[:, places], axis=2)
    centers = witnesses[:, :, _WITNESSES // 2]
    reaches = _REACH * np.sort(np.abs(witnesses - centers[:, :, None]), axis=2)[:, :, _NEAREST_THIRD]
    # Where rows are sparse, a cell would be wide enough to span a valley or to hide a rare cluster.
    reaches = np.minimum(reaches, np.median(reaches, axis=1, keepdims=True))
    return CellTree(
        axes.astype(np.int32), cuts, *(np.multiply(a.T, units, order="C") for a in (centers, reaches))
    )


def _summed(rows: Rows, tree: CellTree) -> tuple[Array, Rows]:
    """The cells' sums, and the rows that they leave out."""
    n, d = rows.X.shape
    shape = len(tree.cuts), (d + 1) * (d + 2) // 2
    assert d <= MOST_COLUMNS and tree.centers.shape == tree.reaches.shape == (shape[0], d)

    def summed(part: slice) -> tuple[Array, list[Array]]:
        sums, places = np.zeros(shape), np.empty(part.stop - part.start, np.int32)
        count = sum_by_cell(rows.X[part], part_of(rows.weights, part), tree, sums, places)
        return sums, [np.add(places[:count], part.start, dtype=np.int64)]

    sums, pieces = sum_each(summed, row_ranges(n, _SUMMING_COST * d, setup_cost=4.0 * shape[0] * shape[1]))
    left_out = np.concatenate(pieces)
    weights = None if rows.weights is None else rows.weights[left_out] * rows.scale
    return sums * rows.scale, Rows(rows.X.take(left_out, axis=0), weights)


def _points_of(sums: Array, centers: Array) -> Drawn:
    """The corners of a regular simplex for each cell that has rows, stretched to its covariance."""
    d, has_rows = centers.shape[1], sums[:, 0] > 0
    masses, means = sums[has_rows, 0], sums[has_rows, 1:] / sums[has_rows, :1]
    (a, b), covariances = np.tril_indices(d), np.zeros((len(masses), d, d))
    covariances[:, a, b] = means[:, d:] - means[:, a] * means[:, b]
    offsets = np.einsum("cab,pb->cpa", _square_roots(covariances), _simplex(d))
    offsets[::2] *= -1  # A simplex is lopsided, and so its neighbours lean the other way.
    points = (centers[has_rows] + means[:, :d])[:, None] + offsets
    return Drawn(points.reshape(-1, d), (masses / (d + 1)).repeat(d + 1))


def _simplex(d: int) -> Array:
    """d + 1 points whose mean is 0, and whose covariance is the identity: Helmert's contrasts."""
    point, column = np.ogrid[: d + 1, 1 : d + 1]
    contrasts = (point < column) - column * (point == column)
    return np.asarray(contrasts * np.sqrt((d + 1) / (column * (column + 1))))


def _square_roots(covariances: Array) -> Array:
    """Cholesky factors of these lower triangles, which may be singular: a flat cell must stay flat."""
    factors = np.zeros_like(covariances)
    for j in range(covariances.shape[1]):
        column = covariances[:, j:, j] - np.einsum("cab,cb->ca", factors[:, j:, :j], factors[:, j, :j])
        has_spread = column[:, 0] > 1e-12 * np.abs(covariances[:, j, j])
        factors[:, j:, j] = column / np.sqrt(np.where(has_spread, column[:, 0], np.inf))[:, None]
    return factors
