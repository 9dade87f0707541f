"""Greedy seeding of a large problem, at the cost of about one pass.

Centres are drawn as in k-means++, but from a sample, and from a pool of candidates at a time. The sample
is drawn by the rows' squared distances, and drawn afresh whenever its error has halved. So a small far
cluster is in it by the time that its share of the error has earned it a centre.

O. Bachem, M. Lucic and A. Krause, "Scalable k-means clustering via lightweight coresets", KDD 2018.
"""

import numpy as np

from ..._geometry.layout import as_tiles, rough_center, tiles_of
from ..._geometry.sketch import Basis, sketched
from ..._kernels.language import MAX_WIDE
from ..._plans.paths import Method
from ..._plans.rates import cost_of_products
from ..._runtime.buffers import Array, aligned_zeros
from ..._runtime.machine import require_memory
from ..._runtime.options import Random
from ..._runtime.pool import row_ranges, run_each
from ..nearest.plan import basis_for, track
from ..points import weighted
from .draws import draw_evenly
from .kernels.pool_seeding import Pool, find_savings, pick_best

_ROWS_A_CENTER, _FEWEST_SAMPLED = 16, 8192
_CANDIDATES_A_CENTER, _FEWEST_CANDIDATES = 6, 12
# A pool gives at most this many centres, and this share of those that there are already.
_MOST_PICKS, _MOST_GROWTH = 24, 0.25
# A sample's error starts at 1. Below this, too few of its rows may be where the error now is.
_STALE_ERROR = 0.5
# In products of one feature: k-means++ itself is quick enough for less.
_FEWEST_CENTERS, _LEAST_WORK = 16, 2e8


def seeds_by_pools(X: Array, k: int) -> bool:
    """By the size alone, since the seeds differ from those of k-means++."""
    n, d = X.shape
    return Method.POOLED_SEEDS.is_taken(k >= _FEWEST_CENTERS and n * k * (d + 2) >= _LEAST_WORK)


def _sample_size(k: int) -> int:
    return max(_ROWS_A_CENTER * k, _FEWEST_SAMPLED)


def pooled_seeds(X: Array, weights: Array | None, k: int, first: int, rng: Random) -> Array:
    """The indices of k distinct rows from the `first` on, or of as many as there are."""
    (n, d), size = X.shape, _sample_size(k)
    sample_bytes = min(n, size) * (2 * d + _CANDIDATES_A_CENTER * _MOST_PICKS) * X.itemsize
    require_memory(48 * n + sample_bytes, f"Seeding {k:,} centers among {n:,} rows", "pass init='random'")
    like_centers = X[draw_evenly(weights, n, k, rng)[0]]
    basis = basis_for(X, like_centers, _CANDIDATES_A_CENTER * min(size, len(X))) or Basis(rough_center(X))
    chosen, newest, closest = [first], [first], np.full(len(X), np.inf, X.dtype)
    while len(chosen) < k:
        np.minimum(closest, track(X, X[newest]).errors(None)[0], out=closest)
        errors = weighted(closest, weights)
        if not errors.any():
            break
        rows, times = draw_evenly(errors, len(X), size, rng)
        sample = _Sample(X.take(rows, axis=0), times / size, closest[rows], basis)
        newest = rows[sample.seeds(len(chosen), k, rng)].tolist()
        chosen += newest
    return np.array(chosen, np.int64)


class _Sample:
    """Rows that stand for these `shares` of the error, of which they have squared distances `closest`."""

    def __init__(self, X: Array, shares: Array, closest: Array, basis: Basis) -> None:
        sketches = sketched(X, basis)
        self._X, self._sketches, self._tiles = X, sketches, as_tiles(sketches.rows)
        self._tiles -= sketches.origin[:, None]
        self._norms, self._closest, self._weights = aligned_zeros((3, len(self._tiles) * MAX_WIDE), X.dtype)
        self._norms[: len(X)], self._closest[: len(X)] = sketches.norms, closest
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
        X, tiles, closest = self._X, self._tiles, self._closest
        slopes = -2 * (self._sketches.rows[candidates] - self._sketches.origin)
        pool = Pool(X[candidates], slopes, self._norms[candidates])
        nearer = np.empty((len(candidates), len(closest)), X.dtype)
        row_nanoseconds = cost_of_products(len(candidates) * (tiles.shape[1] + 16), X.itemsize)
        run_each(
            lambda t: find_savings(X, tiles, self._norms, closest, t.start, t.stop, pool, nearer),
            [tiles_of(rows) for rows in row_ranges(len(X), row_nanoseconds)],
        )
        picks = np.empty(count, np.int64)
        return candidates[
            picks[: pick_best(nearer, self._weights, closest, enough, np.empty(len(nearer)), picks)]
        ]
