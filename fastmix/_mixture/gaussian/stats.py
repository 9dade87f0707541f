"""The sufficient statistics of a Gaussian mixture."""

import math
from dataclasses import field, replace
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.inputs import as_reals
from ..._runtime.results import public_result
from ..model import Stats, as_names, set_fields
from ..source import Columns
from .kernels.small_em import Floor
from .structures import STRUCTURES, Structure, as_structure, per_component

# Sums of float32 products are good to about a thousandth of this share of the columns' variances.
FLOAT32_THINNESS = 1e-4


@public_result
class GaussianStats(Stats):
    """The sufficient statistics of a Gaussian mixture: all that `m_step` needs to know of some rows.

    `e_step` and `sufficient_stats` make them. ``a + b`` merges the statistics of different rows, exactly but
    for rounding, and the built-in `sum` works too.

    Attributes
    ----------
    counts : ndarray of shape (k,)
        The total weight of the rows that each component is responsible for.
    means : ndarray of shape (k, d)
        The weighted mean of each component's rows.
    scatter : ndarray of shape (k, d, d), or (k, d) for a diagonal or spherical structure
        The weighted sums of squares and products about `means`. Divided by its count, each is the covariance
        of that component's rows.
    covariance : str
        The form of the covariances that `m_step` will fit, as `gmm` names it.
    log_likelihood : float
        That of the rows under the model that `e_step` was given. It is NaN from `sufficient_stats`.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a data frame.
    """

    counts: Array
    means: Array
    scatter: Array
    covariance: str = "full"
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        counts, means, scatter = (
            as_reals(a, "statistics", np.float64).copy() for a in (self.counts, self.means, self.scatter)
        )
        diagonal = as_structure(self.covariance).diagonal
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
        set_fields(self, feature_names=as_names(self.feature_names, means.shape[1]))

    _by_component = ("counts", "means", "scatter")

    @property
    def _structure(self) -> Structure:
        return STRUCTURES[self.covariance]

    @property
    def _squared_deviations(self) -> Array:
        return self._structure.variances(self.scatter)

    @property
    def _signless(self) -> Array:
        return self._squared_deviations

    def _of(self, components: Array | list[int]) -> "GaussianStats":
        # The search does this so often that it repays a way of its own.
        parts = (part.take(components, axis=0) for part in (self.counts, self.means, self.scatter))
        return self._unchecked(*parts, self.covariance, math.nan)

    def _under(self, structure: Structure) -> "GaussianStats":
        """The same sums, for a structure that needs no more of them."""
        scatter = self._squared_deviations.copy() if structure.diagonal else self.scatter
        return GaussianStats._unchecked(self.counts, self.means, scatter, structure.name, math.nan)

    @property
    def _columns(self) -> Columns:
        whole = self._of_all()
        means, variances = whole.means[0], whole._squared_deviations[0] / whole.counts[0]
        # As if the components lay side by side, unless they have no spread to go by.
        closed = (2.6 * len(self.counts)) ** 2 * self._squared_deviations.sum(axis=0) / whole.counts[0]
        has_spread = closed > 1e-26 * (variances + means**2)
        return Columns(means, variances, np.where(has_spread, np.minimum(variances, closed), variances))

    def _in_columns(self, order: list[int]) -> "GaussianStats":
        scatter = self._structure.in_columns(self.scatter, order)
        return replace(self, means=self.means[:, order], scatter=scatter, feature_names=None)

    def _of_all(self) -> "GaussianStats":
        """As if all components were one."""
        count, origin = self.counts.sum(keepdims=True), self.means[self.counts.argmax()]
        offsets = self.means - origin
        center = (self.counts[:, None] * offsets).sum(axis=0) / count
        between = per_component(self.counts, self.scatter) * self._structure.squares(offsets - center)
        scatter = (self.scatter + between).sum(axis=0, keepdims=True)
        return GaussianStats._unchecked(count, (origin + center)[None], scatter, self.covariance, math.nan)

    def _is_too_thin_for(self, dtype: np.dtype[Any]) -> bool:
        """Whether sums of products in this dtype would have lost a variance that float64 keeps."""
        structure = self._structure
        if structure.diagonal or dtype == np.float64:
            return False
        matrices = structure.estimate(self.counts, self.scatter)
        varied = structure.variances(matrices) > 0
        floor = Floor(0.0, np.full(varied.shape[1], 1e-300), FLOAT32_THINNESS)
        return bool((structure.raise_to(floor, matrices).raised & varied).any())

    def _merged(self, other: "GaussianStats") -> "GaussianStats":
        """By the pairwise update of Chan, Golub and LeVeque, which is safe far from the origin."""
        if (self._structure.code, self.means.shape) != (other._structure.code, other.means.shape):
            kinds = (f"{stats.covariance!r} {stats.means.shape}" for stats in (self, other))
            raise ValueError(f"cannot merge statistics of {' and '.join(kinds)} mixtures")
        counts, gaps = self.counts + other.counts, other.means - self.means
        shares = other.counts / np.where(counts > 0, counts, 1)
        means = np.where(
            shares[:, None] < 0.5,
            self.means + shares[:, None] * gaps,
            other.means - (1 - shares[:, None]) * gaps,
        )
        between = per_component(self.counts * shares, self.scatter) * self._structure.squares(gaps)
        return GaussianStats._unchecked(
            counts,
            means,
            self.scatter + other.scatter + between,
            self.covariance,
            self.log_likelihood + other.log_likelihood,
        )

    def _scaled(self, factor: float) -> "GaussianStats":
        counts, scatter, log_likelihood = (
            part * factor for part in (self.counts, self.scatter, self.log_likelihood)
        )
        return self._unchecked(
            counts, self.means, scatter, self.covariance, log_likelihood, self.feature_names
        )
