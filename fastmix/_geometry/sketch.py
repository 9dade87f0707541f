"""Find a few directions that tell most pairs of wide rows apart, and sketch rows along them."""

from typing import NamedTuple

import numpy as np

from .._kernels.language import MAX_LANES
from .._plans.rates import cost_of_products
from .._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from .._runtime.pool import row_ranges, run_each
from .kernels.sketches import sketch_rows
from .layout import as_strips

_WIDTHS = (16, 32, 48, 64, 96, 128)
# A sketch is at most this share of a row.
_MOST_WIDTH_SHARE = 0.25
_ROWS_FOR_DIRECTIONS, _TRIAL_QUERIES, _MOST_TRIAL_POINTS = 512, 64, 2048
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


def outlines_of(X: Array, basis: Basis) -> Array:
    """Sketches to stand in for the rows. They are no bounds, so they have no allowance for rounding."""
    return sketched(X, basis, as_bounds=False).rows


def sketched(X: Array, basis: Basis, as_bounds: bool = True) -> Sketched:
    assert X.shape[1] == len(basis.origin)
    (n, d), width = X.shape, 0 if basis.strips is None else len(basis.strips) * MAX_LANES
    sketches, norms = aligned_zeros((n, width), X.dtype), np.empty(n, X.dtype)

    def run(part: slice) -> None:
        shifted = lane_rows(_BLOCK_ROWS, round_up(d, MAX_LANES), X.dtype)
        sketch_rows(X[part], basis.origin, basis.strips, as_bounds, sketches[part], norms[part], shifted)

    run_each(run, row_ranges(n, cost_of_products(d * (14 + width), X.itemsize)))
    return Sketched(sketches, np.zeros(width, X.dtype), norms) if width else Sketched(X, basis.origin, norms)


def best_basis(
    queries: Array, points: Array, origin: Array, confusion_weight: float, most_score: float
) -> Basis | None:
    """For a search among the points, by a trial on a sample. None unless some width scores low enough.

    A width's score is its share of the columns, plus `confusion_weight` times the share of pairs that it
    cannot tell from the nearest.
    """
    widths = [width for width in _WIDTHS if width <= min(_MOST_WIDTH_SHARE * points.shape[1], len(points))]
    if not widths:
        return None
    asked, known = _sample(queries, _TRIAL_QUERIES, origin), _sample(points, _MOST_TRIAL_POINTS, origin)
    directions = _principal_directions(_sample(points, _ROWS_FOR_DIRECTIONS, origin), widths[-1] - 1)
    confused = _confused_shares(asked, known, directions, widths)
    scores = np.array(widths) / points.shape[1] + confusion_weight * confused
    if not scores.min() <= most_score:
        return None
    width = widths[scores.argmin()]
    return Basis(origin, as_strips(directions[: width - 1].astype(origin.dtype), width, MAX_LANES))


def _sample(X: Array, count: int, origin: Array) -> Array:
    return np.subtract(X[:: -(-len(X) // count)], origin, dtype=np.float64)


def _principal_directions(rows: Array, count: int) -> Array:
    """Roughly, by a step of subspace iteration, but orthonormal to rounding. The widest come first."""
    rows = rows / (np.abs(rows).max() or 1)
    mixtures = rows.T @ np.random.default_rng(0).standard_normal((len(rows), count))
    span = np.linalg.qr(rows.T @ (rows @ mixtures)).Q
    along = rows @ span
    return np.asarray((span @ np.linalg.eigh(along.T @ along).eigenvectors[:, ::-1]).T)


def _confused_shares(queries: Array, points: Array, directions: Array, widths: list[int]) -> Array:
    """For each width, the share of the pairs whose sketches are as near as the query's nearest point."""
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
        shares.append((bounds <= reach).mean())
    return np.array(shares)
