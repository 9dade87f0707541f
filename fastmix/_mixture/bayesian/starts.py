"""The starts of a variational fit."""

from collections.abc import Iterator

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..driver import Climb
from ..family import Schedule
from ..gaussian.kernels.small_em import Floor
from ..gaussian.model import GaussianModel
from ..gaussian.passes.dense import given_stats
from ..gaussian.search.guide import WELL_APART, squared_separations
from ..gaussian.starts import StartsByGaussians
from ..gaussian.stats import GaussianStats
from ..gaussian.structures import STRUCTURES, per_component
from ..rows import Rows
from ..search.allowance import Allowance
from ..source import drawn_sample
from ..starts import Training
from .em import VariationalEM, maximize
from .model import BayesianModel, BayesianStats
from .prior import BayesianPrior

_FIRST_CLIMB = Schedule(max_iter=10, tol=1e-4, looks_ahead=True, accelerate=True)
# A merge has this many steps to win back what it lost, and the search ends when this many fail to.
_MOST_STEPS, _FAILED_MERGES = 40, 3
_OVERLAP_ROWS = 4000


class BayesianStarts(StartsByGaussians[BayesianModel]):
    model_type = BayesianModel

    def __init__(self, training: Training, em: VariationalEM, prior: BayesianPrior) -> None:
        super().__init__(training, em.gaussian)
        self._em, self._prior = em, prior

    def converted(self, model: GaussianModel) -> BayesianModel:
        return self._posterior(self._em.source.expect(model)[0])

    def adopt(self, model: BayesianModel) -> BayesianModel:
        return BayesianModel._of(self.gaussian_starts.adopt(model), model.counts, self._prior)

    def from_labels(self, labels: Array) -> BayesianModel:
        return self._posterior(
            given_stats(self.rows, self.rows.X, labels, self.k, self.gaussian_em.structure)
        )

    def searched(self, rng: Random, reporter: Reporter) -> list[BayesianModel]:
        gaussian, *_ = self.gaussian_starts.searched(rng, reporter)
        em = self._on_stand_in
        start = self._posterior(em.source.expect(gaussian)[0])
        pass_cost = em.source.tally.n_rows * em.gaussian.row_cost(self.k)
        return [self._without_surplus(start, rng, Allowance(reporter).relay(pass_cost))]

    @cached_property
    def _on_stand_in(self) -> VariationalEM:
        return VariationalEM(self.gaussian_em.on(self.gaussian_em.stand_in, self.k))

    def _posterior(self, moments: GaussianStats) -> BayesianModel:
        return maximize(BayesianStats._unchecked(moments, self._prior), self.gaussian_em.floor.added)

    def _largest_first(self, moments: GaussianStats) -> BayesianModel:
        """That is the order which a Dirichlet process finds likeliest."""
        return self._posterior(moments._of(np.argsort(-moments.counts, kind="stable")))

    def _without_surplus(self, start: BayesianModel, rng: Random, relay: Reporter) -> BayesianModel:
        """Merge components while that raises the bound. EM alone takes thousands of steps to empty one."""
        em, sample = self._on_stand_in, Rows(*drawn_sample(self._on_stand_in.source, _OVERLAP_ROWS, rng))
        best = em.climb(em.begin(start), _FIRST_CLIMB, relay)
        while not relay.stopped and (better := next(self._gainful_merges(best, sample, relay), None)):
            best = better
        return self._largest_first(best.top.expectations[0].moments)

    def _gainful_merges(self, best: Climb, sample: Rows, relay: Reporter) -> Iterator[Climb]:
        moments = best.top.expectations[0].moments
        apart = _lie_far_apart(moments, self.gaussian_em.floor)
        pairs = [pair for pair in _most_overlapping(best.top.params, sample) if not apart[pair]]
        for a, b in pairs[:_FAILED_MERGES]:
            start = self._largest_first(_merged(moments, a, b))
            if climbed := self._climb_past(best.top.objective, start, relay):
                yield climbed

    def _climb_past(self, bound: float, start: BayesianModel, relay: Reporter) -> Climb | None:
        """None once the trend of the gains shows that they will not reach it."""
        em, mass = self._on_stand_in, self._em.source.tally.mass
        climbed = em.begin(start)
        for steps in range(2, _MOST_STEPS + 1, 6):
            shortfall = max(bound - climbed.top.objective, 0) / mass
            climbed = em.climb(climbed, Schedule(steps, shortfall / 4, True, accelerate=True), relay)
            if climbed.top.objective > bound:
                return climbed
            if climbed.converged or relay.stopped:
                break
        return None


def _lie_far_apart(moments: GaussianStats, floor: Floor) -> Array:
    """For each pair of components, by their own rows alone, and beyond what chance explains.

    The default prior is as wide as all the data. Among many columns it makes one more component so dear that
    the bound would rather join clusters that plainly have nothing in common.
    """
    d, total = moments.means.shape[1], moments.counts.sum()
    is_diagonal = moments._structure.diagonal or total < 4 * d + np.count_nonzero(moments.counts > 0.5)
    structure = STRUCTURES["diag" if is_diagonal else "full"]
    counts, scatter = np.maximum(moments.counts, 1e-300), moments._under(structure).scatter
    # A component of few rows is taken to be like the others.
    borrowed = 2 if is_diagonal else 2 * d
    covariances = (scatter + borrowed * scatter.sum(axis=0) / total) / per_component(
        counts + borrowed, scatter
    )
    whitenings = structure.raise_to(floor, covariances).factors.whitenings
    by_chance = 2 * d * np.add.outer(1 / counts, 1 / counts)
    return np.asarray(squared_separations(moments.means, whitenings, structure) > WELL_APART**2 + by_chance)


def _merged(moments: GaussianStats, a: int, b: int) -> GaussianStats:
    """With the rows of component b given to a."""
    merged, both = moments._of(np.arange(len(moments.counts))), moments._of([a, b])._of_all()
    merged.counts[a], merged.means[a], merged.scatter[a] = both.counts[0], both.means[0], both.scatter[0]
    merged.counts[b], merged.scatter[b] = 0, 0
    return merged


def _most_overlapping(model: BayesianModel, sample: Rows) -> list[tuple[int, int]]:
    """Pairs of components that have rows, by the share of the smaller's that the other also claims."""
    alive = np.flatnonzero(model.counts > 0.5)
    shares = model._table(sample)[:, alive]
    weighted = shares if sample.weights is None else shares * sample.weights[:, None]
    sizes = weighted.sum(axis=0)
    overlaps = np.einsum("ia,ib->ab", weighted, shares) / (np.minimum.outer(sizes, sizes) + 1e-300)
    first, second = np.triu_indices(len(alive), 1)
    order = np.argsort(-overlaps[first, second], kind="stable")
    return list(zip(alive[first[order]].tolist(), alive[second[order]].tolist(), strict=True))
