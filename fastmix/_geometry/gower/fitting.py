"""Find the ranges and categories of a mixed table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import column_labels, names_of
from ..._runtime.inputs import as_reals, as_weights, require_features
from ..._runtime.settings import job
from ..._runtime.tables import (
    Category,
    Column,
    categories_in,
    codes_of,
    date_columns,
    kept_cells,
    levels_of,
    read_columns,
)
from .scale import GowerScale

# They equal False and True, and are matched by the texts "0" and "1".
_FLAGS = (0, 1)


@job
def gower_scale(table: Any, *, weights: Any = None, asymmetric: Any = ()) -> GowerScale:
    """Set up Gower's distance for a mixed table, with weights for its columns and asymmetric flags.

    Pass the result as the `metric` of any function that takes one. With neither option it measures as
    ``metric="gower"`` does on this table. The distances are those of `daisy` in R's package cluster.

    Parameters
    ----------
    table : data frame, or array_like of shape (n, d)
        The rows that give the columns their ranges and categories.
    weights : mapping, or array_like of shape (d,), optional
        How much each column counts in the mean of the gaps. A mapping goes by the columns' names, or by their
        positions if they have none, and the columns that it leaves out count 1. A weight of 0 drops a column.
    asymmetric : column name, or iterable of them
        Columns of booleans, or of 0 and 1, in which only presence is telling, such as rare symptoms. Such a
        column does not count for two rows that both lack it.

    Returns
    -------
    GowerScale
        It can be saved, and measures new rows by the same ranges.

    References
    ----------
    Kaufman, L. and Rousseeuw, P. (1990). Finding Groups in Data. Wiley.

    Examples
    --------
    The first two rows differ by a quarter of the ages' range, and neither smokes.

    >>> import fastmix as fm
    >>> rows = [[20, False], [30, False], [60, True]]
    >>> float(fm.pairwise_distances(rows, metric="gower")[0, 1])
    0.125
    >>> float(fm.pairwise_distances(rows, metric=fm.gower_scale(rows, asymmetric=[1]))[0, 1])
    0.25
    """
    scale = scale_of(table, name="table")
    labels = column_labels(table) or list(range(len(scale.ranges)))
    given = (
        asymmetric if isinstance(asymmetric, Iterable) and not isinstance(asymmetric, str) else [asymmetric]
    )
    flags = sorted({_place_of(label, labels, "asymmetric") for label in given})
    is_flag = np.isin(np.arange(len(labels)), flags)
    scale = replace(
        scale,
        lows=scale.lows * ~is_flag,
        ranges=scale.ranges * ~is_flag,
        categories=tuple(_FLAGS if j in flags else known for j, known in enumerate(scale.categories)),
        ordered=tuple(j for j in scale.ordered if j not in flags),
        weights=None if weights is None else _as_column_weights(weights, labels),
        asymmetric=tuple(flags),
    )
    scale._encode(table, "table", allow_empty=False)  # So that a bad cell is refused now.
    return scale


def scale_of(X: Any, Y: Any = None, sample_weight: Any = None, name: str = "X") -> GowerScale:
    """From the rows of X that have weight, and those of Y."""
    columns, levels = read_columns(X, name, is_measured=lambda _: True), levels_of(X, name)
    if (weights := as_weights(sample_weight, len(columns[0]))) is not None:
        columns = [kept_cells(column, weights > 0) for column in columns]
    if Y is not None:
        are_numbers = [isinstance(column, np.ndarray) for column in columns]
        others = read_columns(Y, "Y", is_measured=lambda j: all(are_numbers[j : j + 1]))
        require_features((len(others[0]), len(others)), "Y", len(columns), allow_empty=True)
        columns = [_joined(*pair) for pair in zip(columns, others, strict=True)]
    lows, highs = np.array([_extremes(*pair) for pair in zip(columns, levels, strict=True)]).T
    categories = tuple(
        own or categories_in(column) if isinstance(column, list) else None
        for column, own in zip(columns, levels, strict=True)
    )
    ordered = tuple(j for j, own in enumerate(levels) if own)
    return GowerScale(lows, highs - lows, categories, names_of(X), date_columns(X, name), ordered)


def _extremes(column: Column, levels: tuple[Category, ...] | None) -> tuple[float, float]:
    """Of its numbers or ranks. Infinity is refused later, by its row."""
    if levels:
        ranks = codes_of(column, levels)
        sizes = ranks[ranks < len(levels)]
    else:
        sizes = column[np.abs(column) < 1e300] if isinstance(column, np.ndarray) else np.empty(0)
    return (sizes.min(), sizes.max()) if len(sizes) else (0.0, 0.0)


def _joined(first: Column, second: Column) -> Column:
    """Numbers, if the first holds any: a word among the second's is then refused."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.concatenate([first, second])
    if isinstance(first, np.ndarray) and not np.isnan(first).all():
        return first
    known = categories_in([*first])
    return [*first, *kept_cells(second, codes_of(second, known) >= len(known))]


def _place_of(label: Any, labels: list[Any], option: str) -> int:
    if labels.count(label) != 1:
        raise ValueError(f"{option} names {label!r}, which is not one of the columns {labels!r:.200}")
    return labels.index(label)


def _as_column_weights(weights: Any, labels: list[Any]) -> Array:
    if not hasattr(weights, "items"):
        return as_reals(weights, "weights", np.float64)
    by_place = {_place_of(label, labels, "weights"): weight for label, weight in weights.items()}
    return as_reals([by_place.get(j, 1) for j in range(len(labels))], "weights", np.float64)
