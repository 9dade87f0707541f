"""Find a few directions that tell most pairs of wide rows apart, and sketch rows along them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._kernels.language import MAX_LANES
from ..._plans.rates import cost_of_products
from ..._runtime.buffers import Array, aligned_zeros
from ..._runtime.compact import DenseRows, ranges_of
from ..._runtime.pool import run_each
from ..layout import as_strips
from .kernels.sketches import Directions, sketch_rows

# The second are for codes, whose cost changes little from one width to the next.
_WIDTHS, _CODED_WIDTHS = (16, 32, 48, 64, 96, 128), (16, 32, 64, 128)
# A sketch is at most this share of a row.
_MOST_WIDTH_SHARE = 0.25
_ROWS_FOR_DIRECTIONS, _TRIAL_QUERIES, _MOST_TRIAL_POINTS = 512, 64, 2048
# A share of the typical distance from the origin.
_LEAST_REST = 0.05
# Rows are not flat if they spread as if over more than this share of their columns.
_MOST_SPREAD_SHARE = 0.125


class Basis(NamedTuple):
    """Orthonormal `axes` through an `origin`, as rows in float64. A sketch has one column more."""

    origin: Array
    axes: Array


def outlines_of(X: DenseRows, basis: Basis) -> Array:
    """Sketches to stand in for the rows."""
    assert X.shape[1] == len(basis.origin)
    (n, d), width = X.shape, len(basis.axes) + 1
    sketches, directions = aligned_zeros((n, width), X.dtype), _directions(basis.axes, X.dtype, 0.0)
    ranges = ranges_of(X, cost_of_products(d * (14 + width), X.itemsize))
    run_each(lambda part: sketch_rows(X[part], basis.origin, directions, sketches[part]), ranges)
    return sketches


def directions_to_try(points: Array, queries: Array, origin: Array) -> Iterator[Directions]:
    """For a few widths. The axes are mixed, lest one column be so loud that bytes lose the others."""
    if not (widths := _widths_that_fit(_CODED_WIDTHS, points)):
        return
    axes = _principal_directions(_sample(points, _ROWS_FOR_DIRECTIONS, origin), widths[-1] - 1)
    typical = float(np.median(np.linalg.norm(_sample(queries, _TRIAL_QUERIES, origin), axis=1)))
    for width in widths:
        mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((width - 1, width - 1))).Q
        yield _directions(mixing @ axes[: width - 1], points.dtype, _LEAST_REST * typical)


def directions_in(directions: Directions, dtype: DTypeLike) -> Directions:
    strips = aligned_zeros(directions.strips.shape, dtype)
    strips[:] = directions.strips
    return directions._replace(strips=strips)


def seems_flat(X: Array, origin: Array) -> bool:
    """A quick look before `best_basis`. Rows spread over m directions have squared cosines near 1 / m."""
    rows = _sample(X, _TRIAL_QUERIES, origin)
    rows -= rows.mean(axis=0)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    squares = np.einsum("ij,kj->ik", rows, rows)[np.triu_indices(len(rows), 1)] ** 2
    return bool(squares.sum() * _MOST_SPREAD_SHARE * X.shape[1] > len(squares))


def best_basis(
    queries: DenseRows, points: Array, origin: Array, confusion_weight: float, most_score: float
) -> Basis | None:
    """For a search among the points, by a trial on a sample. None unless some width scores low enough.

    A width's score is its share of the columns, plus `confusion_weight` times the share of pairs that it
    cannot tell from the nearest.
    """
    if not (widths := _widths_that_fit(_WIDTHS, points)):
        return None
    asked, known = _sample(queries, _TRIAL_QUERIES, origin), _sample(points, _MOST_TRIAL_POINTS, origin)
    directions = _principal_directions(_sample(points, _ROWS_FOR_DIRECTIONS, origin), widths[-1] - 1)
    confused = _confused_shares(asked, known, directions, widths)
    scores = np.array(widths) / points.shape[1] + confusion_weight * confused
    if not scores.min() <= most_score:
        return None
    return Basis(origin, directions[: widths[scores.argmin()] - 1])


def _widths_that_fit(widths: tuple[int, ...], points: Array) -> list[int]:
    return [width for width in widths if width <= min(_MOST_WIDTH_SHARE * points.shape[1], len(points))]


def _directions(axes: Array, dtype: DTypeLike, least_rest: float) -> Directions:
    return Directions(as_strips(axes.astype(dtype), len(axes) + 1, MAX_LANES), least_rest)


def _sample(X: DenseRows, count: int, origin: Array) -> Array:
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
