"""Search for the start of a fit. docs/mixtures/gaussian.md tells the story.

Many starts are tried on a small sample. The best are judged on a larger one, in which chance counts
for less. All the rows are read only for plain k-means, and to look for clusters that are too rare for either.
"""

from typing import Any

import numpy as np

from ..._runtime.options import Random, as_flag
from ..._runtime.progress import Reporter
from ..._runtime.settings import job_of_size
from ..driver import Climb, Point
from ..family import Schedule
from ..fit import Refinement
from ..source import takes_all_rows
from .allowance import Allowance
from .explorer import THOROUGH, USUAL, Effort, after_moves, after_shakes, polished_best
from .guide import Guide
from .moves import Change, Move, Neighborhood, after, insertions, merged
from .trials import Trial, TrialSample, run_trial
from .views import BY_COLUMN, TURNED, View, Views

FIRST_VIEWS = (*BY_COLUMN, Views.sphered)
_FURTHER_VIEWS = (Views.radii, Views.without_outliers, *TURNED[1:])
# The larger sample has this share of all rows, up to this many times the small one's.
_LARGER_SHARE, _LARGER_LIMIT = 0.1, 25
# Two views agree if their mean log-likelihoods are this near.
_AGREEMENT = 0.02
# A refinement may take this many times the usual work.
_REFINING_WORK = 10
# Two partitions are the same if they differ in under this share of the rows.
_SAME_PARTITION = 0.01
# A fit to a sample is taken for one to all the rows if it has under this many parameters for each row.
_FEW_PARAMETERS = 0.1
# A lead on a sample is sure at this many standard errors.
_SURE = 4.0
# On all the rows, a move must show its worth in this many steps.
_ON_ALL_ROWS = Schedule(max_iter=3, tol=0.0, looks_ahead=False)
# It is tried only if it may win back this share of what the merge that it needs would cost.
_LEAST_SHARE_OF_PRICE = 0.1


def refinement_of(guide: Guide, refine: Any) -> Refinement | None:
    if not as_flag(refine, "refine"):
        return None
    if guide.family.fixed:
        raise ValueError("refine moves whole components, so it cannot be combined with fixed")

    def better_start(fitted: Point, reporter: Reporter, rng: Random) -> Any:
        if guide.k == 1 or not (search := StartSearch(guide, rng, reporter, refining=True)).is_possible:
            return None
        with job_of_size(search.values):
            known, best = search.better_trial(fitted.params)
        model = search.with_rare_clusters(best)
        return None if model is known.model else model

    return better_start


