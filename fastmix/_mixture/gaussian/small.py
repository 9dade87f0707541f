"""Run the iterations of a small Gaussian fit inside one kernel, in float64."""

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.progress import Reporter
from ..driver import Climb, Point, has_fallen
from ..family import Schedule
from ..kernels.posteriors import Outputs
from ..kernels.stopping import Stopping
from ..model import set_fields
from ..rows import Rows, require_finite
from .constraints import new_workspace
from .kernels.constraints import VARIABLE, Constraint
from .kernels.density import Gaussians
from .kernels.moments import MeanMoments
from .kernels.small_em import Ascent, Floor, SmallModel, SmallProblem, iterate, iterate_constrained
from .model import GaussianModel
from .stats import GaussianStats
from .structures import Factors, Structure

# Few enough that Ctrl-C need not wait.
MOST_STEPS_A_CALL = 100
FREE = Constraint(equal_volumes=False, equal_shapes=False, orientation=VARIABLE)


def new_model(covariances: Array, diagonal: bool) -> SmallModel:
    k, _, d = covariances.shape
    gaussians = Gaussians(np.empty((k, d)), np.empty(covariances.shape), np.empty(k), diagonal)
    return SmallModel(np.empty(k), covariances, gaussians, np.zeros(k), np.zeros(k * d, bool))


class SmallEM:
    def __init__(self, rows: Rows, k: int, structure: Structure, floor: Floor) -> None:
        assert structure.pooling is not None
        self._rows, self._structure, X = rows, structure, rows.promoted.X
        workspace = structure.constraint and new_workspace(structure.constraint, k, X.shape[1])
        weights = None if rows.weights is None else rows.masses
        self._problem = SmallProblem(
            X, weights, structure.pooling, floor, structure.constraint or FREE, workspace
        )

    def climb(
        self, so_far: Climb, stopping: Stopping, schedule: Schedule, reporter: Reporter
    ) -> tuple[Climb, int]:
        """As `Family.climb`, which goes on from wherever this stops. Also returns the passes made."""
        (model, stats), outputs = self._state_at(so_far.top), Outputs(self._rows.new_labels())
        history, converged, passes = so_far.history, so_far.converged, 0
        # A failed leap would lose the axes that a constraint goes on from.
        momentum = schedule.momentum and not self._structure.constraint
        # Momentum is lost between calls, and the steps must not depend on who listens.
        steps = 1 if reporter.listening and not momentum else MOST_STEPS_A_CALL
        kernel = iterate_constrained if self._structure.constraint else iterate
        while len(history) <= schedule.max_iter and not converged and not reporter.stopped:
            objectives = np.empty(min(len(history) + steps, schedule.max_iter + 1))
            objectives[: len(history)] = history
            has_model = so_far.top.params is not None or passes > 0
            ascent = Ascent(objectives, len(history), has_model, stopping, momentum)
            filled, made, converged = kernel(self._problem, ascent, model, stats, outputs)
            if not made:  # A component is empty.
                break
            checked = objectives[schedule.free_steps : filled]
            if schedule.guarded and (falls := has_fallen(checked[:-1], checked[1:])).any():
                # The kernel has no way back, so climb again to just before the fall.
                before = schedule._replace(max_iter=schedule.free_steps + int(falls.argmax()), guarded=False)
                return self.climb(so_far, stopping, before, Reporter("EM", None))
            history, passes = objectives[:filled].tolist(), passes + made
            require_finite(history[-1], self._rows)
            reporter.step(filled - 1, history[-1])
        if not passes:
            return so_far, 0
        return Climb(self._point(model, stats, outputs, history[-1]), history, converged), passes

    def _state_at(self, point: Point) -> tuple[SmallModel, MeanMoments]:
        """In arrays of its own, for the kernel to change."""
        stats, diagonal = point.expectations[0], self._structure.diagonal
        k, d = stats.means.shape
        shape = k, 1 if diagonal else d, d
        covariances = point.params._expanded.reshape(shape).copy() if point.params else np.empty(shape)
        return new_model(covariances, diagonal), MeanMoments(
            stats.counts.copy(), stats.means.copy(), stats.scatter.reshape(shape).copy()
        )

    def _point(self, model: SmallModel, stats: MeanMoments, outputs: Outputs, log_likelihood: float) -> Point:
        structure, covariances, scatter = self._structure, model.covariances, stats.scatter
        if structure.diagonal:
            covariances, scatter = covariances[:, 0], scatter[:, 0]
        fitted = GaussianModel._unchecked(
            model.weights, model.gaussians.means, structure.packed(covariances), structure.name
        )
        # Only these have the bits that a saved model would work out afresh.
        if not (structure.diagonal or np.count_nonzero(model.raised)):
            set_fields(fitted, _factors=Factors(model.gaussians.whitenings, model.log_determinants))
        found = GaussianStats._unchecked(stats.counts, stats.means, scatter, structure.name, log_likelihood)
        return Point(fitted, (found, outputs.labels), log_likelihood)
