"""Describe clusters by any columns of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import as_columns, names_of
from .._runtime.inputs import as_clusters, as_weights, largest_magnitude
from .._runtime.options import as_cluster_names, as_count
from .._runtime.results import Result, public_result
from .._runtime.summary import extent_of
from .._runtime.summary_table import Table
from .._runtime.tables import (
    Column,
    as_dates,
    codes_of,
    date_columns,
    levels_of,
    read_columns,
    sorted_categories,
)


class _Feature(NamedTuple):
    """Its `values` are those of the clusters, and then that of all the rows."""

    title: str
    kind: str
    values: Array
    deviation: float


@public_result
class Profile(Result):
    """Each cluster's means and shares of categories, beside those of the whole table. `profile` makes one.

    Print it, draw it with `fastmix.plot.profile`, or make a frame of ``summary().table``.

    Attributes
    ----------
    clusters : tuple of k strings
        Their names. Noise comes last.
    sizes : ndarray of shape (k,)
        Their rows, or the sum of their `sample_weight`.
    features : tuple of m strings
        A column's name for its mean, or "column=category" for a share.
    values : ndarray of shape (k, m)
        Among the cluster's rows that have the cell; NaN if none has.
    overall : ndarray of shape (m,)
        The same among all the rows.
    deviations : ndarray of shape (m,)
        The standard deviation of each feature among all the rows.
    kinds : tuple of m strings
        Whether each feature is a "mean", a "share", or a "date", which is in seconds since 1970.
    notes : tuple of str
        What was left out.
    """

    clusters: tuple[str, ...]
    sizes: Array
    features: tuple[str, ...]
    values: Array
    overall: Array
    deviations: Array = field(repr=False)
    kinds: tuple[str, ...] = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def contrasts(self) -> Array:
        """By how many of the `deviations` each value is above the `overall` one, (k, m)."""
        return (self.values - self.overall) / np.where(self.deviations > 0, self.deviations, np.inf)

    def _headline(self) -> str:
        return extent_of(len(self.clusters) - self.clusters.count("noise"), "cluster", None, None)

    def _tables(self) -> list[Table]:
        sizes, values = np.append(self.sizes, self.sizes.sum()), np.vstack([self.values, self.overall])
        if "date" in self.kinds:
            values = values.astype(object)
            for j in np.flatnonzero(np.array(self.kinds) == "date"):
                values[:, j] = as_dates(values[:, j].astype(np.float64).round()).astype(str)
        leading = {"cluster": np.array([*self.clusters, "all"]), "size": sizes, "share": sizes / sizes[-1]}
        contrasts = np.nan_to_num(np.vstack([self.contrasts, np.zeros(len(self.features))]))
        return [Table("means and shares", leading, values, self.features, sizes, columns_by=contrasts)]

    def _notes(self) -> list[str]:
        return list(self.notes)


def profile(
    table: Any,
    labels: Any,
    *,
    categorical: Any = (),
    cluster_names: Sequence[Any] | Mapping[Any, Any] | None = None,
    max_categories: int = 12,
    sample_weight: Any = None,
) -> Profile:
    """Describe each cluster by its means and its shares of categories, beside those of all the rows.

    The columns need not be those that were clustered, so it also shows how the clusters differ in an outcome.
    Missing cells are left out, column by column.

    Parameters
    ----------
    table : data frame or array_like of shape (n, d)
        The columns to describe. Numbers and dates get means. Text, flags and categorical dtypes get shares.
    labels : array_like of shape (n,), or a result that has them
        Each row's cluster, as numbers or text. A negative number is noise.
    categorical : column or collection of columns
        Those of numbers that are codes of categories, by name or by place.
    cluster_names : sequence or mapping, optional
        The name to show for each label. By default it is the label.
    max_categories : int, default 12
        Only so many of a column's commonest categories are shown.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1.

    Returns
    -------
    Profile
        It prints as a table. `values` has the numbers, and `contrasts` how far each is from the usual.

    Examples
    --------
    >>> import fastmix as fm
    >>> found = fm.profile([[20, "cola"], [30, "tea"], [60, "tea"], [None, "tea"]], [0, 0, 1, 1])
    >>> found.features, found.values.tolist()
    (('column 0', 'column 1=cola', 'column 1=tea'), [[25.0, 0.5, 0.5], [60.0, 0.0, 1.0]])
    """
    columns, names, most = (
        read_columns(table, "table"),
        names_of(table),
        as_count(max_categories, "max_categories"),
    )
    if not (n := len(columns[0])):
        raise ValueError("table is empty: it has no rows")
    clusters, codes = _as_named_clusters(getattr(labels, "labels", labels), n, cluster_names)
    weights = np.ones(n) if (given := as_weights(sample_weight, n)) is None else given
    coded, dates = as_columns(categorical, "categorical", names, len(columns)), date_columns(table, "table")
    features, notes, k = list[_Feature](), [], len(clusters)
    for j, (column, levels) in enumerate(zip(columns, levels_of(table, "table"), strict=True)):
        title = names[j] if names else f"column {j}"
        if isinstance(column, np.ndarray) and j not in coded:
            largest_magnitude(column, f"table's {title}", allow_nan=True)
            features.append(
                _Feature(title, "date" if j in dates else "mean", *_means(column, codes, weights, k))
            )
            continue
        known = levels or sorted_categories(column if isinstance(column, list) else _as_codes(column))
        for category, shares, deviation in _shares(column, known, codes, weights, k, most):
            features.append(_Feature(f"{title}={category}", "share", shares, deviation))
        if len(known) > most:
            notes.append(f"Of the {len(known):,} categories of {title}, only the {most} commonest are shown.")
    values = np.array([each.values for each in features]).reshape(-1, k + 1).T.copy()
    return Profile(
        clusters=clusters,
        sizes=np.bincount(codes, given, k),
        features=tuple(each.title for each in features),
        values=values[:k],
        overall=values[k],
        deviations=np.array([each.deviation for each in features]),
        kinds=tuple(each.kind for each in features),
        notes=tuple(notes),
    )


def _as_named_clusters(labels: Any, n: int, cluster_names: Any) -> tuple[tuple[str, ...], Array]:
    classes, codes = as_clusters(labels, "labels", n)
    names = as_cluster_names(classes.tolist(), cluster_names)
    return (*names, *["noise"] * bool(codes.min() < 0)), np.where(codes < 0, len(names), codes)


def _as_codes(column: Array) -> list[Any]:
    return [int(value) if value.is_integer() else value for value in np.unique(column).tolist()]


def _means(column: Array, codes: Array, weights: Array, k: int) -> tuple[Array, float]:
    """Those of the clusters and then of all the rows; and the deviation among all."""
    weights = np.where(np.isnan(column), 0, weights)
    if not weights.any():
        return np.full(k + 1, np.nan), np.nan
    origin = column[
        weights.argmax()
    ]  # So that a constant column has no spread, and timestamps keep their digits.
    offsets, masses = np.nan_to_num(column - origin), np.bincount(codes, weights, k)
    overall = np.average(offsets, weights=weights)
    means = np.bincount(codes, weights * offsets, k) / np.where(masses > 0, masses, np.nan)
    return origin + np.append(means, overall), float(
        np.sqrt(np.average((offsets - overall) ** 2, weights=weights))
    )


def _shares(
    column: Column, known: tuple[Any, ...], codes: Array, weights: Array, k: int, most: int
) -> Iterator[tuple[Any, Array, float]]:
    """Likewise, for each of the commonest categories."""
    cells = codes_of(column, known)
    is_seen = cells == cells
    cells, codes, weights = cells[is_seen].astype(np.intp), codes[is_seen], weights[is_seen]
    totals, masses = (
        np.bincount(cells, weights, len(known)),
        np.append(np.bincount(codes, weights, k), weights.sum()),
    )
    for place in np.sort(np.argsort(-totals, kind="stable")[:most]):
        tallies = np.append(np.bincount(codes, weights * (cells == place), k), totals[place])
        shares = tallies / np.where(masses > 0, masses, np.nan)
        yield known[place], shares, float(np.sqrt(max(shares[-1] * (1 - shares[-1]), 0)))
