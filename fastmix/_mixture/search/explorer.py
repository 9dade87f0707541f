"""Improve a trial on one sample of the rows, by polishing it and by moving its components."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .moves import Change, Move, Neighborhood, after, gain_of, insertions, touched_by
from .trials import Trial, TrialSample
from .views import BY_COLUMN, TURNED, View, Views


class Effort(NamedTuple):
    """How hard to look for a move."""

    # The views in which one component is split.
    split_views: tuple[View, ...]
    # The cheapest merges whose pairs are also split afresh.
    regrouped_pairs: int
    # A move is tried if its estimated gain is above minus this many times a component's parameters.
    daring: float
    # The failed moves that end a round, and the rounds with no success that end the search.
    failures: int
    idle_rounds: int


USUAL = Effort((Views.raw, Views.clumpy_columns, Views.clumpy_axes, Views.radii), 2, 0.5, 3, 1)
THOROUGH = Effort((*BY_COLUMN, *TURNED, Views.radii), 4, np.inf, 8, 2)
# This many shakes in vain end the shaking.
_FAILED_SHAKES = 30
# All starts of a race make so many steps. Then in each round, so many leaders make so many more.
_FIRST_STEPS, _ROUNDS = 12, ((12, 18), (6, 60), (3, 210))
# It ends early if this many leaders have converged to within this of each other, for each row.
_AGREEING, _AGREEMENT = 4, 1e-6
# Starts may enter until this share of the search's allowance is spent.
_ENTRY_SHARE = 0.3


def raced(sample: TrialSample, starts: Iterable[Any]) -> Trial:
    """Climb from many statistics at once, and drop the laggards."""
    long, trials = sample.guide.paces.long, list[Trial]()
    for start in starts:
        trials.append(sample.trial(start, long._replace(max_iter=_FIRST_STEPS)))
        if sample.allowance.share_spent > _ENTRY_SHARE:
            break
    for kept, steps in _ROUNDS:
        trials = sorted(trials, key=_rank, reverse=True)[:kept]
        reach = trials[0].objective - _AGREEMENT * sample.rows.mass
        agreeing = sum(trial.climb.converged and trial.objective >= reach for trial in trials)
        if agreeing >= _AGREEING or sample.allowance.is_spent:
            break
        pace = long._replace(max_iter=steps)
        trials = [each if each.climb.converged else sample.trial(each.stats, pace) for each in trials]
    return max(trials, key=_rank)


def _rank(trial: Trial) -> tuple[int, float]:
    return trial.verdict.rank(trial.climb.top.objective)


def polished_best(sample: TrialSample, trials: list[Trial]) -> Trial:
    """Polish the leader until a polished one leads. A longer climb may end in a collapse."""
    pool, polished = sample.distinct(trials), set[int]()
    while True:
        leader = sample.best_of(pool)
        place = next(place for place, trial in enumerate(pool) if trial is leader)
        if place in polished or sample.allowance.is_spent:
            return leader
        pool[place] = sample.polished(leader)
        polished.add(place)


def after_moves(sample: TrialSample, best: Trial, effort: Effort) -> Trial:
    """Make the moves that pay, in rounds. Those of one round touch different components."""
    idle_rounds, rounds = 0, 0
    splits: dict[int, Change | None] = {}
    while idle_rounds < effort.idle_rounds and rounds < 4 + sample.k and not sample.allowance.is_spent:
        before, changed, failures = best, set[int](), 0
        for move in _moves(sample, best, effort, splits):
            is_hopeless = gain_of(move) < -effort.daring * sample.guide.parameters_each
            if failures == effort.failures or is_hopeless or sample.allowance.is_spent:
                break
            if changed.isdisjoint(touched_by(move)):
                trial = _polished_if_near(
                    sample, sample.trial(sample.guide.loosened(after(move, best.stats))), best
                )
                if sample.prefers(trial, best):
                    best, changed = trial, changed.union(touched_by(move))
                else:
                    failures += 1
        idle_rounds, rounds = 0 if changed else idle_rounds + 1, rounds + 1
        # A split is worth keeping as long as its component keeps about the same rows.
        steady = np.abs(best.stats.counts - before.stats.counts) < 0.05 * before.stats.counts
        splits = {c: split for c, split in splits.items() if changed and steady[c] and c not in changed}
    return best


def after_shakes(sample: TrialSample, best: Trial) -> Trial:
    """Where rows are few, each holds its own component to it. Refitting without some lets them go.

    S. Wood, "Minimizing model fitting objectives that contain spurious local minima by bootstrap
    restarting", Biometrics, 2001.
    """
    failures, around = 0, Neighborhood(sample, best)
    while failures < _FAILED_SHAKES and not sample.allowance.is_spent:
        trial = _polished_if_near(sample, sample.trial(around.shaken()), best)
        if sample.prefers(trial, best):
            best, failures, around = trial, 0, Neighborhood(sample, trial)
        else:
            failures += 1
    return best


def _polished_if_near(sample: TrialSample, trial: Trial, best: Trial) -> Trial:
    return sample.polished(trial) if trial.beats(best, -10 * sample.margin) else trial


def _moves(sample: TrialSample, trial: Trial, effort: Effort, splits: dict[int, Change | None]) -> list[Move]:
    """All that are worth a thought, the most promising first. Adds to the known `splits`."""
    around, views = Neighborhood(sample, trial), sample.suitable(effort.split_views)
    for c in range(sample.k):
        if c not in splits and c not in trial.collapsed and sample.k > 2:
            splits[c] = around.halves((c,), views)
    additions = [split for split in splits.values() if split]
    additions += insertions(sample.guide, sample.family, trial.model, sample.rng)[:2]
    moves: list[Move] = [
        (merge, addition)
        for merge in around.merges
        for addition in additions
        if not set(merge.removed).intersection(addition.removed)
    ]
    for merge in around.merges[: effort.regrouped_pairs]:
        if regrouped := around.halves(merge.removed, views):
            moves.append((regrouped._replace(gain=max(regrouped.gain, merge.gain)),))
    return sorted(moves, key=lambda move: (-gain_of(move), -move[-1].gain))
