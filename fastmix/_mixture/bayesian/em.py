"""Variational EM for Gaussian mixtures. Its E-step is a Gaussian one, with tilted weights."""

import numpy as np

from ..._runtime.buffers import Array
from ..driver import Climb
from ..family import maximize_alone
from ..gaussian.kernels.small_em import Floor
from ..gaussian.leaning import LeaningEM
from ..gaussian.model import GaussianModel
from ..gaussian.structures import per_component
from .model import BayesianModel, BayesianStats, posterior_dofs


def maximize(stats: BayesianStats, added: float = 0.0) -> BayesianModel:
    """The posterior. `added` goes on each variance of the rows, before they meet the prior."""
    moments, prior = stats.moments, stats.prior
    counts, structure, gaps = moments.counts, moments._structure, moments.means - prior.mean
    pulls = prior.shrinkage / (prior.shrinkage + counts)
    scatter = (
        moments.scatter
        + prior.scale
        + per_component(counts * pulls, moments.scatter) * structure.squares(gaps)
    )
    structure.variances(scatter)[:] += (added + prior.jitter) * counts[:, None]
    distinct = structure.estimate(posterior_dofs(counts, prior, structure), scatter)
    # The prior keeps these invertible, unless it is lost in the rounding of the scatter.
    floored = structure.raise_to(Floor(0.0, np.full(len(prior.mean), 1e-300), 1e-11), distinct)
    means = np.where(
        pulls[:, None] < 0.5, moments.means - pulls[:, None] * gaps, prior.mean + (1 - pulls[:, None]) * gaps
    )
    gaussian = GaussianModel._unchecked(counts, means, structure.packed(distinct), structure.name)
    return BayesianModel._of(gaussian._with_factors(floored.factors), counts, prior)


@maximize_alone.register
def _maximize_alone(stats: BayesianStats, added: float) -> tuple[BayesianModel, list[int]]:
    return maximize(stats, added), []


class VariationalEM(LeaningEM[BayesianModel]):
    """Its objective is the lower bound. `gaussian` makes the passes."""

    parameter_names = ("counts", "means", "covariances")

    def begin(self, start: BayesianModel) -> Climb:
        self.gaussian.e_step.begin_climb()
        return super().begin(start)

    def statistics(self, model: BayesianModel) -> tuple[BayesianStats, Array]:
        tilted, labels = self.gaussian.statistics(model._tilted[0])
        return model._stats_from(tilted, self.source.tally.mass), labels

    def log_prior(self, model: BayesianModel) -> float:
        return -model._divergence

    def update(self, stats: BayesianStats, previous: BayesianModel) -> tuple[BayesianModel, list[int]]:
        return maximize(stats, self.gaussian.floor.added), []

    def coordinates(self, model: BayesianModel) -> list[Array]:
        return [model.counts / self.source.tally.mass, model.means, model.covariances]

    def units(self, model: BayesianModel) -> list[Array | float]:
        return self.gaussian.units(model)

    def from_coordinates(self, coordinates: list[Array], like: BayesianModel) -> BayesianModel | None:
        # A component on its way out would leap below 0, and so forbid every leap.
        shares = np.maximum(coordinates[0], like.counts / (100 * self.source.tally.mass))
        gaussian = self.gaussian.from_coordinates([shares, *coordinates[1:]], like)
        return (
            BayesianModel._of(gaussian, gaussian.weights * self.source.tally.mass, like.prior)
            if gaussian
            else None
        )
