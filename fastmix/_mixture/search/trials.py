"""Short climbs on a few rows, by which a search compares its starts."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._kmeans.quick import quick_labels
from ..._runtime.buffers import Array, part_of
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..driver import Climb
from ..family import Family, Schedule
from ..repairs import Verdict
from ..source import Drawn, LocalSource
from .allowance import Allowance
from .guide import Guide
from .views import View, Views

# From this many clusters on, k-means++ often misses one, and is given a few breaths to mend that.
_MANY_CLUSTERS, _BREATHS = 6, 2
_KMEANS_STEPS = 20
# In nanoseconds for each cell: making a view, and its k-means for each cluster.
_VIEW_COST, _KMEANS_COST = 10.0, 0.7


class Trial(NamedTuple):
    """Where a short climb ended, the statistics that it began with, and the verdict on its components."""

    climb: Climb
    start: Any
    verdict: Verdict

    @property
    def model(self) -> Any:
        return self.climb.top.params

    @property
    def stats(self) -> Any:
        return self.climb.top.expectations[0]

    @property
    def objective(self) -> float:
        """With nothing for the floor under stray components."""
        return self.climb.top.objective - self.verdict.inflation

    @property
    def collapsed(self) -> set[int]:
        """The components that have shrunk into the bulk."""
        return {each.component for each in self.verdict.inward}

    def beats(self, other: "Trial", margin: float) -> bool:
        """By having fewer collapses, or as many and an objective that is higher by the margin."""
        return self.verdict.rank(self.climb.top.objective - margin) > other.verdict.rank(
            other.climb.top.objective
        )


def run_trial(
    guide: Guide, family: Family[Any], start: Any, schedule: Schedule, allowance: Allowance
) -> Trial:
    """From statistics. Even once the caller has asked to stop, it makes the update that gives it a model."""
    tally, passes = family.source.tally, family.passes
    pass_cost = tally.n_rows * guide.row_cost(len(start.counts))
    scale = guide.source.tally.mass / tally.mass
    if allowance.is_stopped:
        climbed = family.climb(family.begin_with(start), schedule._replace(max_iter=1), Reporter("EM", None))
    else:
        climbed = family.climb(family.begin_with(start), schedule, allowance.relay(pass_cost, scale))
    allowance.spend((family.passes - passes) * pass_cost, scale * climbed.top.objective)
    return Trial(climbed, start, family.verdict(climbed.top))


class TrialSample:
    """Rows that are few enough to try many fits of k components on. Their weights count rows.

    If it is `wary`, it does not go by the likelihood where chance could explain the difference.
    """

    def __init__(
        self, guide: Guide, drawn: Drawn, k: int, rng: Random, allowance: Allowance, wary: bool = False
    ) -> None:
        self.guide, self.k, self.rng, self.allowance, self._wary = guide, k, rng, allowance, wary
        self.rows = guide.rows_of(drawn, k)
        self.weights, self.family = self.rows.sort(drawn.weights), guide.on(LocalSource(self.rows), k)
        self.margin = guide.paces.same_optimum * self.rows.mass
        scarcity = k * guide.fewest_rows / self.rows.mass
        # Among fewer rows than this, anything but the plainest clusters would be chance.
        self.has_rows_to_spare = scarcity <= 0.5
        # About what a fit can gain by suiting its components to single rows.
        self.chance = k * guide.parameters_each * scarcity
        self._tried: dict[bytes, Trial] = {}
        self._tightness = functools.cache(guide.tightness)

    def suitable(self, views: Iterable[View]) -> list[View]:
        return self.guide.suitable(views, self.has_rows_to_spare)

    def prefers(self, trial: Trial, other: Trial) -> bool:
        """A tie goes to the other, so that rounding does not choose."""
        is_close = not trial.beats(other, self.chance) and not other.beats(trial, self.chance)
        if self._wary and is_close and self.chance > 10 * self.margin:
            own, others = self._tightness(trial.stats), self._tightness(other.stats)
            if own is not None and others is not None:
                return own > others + self.margin
        return trial.beats(other, self.margin)

    def best_of(self, trials: Iterable[Trial]) -> Trial:
        return functools.reduce(lambda best, trial: trial if self.prefers(trial, best) else best, trials)

    def distinct(self, trials: Iterable[Trial]) -> list[Trial]:
        """The first of the trials that have reached each optimum."""
        firsts: list[Trial] = []
        for trial in trials:
            if all(trial.beats(first, self.margin) or first.beats(trial, self.margin) for first in firsts):
                firsts.append(trial)
        return firsts

    def trial(self, start: Any, schedule: Schedule | None = None) -> Trial:
        """A brief one, by default."""
        return run_trial(self.guide, self.family, start, schedule or self.guide.paces.brief, self.allowance)

    def from_model(self, model: Any, schedule: Schedule | None = None) -> Trial:
        return self.trial(self.family.expect(model).expectations[0], schedule)

    def polished(self, trial: Trial) -> Trial:
        return self.trial(trial.stats, self.guide.paces.long)._replace(start=trial.start)

    def from_views(self, views: Iterable[View], schedule: Schedule | None = None) -> list[Trial]:
        """The trials that start from k-means in these views, as far as the allowance goes; at least one."""
        trials = []
        for labels in self._partitions(views):
            if (key := labels.tobytes()) not in self._tried:
                self._tried[key] = self.trial(self.guide.partition_stats(self.rows, labels, self.k), schedule)
            trials.append(self._tried[key])
            if self.allowance.is_spent:
                break
        return trials

    def partitions(self, views: Iterable[View]) -> list[Any]:
        """The statistics of the distinct ones that k-means finds in these views."""
        distinct = {labels.tobytes(): labels for labels in self._partitions(views)}
        return [self.guide.partition_stats(self.rows, labels, self.k) for labels in distinct.values()]

    def _partitions(self, views: Iterable[View]) -> Iterator[Array]:
        """Where some rows are wild, each view also gives one in which those are a cluster by themselves."""
        for view in self.suitable(views):
            yield self._labels_in(view(self._views), self.rows.weights, self.k)
            if self._bulk:
                tame, of_tame = self._bulk
                labels = np.full(len(tame), self.k - 1, np.int32)
                labels[tame] = self._labels_in(view(of_tame), part_of(self.rows.weights, tame), self.k - 1)
                yield labels

    @cached_property
    def _points(self) -> Array:
        return self.guide.points(self.rows.promoted)

    @cached_property
    def _views(self) -> Views:
        return Views(self._points, self.weights)

    @cached_property
    def _bulk(self) -> tuple[Array, Views] | None:
        """Which rows are not wild, and their views; if any are."""
        tame = ~self.guide.wild(self.rows)
        if tame.all() or tame.sum() < max(self.k, len(tame) / 2):
            return None
        return tame, Views(self._points[tame], self.weights[tame])

    def _labels_in(self, view: Array, weights: Array | None, k: int) -> Array:
        points = np.ascontiguousarray(view, self.rows.X.dtype)
        self.allowance.spend(points.size * (_VIEW_COST + _KMEANS_COST * k))
        return quick_labels(points, weights, k, self.rng, _KMEANS_STEPS, _BREATHS * (k >= _MANY_CLUSTERS))
