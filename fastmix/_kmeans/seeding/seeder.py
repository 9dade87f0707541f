"""The steps of greedy k-means++ on dense rows: draw some candidates, weigh them, and keep the best."""

import numpy as np

from ..._geometry.layout import as_tiles, tiles_of
from ..._geometry.screen.plan import byte_coder_for
from ..._kernels.language import MAX_WIDE
from ..._plans.paths import Shortcut
from ..._plans.rates import cost_of_squares
from ..._runtime.buffers import Array, aligned_zeros
from ..._runtime.compact import CompactRows, DenseRows, ranges_of
from ..._runtime.machine import fits_in_memory
from ..._runtime.pool import run_each, sum_each
from .kernels.seeding import Seeding, draw_rows, keep_best, try_by_codes, try_candidates

# About one pair in j must be measured for the j-th centre, so codes pay only for many centres.
_FEWEST_CODED_CENTERS, _FEWEST_CODED_FEATURES = 64, 96
_CODED_SPEEDUP = 3
# Codes are given up once they leave this share of the pairs to be measured, unless there are few centres yet.
_MOST_MEASURED_SHARE, _FEWEST_CENTERS_TO_TELL = 0.4, 16


class Seeder:
    """Knows each row's squared distance to the nearest of the `chosen` rows. `shares` are the weights."""

    def __init__(self, X: DenseRows, shares: Array | None, k: int, trials: int, first: int) -> None:
        (n, d), n_tiles = X.shape, -(-len(X) // MAX_WIDE)
        closest, weights = aligned_zeros((2, n_tiles, MAX_WIDE), X.dtype)
        closest.reshape(-1)[:n], weights.reshape(-1)[:n] = np.inf, 1 if shares is None else shares
        pays = (
            k >= _FEWEST_CODED_CENTERS and d >= _FEWEST_CODED_FEATURES and fits_in_memory(X.size * X.itemsize)
        )
        self._coder = Shortcut.CODED_SEEDS.tried(pays, lambda: byte_coder_for(X))
        self._X, self._tiles = X, None if self._coder or isinstance(X, CompactRows) else as_tiles(X)
        # Without tiles at hand, the best candidate's distances are kept, and not measured again.
        nearer = aligned_zeros((n_tiles, trials if self._tiles is None else 0, MAX_WIDE), X.dtype)
        self._state = Seeding(weights, closest, nearer, np.empty((n_tiles, trials)), np.empty(n_tiles))
        row_cost = cost_of_squares((trials + 1) * (d + 2), X.itemsize) / (
            _CODED_SPEEDUP if self._coder else 1
        )
        self._ranges = [tiles_of(rows) for rows in ranges_of(X, row_cost)]
        if self._coder:
            self._codes = self._coder(X)
            self._code_tiles = self._coder.tiles(self._codes, np.arange(n))
        self.chosen, self.potential = list[int](), np.inf
        self._picks = np.full(1 + trials, first)  # The newest centre, and then the candidates.
        self._keep_best_of(self._picks[:2])

    def add_center(self, uniforms: Array) -> None:
        """From one candidate for each of the random numbers."""
        assert len(uniforms) == len(self._picks) - 1
        draw_rows(self._tiles, self._state, self._newest, uniforms, self._picks[1:])
        self._keep_best_of(self._picks)

    def _keep_best_of(self, picks: Array) -> None:
        rows, state = self._X[picks], self._state
        self._ranges.reverse()  # The last pass left its end in cache.
        if self._coder:
            self._try_by_codes(picks[1:])
        else:
            run_each(lambda t: try_candidates(self._tiles_in(t), t.start, rows, state), self._ranges)
        best, self.potential = keep_best(state, len(picks) - 1)
        self._newest, picks[0] = rows[1 + best], picks[1 + best]
        self.chosen.append(int(picks[0]))

    def _try_by_codes(self, candidates: Array) -> None:
        X, tiles, codes, state = self._X, self._code_tiles, self._codes, self._state
        assert isinstance(X, np.ndarray)
        measured = sum_each(
            lambda t: try_by_codes(X, tiles, t.start, t.stop, codes, candidates, state), self._ranges
        )
        is_telling = len(self.chosen) >= _FEWEST_CENTERS_TO_TELL and not Shortcut.CODED_SEEDS.is_forced
        if is_telling and measured > _MOST_MEASURED_SHARE * len(X) * len(candidates):
            self._coder, self._tiles = None, as_tiles(X)

    def _tiles_in(self, t: slice) -> Array:
        if self._tiles is None:
            return as_tiles(self._X[t.start * MAX_WIDE : t.stop * MAX_WIDE])
        return self._tiles[t]
