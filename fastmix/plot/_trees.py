"""Hierarchies: a linkage's dendrogram, and HDBSCAN's condensed tree."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from .. import HDBSCANResult, cut_tree
from .._density.outlines import outlines_of
from .._hierarchy.branches import branches_of
from .._runtime.buffers import Array
from .._runtime.inputs import as_reals
from .._runtime.options import as_count
from .._runtime.results import kind_of
from ._inputs import ClusterNames, names_for
from ._style import GREY, add_legend, as_plain_text, axes, colors_of

_MOST_TICKS = 120


def dendrogram(
    Z: Any,
    k: int | None = None,
    *,
    height: float | None = None,
    row_names: Any = None,
    cluster_names: ClusterNames = None,
    max_leaves: int | None = 30,
    ax: Axes | None = None,
) -> Axes:
    """Draw a hierarchy as a tree, in which each merge is a bar at its height.

    Long stems mark clusters that are well apart. Give `k` or `height` to colour the clusters that `cut_tree`
    finds for the same value.

    Parameters
    ----------
    Z : array_like of shape (n - 1, 4)
        A linkage matrix, from `linkage` or from SciPy.
    k : int, optional
        Colour this many clusters.
    height : float, optional
        In place of k: colour the clusters in which no merge is higher than this.
    row_names : sequence of n names, optional
        What to write under each leaf that is a single row, such as a frame's index. By default, its number.
    cluster_names : sequence or mapping, optional
        The name to show in the legend for each label of the cut. By default the labels are shown.
    max_leaves : int or None, default 30
        With more rows than this, only the last merges are drawn, and a leaf that stands for several rows
        shows their number in brackets. A cut into more clusters than this raises it. None draws every
        row. More than 120 leaves get no names.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> Z = fm.linkage([0, 10, 1, 12, 3], "average")
    >>> ax = fm.plot.dendrogram(Z, 2, row_names=["a", "b", "c", "d", "e"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['0 (3)', '1 (2)', 'cut']
    """
    Z = as_reals(Z, "Z", np.float64)
    is_cut = k is not None or height is not None
    if k is not None and height is not None:
        raise ValueError("give k or height, not both")
    labels = cut_tree(Z, k, height=height) if is_cut else cut_tree(Z, 1)  # Either checks Z.
    n, sizes = len(labels), np.bincount(labels)
    if row_names is not None and len(row_names) != n:
        raise ValueError(f"row_names must have a name for each of the {n} rows, not {len(row_names)}")
    names = names_for(range(len(sizes)), cluster_names) if is_cut else []
    n_leaves = n if max_leaves is None else min(max(as_count(max_leaves, "max_leaves", 2), len(sizes)), n)
    tree, ax = branches_of(Z, labels, n_leaves), axes(ax)

    colors = np.where(tree.labels[:, None] >= 0, colors_of(tree.labels), to_rgba(GREY)) if is_cut else "0.25"
    ax.add_collection(
        LineCollection(list(tree.lines), colors=colors, linewidths=1.5 if n_leaves < 200 else 0.6)
    )
    ax.set(xlim=(-1, n_leaves), ylabel="merge height")
    ax.set_xlabel("rows" if n_leaves == n else "rows, or (the number of rows in a branch)")
    ax.set_ylim(0, 1.05 * max(Z[:, 2].max(initial=0), height if height and height < np.inf else 0) or 1)
    if n_leaves > _MOST_TICKS:
        ax.set_xticks([])
    else:
        of_rows = range(n) if row_names is None else list(row_names)
        leaves = zip(tree.leaves.tolist(), tree.leaf_sizes.tolist(), strict=True)
        ticks = [as_plain_text(of_rows[leaf]) if leaf < n else f"({size:,})" for leaf, size in leaves]
        points_a_leaf = 72 * ax.bbox.width / ax.figure.dpi / n_leaves
        ax.set_xticks(range(n_leaves), ticks, rotation=90, fontsize=min(max(0.8 * points_a_leaf, 4), 9))
    if is_cut:
        level = _level_of_cut(Z[:, 2], len(sizes)) if height is None else height
        style: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "cut"}
        marks = [] if level is None else [ax.axhline(level, **style)]
        texts = [f"{name} ({size:,})" for name, size in zip(names, sizes, strict=True)]
        add_legend(ax, range(len(sizes)), texts, "cluster (rows)", marks)
    return ax


def _level_of_cut(heights: Array, k: int) -> float | None:
    """Midway between the merges that are made and those that are undone, if a level line parts them."""
    made, undone = np.split(heights, [len(heights) + 1 - k])
    if not len(undone) or made.max(initial=0) >= undone.min():
        return None
    return float(made.max(initial=0) + undone.min()) / 2


def condensed_tree(
    result: HDBSCANResult, *, cluster_names: ClusterNames = None, ax: Axes | None = None
) -> Axes:
    """Draw the hierarchy from which HDBSCAN chose its clusters.

    Read it from the top, where all rows are one cluster. As the distance falls, a cluster narrows by the rows
    that it loses, and at times splits. Each chosen cluster and its descendants are in colour.

    Parameters
    ----------
    result : HDBSCANResult
        What `hdbscan` returned.
    cluster_names : sequence or mapping, optional
        The name to show for each label. By default the legend shows the labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Campello, R., Moulavi, D., Zimek, A. and Sander, J. (2015). Hierarchical density estimates for data
    clustering, visualization, and outlier detection. ACM TKDD.

    Examples
    --------
    >>> import fastmix as fm
    >>> ax = fm.plot.condensed_tree(fm.hdbscan([0, 1, 2, 3, 50, 50.1, 50.2, 50.3, 200], 3))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['0 (4)', '1 (4)']
    """
    if not isinstance(result, HDBSCANResult):
        raise TypeError(f"result must be what hdbscan returns, not {kind_of(result)}")
    names = names_for(range(result.n_clusters), cluster_names)
    outlines, ax = outlines_of(result._tree, result.selected - len(result.labels)), axes(ax)
    colors = np.where(outlines.labels[:, None] >= 0, colors_of(outlines.labels), to_rgba(GREY))
    ax.add_collection(PolyCollection(outlines.shapes, facecolors=colors, edgecolors=colors, linewidths=0.5))
    ax.add_collection(LineCollection(outlines.forks, colors="0.25", linewidths=0.6))
    ax.set(yscale="log", xlabel="rows", ylabel="mutual reachability")
    ax.autoscale_view()
    if result.n_clusters:
        sizes = np.bincount(result.labels[result.labels >= 0])
        texts = [f"{name} ({size:,})" for name, size in zip(names, sizes, strict=True)]
        add_legend(ax, range(result.n_clusters), texts, "cluster (rows)")
    return ax
