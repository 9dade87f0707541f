"""Read tables whose columns may hold numbers, dates, flags or categories."""

import datetime
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .buffers import Array
from .frames import (
    cells_of,
    column_labels,
    column_title,
    columns_of,
    is_categorical,
    names_of,
    offers,
    ordered_levels,
)
from .inputs import as_reals, is_missing, refuse_sparse

# A column is read as float64 numbers, or as a list of cells that are only compared.
Column = Array | list[Any]
Category = str | bool | int | float

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = 86_400  # In seconds.


def kept_cells(column: Column, keep: Array) -> Column:
    return [column[i] for i in np.flatnonzero(keep)] if isinstance(column, list) else column[keep]


def plain_category(cell: Any) -> Category | None:
    """As a plain value that can be saved; None if it is missing."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if _is_blank(cell):
        return None
    return cell if type(cell) in (str, bool, int, float) else str(cell)


def categories_in(cells: list[Any]) -> tuple[Category, ...]:
    distinct = dict.fromkeys(map(plain_category, dict.fromkeys(cells)))
    return tuple(category for category in distinct if category is not None)


def sorted_categories(cells: list[Any]) -> tuple[Category, ...]:
    """Numbers come before text."""
    return tuple(sorted(categories_in(cells), key=lambda value: (isinstance(value, str), value)))


def codes_of(column: Column, known: tuple[Category, ...]) -> Array:
    """Each cell's place among the `known` categories. Others get places past those, and NaN is missing."""
    cells = column if isinstance(column, list) else column.tolist()
    places: dict[Category | None, float] = {category: place for place, category in enumerate(known)}
    places[None] = math.nan
    # One reader of a file may give as text what another gave as numbers.
    by_text = {_as_text(category): place for place, category in enumerate(known)}

    def code_of(category: Category | None) -> float:
        if category in places:
            return places[category]
        return places.setdefault(category, by_text.get(_as_text(category), len(places)))

    codes = {cell: code_of(plain_category(cell)) for cell in dict.fromkeys(cells)}
    return np.fromiter(map(codes.__getitem__, cells), np.float64, len(cells))


def _as_text(category: Category | None) -> str:
    return str(int(category) if isinstance(category, float) and category.is_integer() else category)


def _is_blank(cell: Any) -> bool:
    return is_missing(cell) or bool(cell != cell)


def title_of(table: Any, column: int, name: str) -> str:
    return f"column {column_title(column, names_of(table))} of {name}"


def read_columns(
    table: Any, name: str, features: int | None = None, is_measured: Callable[[int], bool] = lambda _: False
) -> list[Column]:
    """An empty list is no rows of that many `features`. Dates and durations are read as seconds.

    So are times of day, periods and lone NumPy dates, if their column `is_measured`. Otherwise they are
    categories, as saved results may have them.
    """
    given = _given_columns(table, name, features)
    return [_read(column, title_of(table, j, name), is_measured(j)) for j, column in enumerate(given)]


def levels_of(table: Any, name: str) -> list[tuple[Category, ...] | None]:
    """For each column of ordered categories, those in their order."""
    levels = map(ordered_levels, _given_columns(table, name))
    return [None if each is None else categories_in(each) for each in levels]


def date_columns(table: Any, name: str) -> tuple[int, ...]:
    """The places of those that `read_columns` reads as seconds since 1970."""
    return tuple(j for j, column in enumerate(_given_columns(table, name)) if _holds_dates(column))


def as_dates(seconds: Array) -> Array:
    """From seconds since 1970, with no time of day if all are at midnight."""
    dates = (seconds * 1e6).round().astype("datetime64[us]")
    return dates if (seconds % _DAY > 0).any() else dates.astype("datetime64[D]")


def _given_columns(table: Any, name: str, features: int | None = None) -> list[Any]:
    refuse_sparse(table, name)
    if column_labels(table) is not None:
        given = columns_of(table)
    elif offers(table, "to_frame") or is_categorical(table):
        given = [table]
    else:
        # NumPy would turn a list's numbers into text, beside its words.
        cells = np.array(table, object) if isinstance(table, list | tuple) else np.asanyarray(table)
        if cells.ndim == 1 and len(cells) and cells.dtype == object and np.ndim(cells[0]) == 1:
            raise ValueError(f"{name} is not a rectangular array")
        if cells.ndim not in (1, 2):
            raise ValueError(f"{name} must have shape (n, d) or (n,), not {cells.shape}")
        if cells.dtype.names:
            given = [cells[column] for column in cells.dtype.names]
        else:
            given = list(cells.T) if cells.ndim == 2 else [cells] * (1 if len(cells) else features or 1)
    if not given:
        raise ValueError(f"{name} is empty: it has no columns")
    return given


def _holds_dates(column: Any) -> bool:
    if is_categorical(column):
        return False
    values = cells_of(column)
    if values.dtype != object:
        return values.dtype.kind == "M"
    first = next((cell for cell in values if not _is_blank(cell)), None)
    return isinstance(first, datetime.date | np.datetime64) or offers(first, "to_timestamp")


def _read(column: Any, title: str, is_measured: bool) -> Column:
    if is_categorical(column):
        return list(column.to_pylist() if offers(column, "to_pylist") else column)
    values = cells_of(column)
    if values.ndim != 1:
        raise TypeError(f"{title} holds arrays; expand it into columns")
    if values.dtype.kind in "Mm":
        return as_reals(_in_seconds(values), title, np.float64)
    if values.dtype.kind in "bUST":
        return list(values.tolist())
    if values.dtype == object:
        return _read_objects(values.tolist(), title, _time_or_quantity if is_measured else _quantity)
    return as_reals(values, title, np.float64)


def _in_seconds(values: Any) -> Any:
    """Of NumPy's dates or durations."""
    if np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):  # These have no fixed length.
        values = values.astype(f"{values.dtype.kind}8[s]")
    since = values - np.datetime64(_EPOCH, "D") if values.dtype.kind == "M" else values
    return since / np.timedelta64(1, "s")


def _read_objects(cells: list[Any], title: str, quantity: Callable[[Any], float | None]) -> Column:
    try:
        present = [cell for cell in dict.fromkeys(cells) if not _is_blank(cell)]
    except TypeError:
        raise TypeError(f"{title} holds lists or arrays, where numbers or categories are expected") from None
    words = [cell for cell in present if quantity(cell) is None]
    if not words:
        return np.array([math.nan if _is_blank(cell) else quantity(cell) for cell in cells], np.float64)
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
    if isinstance(cell, np.timedelta64):
        return float(_in_seconds(cell))
    is_number = isinstance(cell, numbers.Real) or type(cell).__name__ == "Decimal"
    return float(cell) if is_number and not isinstance(cell, bool) else None


def _time_or_quantity(cell: Any) -> float | None:
    if isinstance(cell, np.datetime64):
        return float(_in_seconds(cell))
    if isinstance(cell, datetime.time):
        return _quantity(datetime.datetime.combine(_EPOCH, cell))
    return _quantity(cell.to_timestamp() if offers(cell, "to_timestamp") else cell)
