"""Frames of pandas, Polars and Arrow: their columns and cells, and the names by which they are matched.

A frame is known by its class. Its own attributes would not do, since pandas makes one of each column.
"""

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from .buffers import Array
from .progress import warn

Names: TypeAlias = tuple[str, ...] | None
P = ParamSpec("P")
T = TypeVar("T")

# What pandas calls an index with no name when it stores one.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def offers(value: Any, attribute: str) -> bool:
    return hasattr(type(value), attribute)


def column_labels(X: Any) -> list[Any] | None:
    """None unless X is a frame."""
    if not offers(X, "columns") or offers(X, "to_frame"):
        return None
    if offers(X, "collect"):
        raise TypeError(f"a {type(X).__name__} has no rows yet; pass the result of its collect()")
    if offers(X, "column_names"):
        return list(without_index(X).column_names)
    return list(without_index(X).columns) if offers(X, "dtypes") else None


def columns_of(frame: Any) -> list[Any]:
    """By position, since labels may repeat."""
    if offers(frame, "iloc"):
        return [column for _, column in frame.items()]
    frame = without_index(frame)
    return list(frame.get_columns() if offers(frame, "get_columns") else frame.columns)


def with_columns_at(frame: Any, places: Sequence[int]) -> Any:
    return frame.iloc[:, places] if offers(frame, "iloc") else _picked(without_index(frame), places)


def without_index(X: Any) -> Any:
    """Arrow and Polars have no index, so they hold that of a pandas frame among their columns."""
    if offers(X, "column_names") and offers(X, "schema"):
        labels, stored = X.column_names, (X.schema.pandas_metadata or {}).get("index_columns", ())
    elif offers(X, "get_columns"):
        labels, stored = X.columns, ()
    else:
        return X
    kept = [
        j for j, label in enumerate(labels) if label not in stored and not _UNNAMED_INDEX.fullmatch(label)
    ]
    return _picked(X, kept) if 0 < len(kept) < len(labels) else X


def _picked(frame: Any, places: Sequence[int]) -> Any:
    if offers(frame, "column_names"):
        return frame.select(places)
    columns = frame.get_columns()  # Polars' `select` would take some names for patterns.
    return type(frame)([columns[j] for j in places])


def is_categorical(column: Any) -> bool:
    return str(_type_of(column)).startswith(("category", "Categorical", "Enum", "dictionary"))


def ordered_levels(column: Any) -> list[Any] | None:
    """The categories from the lowest up, if the column's type gives them an order."""
    kind = _type_of(column)
    if str(kind).startswith("Enum"):
        return list(kind.categories)
    if hasattr(kind, "pyarrow_dtype"):
        return ordered_levels(column.array.__arrow_array__())
    if not getattr(kind, "ordered", False):
        return None
    if offers(kind, "categories"):
        return list(kind.categories)
    whole = column.combine_chunks() if offers(column, "chunks") else column
    return list(whole.dictionary.to_pylist())


def cells_of(column: Any) -> Array:
    """Arrow's own conversion of a dictionary would turn its nulls into values."""
    if offers(column, "to_pylist") and is_categorical(column):
        column = column.cast(column.type.value_type)
    return np.asanyarray(column)


def _type_of(column: Any) -> Any:
    return column.type if offers(column, "to_pylist") else getattr(column, "dtype", None)


def _numbered(count: int) -> list[tuple[str, ...]]:
    """What pandas and Polars call columns that were given no names."""
    return [tuple(f"{prefix}{j}" for j in range(count)) for prefix in ("", "column_")]


def names_of(X: Any) -> Names:
    """Those of a frame's columns, or those that a result remembers."""
    if (labels := column_labels(X)) is None:
        return getattr(X, "feature_names", None)
    if offers(X, "get_columns") and any(dtype.is_nested() for dtype in X.dtypes):
        return None  # Polars' columns of arrays stand for several features each.
    names = tuple(map(str, labels))
    return None if names in _numbered(len(names)) else names


def column_title(column: int, names: Names) -> str:
    return repr(names[column]) if names else str(column)


def as_columns(given: Any, argument: str, names: Names, d: int) -> list[int]:
    """The places of one column or several, which are given by name or by place."""
    places = []
    for column in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(column, str) and (names or ()).count(column) == 1:
            places.append((names or ()).index(column))
        elif isinstance(column, int | np.integer) and not isinstance(column, bool) and 0 <= column < d:
            places.append(int(column))
        else:
            by_name = f"one of {_listed(names)}, or " if names else ""
            raise ValueError(f"{argument} has {column!r}, but a column is {by_name}a number below {d}")
    if len(set(places)) < len(places):
        raise ValueError(f"{argument} has a column twice")
    return places


def rows_at(X: Any, places: Array) -> Any:
    """Of a frame, an array, a sparse matrix or a list, as the same kind of thing."""
    if offers(X, "iloc"):
        return X.iloc[places]
    if offers(X, "column_names"):
        return X.take(places)
    if isinstance(X, list | tuple):
        return [X[place] for place in places.tolist()]
    return (X.tocsr() if offers(X, "nnz") else X)[places]


def matching_order(names: Names, wanted: Names, argument: str) -> list[int] | None:
    """Where each of the `wanted` columns is among `names`; None to take them all as they come."""
    if names is None or names == wanted:
        return None
    if wanted is None:
        if any(set(names) == set(numbers) for numbers in _numbered(len(names))):
            warn(f"the columns of {argument} are numbered out of order, and go by position", UserWarning)
        return None
    if len(set(wanted)) == len(wanted) and all(names.count(name) == 1 for name in wanted):
        return [names.index(name) for name in wanted]
    absent = [name for name in wanted if name not in names]
    fault = f"lacks the columns {_listed(absent)}" if absent else "has columns that share a name"
    if len(names) != len(wanted):
        raise ValueError(f"{argument} {fault}: it has {len(names)} features, but {len(wanted)} are expected")
    for name, expected in zip(names, wanted, strict=True):
        if name != expected and name in wanted:
            raise ValueError(
                f"{argument} {fault}, and has {name!r} in the place of {expected!r}; rename them"
            )
    warn(f"{argument} {fault}, so {_listed(names)} are taken for {_listed(wanted)}, by position", UserWarning)
    return None


def aligned(X: Any, wanted: Names, argument: str = "X") -> Any:
    """A frame with the `wanted` columns, in their order. Anything else is returned as it is."""
    if (labels := column_labels(X)) is None:
        return X
    # Columns that are only numbered may still be the wanted ones, shuffled back.
    texts = tuple(map(str, labels))
    order = matching_order(texts if wanted and set(wanted) <= set(texts) else names_of(X), wanted, argument)
    return X if order is None else with_columns_at(X, order)


def remembers_names(fit: Callable[P, T]) -> Callable[P, T]:
    """Mark a public function whose result keeps the column names of its first argument."""
    first = fit.__code__.co_varnames[0]

    @functools.wraps(fit)
    def named(*args: P.args, **kwargs: P.kwargs) -> T:
        if "X" in kwargs:  # Callers may use this name for any first argument.
            kwargs[first] = kwargs.pop("X")
        result: Any = fit(*args, **kwargs)
        names = names_of(args[0] if args else kwargs[first])
        return result._named(names) if names else result  # type: ignore[no-any-return]

    return named


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
