"""The Gaussian mixture model."""

import functools
import math
import operator
from collections.abc import Collection
from dataclasses import field
from typing import Any, Self

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.results import public_result
from ..._runtime.settings import job
from ..kernels.linear_pass import Linear
from ..kernels.posteriors import Outputs
from ..model import (
    Model,
    as_component_rows,
    as_mixing_weights,
    as_names,
    as_parameter,
    log_weights,
    set_fields,
)
from ..rows import Rows, negligible_shares, outputs_of
from . import passes
from .kernels.density import Gaussians, Whitening
from .kernels.missing_pass import LOG_2_PI
from .stats import FLOAT32_THINNESS, GaussianStats
from .structures import STRUCTURES, Factors, Structure, as_structure, per_component

# By the size of a real: how far a mean may lie from the one origin of each quicker form of the model.
_MOST_DEVIATIONS_FOR_PRODUCTS = {4: 3, 8: 20}
_MOST_DEVIATIONS_FOR_WHITENING = {4: 30, 8: 1000}


@public_result
class GaussianModel(Model):
    """The checked parameters of a Gaussian mixture, kept as read-only float64 arrays.

    Parameters
    ----------
    weights : array_like of shape (k,)
    means : array_like of shape (k, d)
    covariances : array_like
        Of shape (k, d, d) if "full", (d, d) if "tied", (k, d) if "diag" and (k,) if "spherical".
        With one feature, plain numbers will do for means and covariances.
    covariance : {"full", "tied", "diag", "spherical"}
    feature_names : sequence of d strings, optional
        Frames are then matched to the model by their column names.
    """

    weights: Array
    means: Array
    covariances: Array
    covariance: str = "full"
    feature_names: Names = field(default=None, repr=False)

    @job
    def __post_init__(self) -> None:
        structure = as_structure(self.covariance)
        weights = as_mixing_weights(self.weights)
        means = as_component_rows(self.means, "means", len(weights))
        k, d = means.shape
        shape = structure.shape(k, d)
        covariances = as_parameter(self.covariances, "covariances")
        if covariances.shape != shape and not (d == 1 and covariances.size == math.prod(shape)):
            raise ValueError(
                f"{structure.name!r} covariances must have shape {shape}, not {covariances.shape}"
            )
        set_fields(self, weights=weights, means=means, covariances=covariances.reshape(shape))
        set_fields(self, feature_names=as_names(self.feature_names, d))
        if (singular := np.isnan(self._factors.log_determinants)).any():
            raise ValueError(f"the covariance of component {singular.argmax()} is not positive definite")
        if not structure.diagonal:
            deviations, matrices = np.sqrt(self._variances), self._expanded
            lopsided = (
                np.abs(matrices - matrices.swapaxes(1, 2))
                > 1e-5 * deviations[:, :, None] * deviations[:, None, :]
            )
            if lopsided.any():
                raise ValueError(
                    f"the covariance of component {lopsided.any(axis=(1, 2)).argmax()} is not symmetric"
                )

    @property
    def n_features(self) -> int:
        return int(self.means.shape[1])

    @property
    def full_covariances(self) -> Array:
        """A (k, d, d) copy of the covariances, whatever their type."""
        return (
            self._expanded[:, :, None] * np.eye(self.n_features)
            if self._structure.diagonal
            else self._expanded.copy()
        )

    @property
    def _structure(self) -> Structure:
        return STRUCTURES[self.covariance]

    @property
    def _distinct(self) -> Array:
        return self._structure.distinct(self.covariances, self.n_features)

    @property
    def _expanded(self) -> Array:
        """The covariances in the shape of the scatter: (k, d, d) or (k, d)."""
        distinct = self._distinct
        return np.broadcast_to(distinct, (len(self.weights), *distinct.shape[1:]))

    @property
    def _mean(self) -> Array:
        return (self.weights[:, None] * self.means).sum(axis=0)

    @property
    def _variances(self) -> Array:
        return self._structure.variances(self._expanded)

    @cached_property
    def _factors(self) -> Factors:
        """For each component."""
        return self._for_each_component(self._structure.factors(self._distinct))

    def _with_factors(self, factors: Factors) -> Self:
        """Given those of the distinct covariances, which need then not be worked out again."""
        set_fields(self, _factors=self._for_each_component(factors))
        return self

    def _for_each_component(self, factors: Factors) -> Factors:
        if not self._structure.shared:
            return factors
        return Factors._make(part.repeat(len(self.weights), axis=0) for part in factors)

    @property
    def _log_heights(self) -> Array:
        """Each component's own log density at its mean."""
        return -(self._factors.log_determinants + self.n_features * LOG_2_PI) / 2

    @cached_property
    def _is_too_thin_for_float32(self) -> bool:
        """Whether whitening a row cancels more digits than float32 can spare."""
        if self._structure.diagonal:
            return False
        whitenings = self._factors.whitenings
        cancelled = np.einsum("crj,crj,cj->cr", whitenings, whitenings, self._variances)
        return bool(cancelled.max() * FLOAT32_THINNESS > 1)

    @cached_property
    def _precisions(self) -> Array:
        whitenings = self._factors.whitenings
        return (
            whitenings**2
            if self._structure.diagonal
            else np.einsum("cra,crb->cab", whitenings, whitenings, order="C")
        )

    def _components(self, rows: Rows) -> passes.Components:
        dtype, whitenings = rows.X.dtype, self._factors.whitenings
        offsets = log_weights(self.weights) + self._log_heights
        if dtype == np.float32 and max(np.abs(whitenings).max(), np.abs(self.means).max()) > 1e37:
            raise ValueError(
                "the model's means or variances are beyond the range of float32; convert X to float64"
            )
        gaussians = Gaussians(
            means=self.means.astype(dtype, copy=False),
            whitenings=whitenings.astype(dtype, copy=False),
            offsets=offsets.astype(dtype, copy=False),
            diagonal=self._structure.diagonal,
        )
        negligible = negligible_shares(self.weights, dtype)
        if rows.patterns is not None:
            return passes.Components(gaussians, negligible, self._precisions)
        return passes.Components(
            gaussians,
            negligible,
            linear=self._expanded_square(offsets, dtype),
            whitened=self._whitened(offsets, dtype),
        )

    def _expanded_square(self, offsets: Array, dtype: np.dtype[Any]) -> Linear | None:
        """Diagonal densities as dot products about one origin, which halves the arithmetic.

        None if a mean is so many deviations from the origin that digits would cancel.
        """
        if not self._structure.diagonal or len(self.weights) < 6:
            return None
        origin = self._mean.astype(dtype)
        scales = self._factors.whitenings[:, 0]
        deviations = (self.means - origin) * scales
        if np.abs(deviations).max() > _MOST_DEVIATIONS_FOR_PRODUCTS[dtype.itemsize] or scales.max() > 1e15:
            return None
        slopes = np.hstack([deviations * scales, -(scales**2) / 2])
        intercepts = offsets - (deviations**2).sum(axis=1) / 2
        return Linear(slopes.astype(dtype), intercepts.astype(dtype), origin)

    def _whitened(self, offsets: Array, dtype: np.dtype[Any]) -> tuple[Whitening, Gaussians] | None:
        """Tied densities as round ones of rows that are whitened once, not once for each component.

        None if that saves little, or if digits would cancel.
        """
        k, d = self.means.shape
        if not self._structure.shared or self._structure.diagonal or k < 3 or d < 6:
            return None
        origin, matrix = self._mean.astype(dtype), self._factors.whitenings[0]
        gaps = self.means - origin
        if (
            np.einsum("cj,rj->cr", np.abs(gaps), np.abs(matrix)).max()
            > _MOST_DEVIATIONS_FOR_WHITENING[dtype.itemsize]
        ):
            return None
        means = np.einsum("cj,rj->cr", gaps, matrix).astype(dtype, order="C")
        round_ones = Gaussians(means, np.ones((k, 1, d), dtype), offsets.astype(dtype), True)
        return Whitening(origin, matrix.astype(dtype)), round_ones

    def _in_columns(self, order: list[int]) -> "GaussianModel":
        structure = self._structure
        covariances = structure.packed(structure.in_columns(self._distinct, order))
        return GaussianModel(self.weights, self.means[:, order], covariances, self.covariance)

    def _n_parameters(self, fixed: Collection[str]) -> int:
        k, d = self.means.shape
        counts = {"weights": k - 1, "means": k * d, "covariances": self._structure.n_parameters(k, d)}
        return sum(count for name, count in counts.items() if name not in fixed)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        if rows.X.itemsize == 8 or not self._is_too_thin_for_float32:
            return passes.score(self._components(rows), rows, outputs)
        for part, piece in rows.in_float64():
            own = outputs_of(outputs, part)
            if own.table is None:
                self._score(piece, own)
            else:
                self._score(piece, own._replace(table=(table := np.empty(own.table.shape))))
                own.table[:] = np.maximum(table, np.finfo(np.float32).min)

    def _expect(self, rows: Rows, outputs: Outputs) -> GaussianStats:
        if rows.X.itemsize == 8 or not self._is_too_thin_for_float32:
            stats = passes.expect(self._components(rows), rows, outputs, self.covariance)
            if rows.X.itemsize == 8 or not stats._is_too_thin_for_float32():
                return stats
        pieces = (self._expect(piece, outputs_of(outputs, part)) for part, piece in rows.in_float64())
        return functools.reduce(operator.add, pieces)

    def _implied_stats(self) -> GaussianStats:
        return GaussianStats(
            self.weights,
            self.means,
            per_component(self.weights, self._expanded) * self._expanded,
            self.covariance,
        )

    def _conditional_means(self, rows: Rows) -> Array:
        if rows.X.itemsize == 4 and self._is_too_thin_for_float32:
            pieces = [self._conditional_means(piece) for _, piece in rows.in_float64()]
            return np.concatenate(pieces, dtype=np.float32)
        means = np.zeros_like(rows.X)
        passes.score(self._components(rows), rows, Outputs(), means)
        return means

    def _draw(self, labels: Array, rng: Random) -> Array:
        noise = rng.standard_normal((len(labels), self.n_features))
        if self._structure.diagonal:
            return self.means[labels] + noise * np.sqrt(self._expanded)[labels]
        for c, factor in enumerate(np.linalg.cholesky(self._expanded)):
            members = labels == c
            noise[members] = self.means[c] + noise[members] @ factor.T
        return noise
