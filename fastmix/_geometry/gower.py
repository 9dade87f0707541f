"""Read tables of numbers, flags and categories for Gower's distance.

J. C. Gower, "A general coefficient of similarity and some of its properties", Biometrics, 1971.
"""

import datetime
import math
import numbers
from dataclasses import field
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, column_labels, column_title, columns_of, names_of
from .._runtime.inputs import (
    as_reals,
    as_weights,
    frozen_copy,
    is_missing,
    largest_magnitude,
    require_features,
    require_safe_magnitude,
)
from .._runtime.results import Result, public_result
from .._runtime.settings import job_name

# A column is read as float64 numbers, or as a list of cells that are only compared.
Column = Array | list[Any]
Category = str | bool | int | float

_CATEGORICAL_DTYPES = ("category", "Categorical", "Enum", "dictionary")
_EPOCH = datetime.datetime(1970, 1, 1)


@public_result
class GowerScale(Result):
    """What Gower's distance knows of each column. Give it as `metric` to measure other rows alike.

    Attributes
    ----------
    lows, ranges : ndarray of shape (d,)
        Of each column of numbers, and 0 for the others. Dates and durations count in seconds.
    categories : tuple
        None for a column of numbers, and otherwise a tuple of its values. Where a result keeps rows,
        such as its `centers`, a category is its position here, and a missing cell is NaN.
    feature_names : tuple of str, or None if the table was no frame
    """

    lows: Array
    ranges: Array
    categories: tuple[tuple[Category, ...] | None, ...] = field(repr=False)
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("lows", "ranges"):
            values = as_reals(getattr(self, name), name, np.float64)
            largest_magnitude(values, name)
            if values.shape != (len(self.categories),):
                raise ValueError(f"{name} must have shape ({len(self.categories)},), not {values.shape}")
            vars(self)[name] = frozen_copy(values)
        if (self.ranges < 0).any():
            raise ValueError(f"ranges is negative in column {self.ranges.argmin()}")

    def _encode(self, table: Any, name: str, allow_empty: bool) -> Array:
        """As float64 rows. Each category that is not known gets a number of its own, past the others."""
        table = aligned(table, self.feature_names, name)
        columns = _columns(table, name)
        require_features((len(columns[0]), len(columns)), name, len(self.categories), allow_empty)
        rows = np.empty((len(columns[0]), len(columns)))
        for j, (column, known) in enumerate(zip(columns, self.categories, strict=True)):
            if known is not None:
                rows[:, j] = _codes(column, known)
            elif isinstance(column, list):
                rows[:, j] = as_reals(np.array(column, object), _title(table, j, name))
            else:
                rows[:, j] = column
        magnitude = largest_magnitude(rows, name, allow_nan=True, source=table)
        require_safe_magnitude(magnitude, rows.dtype, name, allow_tiny=True)
        if (blank := np.isnan(rows).all(axis=1)).any():
            raise ValueError(f"row {blank.argmax()} of {name} has only missing cells, so no gower distance")
        return rows

    @property
    def _n_matched(self) -> int:
        """The columns whose cells either match or not: those of categories, and of a single number."""
        return int((self.ranges == 0).sum())

    @np.errstate(over="ignore")
    def _prepare(self, rows: Array, name: str) -> Array:
        """Encoded rows, with the numbers first and in units of their ranges."""
        require_features(rows.shape, name, len(self.ranges), allow_empty=True)
        matched = self.ranges == 0
        scaled = (rows - self.lows) / np.where(matched, 1, self.ranges)
        return np.ascontiguousarray(scaled[:, matched.argsort(kind="stable")])


def scale_of(X: Any, Y: Any = None, sample_weight: Any = None) -> GowerScale:
    """From the rows of X that have weight, and those of Y."""
    columns = _columns(X, "X")
    if (weights := as_weights(sample_weight, len(columns[0]))) is not None:
        columns = [_kept(column, weights > 0) for column in columns]
    if Y is not None:
        others = _columns(Y, "Y")
        require_features((len(others[0]), len(others)), "Y", len(columns), allow_empty=True)
        columns = [_joined(*pair) for pair in zip(columns, others, strict=True)]
    lows, highs = np.zeros((2, len(columns)))
    for j, column in enumerate(columns):
        # Infinity is refused later, by its row.
        if isinstance(column, np.ndarray) and len(finite := column[np.abs(column) < 1e300]):
            lows[j], highs[j] = finite.min(), finite.max()
    categories = tuple(_categories(column) if isinstance(column, list) else None for column in columns)
    return GowerScale(lows, highs - lows, categories, names_of(X))


