"""Tell a collapsed component that sets a few gross outliers apart from one that shrinks into the bulk.

Both owe their height to the floor. But without the first, its rows would drag a real cluster out of shape, so
it earns its place even if it is credited with no more than an ordinary component's density.
"""

import math

import numpy as np

from ..._runtime.buffers import Array
from ..repairs import Collapse
from .kernels.small_em import Floor
from .model import GaussianModel
from .stats import GaussianStats

# A gross outlier lies this many deviations farther from every component than that one's own rows do.
_GROSS = 8.0
# The share of the rows that one such component may have, unless it has one row; and that all may have.
_MOST_EACH, _MOST_IN_ALL = 0.1, 0.2


def gross_distance(d: int) -> float:
    """Squared, and in a component's deviations."""
    return (math.sqrt(d) + _GROSS) ** 2


def with_strays_marked(
    collapses: list[Collapse], model: GaussianModel, stats: GaussianStats, sizes: Array
) -> list[Collapse]:
    """`stats` are from the model's E-step, and `sizes` are its components' numbers of rows."""
    structure, d = model._structure, model.n_features
    sound = _sound(model, collapses)
    small = np.flatnonzero(~sound & (sizes <= max(_MOST_EACH * sizes.sum(), 1.5)) & (sizes > 0))
    if not (len(small) and sound.any()):
        return collapses
    # A wide component of a few other outliers is no part of the bulk.
    bulk = sound & (sizes >= min(2 * structure.fewest_rows(d), sizes[sound].max()))
    deviations = np.sqrt(stats._squared_deviations[small] / stats.counts[small, None])
    whitenings, typical = model._factors.whitenings, _typical(model, sound)
    # Outliers on both sides may have their mean in the bulk.
    own = (deviations**2 / model._variances[typical]).sum(axis=1)
    nearest = np.full(len(small), np.inf)
    for c in np.flatnonzero(bulk):
        for whitening in (whitenings[c], whitenings[typical]):
            nearest = np.minimum(
                nearest, structure.squared_distances(whitening, stats.means[small] - model.means[c])
            )
    strays = small[nearest + own > gross_distance(d)]
    if sizes[strays].sum() > max(_MOST_IN_ALL * sizes.sum(), 1.5):
        return collapses
    return [each._replace(is_stray=each.component in strays) for each in collapses]


def with_strays_widened(model: GaussianModel, collapses: list[Collapse], floor: Floor) -> GaussianModel:
    """With a typical component's covariance added to each stray's."""
    structure, distinct = model._structure, model._distinct.copy()
    strays = [each.component for each in collapses if each.is_stray]
    distinct[strays] += distinct[_typical(model, _sound(model, collapses))]
    floored = structure.raise_to(floor, distinct)
    widened = GaussianModel._unchecked(model.weights, model.means, structure.packed(distinct), structure.name)
    return widened._with_factors(floored.factors)


def typical_component(model: GaussianModel) -> int:
    return _typical(model, np.ones(len(model.weights), bool))


def _sound(model: GaussianModel, collapses: list[Collapse]) -> Array:
    sound = np.ones(len(model.weights), bool)
    sound[[each.component for each in collapses]] = False
    return sound


def _typical(model: GaussianModel, among: Array) -> int:
    """The component of the median row, by volume."""
    order = model._factors.log_determinants.argsort()
    shares = (model.weights * among)[order].cumsum()
    return int(order[shares.searchsorted(shares[-1] / 2)])
