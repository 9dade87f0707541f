"""What the search must know of t distributions. Their centres and scales move as a Gaussian's do."""

from collections.abc import Iterable

import numpy as np

from ..._runtime.buffers import Array
from ..gaussian.search.guide import GaussianGuide
from ..gaussian.stats import GaussianStats
from ..rows import Rows
from ..search.guide import Guide
from ..search.views import View
from ..source import Source
from ..special import log_less_digamma
from .em import FIRST_DOF, StudentEM
from .model import StudentModel, StudentStats


class StudentGuide(Guide):
    """`dofs` are the fixed ones, which must be equal, if there are any."""

    paces = GaussianGuide.paces

    def __init__(self, em: StudentEM, dofs: Array | None) -> None:
        super().__init__(em, em.gaussian.k)
        self._em, self._gaussian = em, GaussianGuide(em.gaussian)
        self._are_fixed, self._dof = dofs is not None, FIRST_DOF if dofs is None else float(dofs[0])
        self.fewest_rows = self._gaussian.fewest_rows
        self.parameters_each = self._gaussian.parameters_each + (dofs is None)

    @property
    def sample_size(self) -> int:
        return self._gaussian.sample_size

    def row_cost(self, k: int) -> float:
        return self._gaussian.row_cost(k) + 1.5 * k

    def on(self, source: Source, k: int) -> StudentEM:
        return StudentEM(self._gaussian.em.on(source, k))

    def points(self, rows: Rows) -> Array:
        return rows.X

    def suitable(self, views: Iterable[View], has_rows_to_spare: bool) -> list[View]:
        return self._gaussian.suitable(views, has_rows_to_spare)

    def partition_stats(self, rows: Rows, labels: Array, k: int) -> StudentStats:
        return self._fully_trusted(self._gaussian.partition_stats(rows, labels, k))

    def shared_stats(self, rows: Rows, shares: Array, model: StudentModel) -> StudentStats:
        return self._fully_trusted(self._gaussian.shared_stats(rows, shares, model._as_gaussian))

    def merge_gains(self, model: StudentModel, stats: StudentStats, first: Array, second: Array) -> Array:
        return self._gaussian.merge_gains(model._as_gaussian, stats._for_m_step, first, second)

    def rivals(self, model: StudentModel, stats: StudentStats, row: float, mass: float) -> StudentModel:
        gaussian = self._gaussian.rivals(model._as_gaussian, stats._for_m_step, row, mass)
        dofs = np.full(len(stats.counts), self._dof)
        return StudentModel._around(gaussian, dofs, self._are_fixed, self._em.n_flat)

    def wild(self, rows: Rows) -> Array:
        return self._gaussian.wild(rows)

    def strange_points(self, rows: Rows, model: StudentModel) -> tuple[Array, Array]:
        return self._gaussian.strange_points(rows, model._as_gaussian)

    def apart(self, model: StudentModel, stats: StudentStats) -> Array:
        return self._gaussian.apart(model._as_gaussian, stats._for_m_step)

    def _fully_trusted(self, moments: GaussianStats) -> StudentStats:
        dofs = np.full(len(moments.counts), self._dof)
        tails = moments.counts * log_less_digamma(dofs / 2)
        return StudentStats(
            moments.counts, moments, tails, dofs if self._are_fixed else None, self._em.n_flat
        )
