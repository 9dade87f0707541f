"""Speed EM up by extrapolating: along two of its steps, or with momentum.

R. Varadhan and C. Roland, "Simple and globally convergent methods for accelerating the convergence
of any EM algorithm", Scandinavian Journal of Statistics, 2008.
B. O'Donoghue and E. Candès, "Adaptive restart for accelerated gradient schemes", 2015.
"""

import math
from collections.abc import Iterator
from typing import Any, Protocol

from .._runtime.buffers import Array
from .driver import Point, Steps
from .kernels.momentum import AFTER_A_FALL, FIRST_RUN


class Extrapolable(Steps, Protocol):
    def coordinates(self, params: Any) -> list[Array]:
        """The parameters as arrays that may be combined linearly."""

    def units(self, params: Any) -> list[Array | float]:
        """A typical size for each coordinate, so that step lengths do not depend on the data's units."""

    def from_coordinates(self, coordinates: list[Array], like: Any) -> Any | None:
        """None if they are not valid parameters."""


def squarem_points(steps: Extrapolable, point: Point) -> Iterator[Point]:
    """As `em_points`. A leap that would lower the objective is dropped for a plain step."""
    longest = 2.0
    while True:
        first = steps.expect(steps.maximize(point))
        yield first
        second = steps.maximize(first)
        origin, one, two = map(steps.coordinates, (point.params, first.params, second))
        slopes = [b - a for a, b in zip(origin, one, strict=True)]
        bends = [c - b - slope for b, c, slope in zip(one, two, slopes, strict=True)]
        units = steps.units(second)
        length = min(_norm(slopes, units) / (_norm(bends, units) or math.inf), longest)
        leap = None
        while leap is None and length > 1.1:
            leap = steps.from_coordinates(
                [a + 2 * length * r + length**2 * v for a, r, v in zip(origin, slopes, bends, strict=True)],
                second,
            )
            length = length if leap else (length + 1) / 2
        landing = steps.expect(leap) if leap else None
        accepted = landing is not None and landing.objective >= first.objective
        if landing:
            longest = max(longest, 2 * length) if accepted else max(2.0, length / 2)
        point = steps.expect(steps.maximize(landing) if landing and accepted else second)
        yield point


def momentum_points(steps: Extrapolable, point: Point) -> Iterator[Point]:
    """As `em_points`, but each M-step is carried on in its direction from the last.

    It takes about a quarter fewer passes than SQUAREM, and serves the climbs that only find a start.
    """
    run, earlier = 0.0, None
    while True:
        plain = steps.maximize(point)
        latest, share, leap = steps.coordinates(plain), run / (run + FIRST_RUN), None
        while earlier and leap is None and share > 0.1:
            ahead = [now + share * (now - before) for now, before in zip(latest, earlier, strict=True)]
            leap, share = steps.from_coordinates(ahead, plain), share / 2
        landing = steps.expect(leap or plain)
        if leap and not landing.objective >= point.objective:
            landing, run = steps.expect(plain), run * AFTER_A_FALL
        point, earlier, run = landing, latest, run + 1
        yield point


def _norm(arrays: list[Array], units: list[Array | float]) -> float:
    return math.sqrt(sum(((array / unit) ** 2).sum() for array, unit in zip(arrays, units, strict=True)))