class StartSearch:
    def __init__(self, guide: Guide, rng: Random, reporter: Reporter, refining: bool = False) -> None:
        self._guide, self._rng = guide, rng
        n_rows = guide.source.tally.n_rows
        self._allowance = Allowance(
            reporter, n_rows * guide.row_cost(guide.k), _REFINING_WORK if refining else 1
        )
        size = (2 if refining else 1) * guide.sample_size
        larger_size = min(_LARGER_SHARE * n_rows, _LARGER_LIMIT * size)
        self._has_all_rows = takes_all_rows(guide.source, size)
        draws = [
            guide.draw(each, rng) for each in ([size, larger_size] if larger_size > 2 * size else [size])
        ]
        self.values, self.is_possible = draws[-1].X.size, len(draws[0].X) >= guide.k
        samples = [TrialSample(guide, drawn, guide.k, rng, self._allowance, not refining) for drawn in draws]
        self.small, self.larger = samples[0], samples[-1]
        self._latest: Neighborhood | None = None

    def best_view(self) -> Trial:
        """That from the k-means partition from which EM does best."""
        return self.judged(self.small.from_views(FIRST_VIEWS))

    def best_trial(self, *known: Trial) -> Trial | None:
        """On the larger sample, given any `known` trials of the small one.

        It stops once little doubt is left. None if the sample has too few distinct rows.
        """
        small = self.small
        trials = small.from_views(FIRST_VIEWS[:2])
        if not all(trial.start.counts.all() for trial in trials):
            return None
        best = small.best_of(trials := [*trials, *known])
        if self._is_agreed(best, trials[: -len(known) or None]) and self._is_well_parted(best):
            return self.judged([best])
        if not self._allowance.is_spent:
            trials += small.from_views(FIRST_VIEWS[2:])
        best = self.judged(trials)
        if not small.has_rows_to_spare or self._allowance.is_spent:
            return best
        views = [trial for trial in trials if not any(trial is each for each in known)]
        if self._is_agreed(small.best_of(trials), views) and not self.has_spare(best):
            return best
        return self.explored(best, _FURTHER_VIEWS)

    def has_spare(self, best: Trial) -> bool:
        """Whether two components of the best trial might as well be one."""
        return not self._allowance.is_spent and self._around(best).has_spare

    def better_trial(self, model: Any) -> tuple[Trial, Trial]:
        """The model's own trial on the larger sample, and the best one found."""
        larger = self.larger
        known = larger.polished(larger.from_model(model))
        if not self.small.has_rows_to_spare:
            return known, known
        settled = not known.collapsed and self._is_well_parted(known)
        best = self.explored(known, FIRST_VIEWS + _FURTHER_VIEWS, USUAL if settled else THOROUGH)
        if self._has_all_rows and larger.chance > 10 * larger.margin:
            best = after_shakes(larger, best)
        return known, best

    def explored(self, best: Trial, views: tuple[View, ...] = (), effort: Effort = USUAL) -> Trial:
        """A trial of the larger sample, after more views, and moves."""
        small, larger = self.small, self.larger
        known = best if small is larger else small.trial(best.stats)
        found = after_moves(small, polished_best(small, [known, *small.from_views(views)]), effort)
        if small is larger:
            return found
        best = polished_best(larger, [best, self.judged([found])])
        # The small sample cannot show where a spare component would do a little good.
        return after_moves(larger, best, USUAL) if self.has_spare(best) else best

    def finalists(self, best: Trial, plain: Any, of_plain: Trial) -> list[Any]:
        """The starts that are worth a whole fit. The `plain` one stays unless the samples rule it out.

        `best` is a trial of the larger sample, and `of_plain` the plain start's on the small one.
        """
        guide, larger, found = self._guide, self.larger, self.with_rare_clusters(best)
        if self._allowance.is_stopped:
            return [found]
        if self.small is not larger:
            of_plain = larger.trial(of_plain.stats, guide.paces.glance)
        if not self._has_all_rows and plain.weights.min() * self.small.rows.mass < 2 * guide.fewest_rows:
            return [found, plain]  # It has a cluster that is too rare for the samples to judge.
        # About twice what a fit gains by suiting itself to the sample.
        doubt = guide.k * guide.parameters_each
        if best.beats(of_plain, doubt):
            return [found]
        is_rough = not self._has_all_rows and doubt > _FEW_PARAMETERS * larger.rows.mass
        if _share_that_differs(best, of_plain, larger) < _SAME_PARTITION:
            return [plain if is_rough and found is best.model else found]
        if is_rough or self._allowance.is_spent:
            return [found, of_plain.model if self._has_all_rows else plain]
        if self._has_all_rows:
            return [larger.best_of([best, larger.polished(of_plain)]).model]
        of_plain = larger.trial(of_plain.stats)
        return (
            [found]
            if best.beats(of_plain, _SURE * _error_of_lead(best, of_plain, larger))
            else [found, plain]
        )

    def with_rare_clusters(self, on_sample: Trial) -> Any:
        """A sample misses a cluster of a few rows, so look for one among the strangest of all rows."""
        guide, model, sample = self._guide, on_sample.model, self.larger
        if self._has_all_rows:
            return model
        # Cells would blur a rare cluster, and err by more than it gains.
        source = guide.source if guide.family.has_cells else guide.family.stand_in
        family, tally = guide.on(source, guide.k), source.tally

        def on_all_rows(stats: Any) -> Trial:
            return run_trial(guide, family, stats, _ON_ALL_ROWS, self._allowance)

        best: Trial | None = None
        for _ in range(guide.k - 1):
            found = [] if self._allowance.is_stopped else insertions(guide, family, model, self._rng)
            if not found or (gain := found[0].gain * tally.rows_per_weight) < guide.parameters_each:
                break
            around = self._around(on_sample)
            price = -around.merges[0].gain * tally.evidence / sample.rows.mass
            if gain < _LEAST_SHARE_OF_PRICE * price and not around.has_spare:
                break
            # Statistics from an E-step would be spoilt by the very rows that are to be set apart.
            stats = model._implied_stats()._scaled(tally.mass)
            moves: list[Move] = [(merged(stats, around.merges[0].removed), found[0])]
            if (
                stats.counts[least := int(stats.counts.argmin())] * sample.rows.mass
                < 2 * guide.fewest_rows * tally.mass
            ):
                moves.append((Change(0.0, (least,), stats._of([least]) + found[0].added),))
            trials = [on_all_rows(guide.loosened(after(move, stats))) for move in moves]
            trial = trials[-1] if trials[-1].beats(trials[0], 0.0) else trials[0]
            if best is None:
                top = family.expect(model)
                # The model can only climb, so most moves are ruled out before it does.
                if not trial.beats(Trial(Climb.starting_at(top), None, family.verdict(top)), 0.0):
                    break
                best = on_all_rows(top.expectations[0])
            if not trial.beats(best, 0.0):
                break
            best, model = trial, trial.model
            on_sample = trial._replace(climb=trial.climb._replace(top=sample.family.expect(model)))
        return model

    def judged(self, trials: list[Trial]) -> Trial:
        """The best of some trials of the small sample, as the larger one finds it."""
        small, larger = self.small, self.larger
        if small is larger:
            return polished_best(small, trials)
        reach = small.chance + _AGREEMENT * small.rows.mass
        contenders = small.distinct(
            trial for trial in trials if not any(other.beats(trial, reach) for other in trials)
        )
        glanced = larger.trials([trial.stats for trial in contenders], self._guide.paces.glance)
        return larger.best_of(
            new._replace(start=old.start) for old, new in zip(contenders, glanced, strict=True)
        )

    def _around(self, trial: Trial) -> Neighborhood:
        """On the larger sample. The same trial is often asked about twice."""
        if not (self._latest and self._latest.trial is trial):
            self._latest = Neighborhood(self.larger, trial)
        return self._latest

    def _is_agreed(self, best: Trial, trials: list[Trial]) -> bool:
        """Whether it is sound, and two views led to nearly the same likelihood."""
        gap = _AGREEMENT * self.small.rows.mass
        return not best.collapsed and sum(not best.beats(trial, gap) for trial in trials) >= 2

    def _is_well_parted(self, trial: Trial) -> bool:
        return bool(self._guide.apart(trial.model, trial.stats).all())


def _share_that_differs(a: Trial, b: Trial, sample: TrialSample) -> float:
    """Of the sample's weight, between two trials' labels."""
    k, first, second = sample.k, a.climb.top.expectations[1], b.climb.top.expectations[1]
    table = np.bincount(first * k + second, sample.weights, k * k).reshape(k, k)
    return float(1 - min(table.max(axis=0).sum(), table.max(axis=1).sum()) / sample.rows.mass)


def _error_of_lead(a: Trial, b: Trial, sample: TrialSample) -> float:
    """How much the difference of their log-likelihoods would vary from one such sample to another."""
    first, second = (each.model._log_densities(sample.rows) for each in (a, b))
    leads = first - second - np.average(first - second, weights=sample.weights)
    return float(np.sqrt(sample.weights @ leads**2))
