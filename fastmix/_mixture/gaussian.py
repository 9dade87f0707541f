"""The Gaussian mixture model."""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels.cholesky import whiten_each
from .._kernels.gaussian_density import Gaussians, Whitening
from .._kernels.gaussian_missing import LOG_2_PI
from .._kernels.linear_pass import Linear
from .._kernels.posteriors import Outputs
from .._runtime.buffers import Array
from .._runtime.options import Random, as_choice
from .._runtime.pool import row_ranges, run_each
from .._runtime.settings import job
from . import gaussian_passes as passes
from .gaussian_stats import COVARIANCES, GaussianStats, is_diagonal, per_component
from .model import Model, as_component_rows, as_mixing_weights, as_parameter, log_weights, set_fields
from .rows import Rows, negligible_shares


class Factors(NamedTuple):
    """Per component, as `Gaussians` takes them. A log determinant is NaN if there is no factor."""

    whitenings: Array
    log_determinants: Array


@dataclass(frozen=True, repr=False, eq=False)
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
    """

    weights: Array
    means: Array
    covariances: Array
    covariance: str = "full"

    @job
    def __post_init__(self) -> None:
        kind = as_choice(self.covariance, "covariance", COVARIANCES)
        weights = as_mixing_weights(self.weights)
        means = as_component_rows(self.means, "means", len(weights))
        k, d = means.shape
        shape = {"full": (k, d, d), "tied": (d, d), "diag": (k, d), "spherical": (k,)}[kind]
        covariances = as_parameter(self.covariances, "covariances")
        if covariances.shape != shape and not (d == 1 and covariances.size == math.prod(shape)):
            raise ValueError(f"{kind!r} covariances must have shape {shape}, not {covariances.shape}")
        set_fields(self, weights=weights, means=means, covariances=covariances.reshape(shape))
        if (singular := np.isnan(self._factors.log_determinants)).any():
            raise ValueError(f"the covariance of component {singular.argmax()} is not positive definite")
        if not is_diagonal(kind):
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
            if is_diagonal(self.covariance)
            else self._expanded.copy()
        )

    @property
    def _expanded(self) -> Array:
        """The covariances in the shape of the scatter: (k, d, d) or (k, d)."""
        k, d = self.means.shape
        if self.covariance == "tied":
            return np.broadcast_to(self.covariances, (k, d, d))
        return (
            np.broadcast_to(self.covariances[:, None], (k, d))
            if self.covariance == "spherical"
            else self.covariances
        )

    @property
    def _mean(self) -> Array:
        return (self.weights[:, None] * self.means).sum(axis=0)

    @property
    def _variances(self) -> Array:
        return self._expanded if is_diagonal(self.covariance) else self._expanded.diagonal(axis1=1, axis2=2)

    @functools.cached_property
    def _factors(self) -> Factors:
        k, d = self.means.shape
        if is_diagonal(self.covariance):
            variances = np.where(self._expanded > 0, self._expanded, np.nan)
            return Factors(1 / np.sqrt(variances)[:, None, :], np.log(variances).sum(axis=1))
        work = self.covariances.reshape(-1, d, d).copy()
        whitenings, logs = np.empty_like(work), np.empty(len(work))
        run_each(
            lambda part: whiten_each(work[part], whitenings[part], logs[part]),
            row_ranges(len(work), 0.3 * d**3 + 5 * d * d, 1),
        )
        return (
            Factors(whitenings, logs)
            if len(work) == k
            else Factors(whitenings.repeat(k, axis=0), logs.repeat(k))
        )

    @functools.cached_property
    def _precisions(self) -> Array:
        whitenings = self._factors.whitenings
        return (
            whitenings**2
            if is_diagonal(self.covariance)
            else np.einsum("cra,crb->cab", whitenings, whitenings, order="C")
        )

    def _components(self, rows: Rows) -> passes.Components:
        dtype, (whitenings, log_determinants) = rows.X.dtype, self._factors
        offsets = log_weights(self.weights) - (log_determinants + self.n_features * LOG_2_PI) / 2
        if dtype == np.float32 and max(np.abs(whitenings).max(), np.abs(self.means).max()) > 1e37:
            raise ValueError(
                "the model's means or variances are beyond the range of float32; convert X to float64"
            )
        arrays = (array.astype(dtype, copy=False) for array in (self.means, whitenings, offsets))
        gaussians = Gaussians._make((*arrays, is_diagonal(self.covariance)))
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
        if not is_diagonal(self.covariance) or len(self.weights) < 6:
            return None
        origin = self._mean.astype(dtype)
        scales = self._factors.whitenings[:, 0]
        deviations = (self.means - origin) * scales
        if np.abs(deviations).max() > (3 if dtype == np.float32 else 20) or scales.max() > 1e15:
            return None
        slopes = np.hstack([deviations * scales, -(scales**2) / 2])
        intercepts = offsets - (deviations**2).sum(axis=1) / 2
        return Linear(slopes.astype(dtype), intercepts.astype(dtype), origin)

    def _whitened(self, offsets: Array, dtype: np.dtype[Any]) -> tuple[Whitening, Gaussians] | None:
        """Tied densities as round ones of rows that are whitened once, not once for each component.

        None if that saves little, or if digits would cancel.
        """
        k, d = self.means.shape
        if self.covariance != "tied" or k < 3 or d < 6:
            return None
        origin, matrix = self._mean.astype(dtype), self._factors.whitenings[0]
        gaps = self.means - origin
        if np.einsum("cj,rj->cr", np.abs(gaps), np.abs(matrix)).max() > (30 if dtype == np.float32 else 1000):
            return None
        means = np.einsum("cj,rj->cr", gaps, matrix).astype(dtype, order="C")
        round_ones = Gaussians(means, np.ones((k, 1, d), dtype), offsets.astype(dtype), True)
        return Whitening(origin, matrix.astype(dtype)), round_ones

    def _n_parameters(self, fixed: Collection[str]) -> int:
        k, d = self.means.shape
        triangle = d * (d + 1) // 2
        covariances = {"full": k * triangle, "tied": triangle, "diag": k * d, "spherical": k}[self.covariance]
        counts = {"weights": k - 1, "means": k * d, "covariances": covariances}
        return sum(count for name, count in counts.items() if name not in fixed)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        passes.score(self._components(rows), rows, outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> GaussianStats:
        return passes.expect(self._components(rows), rows, outputs, self.covariance)

    def _implied_stats(self) -> GaussianStats:
        return GaussianStats(
            self.weights,
            self.means,
            per_component(self.weights, self._expanded) * self._expanded,
            self.covariance,
        )

    def _conditional_means(self, rows: Rows) -> Array:
        means = np.zeros_like(rows.X)
        passes.score(self._components(rows), rows, rows.outputs(), means)
        return means

    def _draw(self, labels: Array, rng: Random) -> Array:
        noise = rng.standard_normal((len(labels), self.n_features))
        if is_diagonal(self.covariance):
            return self.means[labels] + noise * np.sqrt(self._expanded)[labels]
        for c, factor in enumerate(np.linalg.cholesky(self._expanded)):
            members = labels == c
            noise[members] = self.means[c] + noise[members] @ factor.T
        return noise
