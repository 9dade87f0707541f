"""Run the iterations of a small Gaussian fit inside one kernel."""

import numpy as np

from ..._runtime.progress import Reporter
from ..driver import Climb, Point, has_fallen
from ..family import Schedule
from ..kernels.posteriors import Outputs
from ..kernels.stopping import Stopping
from ..rows import Rows, require_finite
from .constraints import new_workspace
from .kernels.constraints import VARIABLE, Constraint
from .kernels.density import Gaussians
from .kernels.small_em import EMState, Floor, SmallProblem, iterate, iterate_constrained
from .model import GaussianModel
from .passes.dense import new_moments
from .stats import GaussianStats
from .structures import Structure

# Few enough that Ctrl-C need not wait.
MOST_STEPS_A_CALL = 100
_FREE = Constraint(equal_volumes=False, equal_shapes=False, orientation=VARIABLE)


class SmallEM:
    """The kernel's buffers, which all climbs on these rows share. It works in float64."""

    def __init__(self, rows: Rows, k: int, structure: Structure, floor: Floor) -> None:
        assert structure.pooling is not None
        X, d, diagonal = rows.X.astype(np.float64, copy=False), rows.X.shape[1], structure.diagonal
        weights = None if rows.weights is None else rows.weights * rows.scale
        height = 1 if diagonal else d
        self._rows, self._structure = rows, structure
        gaussians = Gaussians(np.empty((k, d)), np.empty((k, height, d)), np.empty(k), diagonal)
        moments = new_moments(np.empty((k, d)), diagonal)
        state = EMState(
            weights=np.empty(k),
            covariances=np.empty((k, height, d)),
            means=np.empty((k, d)),
            scatter=np.empty((k, height, d)),
            work=np.empty((height, height)),
            raised=np.empty(d, bool),
        )
        self._gaussians, self._moments, self._state = gaussians, moments, state
        self._labels = rows.new_labels()
        workspace = structure.constraint and new_workspace(structure.constraint, k, d)
        self._problem = SmallProblem(
            X, weights, structure.pooling, floor, structure.constraint or _FREE, workspace
        )

    def climb(self, so_far: Climb, stopping: Stopping, schedule: Schedule, reporter: Reporter) -> Climb:
        """The same steps as `Family.climb` makes, which goes on from wherever these stop."""
        stats, state, max_iter = so_far.top.expectations[0], self._state, schedule.max_iter
        self._moments.counts[:], state.means[:] = stats.counts, stats.means
        state.scatter.reshape(stats.scatter.shape)[:] = stats.scatter
        if previous := so_far.top.params:
            state.covariances.reshape(stats.scatter.shape)[:] = previous._expanded
        history, converged = so_far.history, so_far.converged
        outputs = Outputs(labels=self._labels)
        while len(history) <= max_iter and not converged and not reporter.stopped:
            steps = 1 if reporter.listening else min(MOST_STEPS_A_CALL, max_iter + 1 - len(history))
            objectives = np.array(history + [0.0] * steps)
            filled, converged = (iterate_constrained if self._structure.constraint else iterate)(
                self._problem,
                stopping,
                self._gaussians,
                self._moments,
                state,
                outputs,
                objectives,
                len(history),
                previous is not None or history is not so_far.history,
            )
            if filled == len(history):  # A component is empty.
                break
            checked = objectives[schedule.free_steps : filled]
            if schedule.guarded and (falls := has_fallen(checked[:-1], checked[1:])).any():
                # The kernel has no way back, so climb again to just before the fall.
                before = schedule._replace(max_iter=schedule.free_steps + int(falls.argmax()), guarded=False)
                return self.climb(so_far, stopping, before, Reporter("EM", None))
            history = objectives[:filled].tolist()
            require_finite(history[-1], self._rows)
            reporter.step(filled - 1, history[-1])
        if history is so_far.history:
            return so_far
        return Climb(self._point(stats.scatter.shape, history[-1]), history, converged)

    def _point(self, shape: tuple[int, ...], log_likelihood: float) -> Point:
        state, structure = self._state, self._structure
        covariances = structure.packed(state.covariances.reshape(shape).copy())
        means = self._gaussians.means.copy()
        model = GaussianModel._unchecked(state.weights.copy(), means, covariances, structure.name)
        counts, scatter = self._moments.counts.copy(), state.scatter.reshape(shape).copy()
        stats = GaussianStats._unchecked(counts, state.means.copy(), scatter, structure.name, log_likelihood)
        return Point(model, (stats, self._labels.copy()), log_likelihood)
