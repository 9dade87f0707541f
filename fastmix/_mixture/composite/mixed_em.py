"""EM for a mixed table, and what the search must know of it. Each step is that of the families in turn."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np

from ..._kmeans.small.quick import quick_labels
from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter, quietly
from ..discrete.starts import DiscreteGuide
from ..driver import Point
from ..family import Family, maximize_alone
from ..repairs import Collapse
from ..rows import Rows
from ..search.guide import Guide, Paces
from ..search.racing import RacedStarts
from ..search.trials import TrialSample
from ..search.views import BY_COLUMN, View
from ..source import LocalSource, Source
from ..starts import Training
from .columns import Kinds, places_of, rows_by_kind
from .mixed import MixedModel, MixedStats, mixed_model, mixed_stats
from .wrapping import WrappingEM

# So many starts enter the race from k-means in columns of random scales, after so many of its steps.
_RANDOM_VIEWS, _KMEANS_STEPS = 10, 3


class MixedEM(WrappingEM[MixedModel]):
    """`parts` has a family for each kind of column, on those columns of the source's rows.

    The first has the weights. If there are numbers, it is theirs.
    """

    def __init__(self, source: Source, kinds: Kinds, parts: dict[str, Family[Any]]) -> None:
        self.kinds, self.parts, self._first = kinds, parts, next(iter(parts))
        super().__init__(source, parts[self._first])
        self._rows = cast(Rows, source.rows)
        self.parameter_names = tuple(
            dict.fromkeys(name for part in parts.values() for name in part.parameter_names)
        )

    def on(self, source: Source, k: int) -> "MixedEM":
        by_kind = rows_by_kind(cast(Rows, source.rows), self.kinds)
        return MixedEM(
            source,
            self.kinds,
            {kind: part.on(LocalSource(by_kind[kind]), k) for kind, part in self.parts.items()},
        )

    def inner_of(self, whole: Any) -> Any:
        return getattr(whole, self._first)

    def with_inner(self, model: MixedModel, components: Any) -> MixedModel:
        return mixed_model(model.weights, self.kinds, model._parts | {self._first: components})

    def collapses(self, point: Point) -> list[Collapse]:
        model, (stats, labels), objective = point
        labels = rows_by_kind(self._rows, self.kinds, weighted=False)[self._first].sort(labels)
        places = places_of(self.kinds, self._first)
        return [
            each._replace(columns=tuple(places[j] for j in each.columns))
            for each in super().collapses(Point(model, (stats, labels), objective))
        ]

    def update(self, stats: MixedStats, previous: MixedModel | None) -> tuple[MixedModel, list[int]]:
        return _joined(stats, lambda kind, own: self.parts[kind].update(own, getattr(previous, kind, None)))

    def coordinates(self, model: MixedModel) -> list[Array]:
        return [each for kind, part in self.parts.items() for each in part.coordinates(getattr(model, kind))]

    def units(self, model: MixedModel) -> list[Array | float]:
        return [each for kind, part in self.parts.items() for each in part.units(getattr(model, kind))]

    def from_coordinates(self, coordinates: list[Array], like: MixedModel) -> MixedModel | None:
        left = iter(coordinates)
        parts: dict[str, Any] = {
            kind: part.from_coordinates(
                list(itertools.islice(left, len(part.parameter_names))), getattr(like, kind)
            )
            for kind, part in self.parts.items()
        }
        return mixed_model(parts[self._first].weights, self.kinds, parts) if all(parts.values()) else None


@maximize_alone.register
def _maximize_alone(stats: MixedStats, added: float) -> tuple[MixedModel, list[int]]:
    return _joined(stats, lambda _, own: maximize_alone(own, added))


def _joined(
    stats: MixedStats, maximize: Callable[[str, Any], tuple[Any, list[int]]]
) -> tuple[MixedModel, list[int]]:
    updates = {kind: maximize(kind, own) for kind, own in stats._parts.items()}
    first, emptied = next(iter(updates.values()))
    return mixed_model(
        first.weights, stats.kinds, {kind: part for kind, (part, _) in updates.items()}
    ), emptied


class MixedGuide(Guide):
    paces = Paces(
        glance=DiscreteGuide.paces.glance,
        brief=DiscreteGuide.paces.brief._replace(tol=1e-4),
        long=DiscreteGuide.paces.long._replace(tol=1e-5),
        same_optimum=1e-4,
    )

    def __init__(self, em: MixedEM, k: int, parts: dict[str, Guide]) -> None:
        super().__init__(em, k)
        self.em, self._kinds, self._parts = em, em.kinds, parts
        self.fewest_rows = max(part.fewest_rows for part in parts.values())
        self.parameters_each = 1 + sum(part.parameters_each - 1 for part in parts.values())

    @property
    def sample_size(self) -> int:
        return max(part.sample_size for part in self._parts.values())

    def row_cost(self, k: int) -> float:
        return 2 * sum(part.row_cost(k) + k for part in self._parts.values())

    def points(self, rows: Rows) -> Array:
        """A number has a variance of 1, as far as two categories are apart."""
        blocks = []
        for kind, part, own in self._with_rows(rows):
            points = own.unsort(part.points(own)).astype(np.float64)
            if kind != "categorical":
                points -= points.mean(axis=0)
                points /= np.maximum(points.std(axis=0), 1e-300)
            blocks.append(points)
        return np.hstack(blocks)

    def suitable(self, views: Iterable[View], has_rows_to_spare: bool) -> list[View]:
        return [view for view in views if view in BY_COLUMN]

    def partition_stats(self, rows: Rows, labels: Array, k: int) -> MixedStats:
        parts = {
            kind: part.partition_stats(own, own.sort(labels), k) for kind, part, own in self._with_rows(rows)
        }
        return mixed_stats(self._kinds, parts)

    def shared_stats(self, rows: Rows, shares: Array, model: MixedModel) -> MixedStats:
        parts = {
            kind: part.shared_stats(own, own.sort(shares), getattr(model, kind))
            for kind, part, own in self._with_rows(rows)
        }
        return mixed_stats(self._kinds, parts)

    def merge_gains(self, model: MixedModel, stats: MixedStats, first: Array, second: Array) -> Array:
        gains = (
            part.merge_gains(getattr(model, kind), getattr(stats, kind), first, second)
            for kind, part in self._parts.items()
        )
        return functools.reduce(np.add, gains)

    def rivals(self, model: MixedModel, stats: MixedStats, row: float, mass: float) -> MixedModel:
        parts = {
            kind: part.rivals(getattr(model, kind), getattr(stats, kind), row, mass)
            for kind, part in self._parts.items()
        }
        return mixed_model(stats.counts / mass, self._kinds, parts)

    def loosened(self, stats: MixedStats) -> MixedStats:
        return mixed_stats(
            self._kinds, {kind: self._parts[kind].loosened(own) for kind, own in stats._parts.items()}
        )

    def wild(self, rows: Rows) -> Array:
        return functools.reduce(
            np.logical_or, (own.unsort(part.wild(own)) for _, part, own in self._with_rows(rows))
        )

    def _with_rows(self, rows: Rows) -> Iterator[tuple[str, Guide, Rows]]:
        return ((kind, self._parts[kind], own) for kind, own in rows_by_kind(rows, self._kinds).items())


class MixedStarts(RacedStarts[MixedModel]):
    """`parts` has the starts of each kind of column by itself."""

    model_type = MixedModel

    def __init__(self, training: Training, kinds: Kinds, parts: dict[str, Any]) -> None:
        training.require_tables(len(parts) + 1)
        self.em = MixedEM(training.source, kinds, {kind: part.guide.family for kind, part in parts.items()})
        super().__init__(
            training, MixedGuide(self.em, training.k, {kind: part.guide for kind, part in parts.items()})
        )
        self._kinds, self._parts, self._of_numbers = kinds, parts, list[Any]()

    def adopt(self, model: MixedModel) -> MixedModel:
        if model.kinds != self._kinds:
            raise ValueError(f"init has columns of the kinds {model.kinds}, but X has {self._kinds}")
        return self._of_each(lambda kind, part: part.adopt(getattr(model, kind)))

    def from_labels(self, labels: Array) -> MixedModel:
        return self.em.update(self.guide.partition_stats(self.rows, labels, self.k), None)[0]

    def random_start(self, rng: Random) -> MixedModel:
        return self._of_each(lambda _, part: part.random_start(rng))

    def range_start(self) -> MixedModel:
        return self._of_each(lambda _, part: part.range_start())

    def searched(self, rng: Random, reporter: Reporter) -> list[MixedModel]:
        """A table of one kind gets that family's search. Otherwise that of the numbers gives an entrant."""
        if len(self._parts) == 1:
            ((kind, part),) = self._parts.items()
            return [
                mixed_model(each.weights, self._kinds, {kind: each}) for each in part.searched(rng, reporter)
            ]
        with quietly():  # The numbers alone may have fewer than k distinct rows.
            self._of_numbers = (
                self._parts["gaussian"].searched(rng, reporter) if "gaussian" in self._parts else []
            )
        return super().searched(rng, reporter)

    def entrants(self, sample: TrialSample) -> Iterator[Any]:
        rows, by_kind = sample.rows, rows_by_kind(sample.rows, self._kinds)
        for model in self._of_numbers:
            yield self.guide.partition_stats(rows, model._labels(by_kind["gaussian"]), self.k)
        yield from sample.partitions(BY_COLUMN)
        points = self.guide.points(rows)
        for _ in range(_RANDOM_VIEWS):
            scaled = points * sample.rng.exponential(size=points.shape[1])
            labels = quick_labels(scaled, rows.weights, self.k, sample.rng, _KMEANS_STEPS)
            yield self.guide.partition_stats(rows, labels, self.k)

    def _of_each(self, start: Callable[[str, Any], Any]) -> MixedModel:
        parts = {kind: start(kind, part) for kind, part in self._parts.items()}
        return mixed_model(next(iter(parts.values())).weights, self._kinds, parts)
