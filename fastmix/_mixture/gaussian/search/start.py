"""Search for the start of a Gaussian fit. docs/mixtures.md tells the story.

Many starts are tried on a small sample. The best are judged on a larger one, in which chance counts
for less. All the rows are read only to look for clusters that are too rare for either.
"""

from typing import Any

from ...._runtime.options import Random, as_flag
from ...._runtime.progress import Reporter
from ...._runtime.settings import job_of_size
from ...driver import Point
from ...family import Schedule
from ...fit import Refinement
from ...source import drawn_sample, takes_all_rows
from ..em import GaussianEM
from ..model import GaussianModel
from ..update import maximize
from .explorer import THOROUGH, USUAL, Effort, after_moves, after_shakes, polished_best
from .moves import Change, Neighborhood, after, insertions, is_well_parted
from .trials import GLANCE, Trial, TrialSample, run_trial
from .views import BY_COLUMN, TURNED, View, Views

FIRST_VIEWS = (*BY_COLUMN, Views.sphered)
_FURTHER_VIEWS = (Views.radii, Views.without_outliers, *TURNED[1:])
# The small sample has this many rows in all and for each component, and this many times the fewest.
_ROWS, _ROWS_EACH, _TIMES_FEWEST = 2000, 100, 12
# The larger one has this share of all rows, up to this many times the small one's.
_LARGER_SHARE, _LARGER_LIMIT = 0.1, 25
# Two views agree if their mean log-likelihoods are this near.
_AGREEMENT = 0.02
# On all the rows, a move must show its worth in this many steps.
_ON_ALL_ROWS = Schedule(max_iter=3, tol=0.0, looks_ahead=False)
# It is tried only if it may win back this share of what the merge that it needs would cost.
_LEAST_SHARE_OF_PRICE = 0.1


def searched_start(em: GaussianEM, init: str, rng: Random) -> GaussianModel | None:
    """The start "auto" or "kmeans"; None if a sample has too few distinct rows to give one."""
    search = StartSearch(em, rng)
    if not search.is_possible:
        return None
    with job_of_size(search.values):
        if init == "kmeans":
            return search.best_partition()
        best = search.best_trial()
    return search.with_rare_clusters(best) if best else None


def refinement_of(em: GaussianEM, refine: Any) -> Refinement | None:
    if not as_flag(refine, "refine"):
        return None
    if em.fixed:
        raise ValueError("refine moves whole components, so it cannot be combined with fixed")

    def better_start(fitted: Point, reporter: Reporter, rng: Random) -> GaussianModel | None:
        if em.k == 1 or not (search := StartSearch(em, rng, refining=True)).is_possible:
            return None
        with job_of_size(search.values):
            known, best = search.better_trial(fitted.params, reporter)
        model = search.with_rare_clusters(best)
        return None if model is known.model else model

    return better_start


def sample_size(em: GaussianEM) -> int:
    return max(_ROWS, em.k * max(_ROWS_EACH, _TIMES_FEWEST * em.spec.fewest_rows))


