"""The EM loop, for every family and for the caller's own model.

A. Dempster, N. Laird and D. Rubin, "Maximum likelihood from incomplete data via the EM algorithm",
Journal of the Royal Statistical Society B, 1977.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._runtime.buffers import Array
from .._runtime.progress import Reporter


class Point(NamedTuple):
    """Parameters, what the E-step found for them, and the objective that EM raises."""

    params: Any
    expectations: Any
    objective: float


class Steps(Protocol):
    def expect(self, params: Any) -> Point: ...
    def maximize(self, point: Point) -> Any: ...


class Climb(NamedTuple):
    top: Point
    history: Array
    converged: bool


def em_points(steps: Steps, start: Any) -> Iterator[Point]:
    """The start, and then each update."""
    point = steps.expect(start)
    while True:
        yield point
        point = steps.expect(steps.maximize(point))


def climb(
    points: Iterator[Point], settled: Callable[[Point, Point], bool], max_iter: int, reporter: Reporter
) -> Climb:
    point, converged = next(points), False
    history = [point.objective]
    while len(history) <= max_iter and not converged and not reporter.stopped:
        previous, point = point, next(points)
        converged = settled(previous, point)
        history.append(point.objective)
        reporter.step(len(history) - 1, point.objective)
    return Climb(point, np.array(history), converged)
