"""Find a few directions that tell most pairs of wide rows apart, and sketch rows along them."""

from typing import NamedTuple

import numpy as np

from .._kernels.language import MAX_LANES
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from .._runtime.pool import row_ranges, run_each
from .kernels.sketches import sketch_rows
from .layout import as_strips

_WIDTHS = (16, 32, 48, 64, 96, 128)
# A sketch is at most this share of a row, and must cut the work of a search to this share.
_MOST_WIDTH_SHARE, _MOST_WORK_SHARE = 0.25, 0.4
# In products of one feature: less work than this would not repay finding a basis.
LEAST_SKETCHED_WORK = 1.6e10
_ROWS_FOR_DIRECTIONS, _TRIAL_QUERIES, _MOST_TRIAL_POINTS = 512, 64, 2048
# Measuring one pair by itself costs as much as this many pairs in a matrix product.
_LONE_PAIR_COST = 8
_BLOCK_ROWS = 64


class Basis(NamedTuple):
    """The `origin` and `strips` that `sketch_rows` takes. With no strips, rows are their own sketches."""

    origin: Array
    strips: Array | None = None


class Sketched(NamedTuple):
    """The sketches are `rows` less the `origin`. `norms` are the shrunk squared lengths."""

    rows: Array
    origin: Array
    norms: Array


def sketched(X: Array, basis: Basis) -> Sketched:
    (n, d), width = X.shape, 0 if basis.strips is None else len(basis.strips) * MAX_LANES
    sketches, norms = aligned_zeros((n, width), X.dtype), np.empty(n, X.dtype)

    def run(part: slice) -> None:
        shifted = lane_rows(_BLOCK_ROWS, round_up(d, MAX_LANES), X.dtype)
        sketch_rows(X[part], basis.origin, basis.strips, sketches[part], norms[part], shifted)

    run_each(run, row_ranges(n, d * X.itemsize * (0.1 + width / 140)))
    return Sketched(sketches, np.zeros(width, X.dtype), norms) if width else Sketched(X, basis.origin, norms)


def best_basis(queries: Array, points: Array, origin: Array) -> Basis:
    """For a search among the points, by a trial on a sample. It decides the work, and never the answer."""
    widths = [width for width in _WIDTHS if width <= min(_MOST_WIDTH_SHARE * points.shape[1], len(points))]
    if not widths:
        return Basis(origin)
    asked, known = _sample(queries, _TRIAL_QUERIES, origin), _sample(points, _MOST_TRIAL_POINTS, origin)
    directions = _principal_directions(_sample(points, _ROWS_FOR_DIRECTIONS, origin), widths[-1] - 1)
    shares = _work_shares(asked, known, directions, widths)
    if not shares.min() <= _MOST_WORK_SHARE:
        return Basis(origin)
    kept = directions[: widths[shares.argmin()] - 1]
    return Basis(origin, as_strips(kept.astype(origin.dtype), widths[shares.argmin()], MAX_LANES))


def _sample(X: Array, count: int, origin: Array) -> Array:
    return np.subtract(X[:: -(-len(X) // count)], origin, dtype=np.float64)


def _principal_directions(rows: Array, count: int) -> Array:
    """Roughly, by a step of subspace iteration, but orthonormal to rounding. The widest come first."""
    rows = rows / (np.abs(rows).max() or 1)
    mixtures = rows.T @ np.random.default_rng(0).standard_normal((len(rows), count))
    span = np.linalg.qr(rows.T @ (rows @ mixtures)).Q
    along = rows @ span
    return np.asarray((span @ np.linalg.eigh(along.T @ along).eigenvectors[:, ::-1]).T)


def _work_shares(queries: Array, points: Array, directions: Array, widths: list[int]) -> Array:
    """For each width, the cost of sketching and measuring the survivors, against that of a full product."""
    query_norms, point_norms = (np.einsum("ij,ij->i", rows, rows) for rows in (queries, points))
    # A bound is within reach if the half of it that depends on the point is.
    halves = point_norms / 2 - queries @ points.T
    reach = np.partition(halves, 1, axis=1)[:, 1, None]  # The second nearest, as a query may be a point.
    queries, points, shares = queries @ directions.T, points @ directions.T, []
    for width in widths:
        a, b = queries[:, : width - 1], points[:, : width - 1]
        rests = (
            np.maximum(norms - (part**2).sum(axis=1), 0)
            for norms, part in ((query_norms, a), (point_norms, b))
        )
        bounds = point_norms / 2 - a @ b.T - np.outer(*map(np.sqrt, rests))
        shares.append(width / directions.shape[1] + _LONE_PAIR_COST * (bounds <= reach).mean())
    return np.array(shares)
