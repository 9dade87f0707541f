"""Greedy seeding of a large problem, at the cost of about one pass.

Centres are drawn as in k-means++, but from a sample, and from a pool of candidates at a time. The sample
is drawn by the rows' squared distances, and drawn afresh whenever its error has halved. So a small far
cluster is in it by the time that its share of the error has earned it a centre.

O. Bachem, M. Lucic and A. Krause, "Scalable k-means clustering via lightweight coresets", KDD 2018.
"""

import numpy as np

from ..._geometry.kernels.scan import CHUNK
from ..._geometry.screen.coder import Coder
from ..._geometry.screen.kernels.codes import CodeTiles
from ..._geometry.screen.plan import Demand, coder_for
from ..._geometry.screen.sifting import new_asking, survivors
from ..._kernels.language import MAX_WIDE
from ..._plans.paths import Method
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.compact import DenseRows, ranges_of, rows_among, sample_of
from ..._runtime.machine import require_memory
from ..._runtime.options import Random
from ..._runtime.pool import run_each
from ..nearest.plan import track
from ..points import weighted
from .draws import draw_evenly
from .kernels.pool_seeding import measure_savings, pick_best

_ROWS_A_CENTER, _FEWEST_SAMPLED = 16, 8192
_CANDIDATES_A_CENTER, _FEWEST_CANDIDATES = 6, 12
# A pool gives at most this many centres, and this share of those that there are already.
_MOST_PICKS, _MOST_GROWTH = 24, 0.25
# A sample's error starts at 1. Below this, too few of its rows may be where the error now is.
_STALE_ERROR = 0.5
_SAMPLES_EXPECTED = 3
# In nanoseconds for each pair of a row and a candidate, beside the screen.
_PICKING_COST = 0.25
# In products of one feature: k-means++ itself is quick enough for less.
_FEWEST_CENTERS, _LEAST_WORK = 16, 2e8


def seeds_by_pools(X: DenseRows, k: int) -> bool:
    """By the size alone, since the seeds differ from those of k-means++."""
    n, d = X.shape
    return Method.POOLED_SEEDS.is_taken(k >= _FEWEST_CENTERS and n * k * (d + 2) >= _LEAST_WORK)


def _sample_size(k: int) -> int:
    return max(_ROWS_A_CENTER * k, _FEWEST_SAMPLED)


def pooled_seeds(X: DenseRows, weights: Array | None, k: int, first: int, rng: Random) -> Array:
    """The indices of k distinct rows from the `first` on, or of as many as there are."""
    (n, d), size = X.shape, _sample_size(k)
    sample_bytes = min(n, size) * (2 * d + _CANDIDATES_A_CENTER * _MOST_PICKS) * X.itemsize
    require_memory(48 * n + sample_bytes, f"Seeding {k:,} centers among {n:,} rows", "pass init='random'")
    like_centers = X[draw_evenly(weights, n, k, rng)[0]]
    sampled = min(size, n)
    coder = coder_for(
        sample_of(X), like_centers, Demand(_CANDIDATES_A_CENTER * k * sampled, _SAMPLES_EXPECTED * sampled)
    )
    chosen, newest, closest = [first], [first], np.full(len(X), np.inf, X.dtype)
    while len(chosen) < k:
        np.minimum(closest, track(X, X[newest]).errors(None)[0], out=closest)
        errors = weighted(closest, weights)
        if not errors.any():
            break
        rows, times = draw_evenly(errors, len(X), size, rng)
        sample = _Sample(rows_among(X, rows), times / size, closest[rows], coder)
        newest = rows[sample.seeds(len(chosen), k, rng)].tolist()
        chosen += newest
    return np.array(chosen, np.int64)


class _Sample:
    """Rows that stand for these `shares` of the error, of which they have squared distances `closest`."""

    def __init__(self, X: DenseRows, shares: Array, closest: Array, coder: Coder) -> None:
        self._X, self._coder = X, coder
        blocks = ranges_of(X, _CANDIDATES_A_CENTER * _MOST_PICKS * (coder.pair_cost + _PICKING_COST))
        self._batches = run_each(
            lambda rows: (rows, coder.tiles(coder(X[rows]), np.arange(rows.stop - rows.start))), blocks
        )
        self._closest, self._weights = aligned_zeros((2, round_up(len(X), MAX_WIDE)), X.dtype)
        self._closest[: len(X)] = closest
        self._weights[: len(X)] = shares / np.maximum(closest, np.finfo(X.dtype).tiny)

    def seeds(self, known: int, k: int, rng: Random) -> list[int]:
        """At least one row, and more until the error has halved or there are k centres."""
        chosen: list[int] = []
        while True:
            errors = self._weights * self._closest.astype(np.float64)
            if chosen and (known == k or errors.sum() < _STALE_ERROR):
                return chosen
            count = min(k - known, _MOST_PICKS, max(1, int(_MOST_GROWTH * known)))
            size = max(_CANDIDATES_A_CENTER * count, _FEWEST_CANDIDATES)
            picks = self._best_of(
                draw_evenly(errors, len(errors), size, rng)[0], count, errors.sum() - _STALE_ERROR
            )
            chosen += picks.tolist()
            known += len(picks)

    def _best_of(self, candidates: Array, count: int, enough: float) -> Array:
        X, closest = self._X, self._closest
        rows = X[candidates]
        codes = self._coder(rows)
        # Each row's squared distance, were a candidate a centre too.
        nearer = np.empty((len(candidates), len(closest)), X.dtype)
        nearer[:, len(X) :] = 0

        def find_savings(batch: tuple[slice, CodeTiles]) -> None:
            part, tiles = batch
            own = X[part]
            nearer[:, part] = known = closest[part]
            asking = new_asking(np.arange(part.start, part.stop), np.sqrt(known, dtype=np.float64))
            for queue in survivors(tiles, codes, np.arange(0, len(rows), CHUNK), asking):
                measure_savings(own, part.start, rows, queue, nearer)

        run_each(find_savings, self._batches)
        picks = np.empty(count, np.int64)
        return candidates[
            picks[: pick_best(nearer, self._weights, closest, enough, np.empty(len(nearer)), picks)]
        ]
