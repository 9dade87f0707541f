"""What the families of counts and categories share: leaps and repairs."""

import abc
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._runtime.buffers import Array
from ..family import Family, M
from ..model import SummedStats

S = TypeVar("S", bound=SummedStats)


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


def with_halves(stats: S, empties: list[int], telling: Array) -> S:
    """Give each empty component half of a heavy one, parted by one of its `telling` sums (k, width)."""
    halved, telling = replace(stats), telling.copy()  # With arrays of their own.
    counts, outcomes, *others = (getattr(halved, name) for name in stats._by_component)
    for c in empties:
        donor = int((counts * np.where(telling.any(axis=1), 1, 1e-9)).argmax())
        for sums in (counts, outcomes, *others):
            sums[[c, donor]] = sums[donor] / 2
        if telling[donor].any():
            j = (outcomes[donor] * telling[donor]).argmax()
            outcomes[[c, donor], j] *= [1.25, 0.75]
        telling[c] = telling[donor]
    return halved
