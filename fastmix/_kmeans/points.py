"""The few things that k-means does differently to dense and to sparse rows, apart from its kernels."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._geometry.given import computed_among
from .._geometry.layout import column_means_and_variances
from .._geometry.metrics import MetricName, unit_rows
from .._plans.rates import cost_of_squares
from .._runtime.buffers import Array
from .._runtime.compact import CompactRows, DenseRows, as_compact_rows, blocks_of, is_compact, ranges_of
from .._runtime.inputs import as_points, as_precision
from .._runtime.machine import require_memory
from .._runtime.options import as_choice
from .._runtime.pool import run_each
from .._runtime.sparse import SparseRows, as_sparse_rows, is_sparse
from . import sparse
from .nearest.kernels.nearest_center import measure_margins

Points: TypeAlias = DenseRows | SparseRows


def as_any_points(
    X: Any, name: str = "X", features: int | None = None, allow_empty: bool = False, dtype: Any = None
) -> Points:
    """`dtype` is the caller's option, unchecked."""
    dtype = as_precision(dtype)
    if is_sparse(X):
        return as_sparse_rows(X, name, features, allow_empty, dtype)
    if is_compact(X):
        return as_compact_rows(X, name, features, dtype)
    return as_points(X, name, features=features, dtype=dtype, allow_empty=allow_empty)


def as_centers(centers: Any, name: str, **options: Any) -> Array:
    """Dense, though they may be given as some rows of a sparse matrix."""
    if is_sparse(centers):
        centers = dense(as_sparse_rows(centers, name, features=centers.shape[-1]))
    return as_points(centers, name, **options)


def is_cosine(metric: str) -> bool:
    return as_choice(metric, "metric", ("euclidean", "cosine")) == "cosine"


def in_own_metric(squared: float, sphere: bool) -> float:
    """Between unit vectors, the cosine distance is half the squared one."""
    return squared / 2 if sphere else squared


def weighted(errors: Array, weights: Array | None) -> Array:
    """In float64."""
    return errors.astype(np.float64) if weights is None else errors * weights


def dense(rows: Points) -> Array:
    """Dense rows as they are; and sparse ones, which are to become centres, as a copy."""
    if not isinstance(rows, SparseRows):
        return rows[:] if isinstance(rows, CompactRows) else rows
    sparse.require_memory_for_centers(*rows.shape, rows.itemsize)
    return rows.toarray()


def directions(X: Points, name: str) -> Points:
    """Rows of length 1, with the same bits whether they are dense or sparse."""
    if isinstance(X, CompactRows):
        blocks = blocks_of(X, slice(0, len(X)))
        _refuse_zero_rows(np.concatenate(run_each(lambda block: ~X[block].any(axis=1), blocks)), name)
        return X.prepared(lambda block: unit_rows(block, name))
    if not isinstance(X, SparseRows):
        return unit_rows(X, name)
    _refuse_zero_rows(np.diff(X.starts) == 0, name)
    rows, lengths = X.row_numbers, np.sqrt(X.squared_lengths)
    if (lengths < 1e-150).any():  # Squares have underflowed, so scale first.
        return directions(
            X.with_values(X.values / np.maximum.reduceat(np.abs(X.values), X.starts[:-1])[rows]), name
        )
    return X.with_values((X.values / lengths[rows]).astype(X.dtype))


def _refuse_zero_rows(is_zero: Array, name: str) -> None:
    if is_zero.any():
        raise ValueError(f"row {is_zero.argmax()} of {name} is zero, so it has no cosine distance")


def mean_variance(X: Points, weights: Array | None) -> float:
    """Over the columns."""
    if not isinstance(X, SparseRows):
        return float(column_means_and_variances(X, weights)[1].mean())
    d, mass = X.shape[1], len(X) if weights is None else weights.sum()
    require_memory(24 * d, f"The means of {d:,} columns", "drop the columns that are empty")
    shares = np.broadcast_to(1.0, X.values.shape) if weights is None else weights[X.row_numbers]
    means = np.bincount(X.columns, shares * X.values, d) / mass
    of_zeros = np.maximum(mass - np.bincount(X.columns, shares, d), 0) * means**2
    return float(((shares * (X.values - means[X.columns]) ** 2).sum() + of_zeros.sum()) / mass / d)


def errors_of(X: Points, centers: Array, labels: Array) -> Array:
    """The squared distances from a few rows to their centres."""
    if isinstance(X, SparseRows):
        return sparse.errors_of(X, centers, np.ascontiguousarray(labels))
    offsets = dense(X) - centers[labels]
    return np.asarray(np.einsum("ij,ij->i", offsets, offsets))


def margins_of(X: Points, centers: Array) -> tuple[Array, Array]:
    """Each row's nearest of two or more centres, and by how much the next one's square is greater.

    They are measured, and not read from a tracker's bounds, which are only as tight as its shortcuts.
    """
    assert centers.shape[1] == X.shape[1] and len(centers) > 1
    labels, margins = np.empty(len(X), np.int32), np.empty(len(X), X.dtype)
    if isinstance(X, SparseRows):

        def take(rows: slice, squared: Array) -> None:
            labels[rows] = squared.argmin(axis=1)
            squared.partition(1, axis=1)
            margins[rows] = squared[:, 1] - squared[:, 0]

        sparse.SparseDistances(X).to_points(centers, take)
    else:
        ranges = ranges_of(X, 8 + cost_of_squares(centers.size + 3 * len(centers), X.itemsize))
        run_each(lambda rows: measure_margins(X[rows], centers, labels[rows], margins[rows]), ranges)
    return labels, margins


def copies_of(X: Points, row: int, among: Array) -> Array:
    if not isinstance(X, SparseRows):
        blocks = blocks_of(X, slice(0, len(among)))
        return among[np.concatenate([(X[among[some]] == X[row : row + 1]).all(axis=1) for some in blocks])]
    own = X[row : row + 1]
    among = among[X.starts[among + 1] - X.starts[among] == len(own.values)]
    others, shape = X[among], (len(among), len(own.values))
    same = (others.columns.reshape(shape) == own.columns) & (others.values.reshape(shape) == own.values)
    return among[same.all(axis=1)]


def distances_from(X: Points) -> Callable[[Array], Array]:
    """A function from some row numbers to their squared distances from all rows."""
    if isinstance(X, SparseRows):
        return sparse.SparseDistances(X).rows
    return computed_among(dense(X), MetricName("sqeuclidean")).rows
