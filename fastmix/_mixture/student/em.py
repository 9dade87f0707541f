"""ECM for Student mixtures.

D. Peel and G. McLachlan, "Robust mixture modelling using the t distribution", Statistics and Computing, 2000.
"""

import numpy as np

from ..._runtime.buffers import Array
from ..driver import Climb, Point
from ..family import maximize_alone
from ..gaussian import update as gaussian_update
from ..gaussian.em import GaussianEM
from ..gaussian.floor import floor_of_stats
from ..gaussian.kernels.small_em import Floor
from ..gaussian.leaning import LeaningEM
from ..gaussian.passes.precision import Promotion
from ..gaussian.prior import GaussianPrior
from ..kernels.posteriors import Outputs
from ..repairs import Collapse
from ..special import log_less_digamma
from .model import StudentModel, StudentStats

# Estimates stay between a Cauchy distribution and one that is all but Gaussian.
LEAST_DOF, MOST_DOF = 1.0, 200.0
FIRST_DOF = 10.0
_SOLVING_STEPS = 5


def maximize(
    stats: StudentStats,
    floor: Floor,
    prior: GaussianPrior | None = None,
    previous: StudentModel | None = None,
) -> tuple[StudentModel, list[int]]:
    """The next model, and the components that had emptied."""
    gaussian, emptied = gaussian_update.maximize(
        stats._for_m_step,
        floor,
        prior,
        previous=previous._as_gaussian if previous else None,
        trusted=stats.moments.counts,
    )
    if stats.fixed_dofs is not None:
        return StudentModel._around(gaussian, stats.fixed_dofs, fixed_dofs=True, n_flat=stats.n_flat), emptied
    dofs = _likeliest_dofs(stats.tails / np.maximum(stats.counts, 1e-300))
    dofs[emptied] = FIRST_DOF
    return StudentModel._around(gaussian, dofs, fixed_dofs=False, n_flat=stats.n_flat), emptied


@maximize_alone.register
def _maximize_alone(stats: StudentStats, added: float) -> tuple[StudentModel, list[int]]:
    return maximize(stats, floor_of_stats(stats.moments, added))


def _likeliest_dofs(mean_tails: Array) -> Array:
    """Solve log(dof / 2) - digamma(dof / 2) = mean_tails. The left is near 1 / dof + 1 / (3 dof^2)."""
    wanted = np.clip(mean_tails, 1 / (2 * MOST_DOF), 2 / LEAST_DOF)
    inverses = np.stack([wanted, 1.5 * (np.sqrt(1 + 4 * wanted / 3) - 1)])
    misses = log_less_digamma(0.5 / inverses) - wanted
    for _ in range(_SOLVING_STEPS):  # By the secant.
        rise = misses[1] - misses[0]
        step = np.divide(
            misses[1] * (inverses[1] - inverses[0]), rise, out=np.zeros(len(rise)), where=np.abs(rise) > 1e-14
        )
        inverses = np.stack([inverses[1], inverses[1] - step])
        misses = np.stack([misses[1], log_less_digamma(0.5 / inverses[1]) - wanted])
    return np.clip(1 / inverses[1], LEAST_DOF, MOST_DOF)


class StudentEM(LeaningEM[StudentModel]):
    """The test of collapse is that of `gaussian` too."""

    parameter_names = ("weights", "means", "scales", "dofs")

    def __init__(self, gaussian: GaussianEM) -> None:
        super().__init__(gaussian)
        self.n_flat = int(gaussian.spec.flat.sum())
        self._promotion = Promotion(self.source.rows) if self.source.rows else None

    def begin(self, start: StudentModel) -> Climb:
        if self.gaussian.pending_prior:
            self.gaussian.complete_prior(self.source.expect(start)[0]._for_m_step)
        self.prior = self.gaussian.prior
        return super().begin(start)

    def statistics(self, model: StudentModel) -> tuple[StudentStats, Array]:
        if not (self._promotion and self.source.rows):
            return self.source.expect(model)
        labels, row_cost = self.source.rows.new_labels(), self.gaussian.row_cost(len(model.weights))
        return self._promotion.expect(model._attempt, Outputs(labels), row_cost), labels

    def log_prior(self, model: StudentModel) -> float:
        return self.gaussian.log_prior(model._as_gaussian)

    def update(self, stats: StudentStats, previous: StudentModel) -> tuple[StudentModel, list[int]]:
        return maximize(stats, self.gaussian.floor, self.prior, previous)

    def collapses(self, point: Point) -> list[Collapse]:
        stats = point.expectations[0]._for_m_step
        return self.gaussian.collapses(Point(point.params._as_gaussian, (stats, None), point.objective))

    def widened(self, model: StudentModel, collapses: list[Collapse]) -> StudentModel:
        return model._with(self.gaussian.widened(model._as_gaussian, collapses))

    def cautious_update(self, point: Point) -> StudentModel | None:
        previous, (stats, _), _ = point
        model = self.update(stats, previous)[0]
        held = gaussian_update.with_floored_held(
            model._as_gaussian, previous._as_gaussian, stats._for_m_step, self.gaussian.floor
        )
        return model._with(held) if held else None

    def coordinates(self, model: StudentModel) -> list[Array]:
        return [*self.gaussian.coordinates(model._as_gaussian), np.log(model.dofs)]

    def units(self, model: StudentModel) -> list[Array | float]:
        return [*self.gaussian.units(model._as_gaussian), 1.0]

    def from_coordinates(self, coordinates: list[Array], like: StudentModel) -> StudentModel | None:
        gaussian = self.gaussian.from_coordinates(coordinates[:-1], like._as_gaussian)
        log_dofs = np.clip(coordinates[-1], np.log(LEAST_DOF), np.log(MOST_DOF))
        dofs = like.dofs if like.fixed_dofs else np.exp(log_dofs)
        return StudentModel._around(gaussian, dofs, like.fixed_dofs, like.n_flat) if gaussian else None
