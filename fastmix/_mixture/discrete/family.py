"""What the families of counts and categories share: leaps, repairs and the search for a start."""

import abc
import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter, quietly
from ..._runtime.settings import job_of_size
from ..driver import Climb
from ..family import Family, M, Schedule
from ..model import SummedStats, fitted_weights
from ..source import Drawn, LocalSource, drawn_sample
from ..starts import Starts, Training

S = TypeVar("S", bound=SummedStats)

# The sample has this many rows in all, and for each component.
_ROWS, _ROWS_EACH = 4000, 200
_PARTITIONS, _RANDOM_STARTS = 3, 21
# After each round's steps in all, so many of the leaders go on.
_ROUNDS = ((12, 12), (30, 6), (90, 3), (300, 1))
# The race ends early if this many leaders have converged to within this of each other, for each row.
_AGREEING, _AGREEMENT = 4, 1e-6


class DiscreteFamily(Family[M]):
    """Its coordinates are the weights, and one array of probabilities or rates."""

    default_tol = 1e-7

    @abc.abstractmethod
    def landing(self, weights: Array, values: Array, like: M) -> M:
        """The model of a leap, given positive values."""

    def from_coordinates(self, coordinates: list[Array], like: M) -> M | None:
        weights, values = coordinates
        if not (weights >= 0).all():
            return None
        # Optima often lie on the boundary: leap most of the way there, since 0 is a trap.
        return self.landing(
            self.leap_weights(weights, like), np.maximum(values, self.coordinates(like)[1] / 100), like
        )


class DiscreteStarts(Starts[M]):
    def __init__(self, training: Training, family: DiscreteFamily[M]) -> None:
        super().__init__(training)
        self.family = family

    def random_starts(self) -> dict[str, Callable[[Random], M]]:
        return {"auto": self._raced_start} | super().random_starts()

    def weights_of(self, counts: Array) -> Array:
        """A component that a partition left empty still gets a little."""
        return fitted_weights(np.where(counts > 0, counts, 1e-3 * counts.sum()))

    def _raced_start(self, rng: Random) -> M:
        """These likelihoods have many optima, so many starts climb on a sample, and the laggards drop out."""
        drawn = _without_copies(drawn_sample(self.family.source, max(_ROWS, _ROWS_EACH * self.k), rng))
        if self.k == 1 or len(drawn.X) < self.k:
            return self.partition_start(rng, iterations=100)
        sampled = copy.copy(self)
        Starts.__init__(sampled, Training(drawn.X, self.k, drawn.weights, "marginalize", None))
        family = type(self.family)(LocalSource(sampled.rows), self.family.fixed, self.family.prior)
        with job_of_size(drawn.X.size), quietly():
            winner: M = _race(family, sampled._entrants(rng)).top.params
        return winner

    def _entrants(self, rng: Random) -> Iterator[M]:
        yield from (self.partition_start(rng, iterations=20) for _ in range(_PARTITIONS))
        yield from (self.random_start(rng) for _ in range(_RANDOM_STARTS))


def _race(family: DiscreteFamily[Any], starts: Iterator[Any]) -> Climb:
    climbs, silent = [family.begin(start) for start in starts], Reporter("EM", None)
    for steps, kept in _ROUNDS:
        schedule = Schedule(steps, family.default_tol, looks_ahead=True, accelerate=True)
        climbs = [family.climb(climb, schedule, silent) for climb in climbs]
        climbs = sorted(climbs, key=lambda climb: -climb.top.objective)[:kept]
        reach = climbs[0].top.objective - _AGREEMENT * family.source.tally.mass
        if sum(climb.converged and climb.top.objective >= reach for climb in climbs) >= _AGREEING:
            break
    return climbs[0]


def _without_copies(drawn: Drawn) -> Drawn:
    """Each distinct row once, with the weight of all its copies."""
    X = np.ascontiguousarray(drawn.X)
    _, firsts, places = np.unique(
        X.view(f"V{8 * X.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    return Drawn(X[firsts], np.bincount(places, drawn.weights))


def with_halves(stats: S, empties: list[int], telling: Array) -> S:
    """Give each empty component half of a heavy one, parted by one of its `telling` sums (k, width)."""
    halved, telling = replace(stats), telling.copy()  # With arrays of their own.
    counts, outcomes, *others = (getattr(halved, name) for name in stats._summed)
    for c in empties:
        donor = int((counts * np.where(telling.any(axis=1), 1, 1e-9)).argmax())
        for sums in (counts, outcomes, *others):
            sums[[c, donor]] = sums[donor] / 2
        if telling[donor].any():
            j = (outcomes[donor] * telling[donor]).argmax()
            outcomes[[c, donor], j] *= [1.25, 0.75]
        telling[c] = telling[donor]
    return halved
