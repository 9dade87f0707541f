"""What follows from a Gaussian mixture's parameters alone, without any rows."""

from typing import Self

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.loading import cached_property
from ..model import Model, log_weights, set_fields
from .kernels.density import LOG_2_PI
from .structures import STRUCTURES, Factors, Structure


class GaussianParameters(Model):
    """The part of `GaussianModel` that the passes read."""

    means: Array
    covariances: Array
    covariance: str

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
        if not self._structure.shared:
            return distinct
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
    def _cancellations(self) -> Array:
        """By component, the most by which the terms that whiten a row exceed the result, in variance."""
        if self._structure.diagonal:
            return np.ones(len(self.weights))
        whitenings = self._factors.whitenings
        return np.asarray(np.einsum("crj,crj,cj->cr", whitenings, whitenings, self._variances).max(axis=1))

    @cached_property
    def _float32_shift(self) -> float:
        """The most by which rounding to float32 would move a mean, in that column's deviations."""
        fractions, exponents = np.frexp(self.means)
        shifts = np.ldexp(fractions - fractions.astype(np.float32), exponents)
        return float((np.abs(shifts) / np.sqrt(self._variances)).max())

    @cached_property
    def _precisions(self) -> Array:
        whitenings = self._factors.whitenings
        if self._structure.diagonal:
            return whitenings**2
        distinct = whitenings[:1] if self._structure.shared else whitenings
        precisions = np.einsum("cra,crb->cab", distinct, distinct, order="C")
        return precisions.repeat(len(whitenings) // len(distinct), axis=0)

    def _against(self, scale: Array, mean: Array) -> tuple[Array, Array]:
        """For each precision, its trace times `scale`, and its squared distance from `mean`."""
        precisions, offsets = self._precisions, self.means - mean
        if self._structure.diagonal:
            variances = scale if scale.ndim == 1 else scale.diagonal()
            return (precisions[:, 0] * variances).sum(axis=1), (precisions[:, 0] * offsets**2).sum(axis=1)
        return np.einsum("cab,ab->c", precisions, scale), np.einsum(
            "ca,cab,cb->c", offsets, precisions, offsets
        )

    @property
    def _offsets(self) -> Array:
        return log_weights(self.weights) + self._log_heights
