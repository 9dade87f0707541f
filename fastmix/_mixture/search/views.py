"""Ways to look at the rows, in each of which k-means finds clusters that the others hide.

k-means parts rows along their widest directions, so all depends on the scaling, and no one scaling
suits all data. Raw columns fail in odd units. Standardising shrinks a column that is wide because it
separates clusters. Both cut tilted clusters across, and sphering lets noise count as much as signal.
"""

from collections.abc import Callable

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.loading import cached_property
from .kernels.scalings import REACH, scale_by_clumpiness, standardize

# An axis with less than this share of the largest variance is rounding.
_FLAT_AXIS = 1e-13
_PURSUIT_STEPS = 20


class Views:
    """Each view is an array of points for k-means, one for each of the complete rows X."""

    def __init__(self, X: Array, weights: Array) -> None:
        self._X, self._shares = np.ascontiguousarray(X), weights / weights.sum()

    @cached_property
    def _standardized(self) -> Array:
        return _centered(self._X, self._shares, scales=True)

    @cached_property
    def _sphered(self) -> Array:
        Z = self._standardized
        variances, axes = np.linalg.eigh((Z.T * self._shares) @ Z)
        kept = variances > _FLAT_AXIS * variances[-1]
        return Z @ (axes[:, kept] / np.sqrt(variances[kept])) if kept.any() else Z

    def raw(self) -> Array:
        return _centered(self._X, self._shares, scales=False)

    def standardized(self) -> Array:
        return self._standardized

    def sphered(self) -> Array:
        """With unit variance in every direction."""
        return self._sphered

    def clumpy_columns(self) -> Array:
        """Standardised columns, each as wide as it is far from normal. Noise shrinks, in any units."""
        return self._by_clumpiness(self._standardized)

    def clumpy_axes(self) -> Array:
        """The same for the principal axes."""
        return self._by_clumpiness(self._sphered)

    def clumpy_projections(self) -> Array:
        """The same for the least normal directions, by Hyvärinen's fixed-point iteration (1999)."""
        Z, shares = self._sphered, self._shares
        # Directions of unusual kurtosis are the start (Cardoso, 1989).
        turn = np.linalg.eigh((Z.T * (shares * np.einsum("ij,ij->i", Z, Z))) @ Z).eigenvectors
        for _ in range(_PURSUIT_STEPS):
            bent = np.tanh(Z @ turn)
            left, _, right = np.linalg.svd((Z.T * shares) @ bent - turn * (1 - shares @ bent**2))
            turn = left @ right
        return self._by_clumpiness(Z @ turn)

    def radii(self) -> Array:
        """Log distances from the centre, which part a tight cluster from a wide one around it."""
        squares = np.einsum("ij,ij->i", self._sphered, self._sphered)
        return np.log(squares + 1e-3)[:, None]

    def without_outliers(self) -> Array:
        """Standardised by the bulk of the rows, with the others drawn in to its edge."""
        Z = self._standardized
        for _ in range(3):
            shares = self._shares * (np.abs(Z) < REACH).all(axis=1)
            shares = shares / shares.sum() if shares.any() else self._shares
            Z = _centered(Z, shares, scales=True)
        return np.clip(Z, -REACH, REACH)

    def _by_clumpiness(self, Z: Array) -> Array:
        Z = np.ascontiguousarray(Z)
        scale_by_clumpiness(Z, self._shares, scaled := np.empty_like(Z))
        return scaled


View = Callable[[Views], Array]
BY_COLUMN: tuple[View, ...] = (Views.standardized, Views.raw, Views.clumpy_columns)
TURNED: tuple[View, ...] = (Views.sphered, Views.clumpy_axes, Views.clumpy_projections)


def _centered(X: Array, shares: Array, scales: bool) -> Array:
    assert len(X) == len(shares)
    standardize(X, shares, scales, centered := np.empty_like(X))
    return centered
