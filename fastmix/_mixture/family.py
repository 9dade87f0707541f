"""A family's EM on one source of rows: its two steps, and the climb that they make."""

import abc
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import as_choice, as_count, as_flag, as_number
from .._runtime.progress import Reporter
from .acceleration import momentum_points, squarem_points
from .driver import Climb, Point, climb, em_points, has_fallen
from .kernels.stopping import Stopping, has_settled
from .model import Model, Stats
from .repairs import Collapse, Verdict
from .source import Source

M = TypeVar("M", bound=Model)


class Schedule(NamedTuple):
    """How far to climb. `tol` is for each unit of weight, and `looks_ahead` is as in `Stopping`.

    If `accelerate` is None, SQUAREM takes over after the family's `patience`. A `guarded` climb makes a
    more cautious update wherever a floor would have it fall, once it has made its `free_steps`. A climb
    that only finds a start may have `momentum` instead of either; and if it `is_rough`, its E-steps may
    leave out small responsibilities.
    """

    max_iter: int
    tol: float
    looks_ahead: bool
    accelerate: bool | None = False
    guarded: bool = False
    free_steps: int = 0
    momentum: bool = False
    is_rough: bool = False


class Rough(NamedTuple):
    """A `family` on the rows that stand in for a fit's own, and the nanoseconds of its pass."""

    family: "Family[Any]"
    pass_cost: float


def as_schedule(max_iter: Any, tol: Any, accelerate: Any, default_tol: float) -> Schedule:
    max_iter = as_count(max_iter, "max_iter", 0)
    accelerate = None if accelerate is None else as_flag(accelerate, "accelerate")
    if tol is None:
        return Schedule(max_iter, default_tol, True, accelerate, guarded=True)
    return Schedule(max_iter, as_number(tol, "tol"), False, bool(accelerate), guarded=True)


def as_fixed(fixed: Any, parameter_names: tuple[str, ...]) -> frozenset[str]:
    names = fixed if isinstance(fixed, Iterable) and not isinstance(fixed, str) else [fixed]
    return frozenset(as_choice(name, "fixed", parameter_names) for name in names)


@functools.singledispatch
def maximize_alone(stats: Stats, added: float) -> tuple[Model, list[int]]:
    """The M-step outside any fit, and the components that had emptied. `added` goes on any variances.

    Each family registers its own, since its models know of its statistics, and not the other way round.
    """
    raise TypeError(f"m_step does not know the family of a {type(stats).__name__}")


