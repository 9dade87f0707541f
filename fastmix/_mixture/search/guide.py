"""What a search must know of a family. The rest follows from statistics that merge."""

import abc
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..family import Family, Schedule
from ..rows import Rows
from ..source import Drawn, Source, drawn_sample
from .views import View


class Paces(NamedTuple):
    """Far enough to drop a hopeless start; to tell a good one from a bad one; to tell two good ones apart.

    Two optima whose log-likelihoods differ by less than `same_optimum`, for each row, are the same one.
    """

    glance: Schedule
    brief: Schedule
    long: Schedule
    same_optimum: float


class Guide(abc.ABC):
    """For a fit of k components by this `family`."""

    paces: ClassVar[Paces]
    # The rows that one component needs, and the parameters that it adds.
    fewest_rows: int
    parameters_each: int

    def __init__(self, family: Family[Any], k: int) -> None:
        self.family, self.source, self.k = family, family.source, k

    @property
    @abc.abstractmethod
    def sample_size(self) -> int:
        """Enough rows to tell good starts from bad ones."""

    @abc.abstractmethod
    def row_cost(self, k: int) -> float:
        """Roughly the nanoseconds that a row takes in a pass."""

    def on(self, source: Source, k: int) -> Family[Any]:
        return self.family.on(source, k)

    @abc.abstractmethod
    def points(self, rows: Rows) -> Array:
        """The rows as k-means should see them, with no gaps."""

    @abc.abstractmethod
    def suitable(self, views: Iterable[View], has_rows_to_spare: bool) -> list[View]: ...

    @abc.abstractmethod
    def partition_stats(self, rows: Rows, labels: Array, k: int) -> Any:
        """Statistics from which EM can go on freely."""

    @abc.abstractmethod
    def shared_stats(self, rows: Rows, shares: Array, model: Any) -> Any:
        """The statistics under these responsibilities. The model may fill in gaps."""

    @abc.abstractmethod
    def merge_gains(self, model: Any, stats: Any, first: Array, second: Array) -> Array:
        """What each pair's rows would gain in log density from one component, leaving weights aside."""

    @abc.abstractmethod
    def rivals(self, model: Any, stats: Any, row: float, mass: float) -> Any:
        """Components of these statistics, each with one ordinary `row` more, weighted by share of `mass`."""

    def draw(self, size: float, rng: Random) -> Drawn:
        return drawn_sample(self.source, size, rng)

    def rows_of(self, drawn: Drawn, k: int) -> Rows:
        """As trials of k components had best read them."""
        has_gaps = self.source.rows is not None and self.source.rows.patterns is not None
        weights = drawn.weights if np.count_nonzero(drawn.weights != 1) else None
        return Rows(drawn.X, weights, "marginalize" if has_gaps else "raise")

    def cells(self, rows: Rows, model: Any) -> Array:
        """To fit a part of the model to. Gaps may be filled, if that is quicker."""
        return rows.X

    def wild(self, rows: Rows) -> Array:
        """Which rows lie so far out that they would spoil every view."""
        return np.zeros(len(rows.X), bool)

    def strange_points(self, rows: Rows, model: Any) -> tuple[Array, Array]:
        """The rows as k-means should see them beside this model, and which are gross outliers from it."""
        return self.points(rows), self.wild(rows)

    def loosened(self, stats: Any) -> Any:
        """Without any certainty that would keep rows from changing their components after a move."""
        return stats

    def apart(self, model: Any, stats: Any) -> Array:
        """For each pair of components, whether they are clusters of their own beyond doubt."""
        return np.eye(len(model.weights), dtype=bool)

    def tightness(self, stats: Any) -> float | None:
        """A score of a partition that takes far fewer rows than the likelihood does, if there is one."""
        return None
