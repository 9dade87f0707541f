"""Pictures of fits, with matplotlib. Each function draws on `ax`, or a new figure, and returns it."""

from typing import Any

import numpy as np

from . import GaussianModel, HDBSCANResult, knn, log_density
from ._density.outlines import outlines_of
from ._runtime.frames import Names, aligned, names_of

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Ellipse, Patch
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(f"{__name__} needs matplotlib: pip install matplotlib") from error

__all__ = ["clusters", "condensed_tree", "convergence", "k_distance", "mixture", "selection"]

# Two columns, by place or by name.
Dims = tuple[int | str, int | str]

_NOISE = "0.65"
_MOST_IN_LEGEND = 12
_CENTERS: dict[str, Any] = {"marker": "X", "s": 90, "c": "black", "edgecolors": "white", "zorder": 3}


def clusters(X: Any, result: Any, *, dims: Dims = (0, 1), ax: Axes | None = None) -> Axes:
    """Two columns of X, coloured by the labels of `result` (or by plain labels), with any centres
    and noise. A single column is drawn against the labels."""
    labels, names = np.asarray(getattr(result, "labels", result)), names_of(result) or names_of(X)
    X, dims = _in_order(X, names, dims)
    points, ax = _columns(X, dims), _axes(ax)
    if labels.shape != (len(points),):
        raise ValueError(f"X has {len(points)} rows, but the labels have shape {labels.shape}")
    if labels.dtype.kind not in "iu":
        labels = np.unique(labels, return_inverse=True)[1]
    centers = getattr(result, "centers", getattr(getattr(result, "model", None), "means", None))
    centers = None if centers is None else _columns(centers, dims)
    _name_axes(ax, names, dims[: points.shape[1]], "cluster")
    if points.shape[1] == 1:
        points = np.c_[points, labels]
        centers = None if centers is None else np.c_[centers, np.arange(len(centers))]
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    noise, size = labels < 0, _marker_size(len(points))
    ax.scatter(points[~noise, 0], points[~noise, 1], s=size, c=_colors(labels[~noise]), linewidths=0)
    if noise.any():
        ax.scatter(
            points[noise, 0], points[noise, 1], s=size, c=_NOISE, marker="x", linewidths=0.6, label="noise"
        )
    if centers is not None:
        ax.scatter(*centers.T, label="centres", **_CENTERS)
    if noise.any() or centers is not None:
        ax.legend()
    return ax


def mixture(model: Any, X: Any = None, *, dims: Dims = (0, 1), ax: Axes | None = None) -> Axes:
    """A Gaussian mixture's density in two columns, over the rows X if given.

    The contours enclose about 25%, 50%, 75%, 90% and 99% of the mass, and each ellipse is two
    deviations from its mean. With one feature, the densities are drawn over a histogram.
    """
    model = getattr(model, "model", model)
    if not isinstance(model, GaussianModel):
        raise TypeError(f"model must be a GaussianModel or its fit, not {type(model).__name__}")
    names = model.feature_names or names_of(X)
    X, dims = _in_order(X, names, dims)
    means, ax = _columns(model.means, dims), _axes(ax)
    kept = list(dims) if means.shape[1] == 2 else [0]
    marginal = GaussianModel(model.weights, means, model.full_covariances[:, kept][:, :, kept])
    deviations = np.sqrt(marginal.covariances.diagonal(axis1=1, axis2=2))
    points = None if X is None else _columns(X, dims)
    extent = np.vstack(
        [means - 3.5 * deviations, means + 3.5 * deviations, *([] if points is None else [points])]
    )
    ticks = np.linspace(np.nanmin(extent, axis=0), np.nanmax(extent, axis=0), 300).T
    _name_axes(ax, names, tuple(kept), "density")
    (_draw_curves if len(kept) == 1 else _draw_contours)(ax, marginal, points, ticks)
    return ax


def convergence(fit: Any, *, ax: Axes | None = None) -> Axes:
    """The `history` of an EM fit; or the objectives of a list of the steps that `progress` was given."""
    ax = _axes(ax)
    if hasattr(fit, "history"):
        ax.plot(fit.history, marker=".")
        objective = "log-likelihood" if getattr(fit, "prior", None) is None else "log posterior"
        ax.set_ylabel("lower bound" if hasattr(fit, "lower_bound") else objective)
    elif isinstance(fit, list | tuple):
        for restart in sorted({step.restart for step in fit}):
            ax.plot(
                *np.transpose([(s.iteration, s.objective) for s in fit if s.restart == restart]), marker="."
            )
        ax.set_ylabel("objective")
    else:
        raise TypeError(
            f"a {type(fit).__name__} has no history; fit with progress=steps.append, and pass the steps"
        )
    ax.set_xlabel("iteration")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def selection(result: Any, *, ax: Axes | None = None) -> Axes:
    """The criterion of every fit that `select_gmm` made, by k, with the best one ringed."""
    table, criterion, ax = np.sort(result.table, order="k", kind="stable"), result.criterion, _axes(ax)
    for covariance in dict.fromkeys(result.table["covariance"]):
        fits = table[table["covariance"] == covariance]
        ax.plot(fits["k"], fits[criterion], marker="o", markersize=4, label=str(covariance))
    if (repaired := table[table["repaired"]]).size:
        ax.scatter(repaired["k"], repaired[criterion], marker="x", c="black", zorder=3, label="collapsed")
    best = len(result.best.model.weights), getattr(result.best, criterion)
    ax.scatter(*best, s=180, facecolors="none", edgecolors="black", zorder=3, label="best")
    ax.set(xlabel="components", ylabel=f"{criterion.upper()} (lower is better)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def k_distance(
    X: Any, min_samples: int = 5, *, eps: float | None = None, ax: Axes | None = None, **metric: Any
) -> Axes:
    """The least `eps` at which each row would be a DBSCAN core, sorted. A good one is at the knee.

    `metric` options are those of `knn`. A given `eps` is drawn as a line.
    """
    if min_samples < 2:
        raise ValueError(f"min_samples must be at least 2, not {min_samples}: with 1, every row is a core")
    distances, ax = np.sort(knn(X, None, min_samples - 1, **metric).distances[:, -1]), _axes(ax)
    ax.plot(np.arange(1, len(distances) + 1), distances)
    ax.set(xlabel="core rows", ylabel=f"eps, for min_samples={min_samples}")
    if eps is not None:
        ax.axhline(eps, color="black", linestyle="--", linewidth=1, label=f"eps = {eps:g}")
        ax.legend()
    return ax


