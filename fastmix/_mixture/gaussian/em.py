"""EM for Gaussian mixtures."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._plans.paths import Method
from ..._runtime.buffers import Array
from ..._runtime.loading import cached_property
from ..._runtime.progress import Reporter
from ..driver import Climb, Point
from ..family import Family, Rough, Schedule
from ..kernels.stopping import Stopping
from ..model import Stats
from ..repairs import Collapse
from ..rough.stand_ins import stand_in_for
from ..rows import Rows
from ..source import Columns, Source
from .collapse import CollapseTest
from .constraints import constrained
from .floor import dependence_in, floor_for, under_dependence
from .kernels.small_em import Floor
from .model import GaussianModel
from .passes.dense import row_cost
from .passes.plan import EStep, climbs_in_kernel
from .prior import GaussianPrior
from .small import MOST_STEPS_A_CALL, SmallEM
from .stats import GaussianStats
from .strays import with_strays_marked, with_strays_widened
from .structures import ONE_COLUMN_NAMES, Structure
from .update import maximize, with_floored_held

# In nanoseconds. With shorter passes, plain steps in the kernel are soon done.
_SHORTEST_APPROACHED_PASS = 2e4
# Below this, a plain step in the kernel is far cheaper than one of SQUAREM's, with the Python around it.
_LONGEST_PATIENT_PASS = 1.2e5


class GaussianSpec(NamedTuple):
    """What all the climbs of one fit share, whether they are on all its rows or on a sample."""

    structure: Structure
    columns: Columns
    # The columns in which every component lies on the floor: constant, or determined by the ones before.
    flat: Array
    floor: Floor
    test: CollapseTest
    # The rows that one component needs, and the parameters that it adds.
    fewest_rows: int
    parameters_each: int


def spec_for(source: Source, structure: Structure, added: float = 0.0) -> GaussianSpec:
    """`added` goes on every variance."""
    columns, dependence = source.columns, dependence_in(source, structure, added)
    d, pools_columns = len(columns.means), structure.pooling and structure.pooling.columns
    if d > 1 and structure.name in ONE_COLUMN_NAMES:
        raise ValueError(
            f"covariance={structure.name!r} is for one column, but X has {d}; try {structure.code!r}"
        )
    return GaussianSpec(
        structure=structure,
        columns=columns,
        flat=dependence.columns | (columns.constant.all() if pools_columns else columns.constant),
        floor=under_dependence(floor_for(structure, columns, added), dependence),
        test=CollapseTest(structure, columns, added, dependence),
        fewest_rows=structure.fewest_rows(d),
        parameters_each=1 + d + structure.n_parameters(2, d) - structure.n_parameters(1, d),
    )


class GaussianEM(Family[GaussianModel]):
    """A `pending_prior` is completed at the first start, and then becomes the `prior`."""

    parameter_names = ("weights", "means", "covariances")

    def __init__(
        self,
        source: Source,
        k: int,
        spec: GaussianSpec,
        fixed: Collection[str] = (),
        prior: GaussianPrior | None = None,
        pending_prior: GaussianPrior | None = None,
    ) -> None:
        super().__init__(source, fixed, prior)
        self.k, self.spec, self.pending_prior = k, spec, pending_prior
        self.structure, self.columns, self.floor = spec.structure, spec.columns, spec.floor
        self.e_step = EStep(source)
        self._small: SmallEM | None = None

    @property
    def default_tol(self) -> float:
        """Among many rows, the last few passes are dear, and gain less than sampling moves the likelihood."""
        return 1e-5 if self.source.tally.evidence < 50_000 else 5e-5

    def on(self, source: Source, k: int) -> "GaussianEM":
        return GaussianEM(source, k, self.spec, prior=self.prior)

    def row_cost(self, k: int) -> float:
        """Roughly the nanoseconds that a row takes in a pass with k components."""
        d, diagonal = len(self.columns.means), self.structure.diagonal
        if self.structure.shared:  # One matrix serves all the components.
            return row_cost(k, d, True) + row_cost(1, d, diagonal)
        return row_cost(k, d, diagonal)

    @property
    def _pass_cost(self) -> float:
        return self.source.tally.n_rows * self.row_cost(self.k)

    @cached_property
    def stand_in(self) -> Source:
        return stand_in_for(self.source, self.k, self.row_cost(self.k)) if self.k > 1 else self.source

    def rough(self) -> Rough | None:
        is_long = self._pass_cost > _SHORTEST_APPROACHED_PASS
        if not (self.source.rows and self.k > 1 and Method.APPROACH.is_taken(is_long)):
            return None
        return Rough(self.on(self.stand_in, self.k), self.stand_in.tally.n_rows * self.row_cost(self.k))

    def complete_prior(self, stats: GaussianStats) -> None:
        """Once, so that all restarts are judged under one prior."""
        if self.pending_prior:
            tally = self.source.tally
            self.prior = self.pending_prior._completed(
                self.columns.means, lambda: self._typical_covariance(stats), 1 / tally.rows_per_weight
            )
            self.pending_prior = None

    def begin(self, start: GaussianModel) -> Climb:
        if self.pending_prior:
            self.complete_prior(self.source.expect(start)[0])
        self.e_step.begin_climb()
        return super().begin(start)

    def begin_with(self, stats: Stats) -> Climb:
        # Such climbs are short. Only pooling the scatter repays its preparation that soon.
        if self.structure.shared:
            self.e_step.begin_climb()
        return super().begin_with(stats)

    def climb(self, so_far: Climb, schedule: Schedule, reporter: Reporter) -> Climb:
        if not schedule.is_rough:
            return super().climb(so_far, schedule, reporter)
        with self.e_step.roughly(self.k, self.structure):
            return super().climb(so_far, schedule, reporter)

    def statistics(self, model: GaussianModel) -> tuple[GaussianStats, Array]:
        return self.e_step(model)

    def update(self, stats: GaussianStats, previous: GaussianModel) -> tuple[GaussianModel, list[int]]:
        return maximize(stats, self.floor, self.prior, self.fixed, previous)

    def is_plainly_sound(self, point: Point) -> bool:
        model, (stats, _), _ = point
        rows, tally = self.source.rows, self.source.tally
        if rows and rows.patterns is not None:
            return False
        return self.spec.test.plainly_passes(
            model, min(stats.counts.tolist()) * (tally.evidence / tally.mass)
        )

    def collapses(self, point: Point) -> list[Collapse]:
        is_bounded = "covariances" in self.fixed or self.prior
        if is_bounded or self.is_plainly_sound(point):
            return []
        model, (stats, labels), _ = point
        rows, tally = self.source.rows, self.source.tally
        sizes = stats.counts * (tally.evidence / tally.mass)
        collapses = self.spec.test.collapses(model, stats, sizes)
        if rows and rows.patterns is not None:
            thin = set(
                self.spec.test.barely_observed(model, rows, labels, rows.masses * tally.rows_per_weight)
            )
            collapses = sorted(
                collapses + [Collapse(c) for c in thin - {each.component for each in collapses}]
            )
        return with_strays_marked(collapses, model, stats, sizes) if collapses else []

    def widened(self, model: GaussianModel, collapses: list[Collapse]) -> GaussianModel:
        return with_strays_widened(model, collapses, self.floor)

    def cautious_update(self, point: Point) -> GaussianModel | None:
        previous, (stats, _), _ = point
        return with_floored_held(self.update(stats, previous)[0], previous, stats, self.floor)

    @property
    def patience(self) -> int:
        is_short = self._pass_cost < _LONGEST_PATIENT_PASS
        return MOST_STEPS_A_CALL if is_short and self._small_rows else super().patience

    @property
    def climbs_in_kernel(self) -> bool:
        return self._small_rows is not None

    def climb_in_kernel(
        self, so_far: Climb, stopping: Stopping, schedule: Schedule, reporter: Reporter
    ) -> Climb:
        if len(so_far.history) > schedule.max_iter or not (rows := self._small_rows):
            return so_far
        self._small = self._small or SmallEM(rows, self.k, self.structure, self.floor)
        climbed, passes = self._small.climb(so_far, stopping, schedule, reporter)
        self.passes += passes
        return climbed

    @property
    def _small_rows(self) -> Rows | None:
        rows = self.source.rows
        # The kernel cannot set a constant column aside, as a constraint needs.
        plain = not (self.fixed or self.prior or (self.structure.constraint and self.columns.constant.any()))
        is_small = rows and plain and climbs_in_kernel(rows, self.k, self.structure)
        return rows if is_small else None

    def _typical_covariance(self, stats: GaussianStats) -> Array:
        """The covariance within the components, as a matrix that no direction is flat in."""
        k, within = len(stats.counts), stats.scatter.sum(axis=0) / stats.counts.sum()
        least = floor_for(self.structure, self.columns).least
        variances = within if self.structure.diagonal else within.diagonal()
        # Where the start has collapsed already, only the whole column can give a scale.
        variances = np.where(variances > 2 * least, variances, self.columns.spreads / k**2 + least)
        if self.structure.diagonal or self.source.tally.evidence < k + 2 * self.spec.fewest_rows:
            return np.diag(variances)
        flat = self.structure.raise_to(self.floor._replace(least=2 * least), within[None].copy()).raised[0]
        return np.asarray(within + np.diag(variances * flat))

    def coordinates(self, model: GaussianModel) -> list[Array]:
        return [model.weights, model.means, model.covariances]

    def units(self, model: GaussianModel) -> list[Array | float]:
        deviations = np.sqrt(model._variances.mean(axis=0))
        spread = self.structure.restricted(np.outer(deviations, deviations))
        return [1.0, deviations, self.structure.packed(spread[None])]

    def from_coordinates(self, coordinates: list[Array], like: GaussianModel) -> GaussianModel | None:
        weights, means, covariances = coordinates
        model = GaussianModel._unchecked(
            self.leap_weights(weights, like), means, covariances, like.covariance
        )
        # A leap may not shrink a variance by much: that way lie the collapses.
        sound = (weights >= 0).all() and (
            model._factors.log_determinants > like._factors.log_determinants - model.n_features
        ).all()
        if not (sound and self.structure.constraint) or "covariances" in self.fixed:
            return model if sound else None
        # A leap leaves the structure, and only a step from within that is sure to gain.
        distinct = constrained(
            self.structure.constraint, weights, model._distinct, self.floor.least, like._distinct
        )
        model = GaussianModel._unchecked(
            model.weights, means, self.structure.packed(distinct), like.covariance
        )
        return model if np.isfinite(model._factors.log_determinants).all() else None
