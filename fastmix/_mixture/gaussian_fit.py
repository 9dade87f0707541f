"""Fit a Gaussian mixture."""

from collections.abc import Collection
from typing import Any

import numpy as np

from .._kmeans.seeding import padded, plusplus, random_rows
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.options import Random, Seed, as_choice
from .._runtime.pool import row_ranges, run_each
from .._runtime.progress import Progress
from .._runtime.settings import job
from .family import Family
from .fit import MixtureFit, as_prior, fit
from .gaussian import GaussianModel
from .gaussian_passes import given_stats, require_memory_for
from .gaussian_prior import GaussianPrior
from .gaussian_stats import COVARIANCES, GaussianStats, is_diagonal
from .gaussian_update import (
    Update,
    as_reg_covar,
    collapsed_components,
    least_variances,
    maximize,
    within_variances,
)
from .rows import as_cells


@job
def gmm(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    init: Any = "kmeans",
    reg_covar: float | str = "auto",
    fixed: str | Collection[str] = (),
    prior: GaussianPrior | str | None = None,
    missing: str = "raise",
    accelerate: bool = False,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float = 1e-5,
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
) -> MixtureFit:
    """Fit a mixture of k Gaussians by EM, in one fused pass an iteration.

    A component that empties or collapses is repaired, listed in `repaired`, and warned of.

    Parameters
    ----------
    X : array_like of shape (n, d)
    k : int
    covariance : {"full", "tied", "diag", "spherical"}, optional
        "full", unless `init` is a model of another type.
    init : {"kmeans", "k-means++", "random", "range"}, labels of shape (n,), or a model or fit
        The first two partition the standardised columns. "random" takes rows as means. "range"
        spreads the means from each column's minimum to its maximum.
    reg_covar : float or "auto"
        Added to every variance. "auto" adds a millionth of the variance itself, and a far smaller
        share of the other components', so it does not depend on the columns' units.
    fixed : some of "weights", "means" and "covariances"
        These keep the start's values.
    prior : GaussianPrior or "auto", optional
        Maximise the posterior. "auto" is `GaussianPrior()`.
    missing : {"raise", "marginalize"}
        "marginalize" takes NaN as missing at random, and fits the observed cells exactly.
    accelerate : bool
        Extrapolate by SQUAREM, which saves passes where components overlap.
    n_init : int
        Starts, of which the most likely is kept.
    max_iter : int
    tol : float
        Stop when an update changes the mean log-likelihood by less than this.
    sample_weight, rng, progress
        As everywhere in fastmix.
    """
    if covariance is None:
        covariance = getattr(getattr(init, "model", init), "covariance", "full")
    family = _Gaussians(as_cells(X, missing), k, sample_weight, missing, fixed)
    family.configure(
        as_choice(covariance, "covariance", COVARIANCES),
        as_reg_covar(reg_covar),
        as_prior(prior, GaussianPrior),
    )
    return fit(family, init, n_init, max_iter, tol, accelerate, rng, progress)


class _Gaussians(Family[GaussianModel]):
    model_type = GaussianModel
    parameter_names = ("weights", "means", "covariances")

    def configure(self, covariance: str, reg_covar: float | None, prior: GaussianPrior | None) -> None:
        require_memory_for(self.k, self.X.shape[1], covariance)
        self.covariance, self.prior = covariance, prior
        self._plain = self._update = Update(reg_covar, least_variances(*self.rows.columns, covariance))

    def begin(self, start: GaussianModel) -> None:
        super().begin(start)
        if self._update is not self._plain:
            return

        def variances() -> Array:
            within = within_variances(start._expect(self.rows, self.rows.outputs()))
            # Where the start has collapsed already, only the whole column can give a scale.
            return np.where(
                within > 2 * self._plain.least, within, self.rows.columns[1] / self.k**2 + self._plain.least
            )

        # Completed once, so that all restarts are judged under one prior.
        self.prior = self.prior and self.prior._completed(self.rows.columns[0], variances)
        self._update = self._plain._replace(fixed=self.fixed, prior=self.prior)

    def update(self, stats: GaussianStats, previous: GaussianModel) -> tuple[GaussianModel, list[int]]:
        return maximize(stats, self._update, previous)

    def collapsed(self, model: GaussianModel) -> Collection[int]:
        return collapsed_components(model, self._update)

    def adopt(self, model: GaussianModel) -> GaussianModel:
        if model.covariance != self.covariance:
            raise ValueError(f"init has {model.covariance!r} covariances, but covariance={self.covariance!r}")
        return model

    def points_for_kmeans(self) -> Array:
        X, (means, variances) = self.rows.filled(), self.rows.columns
        require_memory(X.nbytes, "The standardised copy of X", "pass init='random', or a model")
        shift, scale = means.astype(X.dtype), np.sqrt(np.where(variances > 0, variances, 1)).astype(X.dtype)
        points = np.empty_like(X)
        run_each(
            lambda rows: np.divide(X[rows] - shift, scale, out=points[rows]),
            row_ranges(len(X), 10 + 2.0 * X.shape[1]),
        )
        return points

    def from_labels(self, labels: Array) -> GaussianModel:
        return maximize(
            given_stats(self.rows, self.rows.filled(), labels, self.k, self.covariance), self._plain
        )[0]

    def random_start(self, rng: Random) -> GaussianModel:
        X = self.rows.filled()
        means = X[random_rows(len(X), self.rows.weights, self.k, rng)]
        if len(np.unique(means, axis=0)) < self.k:  # Equal means would stay equal for ever.
            means = X[
                padded(plusplus(self.points_for_kmeans(), self.rows.weights, self.k, rng, 1), self.k, len(X))
            ]
        return self._spread(means, self.rows.columns[1])

    def range_start(self) -> GaussianModel:
        low, high = (extreme(self.rows.X, axis=0).astype(np.float64) for extreme in (np.nanmin, np.nanmax))
        return self._spread(
            np.linspace(low, high, self.k) if self.k > 1 else (low + high)[None] / 2, ((high - low) / 2) ** 2
        )

    def _spread(self, means: Array, variances: Array) -> GaussianModel:
        """Equal weights and the same uncorrelated variances around each of the means."""
        variances = np.where(variances > 0, variances, self._plain.least)
        one = variances if is_diagonal(self.covariance) else np.diag(variances)
        one = one.mean() if self.covariance == "spherical" else one
        return GaussianModel(
            np.full(self.k, 1 / self.k),
            means,
            one if self.covariance == "tied" else np.array([one] * self.k),
            self.covariance,
        )

    def coordinates(self, model: GaussianModel) -> list[Array]:
        return [model.weights, model.means, model.covariances]

    def units(self, model: GaussianModel) -> list[Array | float]:
        deviations = np.sqrt(model._variances.mean(axis=0))
        spread = {"diag": deviations**2, "spherical": deviations[0] ** 2}.get(
            self.covariance, np.outer(deviations, deviations)
        )
        return [1.0, deviations, spread]

    def from_coordinates(self, coordinates: list[Array], like: GaussianModel) -> GaussianModel | None:
        weights, means, covariances = coordinates
        model = GaussianModel._unchecked(
            self.leap_weights(weights, like), means, covariances, self.covariance
        )
        # A leap may not shrink a variance by much: that way lie the collapses.
        sound = (weights >= 0).all() and (
            model._factors.log_determinants > like._factors.log_determinants - model.n_features
        ).all()
        return model if sound else None
