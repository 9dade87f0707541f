"""The starts of the families of counts and categories, and what the search must know of them."""

import abc
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..family import M, Schedule
from ..model import SummedStats, fitted_weights, set_fields
from ..rows import Rows
from ..search.guide import Guide, Paces
from ..search.racing import RacedStarts
from ..search.trials import TrialSample
from ..search.views import View, Views
from ..source import Drawn
from .family import DiscreteFamily

# A sample has this many rows in all, and for each component.
_ROWS, _ROWS_EACH = 4000, 200
_PARTITIONS, _RANDOM_STARTS = (Views.raw, Views.standardized, Views.raw), 21
# A probability or rate of exactly 0 could never move, so this many vague rows join each row after a move.
_VAGUE_SHARE = 0.02


class DiscreteGuide(Guide):
    """Its statistics are sums over the rows. `vague_row` has those of one row that rules nothing out."""

    paces = Paces(
        glance=Schedule(max_iter=5, tol=1e-4, looks_ahead=False, accelerate=True),
        brief=Schedule(max_iter=20, tol=1e-5, looks_ahead=True, accelerate=True),
        long=Schedule(max_iter=200, tol=1e-7, looks_ahead=True, accelerate=True),
        same_optimum=1e-5,
    )
    fewest_rows = 1

    def __init__(self, family: DiscreteFamily[Any], k: int, vague_row: SummedStats, n_free: int) -> None:
        """A component has `n_free` parameters besides its weight."""
        super().__init__(family, k)
        self._vague_row, self.parameters_each, self._d = vague_row, 1 + n_free, vague_row._signless.size

    @abc.abstractmethod
    def tallied(self, X: Array, masses: Array) -> Any:
        """The statistics of rows that give these masses (n, k) to the components."""

    @abc.abstractmethod
    def peaks(self, stats: Any) -> Array:
        """Each component's highest log-likelihood, but for terms that add up over the rows."""

    @abc.abstractmethod
    def random_model(self, rows: Rows, rng: Random) -> Any: ...

    @property
    def sample_size(self) -> int:
        return max(_ROWS, _ROWS_EACH * self.k)

    def draw(self, size: float, rng: Random) -> Drawn:
        """Each distinct row once, with the weight of all its copies."""
        X, weights = super().draw(size, rng)
        keys = np.ascontiguousarray(X).view(f"V{8 * X.shape[1]}").ravel()
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return Drawn(X[firsts], np.bincount(places, weights))

    def row_cost(self, k: int) -> float:
        return k * (1 + 0.033 * self._d)

    def suitable(self, views: Iterable[View], has_rows_to_spare: bool) -> list[View]:
        return [view for view in views if view in _PARTITIONS]

    def partition_stats(self, rows: Rows, labels: Array, k: int) -> Any:
        return self.loosened(self.shared_stats(rows, np.eye(k)[labels], None))

    def shared_stats(self, rows: Rows, shares: Array, model: Any) -> Any:
        return self.tallied(rows.X, shares * rows.masses[:, None])

    def merge_gains(self, model: Any, stats: Any, first: Array, second: Array) -> Array:
        own = self.peaks(stats)
        return self.peaks(stats._of(first) + stats._of(second)) - own[first] - own[second]

    def rivals(self, model: Any, stats: Any, row: float, mass: float) -> Any:
        vague = self._vague_rows(np.full(len(stats.counts), _VAGUE_SHARE * row))
        rivals, _ = self.on(self.source, len(stats.counts)).update(stats + vague, None)
        set_fields(rivals, weights=stats.counts / mass)
        return rivals

    def loosened(self, stats: Any) -> Any:
        return stats + self._vague_rows(_VAGUE_SHARE * stats.counts)

    def _vague_rows(self, counts: Array) -> Any:
        return self._vague_row._rebuilt(lambda parts: np.multiply.outer(counts, parts[0][0]))


class DiscreteStarts(RacedStarts[M]):
    guide: DiscreteGuide

    def random_start(self, rng: Random) -> M:
        model: M = self.guide.random_model(self.rows, rng)
        return model

    def weights_of(self, counts: Array) -> Array:
        """A component that a partition left empty still gets a little."""
        return fitted_weights(np.where(counts > 0, counts, 1e-3 * counts.sum()))

    def entrants(self, sample: TrialSample) -> Iterator[Any]:
        yield from sample.partitions(_PARTITIONS)
        for _ in range(_RANDOM_STARTS):
            yield sample.family.expect(self.guide.random_model(sample.rows, sample.rng)).expectations[0]
