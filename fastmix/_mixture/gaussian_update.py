"""The M-step of a Gaussian mixture, with its variance floors and repairs."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import as_choice, as_number
from .gaussian import GaussianModel
from .gaussian_prior import GaussianPrior
from .gaussian_stats import GaussianStats, is_diagonal, per_component, squares
from .model import fitted_weights

# The automatic floor is the sum of these shares of three variances of its column: the component's
# own, which keeps a matrix invertible; the mean of all components', which holds one that collapses;
# and the whole column's, which holds them if all do. None can swamp a real variance.
_OWN, _POOLED, _WHOLE = 1e-6, 1e-10, 1e-20
# A component with less than this share of the weight has no rows left to be estimated from.
_EMPTY = 1e-30


class Update(NamedTuple):
    """How to update. `reg_covar` is None for the automatic floor, whose last part is `least`."""

    reg_covar: float | None
    least: Array
    fixed: Collection[str] = ()
    prior: GaussianPrior | None = None


def as_reg_covar(reg_covar: Any) -> float | None:
    if isinstance(reg_covar, str):
        as_choice(reg_covar, "reg_covar, if not a number,", ("auto",))
        return None
    return as_number(reg_covar, "reg_covar")


def least_variances(means: Array, variances: Array, covariance: str) -> Array:
    """From whole columns. A constant column has only its value to give it a scale."""
    constant = variances <= (1e-15 * means) ** 2
    if covariance == "spherical" and not constant.all():
        return np.full(len(means), _WHOLE * variances.mean())
    return np.maximum(
        np.where(constant, _OWN * np.where(means == 0, 1, means**2), _WHOLE * variances), 1e-300
    )


def update_for(stats: GaussianStats, reg_covar: float | None) -> Update:
    """For statistics that stand alone, and so must tell the columns' moments too."""
    shares = fitted_weights(stats.counts)[:, None]
    offsets = stats.means - stats.means[shares.argmax()]
    center = (shares * offsets).sum(axis=0)
    variances = within_variances(stats) + (shares * (offsets - center) ** 2).sum(axis=0)
    return Update(
        reg_covar, least_variances(stats.means[shares.argmax()] + center, variances, stats.covariance)
    )


def within_variances(stats: GaussianStats) -> Array:
    return stats._squared_deviations.sum(axis=0) / stats.counts.sum()


def maximize(
    stats: GaussianStats, update: Update, previous: GaussianModel | None = None
) -> tuple[GaussianModel, list[int]]:
    """The next model, and the components that had to be repaired. `fixed` parts are `previous`'s."""
    fixed, prior, kind = update.fixed, update.prior, stats.covariance
    sizes = stats.counts.tolist()
    empty = _EMPTY * sum(sizes)
    repaired = [c for c, size in enumerate(sizes) if size <= empty]
    if repaired and not fixed and not prior:
        stats = _with_splits(stats, repaired)
    counts, means, scatter = stats.counts, stats.means, stats.scatter
    weights = (
        previous.weights
        if previous and "weights" in fixed
        else fitted_weights(counts, prior.concentration if prior else 1)
    )
    if previous and "means" in fixed:
        means = previous.means
    elif prior and prior.shrinkage:
        means = means + (prior.shrinkage / (counts + prior.shrinkage))[:, None] * (prior.mean - means)
    if previous and "covariances" in fixed:
        return GaussianModel._unchecked(weights, means, previous.covariances, kind), repaired

    if means is not stats.means:
        scatter = scatter + per_component(counts, scatter) * squares(stats.means - means, kind)
    if prior:
        scatter, counts = scatter + prior.shrinkage * squares(means - prior.mean, kind), counts + 1
    if kind == "tied":
        scatter, counts = scatter.sum(axis=0, keepdims=True), counts.sum(keepdims=True)
    if prior:
        scatter = scatter + (prior.scale.diagonal() if is_diagonal(kind) else prior.scale)
        counts = counts + prior.dof + len(prior.scale) + 1
    estimates = scatter / per_component(np.maximum(counts, 1e-300), scatter)
    if previous and repaired and fixed and not prior and kind != "tied":
        estimates[repaired] = previous._expanded[repaired]
    model, singular = _regularized(weights, means, estimates, kind, update)
    return model, repaired + singular


def collapsed_components(model: GaussianModel, update: Update) -> list[int]:
    """Those that only the floor holds open: on one point, or flat where the others are not."""
    if "covariances" in update.fixed:
        return []
    variances = model._variances - (update.reg_covar or 0)
    collapsed = (variances <= 2 * _shared_floor(model.weights, variances, update)).all(axis=1)
    if model.covariance == "full":
        pivots = model._factors.whitenings.diagonal(axis1=1, axis2=2) ** -2
        flat = pivots <= 3 * _OWN * model._variances
        collapsed |= (flat & ~flat.all(axis=0)).any(axis=1)
    return [int(c) for c in np.flatnonzero(collapsed)]


def _shared_floor(weights: Array, variances: Array, update: Update) -> Array:
    return np.add.reduce(_POOLED * weights[:, None] * variances) + update.least


def _regularized(
    weights: Array, means: Array, estimates: Array, kind: str, update: Update
) -> tuple[GaussianModel, list[int]]:
    """Add the floor to the `estimates`, and raise it under any that still has no factor."""
    variances = (
        estimates if is_diagonal(kind) else estimates.reshape(len(estimates), -1)[:, :: means.shape[1] + 1]
    )
    floors = _OWN * variances + _shared_floor(weights, variances, update)
    variances += floors if update.reg_covar is None else update.reg_covar
    repaired: set[int] = set()
    while True:
        covariances = (
            estimates[0] if kind == "tied" else estimates.mean(axis=1) if kind == "spherical" else estimates
        )
        model = GaussianModel._unchecked(weights, means, covariances, kind)
        singular = np.isnan(model._factors.log_determinants)
        if update.reg_covar == 0:  # A variance this far below the floor is rounding noise.
            singular |= (model._variances < 1e-6 * floors).any(axis=1)
        if not singular.any():
            return model, sorted(repaired)
        if not np.isfinite(estimates).all():
            raise ValueError("a covariance overflowed; rescale X, or start nearer to it")
        repaired.update(np.flatnonzero(singular).tolist())
        variances += floors * singular[: len(variances), None]
        floors *= 10


def _with_splits(stats: GaussianStats, empties: list[int]) -> GaussianStats:
    """Give each empty component half of the most spread-out one, keeping the mixture's moments."""
    counts, means, scatter = stats.counts.copy(), stats.means.copy(), stats.scatter.copy()
    split = replace(stats, counts=counts, means=means, scatter=scatter)
    for c in empties:
        deviations = split._squared_deviations
        spreads = deviations / np.maximum(deviations.sum(axis=0), 1e-300)
        donor = int((spreads.sum(axis=1) if spreads.any() else counts).argmax())
        j = spreads[donor].argmax()
        direction = (
            scatter[donor, j] if scatter.ndim == 3 else scatter[donor] * (np.arange(means.shape[1]) == j)
        )
        # 0.8 deviations is where the mean of half a Gaussian lies.
        step = 0.8 * direction / (np.sqrt(deviations[donor, j]) * np.sqrt(counts[donor]) or 1)
        scatter[[c, donor]] = (scatter[donor] - counts[donor] * squares(step[None], stats.covariance)[0]) / 2
        means[c], means[donor] = means[donor] + step, means[donor] - step
        counts[[c, donor]] = counts[donor] / 2
    return split
