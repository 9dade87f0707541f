"""The starts of a variational fit."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..driver import Climb
from ..family import Schedule
from ..gaussian.model import GaussianModel
from ..gaussian.passes.dense import given_stats
from ..gaussian.starts import StartsByGaussians
from ..gaussian.stats import GaussianStats
from ..rows import Rows
from ..source import drawn_sample
from ..starts import Training
from .em import VariationalEM, maximize
from .model import BayesianModel, BayesianStats
from .prior import BayesianPrior

_FIRST_CLIMB = Schedule(max_iter=10, tol=1e-4, looks_ahead=True, accelerate=True)
# A merge has this many steps to win back what it lost, and the search ends when this many fail to.
_MOST_STEPS, _FAILED_MERGES = 40, 3
_OVERLAP_ROWS = 4000
_SILENT = Reporter("EM", None)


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

    def random_starts(self) -> dict[str, Callable[[Random], BayesianModel]]:
        starts = super().random_starts()
        return starts | {"auto": lambda rng: self._without_surplus(starts["auto"](rng), rng)}

    def _posterior(self, moments: GaussianStats) -> BayesianModel:
        return maximize(BayesianStats._unchecked(moments, self._prior), self.gaussian_em.floor.added)

    def _largest_first(self, moments: GaussianStats) -> BayesianModel:
        """That is the order which a Dirichlet process finds likeliest."""
        return self._posterior(moments._of(np.argsort(-moments.counts, kind="stable")))

    def _without_surplus(self, start: BayesianModel, rng: Random) -> BayesianModel:
        """Merge components while that raises the bound. EM alone takes thousands of steps to empty one."""
        em, sample = self._em, Rows(*drawn_sample(self._em.source, _OVERLAP_ROWS, rng))
        best = em.climb(em.begin(start), _FIRST_CLIMB, _SILENT)
        while better := next(self._gainful_merges(best, sample), None):
            best = better
        return self._largest_first(best.top.expectations[0].moments)

    def _gainful_merges(self, best: Climb, sample: Rows) -> Iterator[Climb]:
        moments = best.top.expectations[0].moments
        for a, b in _most_overlapping(best.top.params, sample)[:_FAILED_MERGES]:
            if climbed := self._climb_past(best.top.objective, self._largest_first(_merged(moments, a, b))):
                yield climbed

    def _climb_past(self, bound: float, start: BayesianModel) -> Climb | None:
        """None once the trend of the gains shows that they will not reach it."""
        em, mass = self._em, self._em.source.tally.mass
        climbed = em.begin(start)
        for steps in range(2, _MOST_STEPS + 1, 6):
            shortfall = max(bound - climbed.top.objective, 0) / mass
            climbed = em.climb(climbed, Schedule(steps, shortfall / 4, True, accelerate=True), _SILENT)
            if climbed.top.objective > bound:
                return climbed
            if climbed.converged:
                break
        return None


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