def _kept(column: Column, keep: Array) -> Column:
    return [column[i] for i in np.flatnonzero(keep)] if isinstance(column, list) else column[keep]


def _joined(first: Column, second: Column) -> Column:
    """Numbers, if the first holds any: a word among the second's is then refused."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.concatenate([first, second])
    return first if isinstance(first, np.ndarray) and not np.isnan(first).all() else [*first, *second]


def _category(cell: Any) -> Category | None:
    """As a plain value that can be saved; None if it is missing."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if _is_blank(cell):
        return None
    return cell if type(cell) in (str, bool, int, float) else str(cell)


def _categories(cells: list[Any]) -> tuple[Category, ...]:
    distinct = dict.fromkeys(map(_category, dict.fromkeys(cells)))
    return tuple(category for category in distinct if category is not None)


def _codes(column: Column, known: tuple[Category, ...]) -> Array:
    cells = column if isinstance(column, list) else column.tolist()
    places: dict[Category | None, float] = {category: place for place, category in enumerate(known)}
    places[None] = math.nan
    codes = {cell: places.setdefault(_category(cell), len(places)) for cell in dict.fromkeys(cells)}
    return np.fromiter(map(codes.__getitem__, cells), np.float64, len(cells))


def _is_blank(cell: Any) -> bool:
    return is_missing(cell) or bool(cell != cell)


def _title(table: Any, column: int, name: str) -> str:
    return f"column {column_title(column, names_of(table))} of {name}"


def _columns(table: Any, name: str) -> list[Column]:
    if hasattr(table, "nnz"):
        raise TypeError(f"{name} is a sparse matrix, which {job_name()} does not take; use {name}.toarray()")
    if column_labels(table) is not None:
        given = columns_of(table)
    elif hasattr(table, "to_frame"):
        given = [table]
    else:
        # NumPy would turn a list's numbers into text, beside its words.
        cells = np.array(table, object) if isinstance(table, list | tuple) else np.asanyarray(table)
        if cells.ndim not in (1, 2):
            raise ValueError(f"{name} must have shape (n, d) or (n,), not {cells.shape}")
        if cells.dtype.names:
            given = [cells[column] for column in cells.dtype.names]
        else:
            given = list(cells.T) if cells.ndim == 2 else [cells]
    if not given:
        raise ValueError(f"{name} is empty: it has no columns")
    return [_read(column, _title(table, j, name)) for j, column in enumerate(given)]


def _read(column: Any, title: str) -> Column:
    if str(getattr(column, "dtype", None) or column.type).startswith(_CATEGORICAL_DTYPES):
        return list(column.to_pylist() if hasattr(column, "to_pylist") else column.to_list())
    values = np.asanyarray(column)
    if values.ndim != 1:
        raise TypeError(f"{title} holds arrays; expand it into columns")
    if values.dtype.kind in "Mm":
        since = values - np.datetime64(_EPOCH, "D") if values.dtype.kind == "M" else values
        return as_reals(since / np.timedelta64(1, "s"), title, np.float64)
    if values.dtype.kind in "bUST":
        return list(values.tolist())
    return (
        _read_objects(values.tolist(), title)
        if values.dtype == object
        else as_reals(values, title, np.float64)
    )


def _read_objects(cells: list[Any], title: str) -> Column:
    try:
        present = [cell for cell in dict.fromkeys(cells) if not _is_blank(cell)]
    except TypeError:
        raise TypeError(f"{title} holds lists or arrays, where numbers or categories are expected") from None
    words = [cell for cell in present if _quantity(cell) is None]
    if not words:
        return np.array([math.nan if _is_blank(cell) else _quantity(cell) for cell in cells], np.float64)
    if len(words) < len(present):
        raise TypeError(
            f"{title} mixes numbers with {words[0]!r:.40}; mark missing cells as None or NaN, "
            "or make the column categorical"
        )
    return cells


def _quantity(cell: Any) -> float | None:
    """None for a cell that has no size."""
    if isinstance(cell, datetime.datetime):
        return cell.timestamp() if cell.tzinfo else (cell - _EPOCH).total_seconds()
    if isinstance(cell, datetime.date | datetime.timedelta):
        return (cell - _EPOCH.date() if isinstance(cell, datetime.date) else cell).total_seconds()
    is_number = isinstance(cell, numbers.Real) or type(cell).__name__ == "Decimal"
    return float(cell) if is_number and not isinstance(cell, bool) else None
