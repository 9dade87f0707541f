"""A series over time, in the colours of its states."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._runtime.frames import as_columns, names_of
from .._runtime.inputs import as_lengths
from .._runtime.results import Result
from ._inputs import ClusterNames, as_table, columns_at, groups_of, labels_of
from ._style import add_legend, as_plain_text, axes, colors_of


def states(
    X: Any,
    result: Any,
    *,
    column: str | int = 0,
    lengths: Any = None,
    cluster_names: ClusterNames = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column of X row by row, over bands in the colours of the rows' states.

    Parameters
    ----------
    X : array_like of shape (n, d), or a frame
        The rows, in order of time.
    result : a fit or model of `hmm`, or array_like of shape (n,)
        A fit gives its own labels, and a model predicts them. Any other labels will do too.
    column : int or str, default 0
        The one to draw, by name or by its place in the result.
    lengths : sequence of int, optional
        Those of several sequences, which are parted by dashed lines.
    cluster_names : sequence or mapping, optional
        The name to show for each state. By default the legend shows their numbers.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> counts = [1, 0, 2, 1, 20, 24, 19, 1, 0]
    >>> fm.plot.states(counts, fm.hmm(counts, 2, family="poisson", rng=0)).get_xlabel()
    'row'
    """
    names = (names_of(result) if isinstance(result, Result) else None) or names_of(X)
    table = as_table(X, names)
    (place,) = as_columns([column], "column", names, table.shape[1])
    drawn, n = columns_at(table, [place]), table.shape[0]
    ends = as_lengths(lengths, n).cumsum()[:-1]
    groups, ax = groups_of(labels_of(result, X, lengths), n, cluster_names), axes(ax)
    starts = np.flatnonzero(np.diff(groups.labels, prepend=groups.labels[0] - 1))
    edges = np.append(starts, n) - 0.5
    across = np.column_stack([edges[:-1], edges[:-1], edges[1:], edges[1:]])
    corners = np.stack(np.broadcast_arrays(across, np.array([0, 1, 1, 0])), axis=-1)
    colors = colors_of(groups.labels[starts])
    bands = PolyCollection(
        list(corners), facecolors=colors, alpha=0.45, linewidths=0, transform=ax.get_xaxis_transform()
    )
    ax.add_collection(bands, autolim=False)
    rows, values = np.insert(np.arange(n), ends, ends), np.insert(drawn.points[:, 0], ends, np.nan)
    if known := drawn.categories[0]:
        ax.plot(rows, values, ".", color="black", markersize=3)
        ax.set_yticks(range(len(known)), [as_plain_text(value) for value in known])
    else:
        ax.plot(rows, values, color="black", linewidth=0.8)
    ax.vlines(
        ends - 0.5,
        0,
        1,
        colors="0.2",
        linestyles="dashed",
        linewidths=0.8,
        transform=ax.get_xaxis_transform(),
    )
    ax.set(
        xlim=(-0.5, n - 0.5), xlabel="row", ylabel=as_plain_text(names[place]) if names else f"column {place}"
    )
    texts = [f"{name} ({size:,})" for name, size in zip(groups.names, groups.sizes, strict=True)]
    add_legend(ax, groups.present, texts, "state (rows)")
    return ax
