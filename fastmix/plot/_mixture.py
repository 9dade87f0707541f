"""The density of a Gaussian or Student mixture."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from .. import GaussianModel, NoisyModel, StudentModel, log_density
from .._runtime.buffers import Array
from .._runtime.frames import names_of
from .._runtime.results import kind_of
from ._inputs import (
    ClusterNames,
    Dims,
    as_table,
    columns_at,
    components_in_use,
    name_axes,
    names_for,
    places_of,
)
from ._style import CENTERS, GREY, add_legend, axes, colors_of, marker_size

_ENCLOSED = (0.25, 0.5, 0.75, 0.9, 0.99)


class _Marginal(NamedTuple):
    """The components in the drawn columns. With `dofs` they are Student's, and these their scales."""

    weights: Array
    means: Array
    covariances: Array
    dofs: Array | None

    def log_density(self, points: Array, which: slice = slice(None)) -> Array:
        """Of these components, with their weights."""
        mass = self.weights[which].sum()
        if not mass:
            return np.full(len(points), -np.inf)
        parts = self.weights[which] / mass, self.means[which], self.covariances[which]
        model = GaussianModel(*parts) if self.dofs is None else StudentModel(*parts, self.dofs[which])
        return np.asarray(log_density(model, points) + np.log(mass))


def mixture(
    model: Any,
    X: Any = None,
    *,
    dims: Dims = (0, 1),
    cluster_names: ClusterNames = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a Gaussian or Student mixture's density in two columns, over the rows if they are given.

    The contours enclose about 25%, 50%, 75%, 90% and 99% of the mass. Each component has an ellipse two
    standard deviations from its mean, and its weight is in the legend. A Student's goes by its scale. The
    contours leave any noise out. A mixture of one column is drawn as curves, over a histogram. Components
    that `bayesian_gmm` has switched off are left out.

    Parameters
    ----------
    model : GaussianModel, NoisyModel or StudentModel, or a result that has one
        Such as what `gmm`, `select_gmm`, `bayesian_gmm` or `student_mixture` returns.
    X : array_like of shape (n, d) or a frame, optional
        Rows to draw in grey beneath. A frame's columns are matched to the model's by name.
    dims : pair of int or str, default (0, 1)
        The columns across and upward, by name or by their place in the model. The other columns are
        integrated out.
    cluster_names : sequence or mapping, optional
        The name to show for each component. By default the legend shows their numbers.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastmix as fm
    >>> ax = fm.plot.mixture(fm.GaussianModel([0.75, 0.25], [0, 5], [1, 2], feature_names=["delay"]))
    >>> ax.get_xlabel(), [text.get_text() for text in ax.get_legend().get_texts()]
    ('delay', ['0 (75.0%)', '1 (25.0%)', 'mixture'])
    """
    model = getattr(model, "model", model)
    if not isinstance(model, GaussianModel | NoisyModel | StudentModel):
        raise TypeError(
            f"model must be a GaussianModel, a StudentModel or a fit of one, not {kind_of(model)}"
        )
    names, points = model.feature_names or names_of(X), None
    places = places_of(dims, names, model.n_features)
    if X is not None:
        if (table := as_table(X, names)).shape[1] != model.n_features:
            raise ValueError(f"X has {table.shape[1]} columns, but the model has {model.n_features}")
        points = columns_at(table, places).points
    shown = components_in_use(model, len(model.weights))
    weights, means = model.weights[shown], model.means[shown][:, places]
    texts = [
        f"{name} ({w:.1%})" for name, w in zip(names_for(shown.tolist(), cluster_names), weights, strict=True)
    ]
    gaussian = model if isinstance(model, GaussianModel) else model._as_gaussian
    covariances = gaussian.full_covariances[shown][:, places][:, :, places]
    marginal = _Marginal(weights, means, covariances, model.dofs if isinstance(model, StudentModel) else None)

    reach = 3.5 * np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    extent = np.vstack([means - reach, means + reach, *([] if points is None else [points])])
    ticks = np.linspace(np.nanmin(extent, axis=0), np.nanmax(extent, axis=0), 300).T
    ax, draw = axes(ax), _draw_curves if len(places) == 1 else _draw_contours
    name_axes(ax, names, places, "density")
    add_legend(ax, shown, texts, "component (weight)", draw(ax, marginal, colors_of(shown), points, ticks))
    return ax


def _draw_contours(ax: Axes, model: _Marginal, colors: Array, points: Any, ticks: Array) -> list[Artist]:
    if points is not None:
        ax.scatter(points[:, 0], points[:, 1], s=marker_size(len(points)), c=GREY, linewidths=0)
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    logs = model.log_density(grid.reshape(-1, 2))
    falling = np.sort(logs)[::-1]
    mass = np.exp(falling - falling[0]).cumsum()
    levels = np.unique(falling[mass.searchsorted(mass[-1] * np.array(_ENCLOSED))])
    ax.contour(
        *ticks, logs.reshape(grid.shape[:2]), levels, colors="0.25", linewidths=0.6, linestyles="solid"
    )
    for mean, covariance, color in zip(model.means, model.covariances, colors, strict=True):
        variances, directions = np.linalg.eigh(covariance)
        width, height = 4 * np.sqrt(variances)
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        ax.add_patch(
            Ellipse(mean, width, height, angle=angle, fill=False, color=color, linewidth=2, zorder=3)
        )
    means = ax.scatter(model.means[:, 0], model.means[:, 1], label="means", **CENTERS)
    return [means, Line2D([], [], color="0.25", linewidth=0.6, label="density")]


def _draw_curves(ax: Axes, model: _Marginal, colors: Array, points: Any, ticks: Array) -> list[Artist]:
    if points is not None:
        ax.hist(points[~np.isnan(points)], bins=40, density=True, color="0.85")
    for c, color in enumerate(colors):
        ax.plot(ticks[0], np.exp(model.log_density(ticks[0], slice(c, c + 1))), color=color, linewidth=2)
    return [
        *ax.plot(ticks[0], np.exp(model.log_density(ticks[0])), color="black", linewidth=1, label="mixture")
    ]