class StartSearch:
    def __init__(self, em: GaussianEM, rng: Random, refining: bool = False) -> None:
        self._em, self._rng, self._refining = em, rng, refining
        tally = em.source.tally
        size = (2 if refining else 1) * sample_size(em)
        larger_size = min(_LARGER_SHARE * tally.n_rows, _LARGER_LIMIT * size)
        self._has_all_rows = takes_all_rows(em.source, size)
        sizes = [size, larger_size] if larger_size > 2 * size else [size]
        self._draws = [drawn_sample(em.source, each, rng) for each in sizes]
        self.values, self.is_possible = self._draws[-1].X.size, len(self._draws[0].X) >= em.k
        self._make_samples()

    def _make_samples(self) -> None:
        em, wary = self._em, not self._refining
        samples = [TrialSample(em, drawn, em.k, self._rng, wary) for drawn in self._draws]
        self._small, self._larger = samples[0], samples[-1]

    def best_partition(self) -> GaussianModel | None:
        """The model of the k-means partition from which EM does best."""
        start = self._judged(self._from_views(FIRST_VIEWS)).start
        return maximize(start, self._em.floor)[0] if start.counts.all() else None

    def best_trial(self) -> Trial | None:
        """On the larger sample. It stops as soon as little doubt is left."""
        trials = self._from_views(FIRST_VIEWS[:2])
        if not all(trial.start.counts.all() for trial in trials):
            return None
        if self._em.pending_prior:
            self._em.complete_prior(self._small.best_of(self._from_views(FIRST_VIEWS)).stats)
            self._make_samples()
            return self.best_trial()
        small = self._small
        best = small.best_of(trials)
        if self._is_agreed(best, trials) and is_well_parted(small, best):
            return self._judged([best])
        trials += self._from_views(FIRST_VIEWS[2:])
        best = self._judged(trials)
        if not small.has_rows_to_spare:
            return best
        if self._is_agreed(small.best_of(trials), trials) and not self.has_spare(best):
            return best
        return self._explored(best, _FURTHER_VIEWS, USUAL, Reporter("start", None))

    def has_spare(self, best: Trial) -> bool:
        """Whether two components of the best trial might as well be one."""
        return Neighborhood(self._larger, best).has_spare

    def better_trial(self, model: GaussianModel, reporter: Reporter) -> tuple[Trial, Trial]:
        """The model's own trial on the larger sample, and the best one found."""
        larger = self._larger
        known = larger.polished(larger.trial(larger.em.expect(model).expectations[0]))
        if not self._small.has_rows_to_spare:
            return known, known
        settled = not known.collapsed and is_well_parted(larger, known)
        views = FIRST_VIEWS + _FURTHER_VIEWS
        best = self._explored(known, views, USUAL if settled else THOROUGH, reporter)
        if self._has_all_rows and larger.chance > 10 * larger.margin:
            best = after_shakes(larger, best, reporter)
        return known, best

    def _from_views(self, views: tuple[View, ...]) -> list[Trial]:
        return [self._small.from_view(view) for view in self._small.suitable(views)]

    def _judged(self, trials: list[Trial]) -> Trial:
        """The best of some trials of the small sample, as the larger one finds it."""
        small, larger = self._small, self._larger
        if small is larger:
            return polished_best(small, trials)
        reach = small.chance + _AGREEMENT * small.rows.mass
        contenders = small.distinct(
            trial for trial in trials if not any(other.beats(trial, reach) for other in trials)
        )
        return larger.best_of(
            larger.trial(trial.stats, GLANCE)._replace(start=trial.start) for trial in contenders
        )

    def _is_agreed(self, best: Trial, trials: list[Trial]) -> bool:
        """Whether it is sound, and another view led to nearly the same likelihood."""
        gap = _AGREEMENT * self._small.rows.mass
        return not best.collapsed and sum(not best.beats(trial, gap) for trial in trials) >= 2

    def _explored(self, best: Trial, views: tuple[View, ...], effort: Effort, reporter: Reporter) -> Trial:
        """After more views, and moves."""
        small, larger = self._small, self._larger
        known = best if small is larger else small.trial(best.stats)
        found = after_moves(small, polished_best(small, [known, *self._from_views(views)]), effort, reporter)
        if small is larger:
            return found
        best = polished_best(larger, [best, self._judged([found])])
        # The small sample cannot show where a spare component would do a little good.
        return after_moves(larger, best, USUAL, reporter) if self.has_spare(best) else best

    def with_rare_clusters(self, on_sample: Trial) -> GaussianModel:
        """A sample misses a cluster of a few rows, so look for one among the strangest of all rows."""
        em, model, sample = self._em.on(self._em.source, self._em.k), on_sample.model, self._larger
        if self._has_all_rows:
            return model
        best: Trial | None = None
        tally = em.source.tally
        for _ in range(em.k - 1):
            found = insertions(em, model, self._rng)
            if not found or (gain := found[0].gain * tally.rows_per_weight) < em.spec.parameters_each:
                break
            around = Neighborhood(sample, on_sample)
            price = -around.merges[0].gain * tally.evidence / sample.rows.mass
            if gain < _LEAST_SHARE_OF_PRICE * price and not around.has_spare:
                break
            best = best or run_trial(em, em.expect(model).expectations[0], _ON_ALL_ROWS)
            model, cheapest = best.model, around.merges[0].removed
            merge = Change(0.0, cheapest, best.stats._of(list(cheapest))._of_all())
            trial = run_trial(em, after((merge, found[0]), best.stats), _ON_ALL_ROWS)
            if not trial.beats(best, 0.0):
                break
            best, model = trial, trial.model
            on_sample = trial._replace(climb=trial.climb._replace(top=sample.em.expect(model)))
        return model
