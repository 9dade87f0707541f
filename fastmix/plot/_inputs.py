"""Read the columns and the labels that a picture shows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .. import BayesianModel, Selection, predict
from .._mixture.model import Model
from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, column_labels, offers, with_columns_at
from .._runtime.inputs import as_classes
from .._runtime.options import as_cluster_names
from .._runtime.results import Predictor, Result
from .._runtime.tables import codes_of, date_columns, read_columns, sorted_categories
from ._style import as_plain_text

# Two columns, by place or by name.
Dims = tuple[int | str, int | str]
ClusterNames = Sequence[Any] | Mapping[Any, Any] | None


class DrawnColumns(NamedTuple):
    """The `points` (n, 1 or 2) to draw. A column that has `categories` holds places among them, and one
    that is among the `dates` holds seconds since 1970."""

    points: Array
    categories: list[tuple[Any, ...] | None]
    dates: tuple[int, ...]


class DrawnClusters(NamedTuple):
    """Each row's label, with noise below 0. And for each cluster that has rows: its label, name and size."""

    labels: Array
    present: Array
    names: list[str]
    sizes: Array


def places_of(dims: Dims, names: Names, d: int) -> list[int]:
    """Where `dims` are among d columns. If there is only one, that is drawn."""
    is_pair = not isinstance(dims, str) and np.ndim(dims) == 1 and len(dims) == 2
    if unknown := [j for j in (dims if is_pair else ()) if isinstance(j, str) and j not in (names or ())]:
        raise ValueError(f"dims has {unknown[0]!r}, but the named columns are {list(names or ())}")
    if d == 1:
        return [0]
    places = [(names or ()).index(j) if isinstance(j, str) else j for j in dims] if is_pair else []
    if len(set(places)) != 2 or not all(isinstance(j, int | np.integer) and 0 <= j < d for j in places):
        raise ValueError(f"dims must be two different columns, by name or below {d}, not {dims!r}")
    return places


def as_table(X: Any, names: Names) -> Any:
    """Something with a shape (n, d). A frame has the columns of these `names`, in their order."""
    if column_labels(X) is not None or offers(X, "nnz"):
        return aligned(X, names)
    cells = np.asanyarray(X)
    if cells.dtype.kind in "US" and isinstance(X, list | tuple):  # NumPy made text of its numbers too.
        cells = np.array(X, object)
    if cells.ndim not in (1, 2):
        raise ValueError(f"X must have shape (n, d) or (n,), not {cells.shape}")
    return cells[:, None] if cells.ndim == 1 else cells


def columns_at(table: Any, places: list[int]) -> DrawnColumns:
    """Only these are read, so the other columns may hold anything."""
    if offers(table, "nnz"):
        chosen = table.tocsr()[:, places].toarray()
    elif column_labels(table) is None:
        chosen = table[:, places]
    else:
        chosen = with_columns_at(table, places)
    columns = read_columns(chosen, "X")
    categories = [sorted_categories(column) if isinstance(column, list) else None for column in columns]
    pairs = zip(columns, categories, strict=True)
    points = np.column_stack(
        [column if known is None else codes_of(column, known) for column, known in pairs]
    )
    return DrawnColumns(points, categories, date_columns(chosen, "X"))


def name_axes(ax: Axes, names: Names, places: list[int], otherwise: str) -> None:
    titles = [as_plain_text(names[j]) if names else f"column {j}" for j in places]
    ax.set(xlabel=titles[0], ylabel=titles[1] if len(titles) > 1 else otherwise)


def labels_of(result: Any, X: Any, lengths: Any = None) -> Any:
    """A result's own labels, or else those that it predicts for X. Plain labels stand for themselves."""
    result = result.best if isinstance(result, Selection) else result
    if not isinstance(result, Result):
        return getattr(result, "labels", result)
    if (labels := getattr(result, "labels", None)) is not None and labels.shape != (0,):
        return labels
    if not isinstance(result, Predictor) or X is None:
        raise TypeError(f"this {type(result).__name__} has no labels; pass one label for each row")
    return predict(result, X, missing=missing_for(result, X), lengths=lengths)


def components_in_use(model: Any, k: int) -> Array:
    """All k, but for those that a variational fit has switched off."""
    if isinstance(model, BayesianModel) and (model.counts >= 0.5).any():
        return np.flatnonzero(model.counts >= 0.5)
    return np.arange(k)


def groups_of(labels: Any, n: int, cluster_names: ClusterNames) -> DrawnClusters:
    if np.shape(labels) != (n,):
        raise ValueError(f"X has {n} rows, but the labels have shape {np.shape(labels)}")
    values, codes = as_classes(labels, "labels", n)
    # Whole numbers keep their own colours, whichever of them occur.
    numbers = values if values.dtype.kind in "iu" else np.arange(len(values))
    kept = numbers >= 0
    names = names_for(values[kept].tolist(), cluster_names)
    return DrawnClusters(numbers[codes], numbers[kept], names, np.bincount(codes)[kept])


def names_for(labels: Sequence[Any], cluster_names: ClusterNames) -> list[str]:
    return [as_plain_text(name) for name in as_cluster_names(labels, cluster_names)]


def missing_for(result: Any, X: Any) -> str:
    """The option `missing` that X needs, if the result is a mixture."""
    if not isinstance(getattr(result, "model", result), Model):
        return "raise"
    columns = read_columns(aligned(X, result.feature_names), "X")
    has_gaps = any(isinstance(column, list) or np.isnan(column).any() for column in columns)
    return "marginalize" if has_gaps else "raise"
