"""The starts of a Student fit."""

from collections.abc import Callable

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..family import Schedule
from ..gaussian.em import GaussianEM, spec_for
from ..gaussian.model import GaussianModel
from ..gaussian.search.start import StartSearch
from ..gaussian.starts import StartsByGaussians
from ..rows import Rows
from ..source import LocalSource, drawn_sample
from ..starts import Training
from .bulk import are_lonely
from .em import FIRST_DOF, LEAST_DOF, MOST_DOF, StudentEM
from .model import StudentModel

# The sample has this many rows in all and for each component, and this many times the fewest.
_ROWS, _ROWS_EACH, _TIMES_FEWEST = 4000, 200, 24
_TRIAL = Schedule(max_iter=20, tol=1e-3, looks_ahead=True)


class StudentStarts(StartsByGaussians[StudentModel]):
    """`dofs` are the fixed ones, if there are any."""

    model_type = StudentModel

    def __init__(self, training: Training, em: StudentEM, dofs: Array | None) -> None:
        super().__init__(training, em.gaussian)
        self._em, self._dofs = em, dofs

    def converted(self, model: GaussianModel) -> StudentModel:
        dofs = np.full(self.k, FIRST_DOF) if self._dofs is None else self._dofs
        return StudentModel._around(self._em.on_floor(model), dofs, self._dofs is not None, self._em.n_flat)

    def adopt(self, model: StudentModel) -> StudentModel:
        start = self.converted(self.gaussian_starts.adopt(model._as_gaussian))
        dofs = start.dofs if start.fixed_dofs else np.clip(model.dofs, LEAST_DOF, MOST_DOF)
        return StudentModel._around(start._as_gaussian, dofs, start.fixed_dofs, start.n_flat)

    def random_starts(self) -> dict[str, Callable[[Random], StudentModel]]:
        return super().random_starts() | {"auto": self._robust_start}

    def _robust_start(self, rng: Random) -> StudentModel:
        """The Gaussian search of a sample, without its lonely rows: those would get a component.

        They may have one if the others can spare it, since they may be a small or wide cluster.
        """
        em, search_all = self.gaussian_em, super().random_starts()["auto"]
        sample = drawn_sample(
            em.source, max(_ROWS, self.k * max(_ROWS_EACH, _TIMES_FEWEST * em.spec.fewest_rows)), rng
        )
        kept = ~are_lonely(sample, self.k, rng)
        if kept.all():
            return search_all(rng)
        bulk = LocalSource(Rows(sample.X[kept], sample.weights[kept]))
        search = StartSearch(GaussianEM(bulk, self.k, spec_for(bulk, em.structure, em.floor.added)), rng)
        if not (search.is_possible and (found := search.best_trial())) or found.collapsed:
            return search_all(rng)
        start = self.converted(found.model)
        if self.k == 1 or not search.has_spare(found):
            return start
        family = StudentEM(em.on(LocalSource(Rows(*sample)), self.k), self._em.whole)

        def rank(start: StudentModel) -> tuple[int, float]:
            top = family.climb(family.begin(start), _TRIAL, Reporter("EM", None)).top
            return -len(family.collapses(top)), top.objective

        return max(start, search_all(rng), key=rank)
