"""A Gaussian mixture's densities, in the forms that kernels take.

The plain form works about each component's own mean. The quicker ones work about one origin, and each
returns None where that would lose digits.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._runtime.buffers import Array
from ...kernels.linear_pass import NO_TERMS, PRODUCT_TERMS, SQUARE_TERMS, Linear
from ..kernels.density import Gaussians, Whitening
from ..parameters import GaussianParameters

# By the size of a real: how far a mean may lie from the origin where offsets are multiplied; where they are
# only weighted and summed; and where they are only whitened.
_MOST_DEVIATIONS_FOR_PRODUCTS = {4: 3, 8: 20}
MOST_DEVIATIONS_FOR_SUMS = {4: 12, 8: 20}
_MOST_DEVIATIONS_FOR_WHITENING = {4: 30, 8: 1000}
# Beyond this, squared whitenings could overflow.
_LARGEST_SCALE = 1e15


class Centered(NamedTuple):
    """A model in float64, as in `Gaussians`, with its means as `gaps` from an origin in the rows' dtype."""

    origin: Array
    gaps: Array
    whitenings: Array
    offsets: Array
    variances: Array


def plain(model: GaussianParameters, dtype: np.dtype[Any]) -> Gaussians:
    whitenings = model._factors.whitenings
    if dtype == np.float32 and max(np.abs(whitenings).max(), np.abs(model.means).max()) > 1e37:
        raise ValueError(
            "the model's means or variances are beyond the range of float32; convert X to float64"
        )
    return Gaussians(
        means=model.means.astype(dtype, copy=False),
        whitenings=whitenings.astype(dtype, copy=False),
        offsets=model._offsets.astype(dtype, copy=False),
        diagonal=model._structure.diagonal,
    )


def centered(model: GaussianParameters, dtype: np.dtype[Any]) -> Centered:
    origin = model._mean.astype(dtype)
    return Centered(origin, model.means - origin, model._factors.whitenings, model._offsets, model._variances)


def in_squares(model: Centered, for_densities: bool = False) -> Linear | None:
    """Diagonal densities as dot products with a row's offsets and their squares.

    `for_densities` alone, with no sums, only the cancellation in all the columns together counts.
    """
    scales = model.whitenings[:, 0]
    deviations = model.gaps * scales
    reach = (
        np.sqrt(np.einsum("cj,cj->c", deviations, deviations) / scales.shape[1])
        if for_densities
        else np.abs(deviations)
    )
    if not _can_expand(model, reach, _MOST_DEVIATIONS_FOR_PRODUCTS):
        return None
    return _linear(model, [deviations * scales, -(scales**2) / 2], deviations, SQUARE_TERMS)


def in_products(model: Centered) -> Linear | None:
    """Full densities as dot products with a row's offsets and all their products.

    The densities cost the same, but the moments of all components become one matrix product.
    """
    if not _can_expand(model, _reach_of_rows(model), _MOST_DEVIATIONS_FOR_PRODUCTS):
        return None
    deviations, slopes = _deviations_and_slopes(model)
    a, b = np.tril_indices(len(model.origin))
    precisions = np.einsum("cra,crb->cab", model.whitenings, model.whitenings)[:, a, b]
    return _linear(model, [slopes, precisions * np.where(a == b, -0.5, -1)], deviations, PRODUCT_TERMS)


def without_shared_square(model: Centered) -> Linear | None:
    """Tied densities as dot products with a row's offsets, less a square that is the same in each."""
    if not _can_expand(model, _reach_of_rows(model), MOST_DEVIATIONS_FOR_SUMS):
        return None
    deviations, slopes = _deviations_and_slopes(model)
    return _linear(model, [slopes], deviations, NO_TERMS)


def whitened_once(model: Centered) -> tuple[Whitening, Gaussians] | None:
    """Tied densities as round ones of rows that are whitened once, not once for each component."""
    (k, d), dtype, matrix = model.gaps.shape, model.origin.dtype, model.whitenings[0]
    reach = np.einsum("cj,rj->cr", np.abs(model.gaps), np.abs(matrix)).max()
    if reach > _MOST_DEVIATIONS_FOR_WHITENING[dtype.itemsize]:
        return None
    means = np.einsum("cj,rj->cr", model.gaps, matrix).astype(dtype, order="C")
    round_ones = Gaussians(means, np.ones((k, 1, d), dtype), model.offsets.astype(dtype), True)
    return Whitening(model.origin, matrix.astype(dtype)), round_ones


def _reach_of_rows(model: Centered) -> Array:
    """The size of the terms that whiten a typical row of each component."""
    return np.einsum("crj,cj->cr", np.abs(model.whitenings), np.sqrt(model.gaps**2 + model.variances))


def _can_expand(model: Centered, reach: Array, limits: dict[int, int]) -> bool:
    near = reach.max() <= limits[model.origin.itemsize]
    return bool(near and np.abs(model.whitenings).max() <= _LARGEST_SCALE)


def _deviations_and_slopes(model: Centered) -> tuple[Array, Array]:
    deviations = np.einsum("crj,cj->cr", model.whitenings, model.gaps)
    return deviations, np.einsum("crj,cr->cj", model.whitenings, deviations)


def _linear(model: Centered, slopes: list[Array], deviations: Array, second_order: int) -> Linear:
    dtype, intercepts = model.origin.dtype, model.offsets - (deviations**2).sum(axis=1) / 2
    return Linear(
        np.hstack(slopes).astype(dtype, order="C"), intercepts.astype(dtype), model.origin, second_order
    )
