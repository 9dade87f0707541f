"""Short climbs on a few rows, by which a search compares its starts."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._kmeans.small.quick import planned_labels
from ..._runtime.buffers import Array, part_of
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.pool import run_each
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
# In nanoseconds: trials of shorter passes are over before another thread wakes.
_SHORTEST_SHARED_PASS = 1.5e4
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

    def is_within(self, margin: float, other: "Trial") -> bool:
        return not self.beats(other, margin) and not other.beats(self, margin)


def run_trial(
    guide: Guide, family: Family[Any], start: Any, schedule: Schedule, allowance: Allowance
) -> Trial:
    """From statistics."""
    return _paid_for(*_climbed(guide, family, start, schedule, allowance), allowance)


def _climbed(
    guide: Guide, family: Family[Any], start: Any, schedule: Schedule, allowance: Allowance
) -> tuple[Trial, float, float]:
    """A trial, its work, and its objective as for all the rows.

    Even once the caller has asked to stop, it makes the update that gives it a model.
    """
    tally, passes = family.source.tally, family.passes
    pass_cost = tally.n_rows * guide.row_cost(len(start.counts))
    scale = guide.source.tally.mass / tally.mass
    if allowance.is_stopped:
        climbed = family.climb(family.begin_with(start), schedule._replace(max_iter=1), Reporter("EM", None))
    else:
        climbed = family.climb(family.begin_with(start), schedule, allowance.relay(pass_cost, scale))
    trial = Trial(climbed, start, family.verdict(climbed.top))
    return trial, (family.passes - passes) * pass_cost, scale * climbed.top.objective


def _paid_for(trial: Trial, work: float, objective: float, allowance: Allowance) -> Trial:
    allowance.spend(work, objective)
    return trial


class TrialSample:
    """Rows that are few enough to try many fits of k components on. Their weights count rows.

    If it is `wary`, it does not go by the likelihood where chance could explain the difference. Its rows
    `may_be_wild` unless they are part of a sample that has no such rows.
    """

    def __init__(
        self,
        guide: Guide,
        drawn: Drawn,
        k: int,
        rng: Random,
        allowance: Allowance,
        wary: bool = False,
        may_be_wild: bool = True,
    ) -> None:
        self._may_be_wild = may_be_wild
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
        # Trials that stay in a kernel leave Python, and so the other threads, free.
        is_long = len(drawn.X) * guide.row_cost(k) > _SHORTEST_SHARED_PASS
        self._side_by_side = is_long and self.family.climbs_in_kernel

    def suitable(self, views: Iterable[View]) -> list[View]:
        return self.guide.suitable(views, self.has_rows_to_spare)

    def prefers(self, trial: Trial, other: Trial) -> bool:
        """A tie goes to the other, so that rounding does not choose."""
        is_wary = self._wary and self.chance > 10 * self.margin
        if is_wary and trial.is_within(self.chance, other) and not trial.is_within(self.margin, other):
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
            if not any(trial.is_within(self.margin, first) for first in firsts):
                firsts.append(trial)
        return firsts

    def trial(self, start: Any, schedule: Schedule | None = None) -> Trial:
        """A brief one, by default."""
        return run_trial(self.guide, self.family, start, schedule or self.guide.paces.brief, self.allowance)

    def trials(self, starts: list[Any], schedule: Schedule | None = None) -> list[Trial]:
        if not self._side_by_side or len(starts) < 2:
            return [self.trial(start, schedule) for start in starts]
        guide, pace = self.guide, schedule or self.guide.paces.brief

        def climb(start: Any) -> tuple[Trial, float, float]:
            return _climbed(guide, guide.on(self.family.source, self.k), start, pace, self.allowance)

        return [_paid_for(*each, self.allowance) for each in run_each(climb, starts)]

    def from_model(self, model: Any, schedule: Schedule | None = None) -> Trial:
        return self.trial(self.family.expect(model).expectations[0], schedule)

    def polished(self, trial: Trial) -> Trial:
        return self.trial(trial.stats, self.guide.paces.long)._replace(start=trial.start)

    def from_views(self, views: Iterable[View], schedule: Schedule | None = None) -> list[Trial]:
        """The trials that start from k-means in these views, as far as the allowance goes; at least one."""
        trials, views = list[Trial](), self.suitable(views)
        for batch in [views] if self._side_by_side else [[view] for view in views]:
            partitions = self._partitions(batch)
            keys = [labels.tobytes() for labels in partitions]
            new = {
                key: labels for key, labels in zip(keys, partitions, strict=True) if key not in self._tried
            }
            self._tried.update(zip(new, self.trials(self._stats_of(new.values()), schedule), strict=True))
            trials += [self._tried[key] for key in keys]
            if self.allowance.is_spent:
                break
        return trials

    def partitions(self, views: Iterable[View]) -> list[Any]:
        """The statistics of the distinct ones that k-means finds in these views."""
        found = (labels for view in self.suitable(views) for labels in self._partitions([view]))
        return self._stats_of({labels.tobytes(): labels for labels in found}.values())

    def _stats_of(self, partitions: Iterable[Array]) -> list[Any]:
        return [self.guide.partition_stats(self.rows, labels, self.k) for labels in partitions]

    def _partitions(self, views: list[View]) -> list[Array]:
        """Where some rows are wild, each view also gives one in which those are a cluster by themselves."""
        tasks = []
        for view in views:
            tasks.append(self._kmeans_in(view(self._views), self.rows.weights, self.k))
            if self._bulk:
                tame, of_tame = self._bulk
                task = self._kmeans_in(view(of_tame), part_of(self.rows.weights, tame), self.k - 1)
                tasks.append(functools.partial(_with_wild_rows, task, tame, self.k - 1))
        return run_each(operator.call, tasks) if self._side_by_side else [task() for task in tasks]

    @cached_property
    def has_wild_rows(self) -> bool:
        return self._may_be_wild and bool(self._wild.any())

    @cached_property
    def _wild(self) -> Array:
        return self.guide.wild(self.rows)

    @cached_property
    def _points(self) -> Array:
        return self.guide.points(self.rows)

    @cached_property
    def _views(self) -> Views:
        return Views(self._points, self.weights)

    @cached_property
    def _bulk(self) -> tuple[Array, Views] | None:
        """Which rows are not wild, and their views; if any are."""
        if not self.has_wild_rows or (tame := ~self._wild).sum() < max(self.k, len(tame) / 2):
            return None
        return tame, Views(self._points[tame], self.weights[tame])

    def _kmeans_in(self, view: Array, weights: Array | None, k: int) -> Callable[[], Array]:
        points = np.ascontiguousarray(view, self.rows.X.dtype)
        self.allowance.spend(points.size * (_VIEW_COST + _KMEANS_COST * k))
        return planned_labels(points, weights, k, self.rng, _KMEANS_STEPS, _BREATHS * (k >= _MANY_CLUSTERS))


def _with_wild_rows(of_tame: Callable[[], Array], tame: Array, label: int) -> Array:
    labels = np.full(len(tame), label, np.int32)
    labels[tame] = of_tame()
    return labels
