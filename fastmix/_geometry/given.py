"""Check what the caller gave as distances: rows under a metric, or a precomputed matrix."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.guards import largest_size
from .._runtime.buffers import Array
from .._runtime.compact import DenseRows, as_compact_rows, is_compact
from .._runtime.frames import cells_of, column_labels, columns_of
from .._runtime.inputs import (
    as_matrix,
    as_points,
    as_reals,
    largest_magnitude,
    refuse_sparse,
    require_safe_magnitude,
)
from .._runtime.pool import row_ranges, run_each
from .._runtime.progress import warn
from .distances import Computed, Condensed, Distances, Square
from .matrices import ASYMMETRY, Unverified, checked_entries
from .metrics import MetricName

# In nanoseconds.
_CELL_COST = 0.2


def as_rows(X: Any, metric: MetricName, dtype: DTypeLike | None = None) -> Array:
    """The rows of an algorithm that would also have taken their distances."""
    require_distinct_codes(metric, X)
    X = as_metric_rows(X, metric, "X", dtype=dtype, allow_empty=False)
    if not metric.scale and _looks_like_distances(X):
        warn(
            'X looks like a matrix of distances, but is taken as rows; if so, pass metric="precomputed"',
            UserWarning,
        )
    return X


def as_metric_rows(
    X: Any,
    metric: MetricName,
    name: str,
    features: int | None = None,
    dtype: DTypeLike | None = None,
    allow_empty: bool = True,
) -> Array:
    """`as_points`; or under Gower's distance, the table as its scale encodes it."""
    if metric.scale:
        return metric.scale._encode(X, name, allow_empty)
    points = as_matrix(X, name, features=features, dtype=dtype, allow_empty=allow_empty)
    # A search of few queries is little more than this pass, which a kernel makes at the speed of memory.
    cells = points.reshape(-1)
    sizes = run_each(lambda some: largest_size(cells[some]), row_ranges(len(cells), _CELL_COST))
    if math.isnan(sum(sizes)):
        largest_magnitude(points, name, source=X)  # Names the cell.
    require_safe_magnitude(max(sizes), points.dtype, name, allow_tiny=features is not None)
    return points


def as_rows_in_blocks(
    X: Any, metric: MetricName, name: str, features: int | None = None, dtype: DTypeLike | None = None
) -> DenseRows:
    """`as_metric_rows`, but that a large array of a small type is not converted yet."""
    if is_compact(X) and not metric.scale:
        return as_compact_rows(X, name, features, dtype)
    return as_metric_rows(X, metric, name, features, dtype, allow_empty=features is not None)


def _looks_like_distances(X: Array) -> bool:
    if X.shape[0] != X.shape[1] or len(X) < 3:
        return False
    step = len(X) // 64 + 1
    corner = X[::step, ::step]
    noise = ASYMMETRY[X.itemsize] * corner.max()
    faults = -corner.min(), np.abs(X.diagonal()).max(), np.abs(corner - corner.T).max()
    return bool(noise > 0 and max(faults) <= noise)


def require_distinct_codes(metric: MetricName, *tables: Any, dtype: DTypeLike | None = None) -> None:
    """Hamming asks only whether cells are equal, so two integers must not round to the same float."""
    if metric.name != "hamming":
        return
    real: np.dtype[Any] = np.dtype(dtype or np.float64)
    by_table = (_columns_as_given(table) for table in tables if table is not None)
    for j, parts in enumerate(zip(*by_table, strict=False)):
        vast = {cell for part in parts for cell in _vast_integers(part, 2 ** (np.finfo(real).nmant + 1))}
        if len(set(map(real.type, vast))) < len(vast):
            raise ValueError(
                f"column {j} has different integers that are equal as floats, which hamming would take "
                "for a match; number them afresh, as numpy.unique(..., return_inverse=True) does"
            )


def _columns_as_given(table: Any) -> list[Array]:
    if column_labels(table) is not None:
        return [cells_of(column) for column in columns_of(table)]
    cells = np.array(table, object) if isinstance(table, list | tuple) else np.asarray(table)
    return list(cells.T) if cells.ndim == 2 else [cells.ravel()]


def _vast_integers(column: Array, least: int) -> list[int]:
    if column.dtype.kind in "iu":
        return [int(cell) for cell in np.unique(column[np.abs(column.astype(np.float64)) >= least])]
    cells = column.tolist() if column.dtype == object else []
    return [int(cell) for cell in cells if isinstance(cell, int | np.integer) and abs(int(cell)) >= least]


def computed_among(X: Array, metric: MetricName) -> Distances:
    """Of checked rows."""
    chosen = metric.for_features(X.shape[1])
    return Computed(chosen.formula, chosen.prepare(X, "X"))


def as_distances(X: Any, metric: MetricName, symmetric: bool = True) -> Distances:
    """Check X, which holds rows or, if the metric is "precomputed", their distances."""
    distances = as_unverified_distances(X, metric, symmetric)
    distances.verify()
    return distances


def as_unverified_distances(X: Any, metric: MetricName, symmetric: bool = True) -> Distances:
    """As `as_distances`, but the entries of a symmetric matrix are left for `verify`."""
    if not metric.is_precomputed:
        return computed_among(as_points(X), metric)
    refuse_sparse(X, "X", are_distances=True)
    D, transposed = _by_rows(X, symmetric)
    if D.ndim == 1:
        n = (1 + math.isqrt(1 + 8 * len(D))) // 2
        if n * (n - 1) // 2 != len(D):
            raise ValueError(f"X has {len(D)} values, but condensed distances number n (n - 1) / 2")
        return Condensed(checked_entries(D, "X"), n)
    if D.ndim != 2 or D.shape[0] != D.shape[1] or not len(D):
        raise ValueError(f"precomputed X must be a square matrix or condensed, not of shape {D.shape}")
    if not symmetric:
        return Square(checked_entries(D, "X"))
    return Unverified(D, transposed)


def _by_rows(X: Any, symmetric: bool) -> tuple[Array, bool]:
    """X as reals; or its transpose, if that is the same matrix and spares turning it in memory."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if not symmetric or len(shape) != 2 or shape[0] != shape[1]:
        return as_reals(X, "X"), False
    if column_labels(X) is not None and all(dtype == np.float64 for dtype in getattr(X, "dtypes", [None])):
        X = np.asarray(X)
    transposed = type(X) is np.ndarray and X.dtype.kind in "biuf" and np.isfortran(X)
    return as_reals(X.T if transposed else X, "X"), transposed


def as_given_rows(D: Any, name: str, n: int | None) -> Array:
    """Precomputed distances from some rows to n known ones."""
    refuse_sparse(D, name, are_distances=True)
    return checked_entries(as_matrix(D, name, features=n, allow_empty=True), name)
