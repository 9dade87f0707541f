"""The EM loop, for every family and for the caller's own model.

A. Dempster, N. Laird and D. Rubin, "Maximum likelihood from incomplete data via the EM algorithm",
Journal of the Royal Statistical Society B, 1977.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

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
    """The last point, and the objective at the start and after each update."""

    top: Point
    history: list[float]
    converged: bool

    @classmethod
    def starting_at(cls, point: Point) -> "Climb":
        return cls(point, [point.objective], False)


def has_fallen(before: Any, after: Any, rounding: float = 1e-12) -> Any:
    """Whether an objective is lower by more than rounding; for numbers, or arrays of them."""
    return after < before - rounding * (abs(before) + 1)


def em_points(steps: Steps, point: Point) -> Iterator[Point]:
    """The updates that follow a point."""
    while True:
        point = steps.expect(steps.maximize(point))
        yield point


def climb(
    so_far: Climb,
    updates: Iterator[Point],
    settled: Callable[[Point, Climb], bool],
    max_iter: int,
    reporter: Reporter,
) -> Climb:
    """Go on until `max_iter` updates in all. `settled` is given the point before each, and the climb."""
    point, history, converged = so_far.top, list(so_far.history), so_far.converged
    while len(history) <= max_iter and not converged and not reporter.stopped:
        previous, point = point, next(updates)
        history.append(point.objective)
        converged = settled(previous, Climb(point, history, False))
        reporter.step(len(history) - 1, point.objective)
    return Climb(point, history, converged)
