"""Changes to a mixture that EM cannot make, since the way there leads downhill.

A move frees a component by merging two, and puts it to work elsewhere. Each half comes with an
estimate of what it does to the log-likelihood, so that only the promising moves need a trial.

N. Ueda, R. Nakano, Z. Ghahramani and G. Hinton, "SMEM algorithm for mixture models", 2000.
J. Verbeek, N. Vlassis and B. Kröse, "Efficient greedy learning of Gaussian mixture models", 2003.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.language import MAX_WIDE
from ..._kmeans.small.quick import quick_labels
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..family import Family
from ..rows import Rows
from ..source import Drawn
from ..special import times_log
from .guide import Guide
from .kernels.overlaps import find_choices, find_fitness
from .trials import Trial, TrialSample, run_trial
from .views import View

# A row belongs to a group of components, for the purpose of splitting it, from this share on.
_MEMBER_SHARE = 0.02
_PARTNERS = 2
# Lower logs would make subnormal numbers, which are slow.
_LEAST_LOG_SHARE = -600.0
# A merge that costs under this many times a component's parameters may lose nothing but chance.
_CHANCE_COST = 1.5
_SHAKEN_SHARE = 0.5
# The strangest rows are sorted into this many groups, each of which may be a rare cluster.
_STRANGE_GROUPS, _INSERTION_STEPS = 8, 4


class Change(NamedTuple):
    """Replace the `removed` components by the `added` ones, for about this `gain` in log-likelihood."""

    gain: float
    removed: tuple[int, ...]
    added: Any


Move = tuple[Change, ...]


def gain_of(move: Move) -> float:
    return sum(change.gain for change in move)


def touched_by(move: Move) -> list[int]:
    return [component for change in move for component in change.removed]


def after(move: Move, stats: Any) -> Any:
    """The statistics with the move made. It adds as many components as it removes."""
    k, slots = len(stats.counts), touched_by(move)
    places = np.arange(k)
    places[slots] = k + np.arange(len(slots))
    return stats._beside(*(change.added for change in move))._of(places)


def merged(stats: Any, pair: tuple[int, ...], gain: float = 0.0) -> Change:
    first, second = pair
    return Change(gain, pair, stats._of([first]) + stats._of([second]))


def without_one_of(pair: tuple[int, ...], stats: Any) -> Any:
    """The statistics of one component fewer, with this pair merged."""
    others = [c for c in range(len(stats.counts)) if c not in pair]
    return stats._of(others)._beside(merged(stats, pair).added)


class Neighborhood:
    """The changes that can be made to one trial's mixture."""

    def __init__(self, sample: TrialSample, trial: Trial) -> None:
        self._sample, self._guide, self.trial, self._model = sample, sample.guide, trial, trial.model
        self._rows = sample.rows.promoted
        self._log_joint = trial.model._table(self._rows, log_joint=True)
        n, k = self._log_joint.shape
        padded = aligned_zeros((1 + k, round_up(n, MAX_WIDE)))
        self._padded_weights, self._padded_resp, self._fitness = padded[0], padded[1:], np.zeros((k, k))
        self._padded_weights[:n], self._resp = sample.weights, self._padded_resp[:, :n]
        find_fitness(self._log_joint, self._padded_weights, self._padded_resp, self._fitness)

    @cached_property
    def _cells(self) -> Array:
        return self._guide.cells(self._rows, self._model)

    @cached_property
    def _log_joint_of_cells(self) -> Array:
        """Halves are fitted to rows whose gaps are filled, so they must be judged against the same."""
        is_same = self._cells is self._rows.X
        return self._log_joint if is_same else self._model._table(Rows(self._cells), log_joint=True)

    @cached_property
    def merges(self) -> list[Change]:
        """Of each component with those that would best take over its rows; the cheapest first."""
        fitness, k = self._fitness, len(self._model.weights)
        np.fill_diagonal(fitness, -np.inf)
        partners = np.argsort(-fitness, axis=1)[:, : min(_PARTNERS, k - 1)].tolist()
        pairs = sorted({(min(a, b), max(a, b)) for a in range(k) for b in partners[a]})
        first, second = np.array(list(zip(*pairs, strict=True)), np.int64)
        stats, collapsed = self.trial.stats, self.trial.collapsed
        both = stats._of(first) + stats._of(second)
        # The change in the complete log-likelihood, less the entropy of the choice between the parts.
        own = times_log(stats.counts)
        in_weights = times_log(both.counts) - own[first] - own[second]
        find_choices(self._padded_resp, self._padded_weights, first, second, choice := np.empty(len(pairs)))
        gains = self._guide.merge_gains(self._model, stats, first, second) + in_weights - choice
        # To be rid of a collapse is worth more than any likelihood.
        changes = (
            Change(math.inf if collapsed.intersection(pair) else gain, pair, both._of([p]))
            for p, (pair, gain) in enumerate(zip(pairs, gains.tolist(), strict=True))
        )
        return sorted(changes, key=lambda change: -change.gain)

    @property
    def has_spare(self) -> bool:
        """Whether two components might as well be one."""
        guide, sample, stats = self._guide, self._sample, self.trial.stats
        apart = guide.apart(self._model, stats)
        merge = next((merge for merge in self.merges if not apart[merge.removed]), None)
        if merge is None:
            return False
        chance = _CHANCE_COST * guide.parameters_each
        if -merge.gain < chance:
            return True
        # The estimate holds the other components still, and so is too harsh.
        fewer, start = guide.on(sample.family.source, sample.k - 1), without_one_of(merge.removed, stats)
        return not self.trial.beats(
            run_trial(guide, fewer, start, guide.paces.glance, sample.allowance), chance
        )

    def shaken(self) -> Any:
        """The statistics with a random share of the rows left out."""
        kept = self._sample.rng.random((len(self._rows.X), 1)) > _SHAKEN_SHARE
        kept |= not kept.any()  # A few heavy rows may all be drawn.
        return self._guide.loosened(
            self._guide.shared_stats(self._rows, np.multiply(self._resp.T, kept, order="C"), self._model)
        )

    def halves(self, group: tuple[int, ...], views: Sequence[View]) -> Change | None:
        """Two components fitted afresh to the rows of one, or of a pair."""
        guide, sample, shares = self._guide, self._sample, self._resp[list(group)].sum(axis=0)
        members = shares > _MEMBER_SHARE
        drawn = Drawn(self._cells.compress(members, axis=0), (sample.weights * shares)[members])
        if len(drawn.X) < 2 or drawn.weights.sum() < 2 * guide.fewest_rows or sample.allowance.is_spent:
            return None
        part = TrialSample(guide, drawn, 2, sample.rng, sample.allowance, may_be_wild=sample.has_wild_rows)
        best = part.trial(part.best_of(part.from_views(views, guide.paces.glance)).stats)
        if best.collapsed:
            return None
        before = functools.reduce(np.logaddexp, (self._log_joint_of_cells[:, c][members] for c in group))
        before -= math.log(self._model.weights[list(group)].sum())
        gain = best.stats.log_likelihood - best.verdict.inflation
        gain -= float(np.einsum("i,i->", drawn.weights, before))
        return Change(gain, group, best.stats)


