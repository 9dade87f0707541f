"""The Gaussian mixture model."""

import math
from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.results import public_result
from ..._runtime.settings import job
from ..._runtime.summary_table import Table
from ..kernels.posteriors import Outputs
from ..model import (
    Scorer,
    as_component_rows,
    as_mixing_weights,
    as_names,
    as_parameter,
    set_fields,
)
from ..rows import Rows
from .parameters import GaussianParameters
from .passes import plan
from .passes.dense import given_stats
from .stats import GaussianStats
from .structures import Structure, as_structure, per_component


@public_result
class GaussianModel(GaussianParameters):
    """The parameters of a mixture of k Gaussians in d columns.

    A fit has one as its `model`, or you can build one from known values. Pass it to `predict`,
    `responsibilities`, `log_density` or `sample`, or as `init` to start a fit. The parameters are checked,
    and kept as read-only attributes of the same names.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each component's share of the rows. None is negative, and they sum to 1.
    means : array_like of shape (k, d)
        Each component's centre. With one column, k plain numbers will do.
    covariances : array_like
        Of shape (k, d, d) if "full", (d, d) if "tied", (k, d) if "diag" and (k,) if "spherical". Each must be
        positive definite. With one column, plain variances will do.
    covariance : str, default "full"
        One of those four forms, or one of mclust's names. EEE is laid out as "tied", EII and VII as
        "spherical", the others that end in I as "diag", and the rest as "full". What those names hold equal
        among the components is not checked.
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel([0.5, 0.5], [[0, 0], [5, 5]], [1, 4], "spherical")
    >>> fm.predict(model, [[1, 0], [4, 6]]).tolist()
    [0, 1]
    >>> model.full_covariances[1].tolist()
    [[4.0, 0.0], [0.0, 4.0]]
    """

    weights: Array
    means: Array
    covariances: Array
    covariance: str = "full"
    feature_names: Names = field(default=None, repr=False)

    _family_name = "Gaussian"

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
        """The number of columns, d."""
        return int(self.means.shape[1])

    @property
    def full_covariances(self) -> Array:
        """A (k, d, d) copy of the covariances, whatever their type."""
        return (
            self._expanded[:, :, None] * np.eye(self.n_features)
            if self._structure.diagonal
            else self._expanded.copy()
        )

    def _as(self, structure: Structure) -> "GaussianModel":
        """A plain model with the same parameters, under any name of their structure."""
        model = GaussianModel._unchecked(self.weights, self.means, self.covariances, structure.name)
        set_fields(model, _factors=self._factors)
        return model

    def _with_weights(self, weights: Array) -> "GaussianModel":
        model = GaussianModel._unchecked(weights, self.means, self.covariances, self.covariance)
        set_fields(model, _factors=self._factors)
        return model

    def _of_components(self, order: Array) -> "GaussianModel":
        covariances = self.covariances if self._structure.shared else self.covariances[order]
        return GaussianModel(self.weights[order], self.means[order], covariances, self.covariance)

    def _in_columns(self, order: list[int]) -> "GaussianModel":
        # Some of the columns need not keep what a constraint holds equal.
        structure = self._structure if len(order) == self.n_features else self._structure.plain
        covariances = structure.packed(structure.in_columns(self._distinct, order))
        return GaussianModel(self.weights, self.means[:, order], covariances, structure.name)

    def _n_parameters(self, fixed: Collection[str]) -> int:
        k, d = self.means.shape
        counts = {"weights": k - 1, "means": k * d, "covariances": self._structure.n_parameters(k, d)}
        return sum(count for name, count in counts.items() if name not in fixed)

    def _scorer_of_few(self, X: Any, missing: str) -> Scorer | None:
        if missing != "raise" or not plan.scores_in_one_call(X, self.means.shape[1]):
            return None
        if X.itemsize not in self._scorers:
            self._scorers[X.itemsize] = plan.scorer_of_few(self, Rows(X))
        return self._scorers[X.itemsize]

    @cached_property
    def _scorers(self) -> dict[int, Scorer | None]:
        """By the size of a real."""
        return {}

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        plan.score(self, rows, outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> GaussianStats:
        return plan.expect(self, rows, outputs)

    def _conditional_means(self, rows: Rows) -> Array:
        return plan.conditional_means(self, rows)

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        return plan.conditional_means(self, rows, resp)

    def _stats_given(self, rows: Rows, resp: Array) -> Any:
        if rows.patterns is None:  # The densities are then not needed.
            return given_stats(rows, rows.X, resp, len(self.weights), self._structure)
        return super()._stats_given(rows, resp)

    def _implied_stats(self) -> GaussianStats:
        return GaussianStats(
            self.weights,
            self.means,
            per_component(self.weights, self._expanded) * self._expanded,
            self.covariance,
        )

    def _draw(self, labels: Array, rng: Random) -> Array:
        noise = rng.standard_normal((len(labels), self.n_features))
        if self._structure.diagonal:
            return self.means[labels] + noise * np.sqrt(self._expanded)[labels]
        for c, factor in enumerate(np.linalg.cholesky(self._expanded)):
            members = labels == c
            noise[members] = self.means[c] + noise[members] @ factor.T
        return noise

    def _tables(self) -> list[Table]:
        variances = self._variances
        means = self._table_of("means", self.means, units=self.weights @ variances)
        return [means, means.beside("standard deviations", np.sqrt(variances))]
