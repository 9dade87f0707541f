"""Many small climbs in one kernel, for resampling, where the Python around each would take far longer."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._plans.paths import Method
from ..._runtime.buffers import Array
from ..._runtime.pool import LONGEST_RANGE
from ..family import Family
from ..kernels.stopping import Stopping
from .em import GaussianEM
from .kernels.moments import MeanMoments
from .kernels.small_em import Ascent, SmallProblem, iterate_each
from .model import GaussianModel
from .small import FREE, new_model
from .stats import GaussianStats
from .structures import Factors

# A climb that has not settled by then is left to the caller. A usual one takes far fewer.
_MOST_UPDATES, _USUAL_UPDATES = 400, 40
_LARGEST_BATCH = 128
# In nanoseconds, for each component's M-step.
_STEP_COST = 200


class Batch(NamedTuple):
    """Where m climbs ended. Each has its k components in turn in the one `model`, whose covariances are
    "full" or "diag", and in the `stats`. One that `is_sure` has settled, and plainly has not collapsed; the
    others are to be finished one by one. `labels` is (m, n), and `tops` has the log-likelihoods."""

    model: GaussianModel
    stats: GaussianStats
    labels: Array
    tops: Array
    is_sure: Array


def batch_size(em: Family[Any]) -> int:
    """How many climbs like those of this family go into one batch; 0 if none may."""
    if not isinstance(em, GaussianEM) or em.structure.constraint or not em.climbs_in_kernel:
        return 0
    cost = _USUAL_UPDATES * (em.source.tally.n_rows * em.row_cost(em.k) + _STEP_COST * em.k)
    return min(math.ceil(LONGEST_RANGE / 4 / cost), _LARGEST_BATCH) * Method.BATCHED_REFITS.is_taken(True)


def climb_batch(
    em: GaussianEM, tables: Array, weights: Array | None, starts: GaussianStats, least_gain: float
) -> Batch:
    """From `starts`, which has the k components of each climb in turn.

    The climbs are shared out evenly among the `tables` (t, n, d), and each has a row of any `weights`.
    """
    structure, (count, d), n = em.structure, starts.means.shape, tables.shape[1]
    m, height = count // em.k, 1 if structure.diagonal else d
    assert structure.pooling and count == m * em.k and m % len(tables) == 0 and tables.shape[2] == d
    assert weights is None or weights.shape == (m, n)
    model = new_model(np.zeros((count, height, d)), structure.diagonal)
    sums = MeanMoments(
        starts.counts.copy(), starts.means.copy(), starts.scatter.reshape(count, height, d).copy()
    )
    labels, tops = np.zeros((m, n), np.int32), np.full(m, np.nan)
    ascent = Ascent(np.full(_MOST_UPDATES, -np.inf), 1, False, Stopping(least_gain, True, 2), momentum=True)
    problem = SmallProblem(tables[0], None, structure.pooling, em.floor, FREE, None)
    iterate_each(tables, weights, problem, ascent, model, sums, labels, tops)
    covariances = model.covariances[:: em.k].repeat(em.k, axis=0) if structure.shared else model.covariances
    shape, layout = starts.scatter.shape, "diag" if structure.diagonal else "full"
    found = GaussianModel._unchecked(model.weights, model.gaussians.means, covariances.reshape(shape), layout)
    stats = GaussianStats._unchecked(
        sums.counts, sums.means, sums.scatter.reshape(shape), structure.name, math.nan
    )
    factors, tally = Factors(model.gaussians.whitenings, model.log_determinants), em.source.tally
    sizes = sums.counts.reshape(m, -1).min(axis=1) * tally.rows_per_weight
    is_sure = np.isfinite(tops) & em.spec.test.has_rows_to_spare(sizes)

    def passes(climbs: Array) -> bool:
        rows = (em.k * climbs[:, None] + np.arange(em.k)).ravel()
        some = GaussianModel._unchecked(
            found.weights[rows], found.means[rows], found.covariances[rows], layout
        )
        return em.spec.test.plainly_passes(
            some._with_factors(Factors(*(part[rows] for part in factors))), math.inf
        )

    if len(climbs := np.flatnonzero(is_sure)) and not passes(climbs):
        is_sure[climbs] = [passes(climb) for climb in climbs[:, None]]
    return Batch(found, stats, labels, tops, is_sure)
