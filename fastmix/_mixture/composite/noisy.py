"""Gaussians beside a uniform component for noise, and their statistics.

C. Fraley and A. Raftery, "How many clusters? Which clustering method? Answers via model-based cluster
analysis", The Computer Journal, 1998.
"""

import math
from collections.abc import Collection
from dataclasses import field, replace
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.inputs import as_float64
from ..._runtime.loading import cached_property
from ..._runtime.options import Random, as_number
from ..._runtime.results import kind_of, public_result
from ..._runtime.summary_table import Table
from ..gaussian.model import GaussianModel
from ..gaussian.stats import GaussianStats
from ..model import Stats, as_parameter, set_fields
from ..rows import Rows
from .tabled import TabledModel


@public_result
class NoisyStats(Stats):
    """The sufficient statistics of a `NoisyModel`: all that `m_step` needs to know of some rows.

    `e_step` makes them, and `a + b` merges those of different rows.

    Attributes
    ----------
    gaussian : GaussianStats
        Those of the components.
    noise_count : float
        The weight of the rows that the noise is responsible for.
    noise_box : ndarray of shape (2, d)
        That of the model, which an M-step keeps.
    log_likelihood : float
        The weighted total over the rows, under the model that gave these statistics. NaN if it is unknown.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    gaussian: GaussianStats
    noise_count: float
    noise_box: Array = field(repr=False)
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.gaussian, GaussianStats):
            raise TypeError(f"gaussian must be GaussianStats, not {kind_of(self.gaussian)}")
        box = _as_box(self.noise_box, self.gaussian.means.shape[1])
        set_fields(self, noise_count=as_number(self.noise_count, "noise_count"), noise_box=box)

    @property
    def counts(self) -> Array:  # type: ignore[override]
        """The weight of the rows that each component is responsible for."""
        return self.gaussian.counts

    @property
    def _mass(self) -> float:
        return super()._mass + self.noise_count

    @property
    def _signless(self) -> Array:
        return self.gaussian._signless

    def _in_columns(self, order: list[int]) -> "NoisyStats":
        gaussian, box = self.gaussian._in_columns(order), self.noise_box[:, order]
        return NoisyStats(gaussian, self.noise_count, box, self.log_likelihood)

    def _merged(self, other: "NoisyStats") -> "NoisyStats":
        if not np.array_equal(self.noise_box, other.noise_box):
            raise ValueError("cannot merge statistics that differ in their noise_box")
        return NoisyStats._unchecked(
            self.gaussian + other.gaussian,
            self.noise_count + other.noise_count,
            self.noise_box,
            self.log_likelihood + other.log_likelihood,
        )

    def _scaled(self, factor: float) -> "NoisyStats":
        return replace(
            self,
            gaussian=self.gaussian._scaled(factor),
            noise_count=self.noise_count * factor,
            log_likelihood=self.log_likelihood * factor,
        )


@public_result
class NoisyModel(TabledModel):
    """The parameters of k Gaussians and one more component, which has the same density everywhere.

    ``gmm(X, k, noise=True)`` fits one. A row that is likeliest to be noise gets the label -1, and a row's
    `responsibilities` leave out its share of noise.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each Gaussian's share of the rows. With `noise_weight`, they sum to 1.
    means, covariances : array_like
        As in a `GaussianModel`.
    noise_weight : float
        The share of the rows that is noise.
    noise_box : array_like of shape (2, d)
        The low and the high corner of a box. The density of noise is one over its volume, even outside it,
        and `sample` draws noise within it.
    covariance : str, default "full"
        As in a `GaussianModel`.
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.NoisyModel([0.45, 0.45], [0, 10], [1, 1], 0.1, [[-20], [30]])
    >>> fm.predict(model, [0, 5, 11, 99]).tolist()
    [0, -1, 1, -1]
    """

    weights: Array
    means: Array
    covariances: Array
    noise_weight: float
    noise_box: Array = field(repr=False)
    covariance: str = "full"
    feature_names: Names = field(default=None, repr=False)

    _family_name = "Gaussian"

    def __post_init__(self) -> None:
        weights, share = as_parameter(self.weights, "weights"), as_number(self.noise_weight, "noise_weight")
        if not weights.sum() > 0 or abs(weights.sum() + share - 1) > 1e-5:
            raise ValueError(
                f"weights must sum to 1 - noise_weight and be above 0, but sum to {weights.sum():g}"
            )
        gaussian = GaussianModel(
            weights / weights.sum(), self.means, self.covariances, self.covariance, self.feature_names
        )
        set_fields(self, weights=weights, means=gaussian.means, covariances=gaussian.covariances)
        set_fields(self, noise_weight=share, noise_box=_as_box(self.noise_box, gaussian.n_features))
        set_fields(self, feature_names=gaussian.feature_names)

    @classmethod
    def _around(cls, gaussian: GaussianModel, noise_weight: float, box: Array) -> "NoisyModel":
        weights = gaussian.weights * (1 - noise_weight)
        model = cls._unchecked(
            weights, gaussian.means, gaussian.covariances, noise_weight, box, gaussian.covariance
        )
        set_fields(model, _as_gaussian=gaussian)
        return model

    @cached_property
    def _as_gaussian(self) -> GaussianModel:
        """The mixture of the rows that are not noise."""
        weights = self.weights / self.weights.sum()
        return GaussianModel._unchecked(weights, self.means, self.covariances, self.covariance)

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return int(self.means.shape[1])

    @property
    def full_covariances(self) -> Array:
        """A (k, d, d) copy of the covariances, whatever their type."""
        return self._as_gaussian.full_covariances

    @property
    def noise_volume(self) -> float:
        """That of the box."""
        return math.prod(np.ptp(self.noise_box, axis=0).tolist())

    def _n_parameters(self, fixed: Collection[str]) -> int:
        """As in mclust, the volume counts as one."""
        return self._as_gaussian._n_parameters(fixed) + 1 + ("weights" not in fixed)

    def _in_columns(self, order: list[int]) -> "NoisyModel":
        return self._around(self._as_gaussian._in_columns(order), self.noise_weight, self.noise_box[:, order])

    def _of_components(self, order: Array) -> "NoisyModel":
        return self._around(self._as_gaussian._of_components(order), self.noise_weight, self.noise_box)

    def _as_cells(self, X: Any, missing: str) -> Array:
        return as_float64(super()._as_cells(X, missing))

    def _log_joints(self, rows: Rows) -> tuple[Array, Array]:
        table = self._as_gaussian._table(rows, log_joint=True)
        table += math.log(self.weights.sum())
        log_weight = math.log(self.noise_weight) if self.noise_weight else -math.inf
        log_widths = np.log(np.ptp(self.noise_box, axis=0))
        if rows.patterns is None:
            return table, np.full(len(table), log_weight - log_widths.sum())
        return table, log_weight - np.einsum("ij,j->i", ~np.isnan(rows.X), log_widths)

    def _stats_given(self, rows: Rows, resp: Array) -> NoisyStats:
        stats = self._as_gaussian._stats_given(rows, resp)
        return NoisyStats._unchecked(stats, max(rows.mass - float(stats.counts.sum()), 0.0), self.noise_box)

    def _implied_stats(self) -> NoisyStats:
        stats = self._as_gaussian._implied_stats()._scaled(self.weights.sum())
        return NoisyStats(stats, self.noise_weight, self.noise_box)

    def _predict_without_noise(self, X: Any, missing: str = "raise") -> Array:
        return self._as_gaussian._labels(self._rows(X, missing))

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        as_noise = np.multiply.outer(1 - resp.sum(axis=1), self.noise_box.mean(axis=0))
        return self._as_gaussian._means_given(rows, resp) + as_noise

    def _draw_labels(self, n: int, rng: Random) -> Array:
        shares = np.append(self.noise_weight, self.weights)
        return rng.choice(len(shares), n, p=shares / shares.sum()) - 1

    def _draw(self, labels: Array, rng: Random) -> Array:
        points, is_noise = self._as_gaussian._draw(np.maximum(labels, 0), rng), labels < 0
        points[is_noise] = rng.uniform(self.noise_box[0], self.noise_box[1], points[is_noise].shape)
        return points

    def _tables(self) -> list[Table]:
        means, *others = self._as_gaussian._named(self.feature_names)._tables()
        return [means._replace(leading=means.leading | {"weight": self.weights}), *others]


def _as_box(corners: Any, d: int) -> Array:
    box = as_parameter(corners, "noise_box", (2, d))
    if (box[0] >= box[1]).any():
        raise ValueError("noise_box must be a low corner and then a high one, which differ in every column")
    return box
