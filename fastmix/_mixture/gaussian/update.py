"""The M-step of a Gaussian mixture, and the repair of components that have emptied."""

from collections.abc import Collection

import numpy as np

from ..._runtime.buffers import Array
from ..family import maximize_alone
from ..model import fitted_weights
from .constraints import constrained
from .floor import apply_floor, floor_of_stats, just_above
from .kernels.small_em import EMPTY_SHARE, Floor
from .model import GaussianModel
from .prior import GaussianPrior
from .stats import GaussianStats
from .structures import Structure, per_component


def maximize(
    stats: GaussianStats,
    floor: Floor,
    prior: GaussianPrior | None = None,
    fixed: Collection[str] = (),
    previous: GaussianModel | None = None,
    trusted: Array | None = None,
) -> tuple[GaussianModel, list[int]]:
    """The next model, and the components that had emptied. `fixed` parts are `previous`'s.

    `trusted` is the weight behind each mean, if that is not its count.
    """
    structure, sizes = stats._structure, stats.counts.tolist()
    empty = EMPTY_SHARE * sum(sizes)
    emptied = [c for c, size in enumerate(sizes) if size <= empty]
    if emptied and not fixed and not prior:
        stats = _with_splits(stats, emptied)
    counts, means, scatter = stats.counts, stats.means, stats.scatter
    trusted = counts if trusted is None else trusted
    if previous and "weights" in fixed:
        weights = previous.weights
    else:
        weights = fitted_weights(counts, prior.concentration if prior else 1)
    if previous and "means" in fixed:
        means = previous.means
    elif prior and prior.shrinkage:
        means = means + (prior.shrinkage / (trusted + prior.shrinkage))[:, None] * (prior.mean - means)
    if previous and "covariances" in fixed:
        return GaussianModel._unchecked(weights, means, previous.covariances, structure.name), emptied

    if means is not stats.means:
        scatter = scatter + per_component(trusted, scatter) * structure.squares(stats.means - means)
    if prior and prior.shrinkage:
        scatter = scatter + prior.shrinkage * structure.squares(means - prior.mean)
    estimates = structure.estimate(counts, scatter, prior)
    if previous and emptied and fixed and not prior and not structure.shared:
        estimates[emptied] = previous._distinct[emptied]
    if structure.constraint:
        # The floor comes first, so that it leaves the structure whole.
        free = apply_floor(floor, structure, estimates)[0]
        sizes_behind = counts + (prior._rows_for_mean + prior._rows_for_scale if prior else 0)
        estimates = constrained(
            structure.constraint, sizes_behind, free, floor.least, previous._distinct if previous else None
        )
        floor = floor._replace(added=0.0)
    return _floored_model(weights, means, estimates, structure, floor), emptied


def with_floored_held(
    model: GaussianModel, previous: GaussianModel, stats: GaussianStats, floor: Floor
) -> GaussianModel | None:
    """With the `previous` covariances wherever the floor shaped the new ones; None if it shaped none.

    A floor that goes by rounding moves with the matrix, so such an update can lose. This one cannot.
    """
    structure = model._structure
    near = just_above(floor._replace(least=floor.least / 4) if floor.added else floor)
    held = np.asarray(structure.raise_to(near, model._distinct.copy()).raised.any(axis=1))
    if structure.constraint:
        free = apply_floor(near, structure, structure.estimate(stats.counts, stats.scatter))[1]
        held[:] = held.any() or free.raised.any()
    if not held.any():
        return None
    distinct = np.where(per_component(held, model._distinct), previous._distinct, model._distinct)
    return GaussianModel._unchecked(model.weights, model.means, structure.packed(distinct), structure.name)


@maximize_alone.register
def _maximize_alone(stats: GaussianStats, added: float) -> tuple[GaussianModel, list[int]]:
    return maximize(stats, floor_of_stats(stats, added))


def _floored_model(
    weights: Array, means: Array, estimates: Array, structure: Structure, floor: Floor
) -> GaussianModel:
    while True:
        distinct, floored = apply_floor(floor, structure, estimates)
        if not np.isfinite(floored.factors.log_determinants).all():
            raise ValueError("a covariance overflowed; rescale X, or start nearer to it")
        model = GaussianModel._unchecked(weights, means, structure.packed(distinct), structure.name)
        if not floored.raised.any():
            return model._with_factors(floored.factors)
        # A saved model is factored afresh, so a raised matrix must stand that too.
        if not np.isnan(model._factors.log_determinants).any():
            return model
        floor = floor._replace(noise=10 * floor.noise)


def _with_splits(stats: GaussianStats, empties: list[int]) -> GaussianStats:
    """Give each empty component half of the most spread-out one."""
    k = len(stats.counts)
    for c in empties:
        deviations = stats._squared_deviations
        spreads = deviations / np.maximum(deviations.sum(axis=0), 1e-300)
        donor, places = int((spreads.sum(axis=1) if spreads.any() else stats.counts).argmax()), np.arange(k)
        places[[c, donor]] = k, k + 1
        stats = stats._beside(*halves_of(stats._of([donor]), spreads[[donor]].argmax(axis=1)))._of(places)
    return stats


def halves_of(stats: GaussianStats, columns: Array) -> tuple[GaussianStats, GaussianStats]:
    """Each component parted along its own one of the `columns`, in two that together keep its moments."""
    own, d = (np.arange(len(columns)), columns), stats.means.shape[1]
    directions = (
        stats.scatter[own] if stats.scatter.ndim == 3 else stats.scatter * (np.arange(d) == columns[:, None])
    )
    sizes = np.sqrt(stats._squared_deviations[own]) * np.sqrt(stats.counts)
    # 0.8 deviations is where the mean of half a Gaussian lies.
    steps = 0.8 * directions / np.where(sizes > 0, sizes, 1)[:, None]
    scatter = (
        stats.scatter - per_component(stats.counts, stats.scatter) * stats._structure.squares(steps)
    ) / 2
    upper, lower = (
        GaussianStats._unchecked(stats.counts / 2, means, scatter, stats.covariance, stats.log_likelihood)
        for means in (stats.means + steps, stats.means - steps)
    )
    return upper, lower
