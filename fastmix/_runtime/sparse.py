"""SciPy's sparse matrices as checked rows. SciPy itself is never imported."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .buffers import Array
from .inputs import as_reals, require_features, require_safe_magnitude, require_something_left

_FORMATS = ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")


class SparseRows:
    """Row i has `values[starts[i] : starts[i + 1]]` in those `columns`, which rise. None of them is zero.

    It is indexed by rows as an array is.
    """

    def __init__(self, starts: Array, columns: Array, values: Array, n_features: int) -> None:
        self.starts, self.columns, self.values = starts, columns, values
        self.shape, self.dtype, self.itemsize = (len(starts) - 1, n_features), values.dtype, values.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "SparseRows":
        if isinstance(rows, slice) and rows.step is None:
            first, stop, _ = rows.indices(len(self))
            starts = self.starts[first : max(first, stop) + 1]
            entries = slice(starts[0], starts[-1])
            return SparseRows(starts - starts[0], self.columns[entries], self.values[entries], self.shape[1])
        firsts = self.starts[:-1][rows]
        counts = self.starts[1:][rows] - firsts
        starts = np.concatenate([[0], counts.cumsum()])
        picks = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(counts)
        return SparseRows(starts, self.columns[picks], self.values[picks], self.shape[1])

    @property
    def row_numbers(self) -> Array:
        """Of each entry."""
        return _numbered(self.starts)

    @property
    def squared_lengths(self) -> Array:
        """In float64, each summed in order."""
        squares = self.values.astype(np.float64) ** 2
        return np.bincount(self.row_numbers, squares, len(self)).astype(np.float64, copy=False)

    @property
    def entries_a_row(self) -> float:
        return len(self.values) / max(len(self), 1)

    def with_values(self, values: Array) -> "SparseRows":
        if values.all():
            return SparseRows(self.starts, self.columns, values, self.shape[1])
        kept = np.flatnonzero(values)
        return SparseRows(kept.searchsorted(self.starts), self.columns[kept], values[kept], self.shape[1])

    def toarray(self) -> Array:
        dense = np.zeros(self.shape, self.dtype)
        dense[self.row_numbers, self.columns] = self.values
        return dense


def is_sparse(X: Any) -> bool:
    return hasattr(type(X), "nnz") and getattr(X, "format", None) in _FORMATS and hasattr(X, "tocoo")


def as_sparse_rows(
    X: Any, name: str, features: int | None = None, allow_empty: bool = False, dtype: DTypeLike | None = None
) -> SparseRows:
    """As `as_points`. Repeated entries are added up, as SciPy does."""
    if len(X.shape) != 2:
        raise ValueError(f"a sparse {name} must have shape (n, d), not {X.shape}")
    n, d = X.shape
    require_features((n, d), name, features, allow_empty)
    if max(n, d) >= 2**31:
        raise ValueError(f"{name} has the shape {X.shape}, but a sparse matrix must be under 2**31 each way")
    rows, columns, values = _entries(X, name)
    cells = rows * d + columns
    if not (cells[1:] > cells[:-1]).all():
        order = cells.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(cells[order], prepend=-1))
        rows, columns = rows[order[firsts]], columns[order[firsts]]
        values = np.add.reduceat(values[order], firsts, dtype=values.dtype)
    given, values = values, as_reals(values, name, dtype)
    if features is None:
        require_something_left(values, given, name, dtype)
    if (refused := ~np.isfinite(values)).any():
        i = refused.argmax()
        found = "NaN" if np.isnan(values[i]) else "infinity"
        raise ValueError(f"{name} has {found} at row {rows[i]}, column {columns[i]}")
    require_safe_magnitude(float(np.abs(values).max(initial=0)), values.dtype, name, features is not None)
    starts = np.concatenate([[0], np.bincount(rows, minlength=n).cumsum()])
    return SparseRows(starts, columns.astype(np.int32), values, d).with_values(values)


def _entries(X: Any, name: str) -> tuple[Array, Array, Array]:
    """Rows, columns and values. SciPy's own conversions trust the indices, so those are checked first."""

    def require(sound: Any, fault: str) -> None:
        if not sound:
            raise ValueError(f"{name} is a malformed {X.format.upper()} matrix: {fault}")

    def indices(given: Any, label: str, limit: int) -> Array:
        found = np.asarray(given)
        require(
            found.ndim == 1 and (found.dtype.kind in "iu" or not found.size), f"its {label} are not integers"
        )
        require(
            not found.size or (found.min() >= 0 and found.max() < limit),
            f"its {label} are not all in range({limit})",
        )
        return found.astype(np.int64)

    def compressed(n_major: int, n_minor: int) -> tuple[Array, Array]:
        require(len(X.indices) == len(X.data), "its indices and data differ in length")
        starts = indices(X.indptr, "indptr values", len(X.data) + 1)
        require(len(starts) == n_major + 1, f"its indptr has {len(starts)} values, not {n_major + 1}")
        require(starts[0] == 0 and (np.diff(starts) >= 0).all(), "its indptr does not rise from 0")
        return _numbered(starts), indices(X.indices[: starts[-1]], "indices", n_minor)

    n, d = X.shape
    if X.format in ("csr", "csc"):
        require(np.ndim(X.data) == 1, "its data is not one-dimensional")
        rows, columns = compressed(n, d) if X.format == "csr" else compressed(d, n)[::-1]
        return rows, columns, np.asarray(X.data)[: len(rows)]
    if X.format == "lil":
        counts = [len(row) for row in X.rows]
        require(
            len(counts) == n and counts == [len(row) for row in X.data], "its rows and data differ in length"
        )
        listed_columns, values = (list(itertools.chain.from_iterable(lists)) for lists in (X.rows, X.data))
        return np.arange(n).repeat(counts), indices(listed_columns, "columns", d), np.array(values, X.dtype)
    if X.format == "bsr":
        compressed(n // X.blocksize[0], d // X.blocksize[1])
    if X.format == "dia":
        require(np.ndim(X.data) == 2 and len(X.data) == len(X.offsets), "it has not one offset a diagonal")
    listed = X if X.format == "coo" else X.tocoo()
    require(
        np.shape(listed.data) == np.shape(listed.row) == np.shape(listed.col), "its arrays differ in length"
    )
    return indices(listed.row, "rows", n), indices(listed.col, "columns", d), np.asarray(listed.data)


def _numbered(starts: Array) -> Array:
    return np.arange(len(starts) - 1).repeat(np.diff(starts))
