"""Short climbs on a few rows, by which a search compares its starts."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...._geometry.groups import as_numbered
from ...._kmeans.breathing import refined_seeds
from ...._kmeans.lloyd import Problem, lloyd
from ...._kmeans.seeding.starts import draw_start
from ...._runtime.buffers import Array
from ...._runtime.options import Random
from ...._runtime.progress import Reporter
from ...driver import Climb
from ...family import Schedule
from ...rows import Rows
from ...source import Drawn, LocalSource
from ..em import GaussianEM
from ..model import GaussianModel
from ..passes.dense import given_stats
from ..stats import GaussianStats
from .views import TURNED, View, Views

# Far enough to drop a hopeless start; to tell a good one from a bad one; to tell two good ones apart.
GLANCE = Schedule(max_iter=5, tol=1e-3, looks_ahead=False)
BRIEF = Schedule(max_iter=20, tol=1e-3, looks_ahead=True)
LONG = Schedule(max_iter=100, tol=2e-5, looks_ahead=True)
# Two optima whose log-likelihoods differ by less than this, for each row, are the same one.
SAME_OPTIMUM = 2e-4
# From this many clusters on, k-means++ often misses one, and is given a few breaths to mend that.
_MANY_CLUSTERS, _BREATHS = 6, 2


class Trial(NamedTuple):
    """Where a short climb ended, the statistics that it began with, and its collapsed components."""

    climb: Climb
    start: GaussianStats
    collapsed: frozenset[int]

    @property
    def model(self) -> GaussianModel:
        model: GaussianModel = self.climb.top.params
        return model

    @property
    def stats(self) -> GaussianStats:
        stats: GaussianStats = self.climb.top.expectations[0]
        return stats

    @property
    def objective(self) -> float:
        return self.climb.top.objective

    def beats(self, other: "Trial", margin: float) -> bool:
        """By having fewer collapses, or as many and an objective that is higher by the margin."""
        return (-len(self.collapsed), self.objective - margin) > (-len(other.collapsed), other.objective)


def run_trial(em: GaussianEM, start: GaussianStats, schedule: Schedule) -> Trial:
    climbed = em.climb(em.begin_with(start), schedule, Reporter("EM", None))
    return Trial(climbed, start, frozenset(collapse.component for collapse in em.collapses(climbed.top)))


class TrialSample:
    """Rows that are few enough to try many fits of k components on. Their weights count rows.

    If it is `wary`, it does not go by the likelihood where chance could explain the difference.
    """

    def __init__(self, whole: GaussianEM, drawn: Drawn, k: int, rng: Random, wary: bool = False) -> None:
        self.rows = Rows(drawn.X, drawn.weights, "marginalize")
        self.weights, self.k, self.rng = self.rows.sort(drawn.weights), k, rng
        self.em, self._wary = whole.on(LocalSource(self.rows), k), wary
        self.margin = SAME_OPTIMUM * self.rows.mass
        scarcity = k * whole.spec.fewest_rows / self.rows.mass
        # Among fewer rows than this, anything but the plainest clusters would be chance.
        self.has_rows_to_spare = scarcity <= 0.5
        # About what a fit can gain by suiting its covariances to single rows.
        self.chance = k * whole.spec.parameters_each * scarcity
        self._filled = self.rows.filled(whole.columns.means)
        self._views = Views(self._filled, self.weights)
        self._tried: dict[bytes, Trial] = {}
        self._tightnesses: dict[GaussianStats, float] = {}

    def suitable(self, views: Iterable[View]) -> list[View]:
        turns = self.has_rows_to_spare and not self.em.structure.diagonal
        return [view for view in views if turns or view not in TURNED]

    def prefers(self, trial: Trial, other: Trial) -> bool:
        """A tie goes to the other, so that rounding does not choose."""
        is_close = not trial.beats(other, self.chance) and not other.beats(trial, self.chance)
        if self._wary and is_close and self.chance > 10 * self.margin:
            return self._tightness(trial.stats) > self._tightness(other.stats) + self.margin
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

    def _tightness(self, stats: GaussianStats) -> float:
        """The likelihood of a partition under one shared covariance, which takes far fewer rows."""
        if stats not in self._tightnesses:
            counts, structure = stats.counts, self.em.structure
            pooled = structure.estimate(counts.sum(keepdims=True), stats.scatter.sum(axis=0, keepdims=True))
            (log_determinant,) = structure.raise_to(self.em.floor, pooled).factors.log_determinants
            self._tightnesses[stats] = float(counts @ (np.log(counts + 1e-300) - log_determinant / 2))
        return self._tightnesses[stats]

    def trial(self, start: GaussianStats, schedule: Schedule = BRIEF) -> Trial:
        return run_trial(self.em, start, schedule)

    def polished(self, trial: Trial) -> Trial:
        return self.trial(trial.stats, LONG)._replace(start=trial.start)

    def from_view(self, view: View, schedule: Schedule = BRIEF) -> Trial:
        """The trial that starts from k-means in this view."""
        labels = self._labels_in(view)
        if (key := labels.tobytes()) not in self._tried:
            self._tried[key] = self.trial(self._stats_of(labels), schedule)
        return self._tried[key]

    def partitions(self, views: Iterable[View]) -> list[GaussianStats]:
        """The distinct ones that k-means finds in these views."""
        distinct = {labels.tobytes(): labels for labels in map(self._labels_in, self.suitable(views))}
        return [self._stats_of(labels) for labels in distinct.values()]

    def _labels_in(self, view: View) -> Array:
        points, weights = np.ascontiguousarray(view(self._views)), self.rows.weights
        if self.k < _MANY_CLUSTERS:
            seeds = draw_start("k-means++", points, weights, self.k, self.rng)
        else:
            seeds = refined_seeds(points, weights, self.k, self.rng, _BREATHS)
        clusters = lloyd(Problem(points, weights, 20, 0.0), seeds).labels
        return as_numbered(clusters.astype(np.int64))[0]  # Equal partitions get equal labels.

    def _stats_of(self, labels: Array) -> GaussianStats:
        return given_stats(self.rows, self._filled, labels, self.k, self.em.structure)
