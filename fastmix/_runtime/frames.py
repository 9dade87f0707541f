"""Column names: read them from pandas, Polars and Arrow, remember them, and match frames by them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

from .progress import warn

Names: TypeAlias = tuple[str, ...] | None
P = ParamSpec("P")
T = TypeVar("T")


def column_labels(X: Any) -> list[Any] | None:
    """None unless X is a frame."""
    if hasattr(X, "column_names"):
        return list(X.column_names)
    return list(X.columns) if hasattr(X, "columns") and hasattr(X, "dtypes") else None


def columns_of(frame: Any) -> list[Any]:
    """By position, since labels may repeat."""
    if hasattr(frame, "column_names"):
        return list(frame.columns)
    if hasattr(frame, "iloc"):
        return [column for _, column in frame.items()]
    return list(frame.get_columns())


def _numbered(count: int) -> list[tuple[str, ...]]:
    """What pandas and Polars call columns that were given no names."""
    return [tuple(f"{prefix}{j}" for j in range(count)) for prefix in ("", "column_")]


def names_of(X: Any) -> Names:
    """Those of a frame's columns, or those that a result remembers."""
    if (labels := column_labels(X)) is None:
        return getattr(X, "feature_names", None)
    if hasattr(X, "get_columns") and any(dtype.is_nested() for dtype in X.dtypes):
        return None  # Polars' columns of arrays stand for several features each.
    names = tuple(map(str, labels))
    return None if names in _numbered(len(names)) else names


def column_title(column: int, names: Names) -> str:
    return repr(names[column]) if names else str(column)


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
    warn(f"{argument} {fault}, so {_listed(names)} are taken for {_listed(wanted)}, by position", UserWarning)
    return None


def aligned(X: Any, wanted: Names, argument: str = "X") -> Any:
    """A frame with the `wanted` columns, in their order. Anything else is returned as it is."""
    if (labels := column_labels(X)) is None:
        return X
    # Columns that are only numbered may still be the wanted ones, shuffled back.
    texts = tuple(map(str, labels))
    order = matching_order(texts if wanted and set(wanted) <= set(texts) else names_of(X), wanted, argument)
    if order is None:
        return X
    return X.iloc[:, order] if hasattr(X, "iloc") else X.select([labels[j] for j in order])


def remembers_names(fit: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], T]:
    """Mark a public function whose result keeps the column names of its first argument, X."""

    @functools.wraps(fit)
    def named(X: Any, *args: P.args, **kwargs: P.kwargs) -> T:
        result: Any = fit(X, *args, **kwargs)
        return result._named(names) if (names := names_of(X)) else result  # type: ignore[no-any-return]

    return named


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
