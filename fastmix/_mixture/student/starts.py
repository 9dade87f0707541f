"""The starts of a Student fit."""

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..family import Schedule
from ..gaussian.em import GaussianEM, spec_for
from ..gaussian.model import GaussianModel
from ..gaussian.search.guide import GaussianGuide
from ..gaussian.search.start import searched_starts
from ..gaussian.starts import StartsByGaussians
from ..rows import Rows
from ..search.allowance import Allowance
from ..search.start import StartSearch
from ..source import Drawn, LocalSource, drawn_sample
from ..starts import Training
from .bulk import are_lonely
from .em import FIRST_DOF, LEAST_DOF, MOST_DOF, StudentEM
from .model import StudentModel

# The sample has this many rows in all and for each component, and this many times the fewest.
_ROWS, _ROWS_EACH, _TIMES_FEWEST = 4000, 200, 24
_TRIAL = Schedule(max_iter=40, tol=2e-4, looks_ahead=True)


class StudentStarts(StartsByGaussians[StudentModel]):
    """`dofs` are the fixed ones, if there are any."""

    model_type = StudentModel

    def __init__(self, training: Training, em: StudentEM, dofs: Array | None) -> None:
        super().__init__(training, em.gaussian)
        self._em, self._dofs = em, dofs

    def converted(self, model: GaussianModel) -> StudentModel:
        dofs = np.full(self.k, FIRST_DOF) if self._dofs is None else self._dofs
        return StudentModel._around(model, dofs, self._dofs is not None, self._em.n_flat)

    def adopt(self, model: StudentModel) -> StudentModel:
        start = self.converted(self.gaussian_starts.adopt(model._as_gaussian))
        dofs = start.dofs if start.fixed_dofs else np.clip(model.dofs, LEAST_DOF, MOST_DOF)
        return StudentModel._around(start._as_gaussian, dofs, start.fixed_dofs, start.n_flat)

    def searched(self, rng: Random, reporter: Reporter) -> list[StudentModel]:
        """The Gaussian search of a sample, without its lonely rows: those would get a component.

        They may have one if the others can spare it, since they may be a small or wide cluster.
        """
        em, gaussians = self.gaussian_em, self.gaussian_starts
        plain = gaussians.plain_start(rng, reporter) if self.k > 1 else gaussians.searched(rng, reporter)[0]
        if not plain:
            return [self.converted(gaussians.partition_start(rng, iterations=100))]
        size = max(_ROWS, self.k * max(_ROWS_EACH, _TIMES_FEWEST * em.spec.fewest_rows))
        sample = drawn_sample(em.source, size, rng)
        lonely = are_lonely(sample, self.k, rng)
        found, may_spare = self._of_bulk(sample, ~lonely, rng, reporter) if lonely.any() else ([], True)
        if may_spare:
            found += searched_starts(em, plain, rng, reporter) if self.k > 1 else [plain]
        elif not _serves_lonely_rows(plain, sample, lonely):
            found.append(plain)
        starts = [self.converted(start) for start in found]
        return self._contenders(starts, sample, reporter) if lonely.any() and len(starts) > 1 else starts

    def _of_bulk(
        self, sample: Drawn, kept: Array, rng: Random, reporter: Reporter
    ) -> tuple[list[GaussianModel], bool]:
        """The start that these rows give, if any; and whether they can do with fewer components."""
        em, bulk = self.gaussian_em, LocalSource(Rows(sample.X[kept], sample.weights[kept]))
        guide = GaussianGuide(GaussianEM(bulk, self.k, spec_for(bulk, em.structure, em.floor.added)))
        search = StartSearch(guide, rng, reporter)
        if not (search.is_possible and (best := search.best_trial())) or best.collapsed:
            return [], True
        em.complete_prior(best.stats)
        return [best.model], self.k > 1 and search.has_spare(best)

    def _contenders(
        self, starts: list[StudentModel], sample: Drawn, reporter: Reporter
    ) -> list[StudentModel]:
        """The one that climbs highest on the sample, and the next if chance could explain its lag."""
        em, rows = self.gaussian_em, Rows(*sample)
        family = StudentEM(em.on(LocalSource(rows), self.k))
        relay = Allowance(reporter).relay(len(rows.X) * self.gaussian_starts.guide.row_cost(self.k))
        tops = [family.climb(family.begin(start), _TRIAL, relay).top for start in starts]
        ranks = [family.verdict(top).rank(top.objective) for top in tops]
        first, second = sorted(range(len(starts)), key=ranks.__getitem__, reverse=True)[:2]
        lag, chance = ranks[first][1] - ranks[second][1], self.k * em.spec.parameters_each / 2
        is_close = ranks[first][0] == ranks[second][0] and _TRIAL.tol * rows.mass < lag < chance
        return [starts[first], starts[second]] if is_close else [starts[first]]


def _serves_lonely_rows(model: GaussianModel, sample: Drawn, lonely: Array) -> bool:
    """Whether some component has no fewer of them than of the others."""
    labels, k = model._labels(Rows(sample.X)), len(model.weights)
    return bool((np.bincount(labels, np.where(lonely, 1, -1) * sample.weights, k) >= 0).any())