class Family(abc.ABC, Generic[M]):
    """The expectations of its points are the statistics and the labels."""

    parameter_names: tuple[str, ...]

    def __init__(self, source: Source, fixed: Collection[str] = (), prior: Any = None) -> None:
        self.source, self.fixed, self.prior = source, fixed, prior
        self.passes, self.emptied, self._just_repaired = 0, set[int](), False

    @property
    @abc.abstractmethod
    def default_tol(self) -> float: ...

    @abc.abstractmethod
    def update(self, stats: Any, previous: M) -> tuple[M, list[int]]:
        """The M-step, and the components that had emptied."""

    @abc.abstractmethod
    def coordinates(self, model: M) -> list[Array]: ...

    @abc.abstractmethod
    def from_coordinates(self, coordinates: list[Array], like: M) -> M | None: ...

    def on(self, source: Source, k: int) -> "Family[M]":
        """The same kind of fit, with k components and nothing fixed, of other rows."""
        return type(self)(source, (), self.prior)

    def n_parameters(self, model: M, given: Collection[str]) -> int:
        """Those that the fit has estimated."""
        return model._n_parameters(given)

    def units(self, model: M) -> list[Array | float]:
        return [1.0] * len(self.parameter_names)

    def leap_weights(self, weights: Array, like: M) -> Array:
        return like.weights if "weights" in self.fixed else weights / weights.sum()

    @property
    def stand_in(self) -> Source:
        """Rows that are quicker to read, and will do for finding a start."""
        return self.source

    @property
    def has_cells(self) -> bool:
        """Whether the stand-in is coarser than the rows."""
        return self.stand_in.tally.n_rows < self.source.tally.n_rows

    def rough(self) -> Rough | None:
        """None unless it pays to approach the top before the exact climb."""
        return None

    def is_plainly_sound(self, point: Point) -> bool:
        """A quick proof that nothing has collapsed, or lies on a floor. False tells nothing."""
        return False

    def collapses(self, point: Point) -> list[Collapse]:
        return []

    def widened(self, model: M, collapses: list[Collapse]) -> M:
        """With its stray components as wide as ordinary ones."""
        return model

    def cautious_update(self, point: Point) -> M | None:
        """An M-step that leaves alone whatever is on a floor; None if nothing is."""
        return None

    def verdict(self, point: Point) -> Verdict:
        collapses = self.collapses(point)
        if not any(each.is_stray for each in collapses):
            return Verdict(collapses)
        fair, _ = self.source.expect(self.widened(point.params, collapses))
        return Verdict(collapses, max(point.expectations[0].log_likelihood - fair.log_likelihood, 0.0))

    def begin(self, start: M) -> Climb:
        self.passes, self.emptied = 0, set()
        return Climb.starting_at(self.expect(start))

    def begin_with(self, stats: Stats) -> Climb:
        """A climb whose first update is the M-step of these statistics."""
        self.emptied = set()
        return Climb.starting_at(Point(None, (stats, None), -math.inf))

    def statistics(self, model: M) -> tuple[Any, Array]:
        """As much of the source's E-step as the M-step needs, and the labels."""
        return self.source.expect(model)

    def expect(self, model: M) -> Point:
        self.passes += 1
        stats, labels = self.statistics(model)
        return Point(model, (stats, labels), stats.log_likelihood + self.log_prior(model))

    def log_prior(self, model: M) -> float:
        """What the objective adds to the log-likelihood."""
        return self.prior._log_density(model) if self.prior else 0.0

    def maximize(self, point: Point) -> M:
        model, emptied = self.update(point.expectations[0], point.params)
        self._just_repaired = not self.emptied.issuperset(emptied)
        self.emptied.update(emptied)
        return model

    def climb(self, so_far: Climb, schedule: Schedule, reporter: Reporter) -> Climb:
        stopping = Stopping(schedule.tol * self.source.tally.mass, schedule.looks_ahead)
        if schedule.momentum:
            stopping = stopping._replace(cycle=2)
            so_far = self.climb_in_kernel(so_far, stopping, schedule, reporter)
            updates = momentum_points(self, so_far.top)
            return climb(so_far, updates, self._settled_by(stopping), schedule.max_iter, reporter)
        plain_steps = {True: 0, False: schedule.max_iter, None: self.patience}[schedule.accelerate]
        # A climb that begins with statistics has no model to leap from.
        plain_steps = min(max(plain_steps, so_far.top.params is None), schedule.max_iter)
        so_far = self.climb_in_kernel(so_far, stopping, schedule._replace(max_iter=plain_steps), reporter)
        stages = (
            (em_points, stopping, plain_steps),
            (squarem_points, stopping._replace(cycle=2), schedule.max_iter),
        )
        for method, rule, steps in () if so_far.converged else stages:
            updates = (
                self._guarded(method, so_far, schedule) if schedule.guarded else method(self, so_far.top)
            )
            so_far = climb(so_far, updates, self._settled_by(rule), steps, reporter)
        return so_far

    def _guarded(
        self, method: Callable[[Any, Point], Iterator[Point]], so_far: Climb, schedule: Schedule
    ) -> Iterator[Point]:
        """The method's updates. One that refills an empty component may still fall."""
        point, updates = so_far.top, method(self, so_far.top)
        for step in itertools.count(len(so_far.history)):
            proposed = next(updates)
            is_free = step <= schedule.free_steps or self._just_repaired
            falls = not is_free and has_fallen(point.objective, proposed.objective)
            falls = falls and not (self.is_plainly_sound(point) and self.is_plainly_sound(proposed))
            if falls and (safe := self._without_falling(point)):
                proposed, updates = safe, method(self, safe)
            point = proposed
            yield point

    def _without_falling(self, point: Point) -> Point | None:
        """None if neither a floor nor the rounding of a collapsed component can be to blame."""
        if cautious := self.cautious_update(point):
            return max(self.expect(cautious), point, key=lambda each: each.objective)
        return point if self.collapses(point) else None

    def _settled_by(self, stopping: Stopping) -> Callable[[Point, Climb], bool]:
        return lambda _, latest: has_settled(np.array(latest.history), stopping) and not self._just_repaired

    @property
    def patience(self) -> int:
        """The plain steps after which a fit that may choose turns to SQUAREM."""
        return 1

    @property
    def climbs_in_kernel(self) -> bool:
        return False

    def climb_in_kernel(
        self, so_far: Climb, stopping: Stopping, schedule: Schedule, reporter: Reporter
    ) -> Climb:
        """As many steps, plain or with momentum, as the family can make without returning to Python."""
        return so_far
