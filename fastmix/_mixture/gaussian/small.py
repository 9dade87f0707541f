"""Run the iterations of a small Gaussian fit inside one kernel."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from ..._kernels.language import MAX_LANES
from ..._runtime.buffers import aligned_zeros, round_up
from ..._runtime.pool import SHORTEST_RANGE
from ..._runtime.progress import Reporter
from ..driver import Climb, Point
from ..kernels.posteriors import Outputs
from ..kernels.stopping import Stopping
from ..rows import Rows, require_finite
from .constraints import new_workspace
from .kernels.constraints import VARIABLE, Constraint
from .kernels.density import Gaussians
from .kernels.moments import Moments
from .kernels.small_em import EMState, Floor, SmallProblem, iterate, iterate_constrained
from .model import GaussianModel
from .passes.dense import new_scratch, row_cost
from .stats import GaussianStats
from .structures import Structure

# Few enough that Ctrl-C need not wait.
MOST_STEPS_A_CALL = 100
# In nanoseconds.
_LONGEST_LONE_STEP = 3e6
_longest_step = ContextVar("longest_step", default=2 * SHORTEST_RANGE)
_FREE = Constraint(equal_volumes=False, equal_shapes=False, orientation=VARIABLE)


@contextlib.contextmanager
def on_one_thread_each(is_so: bool) -> Iterator[None]:
    """Say that the threads are busy with other fits, so that longer iterations may run in the kernel too."""
    token = _longest_step.set(_LONGEST_LONE_STEP if is_so else _longest_step.get())
    try:
        yield
    finally:
        _longest_step.reset(token)


def suits_one_thread(rows: Rows, k: int, structure: Structure) -> bool:
    return _step_cost(rows, k, structure) < _LONGEST_LONE_STEP


def is_small(rows: Rows, k: int, structure: Structure) -> bool:
    """Whether an iteration is too short to share among threads, and one that the kernel can make."""
    short = _step_cost(rows, k, structure) < _longest_step.get()
    return short and rows.patterns is None and structure.pooling is not None


def _step_cost(rows: Rows, k: int, structure: Structure) -> float:
    n, d = rows.X.shape
    m_step_cost = 0 if structure.diagonal else 0.3 * k * d**3
    return n * row_cost(k, d, structure.diagonal) + m_step_cost


class SmallEM:
    """The kernel's buffers, which all climbs on these rows share. It works in float64."""

    def __init__(self, rows: Rows, k: int, structure: Structure, floor: Floor) -> None:
        assert structure.pooling is not None
        X, d, diagonal = rows.X.astype(np.float64, copy=False), rows.X.shape[1], structure.diagonal
        weights = None if rows.weights is None else rows.weights * rows.scale
        padded, height = round_up(d, MAX_LANES), 1 if diagonal else d
        self._rows, self._structure = rows, structure
        gaussians = Gaussians(np.empty((k, d)), np.empty((k, height, d)), np.empty(k), diagonal)
        moments = Moments(
            pivots=np.empty((k, d)),
            counts=np.empty(k),
            first=aligned_zeros((k, padded)),
            second=aligned_zeros((k, 1 if diagonal else padded, padded)),
            diagonal=diagonal,
        )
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
        self._scratch = new_scratch(X, k, diagonal)

    def climb(self, so_far: Climb, stopping: Stopping, max_iter: int, reporter: Reporter) -> Climb:
        """The same steps as `Family.climb` makes, which goes on from wherever these stop."""
        stats, state = so_far.top.expectations[0], self._state
        self._moments.counts[:], state.means[:] = stats.counts, stats.means
        state.scatter.reshape(stats.scatter.shape)[:] = stats.scatter
        if previous := so_far.top.params:
            state.covariances.reshape(stats.scatter.shape)[:] = previous._expanded
        history, converged = so_far.history, so_far.converged
        outputs = Outputs(labels=self._labels)
        while len(history) <= max_iter and not converged and not reporter.stopped:
            steps = 1 if reporter.listening else min(MOST_STEPS_A_CALL, max_iter + 1 - len(history))
            room = np.array(history + [0.0] * steps)
            filled, converged = (iterate_constrained if self._structure.constraint else iterate)(
                self._problem,
                stopping,
                self._gaussians,
                self._moments,
                state,
                outputs,
                self._scratch,
                room,
                len(history),
                previous is not None or history is not so_far.history,
            )
            if filled == len(history):  # A component is empty.
                break
            history = room[:filled].tolist()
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
