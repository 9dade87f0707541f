"""Each cluster's silhouettes, as a profile."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .. import Silhouette
from .. import silhouette as silhouette_of
from .._geometry.given import as_distances
from .._geometry.metrics import as_metric
from .._runtime.buffers import Array
from .._runtime.frames import aligned, column_labels, names_of
from .._runtime.results import Result
from ._inputs import ClusterNames, groups_of, labels_of
from ._style import add_legend, axes, colors_of

_MOST_STEPS = 500
_MOST_TICKS = 30


def silhouette(
    X: Any, result: Any, *, cluster_names: ClusterNames = None, ax: Axes | None = None, **metric: Any
) -> Axes:
    """Draw every row's silhouette as a bar, grouped by cluster and sorted within each.

    A sound cluster is a wide block. A thin wedge overlaps its neighbours, and bars that point left are rows
    that lie nearer to another cluster. The legend gives each cluster's mean, and a line marks the mean of
    all. Noise is left out.

    Parameters
    ----------
    X : array_like of shape (n, d), or Silhouette
        The rows that were clustered, whose silhouettes take time quadratic in n. Or what
        `fastmix.silhouette` has already returned for the same labels.
    result : a fitted result, or array_like of shape (n,)
        What a clustering function returned, or plain labels, which may be text. Negative integers are noise.
    cluster_names : sequence or mapping, optional
        The name to show for each label. By default the labels are shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    **metric
        `metric`, `p`, `alpha` and `progress`, as `fastmix.silhouette` takes them. The metric is by default
        the result's own, or else Euclidean.

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Rousseeuw, P. (1987). Silhouettes: a graphical aid to the interpretation and validation of cluster
    analysis. Journal of Computational and Applied Mathematics.

    Examples
    --------
    >>> import fastmix as fm
    >>> ax = fm.plot.silhouette([0, 1, 2, 9, 10], ["a", "a", "a", "b", "b"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['a (0.84)', 'b (0.88)', 'all (0.86)']
    """
    is_scored = isinstance(X, Silhouette)
    if is_scored and metric:
        raise TypeError(f"X is a Silhouette already, so {next(iter(metric))} can have no effect")
    labels = labels_of(result, None if is_scored else X)
    groups = groups_of(labels, len(X.samples) if is_scored else len(labels), cluster_names)
    kept = groups.labels >= 0
    if len(groups.present) < 2:
        raise ValueError(f"a silhouette needs at least two clusters, but there are {len(groups.present)}")
    scores = X.samples[kept] if is_scored else _scores_of(X, result, groups.labels, metric)

    falling = np.lexsort((-scores, groups.labels[kept]))
    by_cluster = np.split(scores[falling], groups.sizes.cumsum()[:-1])
    gap = len(scores) * min(0.02, 0.2 / len(by_cluster))
    tops = (groups.sizes + gap).cumsum() - groups.sizes - gap
    ax, profiles = axes(ax), [_profile(own, top) for own, top in zip(by_cluster, tops, strict=True)]
    ax.add_collection(PolyCollection(profiles, facecolors=colors_of(groups.present), linewidths=0))
    mean = ax.axvline(
        scores.mean(), color="black", linestyle="--", linewidth=1, label=f"all ({scores.mean():.2f})"
    )
    ax.axvline(0, color="0.25", linewidth=0.6)
    ax.set(xlim=(min(scores.min(), 0) - 0.05, 1), ylim=(tops[-1] + groups.sizes[-1] + gap, -gap))
    ax.set(xlabel="silhouette", ylabel="rows, by cluster")
    step = 1 + (len(tops) - 1) // _MOST_TICKS
    ax.set_yticks((tops + groups.sizes / 2)[::step], groups.names[::step])
    texts = [f"{name} ({own.mean():.2f})" for name, own in zip(groups.names, by_cluster, strict=True)]
    add_legend(ax, groups.present, texts, "cluster (mean)", [mean])
    return ax


def _scores_of(X: Any, result: Any, labels: Array, options: dict[str, Any]) -> Array:
    """The silhouettes of the rows that are not noise, among themselves."""
    if isinstance(result, Result):
        if "metric" not in options and hasattr(result, "metric"):
            own = {"metric": getattr(result, "scale", None) or result.metric}
            options = own | {name: getattr(result, name, None) for name in ("p", "alpha")} | options
        X = aligned(X, names_of(result))
    kept = np.flatnonzero(labels >= 0)
    if len(kept) < len(labels):
        X = _only(X, kept, len(labels), options.get("metric") == "precomputed")
    return silhouette_of(X, labels[kept], **options).samples


def _only(X: Any, rows: Array, n: int, is_precomputed: bool) -> Any:
    distances = as_distances(X, as_metric("precomputed", None, None)) if is_precomputed else None
    if (given := distances.n if distances else X.shape[0] if hasattr(X, "shape") else len(X)) != n:
        raise ValueError(f"X has {given} rows, but there are {n} labels")
    if distances:
        return distances.between(rows, rows)
    if column_labels(X) is None:
        return [X[row] for row in rows] if isinstance(X, list | tuple) else np.asanyarray(X)[rows]
    return X.take(rows) if hasattr(X, "take") else X[rows]


def _profile(falling: Array, top: float) -> Array:
    """The outline of bars that are each one high. Of many bars, evenly spaced ones stand for the rest."""
    shown = np.unique(np.linspace(0, len(falling) - 1, _MOST_STEPS).round().astype(int))
    edges = top + np.append(shown, len(falling))
    return np.column_stack([np.r_[0, falling[shown].repeat(2), 0], edges.repeat(2)])
