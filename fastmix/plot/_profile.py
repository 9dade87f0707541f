"""A table of the clusters' means and shares, in colour."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import Profile
from .. import profile as describe
from .._runtime.options import as_count
from .._runtime.tables import as_dates
from ._inputs import ClusterNames
from ._style import as_plain_text, axes

# In deviations of all the rows: where the colours end, and from where they are too dark for black text.
_FULL_COLOR, _DARK = 2.0, 1.3
# With more clusters, the cells are too narrow for their numbers.
_MOST_WRITTEN = 12


def profile(
    table: Any,
    labels: Any = None,
    *,
    cluster_names: ClusterNames = None,
    max_features: int = 24,
    ax: Axes | None = None,
) -> Axes:
    """Draw each cluster's means and shares as a table, coloured by how far they are from those of all rows.

    Red is above the whole table and blue below, in its standard deviations. The last column is that table.

    Parameters
    ----------
    table : Profile, data frame, or array_like of shape (n, d)
        What `fastmix.profile` returned, or the columns to describe.
    labels : array_like of shape (n,), or a result that has them, optional
        Each row's cluster, unless a `Profile` is given.
    cluster_names : sequence or mapping, optional
        The name to show for each of those labels.
    max_features : int, default 24
        Of more features, those that differ most among the clusters are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> ax = fm.plot.profile([[20, "cola"], [30, "tea"], [60, "tea"], [70, "tea"]], [0, 0, 1, 1])
    >>> [text.get_text() for text in ax.texts]
    ['25', '65', '45', '50%', '0%', '25%', '50%', '100%', '75%']
    """
    if isinstance(table, Profile) != (labels is None) or (labels is None and cluster_names is not None):
        raise TypeError("give a Profile alone, or a table with its labels and any cluster_names")
    found = table if isinstance(table, Profile) else describe(table, labels, cluster_names=cluster_names)
    telling = found.sizes @ np.nan_to_num(found.contrasts) ** 2
    shown = np.sort(np.argsort(-telling, kind="stable")[: as_count(max_features, "max_features")])
    values = np.vstack([found.values, found.overall]).T[shown]
    contrasts = np.column_stack([found.contrasts.T[shown], np.full(len(shown), np.nan)])
    ax = axes(ax)
    image = ax.imshow(contrasts, cmap="RdBu_r", vmin=-_FULL_COLOR, vmax=_FULL_COLOR, aspect="auto")
    for row, j in enumerate(shown if len(found.clusters) <= _MOST_WRITTEN else ()):
        for column, text in enumerate(_texts(values[row], found.kinds[j], found.deviations[j])):
            color = "white" if abs(contrasts[row, column]) > _DARK else "black"
            ax.text(column, row, text, ha="center", va="center", color=color, fontsize="small")
    sizes = [*found.sizes, found.sizes.sum()]
    titles = [
        f"{as_plain_text(name)}\n({size:,.6g})"
        for name, size in zip([*found.clusters, "all"], sizes, strict=True)
    ]
    ax.set_xticks(range(len(titles)), titles)
    ax.set_yticks(range(len(shown)), [as_plain_text(found.features[j]) for j in shown])
    ax.set_xlabel("cluster (rows)")
    ax.figure.colorbar(image, ax=ax, label="standard deviations from all rows", extend="both")
    return ax


def _texts(values: Any, kind: str, deviation: float) -> list[str]:
    """With digits enough to show a tenth of the deviation."""
    if kind == "date":
        texts = as_dates(values.round()).astype("datetime64[D]").astype(str).tolist()
    elif kind == "share":
        texts = [f"{share:.0%}" for share in values]
    else:
        decimals = max(1 - int(np.floor(np.log10(deviation))), 0) if deviation > 0 else None
        style = (
            ".4g" if decimals is None or decimals > 6 or np.nanmax(np.abs(values)) > 1e9 else f",.{decimals}f"
        )
        texts = [format(value, style) for value in values]
    return ["" if np.isnan(value) else text for value, text in zip(values, texts, strict=True)]
