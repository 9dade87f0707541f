"""The rows of two columns, coloured by cluster."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .. import MixedModel, Selection, responsibilities
from .._runtime.buffers import Array
from .._runtime.frames import names_of
from .._runtime.results import Result
from .._runtime.tables import as_dates
from ._inputs import (
    ClusterNames,
    Dims,
    DrawnColumns,
    as_table,
    columns_at,
    components_in_use,
    groups_of,
    labels_of,
    missing_for,
    name_axes,
    places_of,
)
from ._style import CENTERS, GREY, add_legend, as_plain_text, axes, colors_of, marker_size

_MOST_TICKS = 40


def clusters(
    X: Any, result: Any, *, dims: Dims = (0, 1), cluster_names: ClusterNames = None, ax: Axes | None = None
) -> Axes:
    """Draw two columns of X, with each row in the colour of its cluster.

    Centres are black crosses, noise is grey, and the legend gives each cluster's size. Data of one column
    is drawn against its labels. A row with a missing cell in either column is not drawn.

    Parameters
    ----------
    X : array_like of shape (n, d), or a frame
        The rows that were clustered. A frame's columns are matched to the result's by name. A column of
        text gets a tick for each value, with its rows spread a little around that.
    result : a fitted result, or array_like of shape (n,)
        What a clustering function returned, or plain labels, which may be text. Negative integers are
        noise. A result that has no labels, such as a model or a `MinibatchState`, predicts them.
    dims : pair of int or str, default (0, 1)
        The columns across and upward, by name or by their place in the result.
    cluster_names : sequence or mapping, optional
        The name to show for each label. By default the legend shows the labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> X = [[0, 0], [1, 0], [0, 1], [9, 9], [9, 8]]
    >>> fit = fm.kmeans(X, 2, init=[[0, 0], [9, 9]])
    >>> ax = fm.plot.clusters(X, fit, cluster_names=["low", "high"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['low (3)', 'high (2)', 'centres']
    """
    return _scatter(X, result, dims, cluster_names, ax, None)


def uncertainty(
    X: Any, result: Any, *, dims: Dims = (0, 1), cluster_names: ClusterNames = None, ax: Axes | None = None
) -> Axes:
    """Draw two columns of X as `clusters` does, with each row as large as its label is unsure.

    A row's uncertainty is 1 less its highest responsibility. The large rows show where components overlap.

    Parameters
    ----------
    X : array_like of shape (n, d), or a frame
        The rows, with all the columns of the fit.
    result : mixture fit or model, or HDBSCANResult
        Anything that `fastmix.responsibilities` takes.
    dims : pair of int or str, default (0, 1)
        The columns across and upward, by name or by their place in the result.
    cluster_names : sequence or mapping, optional
        The name to show for each label. By default the legend shows the labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> ax = fm.plot.uncertainty([0, 2, 4], fm.GaussianModel([0.5, 0.5], [0, 4], [1, 1]))
    >>> int(ax.collections[0].get_sizes().argmax())
    1
    """
    shares = responsibilities(result, X, missing=missing_for(result, X))
    return _scatter(
        X,
        result,
        dims,
        cluster_names,
        ax,
        1 - np.maximum(shares.max(axis=1, initial=0), 1 - shares.sum(axis=1)),
    )


def _scatter(
    X: Any, result: Any, dims: Dims, cluster_names: ClusterNames, ax: Axes | None, doubts: Array | None
) -> Axes:
    names = (names_of(result) if isinstance(result, Result) else None) or names_of(X)
    table = as_table(X, names)
    places = places_of(dims, names, table.shape[1])
    columns = columns_at(table, places)
    groups = groups_of(labels_of(result, X), len(columns.points), cluster_names)
    centers = None if any(columns.categories) else _centers_of(result, table.shape[1], places)

    ax, labels = axes(ax), groups.labels
    name_axes(ax, names, places, "cluster")
    points = _with_categories_spread(ax, columns)
    for j in columns.dates:
        _tick_dates(ax.yaxis if j else ax.xaxis)
        points[:, j] = date2num(as_dates(points[:, j]))
        if centers is not None:
            centers[:, j] = date2num(as_dates(centers[:, j]))
    if len(places) == 1:
        points = np.c_[points, labels]
        centers = None if centers is None else np.c_[centers, np.arange(len(centers))]
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    noise, sizes, marks = labels < 0, np.full(len(points), marker_size(len(points))), list[Artist]()
    if doubts is not None:
        sure, unsure = sizes[0] / 4, 10 * sizes[0]
        sizes = sure + unsure * doubts
        marks += [
            Line2D(
                [],
                [],
                color="0.3",
                marker="o",
                linestyle="",
                ms=(sure + unsure * doubt) ** 0.5,
                label=f"{doubt:.0%} unsure",
            )
            for doubt in (0.1, 0.5)
        ]
    ax.scatter(
        points[~noise, 0], points[~noise, 1], s=sizes[~noise], c=colors_of(labels[~noise]), linewidths=0
    )
    if noise.any():
        ax.scatter(points[noise, 0], points[noise, 1], s=sizes[noise], c=GREY, marker="x", linewidths=0.6)
        # The legend has a marker of its own, since those of many rows are too small to make out.
        marks.append(Line2D([], [], color=GREY, marker="x", linestyle="", label=f"noise ({noise.sum():,})"))
    if centers is not None:
        marks.append(ax.scatter(centers[:, 0], centers[:, 1], label="centres", **CENTERS))
    texts = [f"{name} ({size:,})" for name, size in zip(groups.names, groups.sizes, strict=True)]
    add_legend(ax, groups.present, texts, "cluster (rows)", marks)
    return ax


def _centers_of(result: Any, d: int, places: list[int]) -> Array | None:
    result = result.best if isinstance(result, Selection) else result
    model = getattr(result, "model", result)
    if isinstance(model := getattr(model, "emissions", model), MixedModel):
        return _mixed_centers(model)[:, places]
    found = (getattr(model, name, None) for name in ("centers", "means", "rates"))
    centers = next((np.asarray(each) for each in found if each is not None), None)
    if centers is None:
        return None
    if centers.shape[1] != d:
        raise ValueError(f"X has {d} columns, but the result has {centers.shape[1]}")
    in_use = np.isin(np.arange(len(centers)), components_in_use(model, len(centers)))
    return np.where(in_use[:, None], centers[:, places], np.nan)


def _mixed_centers(model: MixedModel) -> Array:
    """Categories have none."""
    centers = np.full((len(model.weights), model.n_features), np.nan)
    for kind, values in (("gaussian", model.means), ("poisson", model.rates)):
        centers[:, np.array(model.kinds) == kind] = np.nan if values is None else values
    return centers


def _tick_dates(axis: Axis) -> None:
    locator = AutoDateLocator()
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))


def _with_categories_spread(ax: Axes, columns: DrawnColumns) -> Array:
    """Tick each category, and spread its rows, which would otherwise hide each other."""
    points, rng = columns.points.copy(), np.random.default_rng(0)
    for j, (axis, known) in enumerate(zip((ax.xaxis, ax.yaxis), columns.categories, strict=False)):
        if known:
            points[:, j] += rng.uniform(-0.25, 0.25, len(points))
            step = 1 + (len(known) - 1) // _MOST_TICKS
            axis.set_ticks(range(0, len(known), step), [as_plain_text(value) for value in known[::step]])
            if j == 0 and sum(len(str(value)) + 2 for value in known[::step]) > 50:
                axis.set_tick_params(labelrotation=90)
    return points
