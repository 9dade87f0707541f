"""The kinds of a mixed table's columns: reading them, and parting rows, models and statistics by them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names, as_columns, column_title, names_of
from ..._runtime.inputs import largest_magnitude, require_features
from ..._runtime.options import as_choice
from ..._runtime.progress import warn
from ..._runtime.tables import Column
from ..discrete.categories import Categories, checked_codes
from ..discrete.poisson import MAX_COUNT
from ..rows import Rows, as_cells, marginalizes

KINDS = ("gaussian", "categorical", "poisson")
Kinds = tuple[str, ...]
# A column has too many categories if they are more than this many, and than this share of its cells.
_FEW_CATEGORIES, _MOST_DISTINCT_SHARE = 10, 0.5


class ByKind:
    """A model or statistics that has a field for each of the KINDS, which is None if no column is of it."""

    kinds: Kinds

    @property
    def _parts(self) -> dict[str, Any]:
        return {kind: part for kind in KINDS if (part := getattr(self, kind)) is not None}

    def _check_parts(self, types: Iterable[type], by_component: str) -> None:
        vars(self)["kinds"] = tuple(as_choice(kind, "kinds", KINDS) for kind in self.kinds)
        for kind, wanted in zip(KINDS, types, strict=True):
            if type(getattr(self, kind)) is not (wanted if kind in self.kinds else type(None)):
                raise TypeError(
                    f"{kind} must be a {wanted.__name__} if kinds has such a column, and else None"
                )
        if len({len(getattr(part, by_component)) for part in self._parts.values()}) != 1:
            raise ValueError("there must be a column, and all the parts must have as many components")

    def _parts_in_columns(self, order: list[int]) -> tuple[Kinds, dict[str, Any]]:
        parts = {}
        for kind, part in self._parts.items():
            own = places_of(self.kinds, kind)
            if kept := [own.index(j) for j in order if j in own]:
                parts[kind] = part._in_columns(kept)
        return tuple(self.kinds[j] for j in order), parts


def places_of(kinds: Kinds, kind: str) -> list[int]:
    return [j for j, each in enumerate(kinds) if each == kind]


def kinds_of(columns: list[Column], names: Names, counts: Any, categorical: Any) -> Kinds:
    kinds = ["categorical" if isinstance(column, list) else "gaussian" for column in columns]
    of_counts, of_codes = (
        as_columns(given, name, names, len(columns))
        for name, given in (("counts", counts), ("categorical", categorical))
    )
    if both := set(of_counts) & set(of_codes):
        raise ValueError(f"column {column_title(min(both), names)} is in both counts and categorical")
    named = dict.fromkeys(of_counts, "poisson") | dict.fromkeys(of_codes, "categorical")
    return tuple(named.get(j, kind) for j, kind in enumerate(kinds))


def as_mixed_cells(
    X: Any, columns: list[Column], kinds: Kinds, categories: Categories, missing: str, features: int | None
) -> Array:
    """The `columns` of X in float64, with categories as their codes. With `features`, they may be empty."""
    require_features((len(columns[0]), len(columns)), "X", len(kinds), allow_empty=features is not None)
    cells, names, known = np.empty((len(columns[0]), len(columns))), names_of(X), iter(categories)
    for j, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        title = column_title(j, names)
        if kind == "categorical":
            column = checked_codes(column, next(known), title)
        elif isinstance(column, list):
            raise TypeError(f"column {title} of X must hold numbers, and not text, flags or categories")
        elif (
            kind == "poisson"
            and (is_faulty := (column > np.floor(column)) | (column < 0) | (column > MAX_COUNT)).any()
        ):
            raise ValueError(
                f"column {title} of X must hold counts, from 0 to {MAX_COUNT:g}, but has "
                f"{column[is_faulty.argmax()]:g} at row {is_faulty.argmax()}"
            )
        cells[:, j] = column
    largest_magnitude(cells, "X", allow_nan=marginalizes(missing), source=X)
    if "gaussian" in kinds:  # Codes must not hide numbers that are too small to be squared.
        as_cells(cells[:, places_of(kinds, "gaussian")], "marginalize", features and kinds.count("gaussian"))
    return cells


def warn_of_unfit_columns(cells: Array, kinds: Kinds, names: Names) -> None:
    for j, (column, kind) in enumerate(zip(cells.T, kinds, strict=True)):
        seen, title = column[column == column], column_title(j, names)
        if kind == "categorical" and seen.max() + 1 > max(_FEW_CATEGORIES, _MOST_DISTINCT_SHARE * len(seen)):
            warn(
                f"column {title} has {seen.max() + 1:,.0f} categories in {len(seen):,} rows, so the "
                "clusters will only learn it by heart; if it names the rows, drop it",
                UserWarning,
            )
        low, high = seen.min(), seen.max()
        if (
            kind == "gaussian"
            and low < high
            and len(seen) > _FEW_CATEGORIES
            and np.isin(seen, [low, high]).all()
        ):
            warn(
                f"column {title} has only two values, which no Gaussian fits; name it in categorical",
                UserWarning,
            )


def rows_by_kind(rows: Rows, kinds: Kinds, weighted: bool = True) -> dict[str, Rows]:
    """Each is sorted by its own gaps, from the order of `rows`."""
    parts = rows.derived(_parted, kinds)
    if not weighted or rows.weights is None:
        return parts
    masses = rows.masses
    return {kind: own.reweighted(own.sort(masses)) for kind, own in parts.items()}


def _parted(X: Array, kinds: Kinds) -> dict[str, Rows]:
    # The categorical pass finds the gaps itself, and needs no sorting.
    return {
        kind: Rows(X.take(places, axis=1), None, "raise" if kind == "categorical" else "marginalize")
        for kind in KINDS
        if (places := places_of(kinds, kind))
    }
