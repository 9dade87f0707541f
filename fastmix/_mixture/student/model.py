"""The Student mixture model, and its statistics."""

import math
from collections.abc import Collection
from dataclasses import field, replace
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.inputs import as_float64, largest_magnitude
from ..._runtime.loading import cached_property
from ..._runtime.options import Random, as_count, as_flag
from ..._runtime.results import public_result
from ..._runtime.summary_table import Table
from ..gaussian.model import GaussianModel
from ..gaussian.passes import forms
from ..gaussian.passes.dense import Components
from ..gaussian.passes.precision import can_score, in_pieces, score_in_pieces, thin_ones
from ..gaussian.stats import GaussianStats
from ..kernels.posteriors import Outputs
from ..model import Model, Stats, as_parameter, log_weights, set_fields
from ..rows import Rows, as_complete_cells
from ..special import log_gamma, log_less_digamma
from . import passes
from .kernels.student_pass import Students

# Beyond this, the density loses digits, and is a Gaussian's to several.
_GREATEST_DOF = 1e8
# The degrees of freedom, and the distances in deviations, that a pass in float32 can take.
_FLOAT32_DOFS, _FARTHEST_IN_FLOAT32 = (0.1, 200), 1e16


@public_result
class StudentStats(Stats):
    """The sufficient statistics of a Student mixture: all that an M-step needs to know of some rows.

    `e_step` makes them, and `m_step` turns them into a model. `a + b` merges those of different rows.

    Attributes
    ----------
    counts : ndarray of shape (k,)
        Each component's weight of rows: the sum of its responsibilities.
    moments : GaussianStats
        The means and scatter, with each row also weighted by its trust: the factor by which a component
        discounts a far row.
    tails : ndarray of shape (k,)
        The weighted sums of the expected trust less its log, less 1. Heavier tails make them larger.
    fixed_dofs : ndarray of shape (k,), or None
        The degrees of freedom to keep, or None if the M-step should estimate them.
    n_flat : int
        The directions in which the rows have no spread, as in `StudentModel`.
    log_likelihood : float
        The weighted total over the rows, under the model that gave these statistics. NaN if it is unknown.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    counts: Array
    moments: GaussianStats
    tails: Array
    fixed_dofs: Array | None = None
    n_flat: int = 0
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    _by_component = ("counts", "moments", "tails", "fixed_dofs")

    def __post_init__(self) -> None:
        if not isinstance(self.moments, GaussianStats):
            raise TypeError(f"moments must be GaussianStats, not {type(self.moments).__name__}")
        k = len(self.moments.counts)
        set_fields(
            self, **{name: as_parameter(getattr(self, name), name, (k,)) for name in ("counts", "tails")}
        )
        set_fields(self, fixed_dofs=None if self.fixed_dofs is None else as_dofs(self.fixed_dofs, k))

    @property
    def _for_m_step(self) -> GaussianStats:
        """Under these, a Gaussian M-step gives the weights, means and scales."""
        moments = self.moments
        return GaussianStats._unchecked(
            self.counts, moments.means, moments.scatter, moments.covariance, math.nan
        )

    @property
    def _signless(self) -> Array:
        return self.moments._signless

    def _in_columns(self, order: list[int]) -> "StudentStats":
        return replace(self, moments=self.moments._in_columns(order), feature_names=None)

    def _merged(self, other: "StudentStats") -> "StudentStats":
        moments = self.moments._merged(other.moments)
        if self.n_flat != other.n_flat or not np.array_equal(self.fixed_dofs, other.fixed_dofs):  # type: ignore[arg-type]
            raise ValueError("cannot merge statistics that differ in their fixed_dofs or n_flat")
        log_likelihood = self.log_likelihood + other.log_likelihood
        return StudentStats(
            self.counts + other.counts,
            moments,
            self.tails + other.tails,
            self.fixed_dofs,
            self.n_flat,
            log_likelihood,
        )

    def _scaled(self, factor: float) -> "StudentStats":
        return replace(
            self,
            counts=self.counts * factor,
            moments=self.moments._scaled(factor),
            tails=self.tails * factor,
            log_likelihood=self.log_likelihood * factor,
        )


@public_result
class StudentModel(Model):
    """The parameters of a mixture of k multivariate t distributions in d columns.

    A fit has one as its `model`, or you can build one from known values. Pass it to `predict`,
    `responsibilities`, `log_density` or `sample`, or as `init` to start a fit. The parameters are checked,
    and kept as read-only attributes of the same names.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each component's share of the rows. None is negative, and they sum to 1.
    means : array_like of shape (k, d)
        Each component's centre. With one column, k plain numbers will do.
    scales : array_like
        The scale matrices, laid out as a `GaussianModel`'s covariances. A component's own covariance is
        dof / (dof - 2) times its scale, and infinite unless dof > 2.
    dofs : float, or array_like of shape (k,)
        The degrees of freedom. Fewer give heavier tails.
    covariance : str, default "full"
        The form of the scales: any that `GaussianModel` takes.
    fixed_dofs : bool, default False
        Whether the degrees of freedom are given, so that an M-step keeps them and BIC does not count them.
    n_flat : int, default 0
        The directions in which the rows have no spread at all, such as constant columns. They do not count
        as dimensions of the t distributions, or they would drive every estimate to the heaviest tails.
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    A far row goes to the component with the heavier tails, although the other is nearer.

    >>> import fastmix as fm
    >>> model = fm.StudentModel([0.5, 0.5], [0, 10], [1, 1], dofs=[2, 100])
    >>> fm.predict(model, [1, 9, 30]).tolist()
    [0, 1, 0]
    """

    weights: Array
    means: Array
    scales: Array
    dofs: Array
    covariance: str = "full"
    fixed_dofs: bool = field(default=False, repr=False)
    n_flat: int = field(default=0, repr=False)
    feature_names: Names = field(default=None, repr=False)

    _family_name = "Student t"

    def __post_init__(self) -> None:
        gaussian = GaussianModel(self.weights, self.means, self.scales, self.covariance, self.feature_names)
        set_fields(
            self,
            weights=gaussian.weights,
            means=gaussian.means,
            scales=gaussian.covariances,
            _as_gaussian=gaussian,
        )
        set_fields(self, dofs=as_dofs(self.dofs, len(gaussian.weights)), feature_names=gaussian.feature_names)
        set_fields(
            self, fixed_dofs=as_flag(self.fixed_dofs, "fixed_dofs"), n_flat=as_count(self.n_flat, "n_flat", 0)
        )
        if self.n_flat > self.n_features:
            raise ValueError(f"n_flat is {self.n_flat}, but there are only {self.n_features} features")

    @classmethod
    def _around(cls, gaussian: GaussianModel, dofs: Array, fixed_dofs: bool, n_flat: int) -> "StudentModel":
        model = cls._unchecked(
            gaussian.weights,
            gaussian.means,
            gaussian.covariances,
            dofs,
            gaussian.covariance,
            fixed_dofs,
            n_flat,
        )
        set_fields(model, _as_gaussian=gaussian)
        return model

    def _with(self, gaussian: GaussianModel) -> "StudentModel":
        """With these weights, means and scales."""
        return self._around(gaussian, self.dofs, self.fixed_dofs, self.n_flat)

    @cached_property
    def _as_gaussian(self) -> GaussianModel:
        """The Gaussians whose covariances are the scales."""
        return GaussianModel._unchecked(self.weights, self.means, self.scales, self.covariance)

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return int(self.means.shape[1])

    def _n_parameters(self, fixed: Collection[str]) -> int:
        return self._as_gaussian._n_parameters(fixed) + (0 if self.fixed_dofs else len(self.dofs))

    def _in_columns(self, order: list[int]) -> "StudentModel":
        n_flat = self.n_flat if len(order) == self.n_features else 0
        return self._around(self._as_gaussian._in_columns(order), self.dofs, self.fixed_dofs, n_flat)

    def _as_cells(self, X: Any, missing: str) -> Array:
        return as_float64(as_complete_cells(X, missing, "a Student mixture", self.n_features))

    @property
    def _log_heights(self) -> Array:
        return self._as_gaussian._log_heights

    def _students(self, dtype: np.dtype[Any]) -> Students:
        dofs, d = self.dofs, self.n_features - self.n_flat
        normalizers = log_gamma((dofs + d) / 2) - log_gamma(dofs / 2) - d / 2 * np.log(dofs / 2)
        gaussians = forms.plain(self._as_gaussian, dtype)._replace(offsets=np.zeros(len(dofs), dtype))
        offsets = log_weights(self.weights) + self._as_gaussian._log_heights + normalizers
        return Students(gaussians, offsets.astype(dtype), dofs, d)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        if rows.X.itemsize == 8:
            return passes.score(self._students(rows.X.dtype), self._cutoffs(rows.X.dtype), rows, outputs)
        score_in_pieces(self._score, rows, outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> StudentStats:
        return self._attempt(rows, outputs) or in_pieces(self._attempt, rows, outputs)

    def _suits_float32(self, rows: Rows) -> bool:
        """Many degrees of freedom would magnify its rounding, and a far row's distance would overflow."""
        reach = rows.derived(largest_magnitude, "X") + np.abs(self.means).max()
        farthest = reach * np.abs(self._as_gaussian._factors.whitenings).max() * self.n_features
        are_moderate = _FLOAT32_DOFS[0] <= self.dofs.min() and self.dofs.max() <= _FLOAT32_DOFS[1]
        return bool(are_moderate and farthest < _FARTHEST_IN_FLOAT32)

    def _attempt(self, rows: Rows, outputs: Outputs) -> StudentStats | None:
        """The E-step, or None if the rows are float32 and that will not do."""
        dtype, d, thin = rows.X.dtype, self.n_features - self.n_flat, thin_ones(self._as_gaussian, rows)
        has_digits = thin is not None or can_score(self._as_gaussian, rows)
        if dtype == np.float32 and not (has_digits and self._suits_float32(rows)):
            return None
        students = self._students(dtype)
        components = Components(students.gaussians, self._cutoffs(dtype), thin=thin)
        if not (sums := passes.expect(students, components, rows, outputs, self.covariance)):
            return None
        moments, counts, log_stretches = sums
        # Given its row, a trust has a gamma distribution of shape (dof + d) / 2.
        log_trusts = (
            counts * (np.log1p(d / self.dofs) - log_less_digamma((self.dofs + d) / 2)) - log_stretches
        )
        tails = moments.counts - log_trusts - counts
        return StudentStats._unchecked(
            counts, moments, tails, self._given_dofs, self.n_flat, moments.log_likelihood
        )

    def _implied_stats(self) -> StudentStats:
        tails = self.weights * log_less_digamma(self.dofs / 2)
        return StudentStats(
            self.weights, self._as_gaussian._implied_stats(), tails, self._given_dofs, self.n_flat
        )

    @property
    def _given_dofs(self) -> Array | None:
        return self.dofs if self.fixed_dofs else None

    def _draw(self, labels: Array, rng: Random) -> Array:
        centered = GaussianModel._unchecked(self.weights, 0 * self.means, self.scales, self.covariance)
        dofs = self.dofs[labels]
        trusts = np.maximum(rng.chisquare(dofs) / dofs, 1e-100)
        return np.asarray(self.means[labels] + centered._draw(labels, rng) / np.sqrt(trusts)[:, None])

    def _tables(self) -> list[Table]:
        variances = self._as_gaussian._variances
        means = self._table_of("means", self.means, units=self.weights @ variances)
        means = means._replace(leading=means.leading | {"dof": self.dofs})
        return [means, means.beside("square roots of the scales", np.sqrt(variances))]


def as_dofs(dofs: Any, k: int, name: str = "dofs") -> Array:
    values = as_parameter(dofs, name)
    if values.shape not in ((), (k,)) or not ((values > 0) & (values <= _GREATEST_DOF)).all():
        raise ValueError(
            f"{name} must be one number or {k}, above 0 and at most {_GREATEST_DOF:g}, not {dofs}"
        )
    return as_parameter(np.broadcast_to(values, k), name)
