"""The sufficient statistics of a Gaussian mixture."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_reals
from .._runtime.options import as_choice
from .model import Stats, set_fields

COVARIANCES = ("full", "tied", "diag", "spherical")


def is_diagonal(covariance: str) -> bool:
    return covariance in ("diag", "spherical")


def squares(offsets: Array, covariance: str) -> Array:
    """Each row's outer product with itself, or only the diagonal of that."""
    return offsets**2 if is_diagonal(covariance) else offsets[:, :, None] * offsets[:, None, :]


def per_component(values: Array, like: Array) -> Array:
    """k numbers, shaped to broadcast over `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


@dataclass(frozen=True, repr=False, eq=False)
class GaussianStats(Stats):
    """Weighted moments. `a + b` merges those of different rows, exactly but for rounding.

    Attributes
    ----------
    counts : ndarray of shape (k,)
    means : ndarray of shape (k, d)
    scatter : ndarray of shape (k, d, d), or (k, d) for "diag" and "spherical"
        Weighted sums of squares about `means`.
    covariance : {"full", "tied", "diag", "spherical"}
    log_likelihood : float
        Of the model that `e_step` was given; NaN from `sufficient_stats`.
    """

    counts: Array
    means: Array
    scatter: Array
    covariance: str = "full"
    log_likelihood: float = math.nan

    def __post_init__(self) -> None:
        counts, means, scatter = (
            as_reals(a, "statistics", np.float64) for a in (self.counts, self.means, self.scatter)
        )
        diagonal = is_diagonal(as_choice(self.covariance, "covariance", COVARIANCES))
        if (
            means.ndim != 2
            or counts.shape != means.shape[:1]
            or scatter.shape != means.shape + (() if diagonal else means.shape[1:])
        ):
            raise ValueError(
                f"counts {counts.shape}, "
                f"means {means.shape} and scatter {scatter.shape} do not fit {self.covariance!r}"
            )
        set_fields(self, counts=counts, means=means, scatter=scatter)

    @property
    def _squared_deviations(self) -> Array:
        return self.scatter if self.scatter.ndim == 2 else self.scatter.diagonal(axis1=1, axis2=2)

    def _merged(self, other: "GaussianStats") -> "GaussianStats":
        """By the pairwise update of Chan, Golub and LeVeque, which is safe far from the origin."""
        if (self.covariance, self.means.shape) != (other.covariance, other.means.shape):
            kinds = (f"{stats.covariance!r} {stats.means.shape}" for stats in (self, other))
            raise ValueError(f"cannot merge statistics of {' and '.join(kinds)} mixtures")
        counts, gaps = self.counts + other.counts, other.means - self.means
        shares = other.counts / np.where(counts > 0, counts, 1)
        means = np.where(
            shares[:, None] < 0.5,
            self.means + shares[:, None] * gaps,
            other.means - (1 - shares[:, None]) * gaps,
        )
        between = per_component(self.counts * shares, self.scatter) * squares(gaps, self.covariance)
        return GaussianStats(
            counts,
            means,
            self.scatter + other.scatter + between,
            self.covariance,
            self.log_likelihood + other.log_likelihood,
        )

    def _scaled(self, factor: float) -> "GaussianStats":
        return replace(
            self,
            counts=self.counts * factor,
            scatter=self.scatter * factor,
            log_likelihood=self.log_likelihood * factor,
        )