def insertions(guide: Guide, family: Family[Any], model: Any, rng: Random) -> list[Change]:
    """New components among the family's strangest rows, the best first. The others stay as they are."""
    tally = family.source.tally
    strange = family.source.strangest(model, _strange_count(tally.n_rows, guide.fewest_rows))
    rows = Rows(strange.X, strange.weights, "marginalize")
    weights, row = rows.sort(strange.weights), 1 / tally.rows_per_weight
    known = model._log_densities(rows)[:, None]
    (points, are_gross), k = guide.strange_points(rows, model), min(_STRANGE_GROUPS, len(weights))
    shares = np.eye(k)[quick_labels(points, rows.weights, k, rng, max_iter=10)]
    if are_gross.any():  # However far they are from each other, one component can take them all.
        shares = np.column_stack([shares, are_gross])
    for _ in range(_INSERTION_STEPS):
        # Each group is a rival to the whole mixture, and to no other group.
        stats = guide.shared_stats(rows, shares, model)
        if stats.counts.max() < 1e-6 * row:  # All have faded away.
            return []
        odds = guide.rivals(model, stats, row, tally.mass)._table(rows, log_joint=True) - known
        softplus = np.maximum(odds, 0) + np.log1p(np.exp(np.maximum(-np.abs(odds), _LEAST_LOG_SHARE)))
        shares = np.exp(odds - softplus)
    gains = weights @ softplus - stats.counts
    enough = (stats.counts >= row * (guide.fewest_rows - 0.5)) | (are_gross @ shares > 0.5) & (
        stats.counts > 0
    )
    return [Change(float(gains[c]), (), stats._of([c])) for c in np.argsort(-gains).tolist() if enough[c]]


def _strange_count(n_rows: int, fewest_rows: int) -> int:
    """A twentieth of the rows: enough for a few components, and few enough to be quick."""
    return min(max(n_rows // 20, 4 * fewest_rows, _STRANGE_GROUPS), max(500, 20 * fewest_rows))
