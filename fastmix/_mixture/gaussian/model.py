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
from ..._runtime.inputs import are_few_plain_rows
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.results import public_result
from ..._runtime.settings import job
from ..._runtime.summary_table import Table
from ..kernels.posteriors import Outputs
from ..model import (
    Model,
    Scorer,
    as_component_rows,
    as_mixing_weights,
    as_names,
    as_parameter,
    log_weights,
    set_fields,
)
from ..rows import Rows, outputs_of
from .kernels.density import LOG_2_PI, Gaussians
from .passes import dense as passes
from .passes import forms
from .passes.gaps import as_precisions
from .stats import FLOAT32_THINNESS, GaussianStats
from .structures import STRUCTURES, Factors, Structure, as_structure, per_component

# In nanoseconds: a shorter pass would not repay working out that form.
_SHORTEST_PASS_FOR_PRODUCTS = 8e6


@public_result
class GaussianModel(Model):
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
    def _cancellation(self) -> float:
        """The largest factor by which the terms that whiten a row exceed the result, in variance."""
        if self._structure.diagonal:
            return 1.0
        whitenings = self._factors.whitenings
        return float(np.einsum("crj,crj,cj->cr", whitenings, whitenings, self._variances).max())

    def _needs_float64(self, rows: Rows) -> bool:
        """Whether they are float32, and have gaps to solve for or too few digits to be whitened."""
        single = rows.X.itemsize == 4
        return single and (rows.patterns is not None or self._cancellation * FLOAT32_THINNESS > 1)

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

    def _as(self, structure: Structure) -> "GaussianModel":
        """A plain model with the same parameters, under any name of their structure."""
        model = GaussianModel._unchecked(self.weights, self.means, self.covariances, structure.name)
        set_fields(model, _factors=self._factors)
        return model

    @property
    def _offsets(self) -> Array:
        return log_weights(self.weights) + self._log_heights

    def _gaussians(self, dtype: np.dtype[Any]) -> Gaussians:
        whitenings = self._factors.whitenings
        if dtype == np.float32 and max(np.abs(whitenings).max(), np.abs(self.means).max()) > 1e37:
            raise ValueError(
                "the model's means or variances are beyond the range of float32; convert X to float64"
            )
        return Gaussians(
            means=self.means.astype(dtype, copy=False),
            whitenings=whitenings.astype(dtype, copy=False),
            offsets=self._offsets.astype(dtype, copy=False),
            diagonal=self._structure.diagonal,
        )

    def _centered(self, dtype: np.dtype[Any]) -> forms.Centered:
        origin = self._mean.astype(dtype)
        return forms.Centered(
            origin, self.means - origin, self._factors.whitenings, self._offsets, self._variances
        )

    def _components(self, rows: Rows, for_sums: bool = False) -> passes.Components:
        dtype, structure = rows.X.dtype, self._structure
        plain = passes.Components(self._gaussians(dtype), self._cutoffs(dtype))
        if rows.patterns is not None:
            return plain._replace(precisions=as_precisions(self._precisions, structure.diagonal))
        if structure.diagonal:
            return plain._replace(linear=forms.in_squares(self._centered(dtype)))
        whitened = forms.whitened_once(self._centered(dtype)) if structure.shared else None
        n, d = rows.X.shape
        is_long = n * passes.row_cost(len(self.weights), d, diagonal=False) > _SHORTEST_PASS_FOR_PRODUCTS
        if whitened or not (for_sums and is_long):
            return plain._replace(whitened=whitened)
        return plain._replace(linear=forms.in_products(self._centered(dtype)))

    def _in_columns(self, order: list[int]) -> "GaussianModel":
        structure = self._structure
        covariances = structure.packed(structure.in_columns(self._distinct, order))
        return GaussianModel(self.weights, self.means[:, order], covariances, self.covariance)

    def _n_parameters(self, fixed: Collection[str]) -> int:
        k, d = self.means.shape
        counts = {"weights": k - 1, "means": k * d, "covariances": self._structure.n_parameters(k, d)}
        return sum(count for name, count in counts.items() if name not in fixed)

    def _scorer_of_few(self, X: Any, missing: str) -> Scorer | None:
        if missing != "raise" or not are_few_plain_rows(X, self.means.shape[1]):
            return None
        if X.itemsize not in self._scorers:
            rows = Rows(X)
            is_safe = not self._needs_float64(rows)
            self._scorers[X.itemsize] = passes.scorer_of_few(self._components(rows)) if is_safe else None
        return self._scorers[X.itemsize]

    @cached_property
    def _scorers(self) -> dict[int, Scorer | None]:
        """By the size of a real."""
        return {}

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        if not self._needs_float64(rows):
            return passes.score(self._components(rows), rows, outputs)
        for part, piece in rows.in_float64():
            own = outputs_of(outputs, part)
            if own.table is None:
                self._score(piece, own)
            else:
                self._score(piece, own._replace(table=(table := np.empty(own.table.shape))))
                own.table[:] = np.maximum(table, np.finfo(np.float32).min)

    def _expect(self, rows: Rows, outputs: Outputs) -> GaussianStats:
        if not self._needs_float64(rows):
            stats = passes.expect(self._components(rows, for_sums=True), rows, outputs, self.covariance)
            if not stats._is_too_thin_for(rows.X.dtype):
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
        if self._needs_float64(rows):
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

    def _tables(self) -> list[Table]:
        variances = self._variances
        means = self._table_of("means", self.means, units=self.weights @ variances)
        return [means, means.beside("standard deviations", np.sqrt(variances))]
