"""Turn tables of codes or text into positions among each column's categories, and back."""

import itertools
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import column_title, names_of
from ..._runtime.inputs import largest_magnitude, require_features
from ..._runtime.tables import Category, Column, codes_of, kept_cells, plain_category, sorted_categories
from ..rows import marginalizes

Categories = tuple[tuple[Category, ...], ...]
# Codes below this are found through a table, and not by sorting.
_SMALL_CODES = 2**16
_MOST_EXACT = 2**53


def categories_of(columns: list[Column], counted: Array | None) -> Categories:
    """Each column's values, in order, among the rows that are `counted`."""
    kept = columns if counted is None else [kept_cells(column, counted) for column in columns]
    return tuple(_sorted_values(column) for column in kept)


def encoded(X: Any, columns: list[Column], categories: Categories, missing: str, allow_empty: bool) -> Array:
    """The `columns` of X as codes. A missing cell is NaN, and an unseen category is past the others."""
    require_features((len(columns[0]), len(columns)), "X", len(categories), allow_empty)
    codes, names = np.empty((len(columns), len(columns[0]))), names_of(X)
    for j, (column, known) in enumerate(zip(columns, categories, strict=True)):
        codes[j] = checked_codes(column, known, column_title(j, names))
    rows = np.ascontiguousarray(codes.T)
    if not marginalizes(missing):
        largest_magnitude(rows, "X", source=X, nan_advice='pass missing="marginalize" to use the other cells')
    return rows


def checked_codes(column: Column, known: tuple[Category, ...], title: str) -> Array:
    if isinstance(column, np.ndarray) and (row := _first_non_code(column, known)) is not None:
        found = "infinity" if np.isinf(column[row]) else f"{column[row]:g}"
        raise ValueError(
            f"X must hold whole numbers below 2**53 or text, but has {found} at row {row}, column "
            f"{title}; bin that column, or make it categorical"
        )
    return _codes(column, known)


def decoded(codes: Array, categories: Categories, columns: list[Column]) -> Array:
    """As float64 if every cell is a number, and otherwise as objects. Unseen ones come from the `columns`."""
    unseen = {
        (row, j): plain_category(column[row])
        for j, column in enumerate(columns)
        for row in np.flatnonzero(codes[:, j] >= len(categories[j]))
    }
    are_numbers = not any(isinstance(value, str) for value in itertools.chain(*categories, unseen.values()))
    cells = np.empty(codes.shape, np.float64 if are_numbers else object)
    for j, known in enumerate(categories):
        values = np.array([*known, np.nan], cells.dtype)
        cells[:, j] = values[np.fmin(codes[:, j], len(known)).astype(np.intp)]
    for place, value in unseen.items():
        cells[place] = value
    return cells


def as_categories(categories: Any, sizes: list[int]) -> Categories:
    """Check what a model was given. By default, each column's are 0, 1, ..."""
    if categories is None:
        return tuple(tuple(range(size)) for size in sizes)
    checked = tuple(tuple(map(plain_category, known)) for known in categories)
    if [len(set(known) - {None}) for known in checked] != sizes or list(map(len, checked)) != sizes:
        raise ValueError(f"categories must list distinct values for each column, {sizes} of them")
    return checked  # type: ignore[return-value]


def _first_non_code(column: Array, known: tuple[Category, ...]) -> int | None:
    """Measurements would each be a category of their own, and vast integers may have been merged."""
    suspects = np.flatnonzero((column > np.floor(column)) | (np.abs(column) >= _MOST_EXACT))
    faulty = suspects[~np.isin(column[suspects], [value for value in known if isinstance(value, float)])]
    return int(faulty[0]) if len(faulty) else None


def _are_small(column: Array) -> bool:
    return bool(len(column) and column.min() >= 0 and column.max() < _SMALL_CODES)  # False for NaN.


def _sorted_values(column: Column) -> tuple[Category, ...]:
    if isinstance(column, list):
        return sorted_categories(column)
    whole = column[(np.abs(column) < _MOST_EXACT) & (column == np.floor(column))]
    values = np.flatnonzero(np.bincount(whole.astype(np.intp))) if _are_small(whole) else np.unique(whole)
    return tuple(map(int, values.tolist()))


def _codes(column: Column, known: tuple[Category, ...]) -> Array:
    if isinstance(column, list):
        return codes_of(column, known)
    gaps = np.isnan(column)
    filled = np.where(gaps, 0, column)
    if _are_small(filled) and (filled == (places := filled.astype(np.intp))).all():
        values = np.arange(places.max() + 1)
    else:
        values, places = np.unique(filled, return_inverse=True)
    return np.where(gaps, np.nan, codes_of(values.tolist(), known)[places])