def condensed_tree(result: HDBSCANResult, *, ax: Axes | None = None) -> Axes:
    """HDBSCAN's hierarchy. Each cluster is as wide as the rows that it still holds at each distance.

    A chosen cluster and its descendants have the colour that `clusters` gives its label.
    """
    if not isinstance(result, HDBSCANResult):
        raise TypeError(f"result must be what hdbscan returns, not {type(result).__name__}")
    outlines, ax = outlines_of(result._tree, result.selected - len(result.labels)), _axes(ax)
    colors = np.where(outlines.labels[:, None] >= 0, _colors(outlines.labels), to_rgba(_NOISE))
    ax.add_collection(PolyCollection(outlines.shapes, facecolors=colors, edgecolors=colors, linewidths=0.5))
    ax.add_collection(LineCollection(outlines.forks, colors="0.25", linewidths=0.6))
    ax.set(yscale="log", xlabel="rows", ylabel="mutual reachability")
    ax.autoscale_view()
    if 0 < result.n_clusters <= _MOST_IN_LEGEND:
        chosen = enumerate(_colors(np.arange(result.n_clusters)))
        ax.legend(
            handles=[Patch(color=color, label=str(label)) for label, color in chosen],
            title="cluster",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    return ax


def _draw_contours(ax: Axes, model: GaussianModel, points: Any, ticks: Any) -> None:
    if points is not None:
        ax.scatter(points[:, 0], points[:, 1], s=_marker_size(len(points)), c=_NOISE, linewidths=0)
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    logs = log_density(model, grid.reshape(-1, 2))
    falling = np.sort(logs)[::-1]
    mass = np.exp(falling - falling[0]).cumsum()
    levels = np.unique(falling[mass.searchsorted(mass[-1] * np.array([0.25, 0.5, 0.75, 0.9, 0.99]))])
    ax.contour(
        *ticks, logs.reshape(grid.shape[:2]), levels, colors="0.25", linewidths=0.6, linestyles="solid"
    )
    for mean, covariance, color in zip(
        model.means, model.covariances, _colors(np.arange(len(model.means))), strict=True
    ):
        variances, axes = np.linalg.eigh(covariance)
        width, height = 4 * np.sqrt(variances)
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        ax.add_patch(
            Ellipse(mean, width, height, angle=angle, fill=False, color=color, linewidth=2, zorder=3)
        )
    ax.scatter(*model.means.T, **_CENTERS)


def _draw_curves(ax: Axes, model: GaussianModel, points: Any, ticks: Any) -> None:
    if points is not None:
        ax.hist(points[~np.isnan(points)], bins=40, density=True, color="0.85")
    for c, color in enumerate(_colors(np.arange(len(model.means)))):
        alone = GaussianModel(np.ones(1), model.means[[c]], model.covariances[[c]])
        ax.plot(ticks[0], model.weights[c] * np.exp(log_density(alone, ticks[0])), color=color, linewidth=2)
    ax.plot(ticks[0], np.exp(log_density(model, ticks[0])), color="black", linewidth=1)


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _columns(X: Any, dims: Any) -> Any:
    points = np.asarray(X, np.float64).reshape(len(X), -1)
    if points.shape[1] == 1:
        return points
    if len(dims) != 2 or dims[0] == dims[1] or not all(0 <= j < points.shape[1] for j in dims):
        raise ValueError(f"dims must be two different columns below {points.shape[1]}, not {dims}")
    return points[:, list(dims)]


def _in_order(X: Any, names: Names, dims: Dims) -> tuple[Any, Any]:
    """X with its columns in the order of the result's `names`, and where `dims` are among those."""
    if unknown := [j for j in dims if isinstance(j, str) and j not in (names or ())]:
        raise ValueError(f"dims has {unknown[0]!r}, but the named columns are {list(names or ())}")
    return aligned(X, names), tuple((names or ()).index(j) if isinstance(j, str) else j for j in dims)


def _name_axes(ax: Axes, names: Names, dims: tuple[Any, ...], otherwise: str) -> None:
    titles = [names[j] if names else f"column {j}" for j in dims]
    ax.set(xlabel=titles[0], ylabel=titles[1] if len(titles) > 1 else otherwise)


def _colors(labels: Any) -> Any:
    # Strong colours first, then their pale partners; grey is kept for noise.
    order = [0, 2, 4, 6, 8, 10, 12, 16, 18, 1, 3, 5, 7, 9, 11, 13, 17, 19]
    return plt.get_cmap("tab20")(np.take(order, labels, mode="wrap"))


def _marker_size(n: int) -> float:
    return float(np.clip(12_000 / max(n, 1), 2, 24))
