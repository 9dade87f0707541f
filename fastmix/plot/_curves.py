"""Curves by which to judge a fit, or to choose its settings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .. import OPTICSResult, Selection, knn
from .._runtime.options import as_count
from .._runtime.results import kind_of
from ._style import GREY, add_legend, axes, colors_of


def convergence(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a fit's objective at each iteration.

    A curve that is still moving at its end calls for a larger `max_iter` or a smaller `tol`.

    Parameters
    ----------
    fit : a result with a `history`, or a list of Step
        Any mixture fit has a history. For another fit, collect its steps with `progress=steps.append`; each
        of its `n_init` starts is then a curve.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.plot.convergence(fm.gmm([0, 1, 2, 9, 10, 11], 2, rng=0)).get_ylabel()
    'log-likelihood'
    """
    fit = fit.best if isinstance(fit, Selection) else fit
    if not hasattr(fit, "history") and not isinstance(fit, list | tuple):
        raise TypeError(
            f"a {type(fit).__name__} has no history; fit with progress=steps.append, and pass the steps"
        )
    ax = axes(ax)
    if hasattr(fit, "history"):
        ax.plot(fit.history, marker=".")
        objective = "log-likelihood" if getattr(fit, "prior", None) is None else "log posterior"
        ax.set_ylabel("lower bound" if hasattr(fit, "lower_bound") else objective)
    else:
        restarts = np.unique([step.restart for step in fit])
        for restart, color in zip(restarts, colors_of(restarts), strict=True):
            own = [step for step in fit if step.restart == restart]
            ax.plot(
                [step.iteration for step in own], [step.objective for step in own], marker=".", color=color
            )
        ax.set_ylabel("objective")
        if len(restarts) > 1:
            add_legend(ax, restarts, [str(restart) for restart in restarts], "start")
    ax.set_xlabel("iteration")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def selection(result: Selection, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion of every fit that `select_gmm` or `select` made, against the number of clusters.

    Each covariance structure is a curve, and the chosen fit is ringed. A fit that needed repair is crossed
    out, since a collapse makes its criterion look better than it is.

    Parameters
    ----------
    result : Selection
        What one of those returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> found = fm.select_gmm([0, 1, 2, 9, 10, 11], [1, 2], covariances="tied", rng=0)
    >>> fm.plot.selection(found).get_ylabel()
    'BIC (lower is better)'
    """
    if not isinstance(result, Selection):
        raise TypeError(f"result must be what select_gmm returns, or select, not {kind_of(result)}")
    table, criterion, ax = np.sort(result.table, order="k", kind="stable"), result.criterion, axes(ax)
    has_curves = "covariance" in result._columns
    structures, marks = (
        dict.fromkeys(result.table["covariance"].tolist() if has_curves else [""]),
        list[Any](),
    )
    for structure, color in zip(structures, colors_of(range(len(structures))), strict=True):
        fits = table[table["covariance"] == structure] if has_curves else table
        curve = ax.plot(fits["k"], fits[criterion], marker="o", markersize=4, color=color, label=structure)
        marks += curve if has_curves else []
    if (repaired := result.table[result._collapsed]).size:
        marks += [
            ax.scatter(repaired["k"], repaired[criterion], marker="x", c="black", zorder=3, label="repaired")
        ]
    k, score = result.k, result._ranked[criterion][0]
    marks += [ax.scatter(k, score, s=180, facecolors="none", edgecolors="black", zorder=3, label="best")]
    if criterion == "silhouette":
        ax.set(xlabel="clusters", ylabel="silhouette (higher is better)")
    else:
        ax.set(xlabel="components", ylabel=f"{criterion.upper()} (lower is better)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(ax, range(0), [], "", marks)
    return ax


def k_distance(
    X: Any, min_samples: int = 5, *, eps: float | None = None, ax: Axes | None = None, **metric: Any
) -> Axes:
    """Draw the curve from which to choose DBSCAN's `eps`.

    It shows the least `eps` at which each row would be a core, in rising order. Rows in clusters make the
    flat part and noise makes the steep end, so a good `eps` is at the bend between them.

    Parameters
    ----------
    X : array_like of shape (n, d), or NeighborIndex
        The rows to be clustered.
    min_samples : int, default 5
        The value that `dbscan` will be given. At least 2.
    eps : float, optional
        A value to mark with a line.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    **metric
        `metric`, `p`, `alpha` and `algorithm`, as `knn` takes them. Distances are Euclidean by default.

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Ester, M., Kriegel, H.-P., Sander, J. and Xu, X. (1996). A density-based algorithm for discovering
    clusters in large spatial databases with noise. KDD.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.plot.k_distance([0, 1, 2, 3, 20], 2).lines[0].get_ydata().tolist()
    [1.0, 1.0, 1.0, 1.0, 17.0]
    """
    if as_count(min_samples, "min_samples") < 2:
        raise ValueError(f"min_samples must be at least 2, not {min_samples}: with 1, every row is a core")
    distances, ax = np.sort(knn(X, None, min_samples - 1, **metric).distances[:, -1]), axes(ax)
    ax.plot(np.arange(1, len(distances) + 1), distances)
    ax.set(xlabel="core rows", ylabel=f"eps, for min_samples={min_samples}")
    if eps is not None:
        ax.axhline(eps, color="black", linestyle="--", linewidth=1, label=f"eps = {eps:g}")
        ax.legend()
    return ax


def reachability(result: OPTICSResult, *, ax: Axes | None = None) -> Axes:
    """Draw each row's reachability in the order of OPTICS, in the colour of its cluster.

    A cluster is a valley, and the deeper it is the denser. A level line at some `eps` cuts off the clusters
    of DBSCAN. A row that nothing reaches, such as the first, rises to the top.

    Parameters
    ----------
    result : OPTICSResult
        What `optics` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.plot.reachability(fm.optics([0, 1, 2, 10, 11, 12, 50], 3)).get_ylabel()
    'reachability'
    """
    if not isinstance(result, OPTICSResult):
        raise TypeError(f"result must be what optics returned, not {kind_of(result)}")
    ax, labels, heights = axes(ax), result.labels[result.ordering], result.reachability[result.ordering]
    n, top = len(labels), 1.05 * heights[heights < np.inf].max(initial=0) or 1.0
    corners = np.column_stack([np.arange(2 * n + 1)[1:] // 2, np.minimum(heights, top).repeat(2)])
    starts = np.flatnonzero(np.diff(labels, prepend=-2))
    outlines = [
        np.vstack([[run[0, 0], 0], run, [run[-1, 0], 0]]) for run in np.split(corners, 2 * starts[1:])
    ]
    colors = np.where(labels[starts, None] < 0, to_rgba(GREY), colors_of(labels[starts]))
    # The edges keep a peak in sight where it is narrower than a pixel.
    ax.add_collection(PolyCollection(outlines, facecolors=colors, edgecolors=colors, linewidths=0.5))
    ax.set(xlim=(0, n), ylim=(0, top), xlabel="place in the ordering", ylabel="reachability")
    clusters, noise = range(result.n_clusters), [Patch(color=GREY, label="noise")] if labels.min() < 0 else []
    add_legend(ax, clusters, [str(cluster) for cluster in clusters], "cluster", noise)
    return ax
