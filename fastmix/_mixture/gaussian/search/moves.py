"""Changes to a Gaussian mixture that EM cannot make, since the way there leads downhill.

A move frees a component by merging two, and puts it to work elsewhere. Each half comes with an
estimate of what it does to the log-likelihood, so that only the promising moves need a trial.

N. Ueda, R. Nakano, Z. Ghahramani and G. Hinton, "SMEM algorithm for mixture models", 2000.
J. Verbeek, N. Vlassis and B. Kröse, "Efficient greedy learning of Gaussian mixture models", 2003.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._kmeans.lloyd import Problem, lloyd
from ...._kmeans.seeding.starts import draw_start
from ...._runtime.buffers import Array
from ...._runtime.loading import cached_property
from ...._runtime.options import Random
from ...model import completed
from ...rows import Rows
from ...source import Drawn
from ..em import GaussianEM
from ..model import GaussianModel
from ..passes.dense import given_stats
from ..stats import GaussianStats
from ..structures import per_component
from .trials import GLANCE, Trial, TrialSample, run_trial
from .views import View

# A row belongs to a group of components, for the purpose of splitting it, from this share on.
_MEMBER_SHARE = 0.02
_PARTNERS = 2
# A merge that costs under this many times a component's parameters may lose nothing but chance.
_CHANCE_COST = 1.5
# In deviations. The halves of one Gaussian are 2.7 apart, and those of a uniform bar 3.5.
_WELL_APART = 4.5
_SHAKEN_SHARE = 0.5
# The strangest rows are sorted into this many groups, each of which may be a rare cluster.
_STRANGE_GROUPS, _INSERTION_STEPS = 8, 4


class Change(NamedTuple):
    """Replace the `removed` components by the `added` ones, for about this `gain` in log-likelihood."""

    gain: float
    removed: tuple[int, ...]
    added: GaussianStats


Move = tuple[Change, ...]


def gain_of(move: Move) -> float:
    return sum(change.gain for change in move)


def touched_by(move: Move) -> list[int]:
    return [component for change in move for component in change.removed]


def after(move: Move, stats: GaussianStats) -> GaussianStats:
    """The statistics with the move made. It adds as many components as it removes."""
    moved, slots = stats._of(np.arange(len(stats.counts))), touched_by(move)
    for name in ("counts", "means", "scatter"):
        getattr(moved, name)[slots] = np.concatenate([getattr(change.added, name) for change in move])
    return moved


class Neighborhood:
    """The changes that can be made to one trial's mixture."""

    def __init__(self, sample: TrialSample, trial: Trial) -> None:
        self._sample, self._trial, self._model = sample, trial, trial.model
        self._log_joint = trial.model._table(sample.rows, log_joint=True)
        self._resp = np.exp(self._log_joint - self._log_joint.max(axis=1, keepdims=True))
        self._resp /= self._resp.sum(axis=1, keepdims=True)

    @cached_property
    def _complete_rows(self) -> Array:
        return completed(self._model, self._sample.rows)

    @cached_property
    def merges(self) -> list[Change]:
        """Of each component with those that would best take over its rows; the cheapest first."""
        weights, resp, k = self._sample.weights, self._resp, len(self._model.weights)
        fitness = np.einsum("ia,ib->ab", resp * weights[:, None], np.maximum(self._log_joint, -1e100))
        np.fill_diagonal(fitness, -np.inf)
        partners = np.argsort(-fitness, axis=1)[:, : min(_PARTNERS, k - 1)].tolist()
        pairs = sorted({(min(a, b), max(a, b)) for a in range(k) for b in partners[a]})
        first, second = np.array(pairs).T
        stats = self._trial.stats
        merged = stats._of(first) + stats._of(second)
        # Each part's complete log-likelihood, and the entropy of the choice between the parts.
        own = self._complete_log_likelihoods(stats.counts, self._model._factors.log_determinants)
        joint = self._complete_log_likelihoods(merged.counts, self._merged_log_determinants(first, second))
        entropies = _entropy(weights, resp)
        choice = entropies[first] + entropies[second] - _entropy(weights, resp[:, first] + resp[:, second])
        gains = joint - own[first] - own[second] - choice
        # To be rid of a collapse is worth more than any likelihood.
        changes = (
            Change(math.inf if self._trial.collapsed.intersection(pair) else gain, pair, merged._of([p]))
            for p, (pair, gain) in enumerate(zip(pairs, gains.tolist(), strict=True))
        )
        return sorted(changes, key=lambda change: -change.gain)

    @property
    def has_spare(self) -> bool:
        """Whether two components might as well be one."""
        apart = _apart(self._sample, self._trial)
        merge = next((merge for merge in self.merges if not apart[merge.removed]), None)
        if merge is None:
            return False
        chance = _CHANCE_COST * self._sample.em.spec.parameters_each
        if -merge.gain < chance:
            return True
        # The estimate holds the other components still, and so is too harsh.
        stats, (kept, dropped) = self._trial.stats, merge.removed
        merged = after((merge._replace(removed=(kept,)),), stats)
        others = [c for c in range(len(stats.counts)) if c != dropped]
        fewer = self._sample.em.on(self._sample.em.source, len(others))
        return not self._trial.beats(run_trial(fewer, merged._of(others), GLANCE), chance)

    def shaken(self) -> GaussianStats:
        """The statistics with a random share of the rows left out."""
        sample = self._sample
        kept = sample.rng.random((len(self._resp), 1)) > _SHAKEN_SHARE
        kept |= not kept.any()  # A few heavy rows may all be drawn.
        return given_stats(sample.rows, self._complete_rows, self._resp * kept, sample.k, sample.em.structure)

    def halves(self, group: tuple[int, ...], views: Sequence[View]) -> Change | None:
        """Two components fitted afresh to the rows of one, or of a pair."""
        sample, shares = self._sample, self._resp[:, group].sum(axis=1)
        members = shares > _MEMBER_SHARE
        drawn = Drawn(self._complete_rows[members], (sample.weights * shares)[members])
        if len(drawn.X) < 2 or drawn.weights.sum() < 2 * sample.em.spec.fewest_rows:
            return None
        part = TrialSample(sample.em, drawn, 2, sample.rng)
        best = part.trial(part.best_of(part.from_view(view, GLANCE) for view in views).stats)
        if best.collapsed:
            return None
        before = np.logaddexp.reduce(self._model._table(part.rows, log_joint=True)[:, group], axis=1)
        before -= math.log(self._model.weights[list(group)].sum())
        return Change(best.stats.log_likelihood - float(drawn.weights @ before), group, best.stats)

    def _complete_log_likelihoods(self, counts: Array, log_determinants: Array) -> Array:
        """Up to a constant for each row."""
        return counts * (np.log(np.maximum(counts, 1e-300)) - log_determinants / 2)

    def _merged_log_determinants(self, first: Array, second: Array) -> Array:
        model, em = self._model, self._sample.em
        implied = model._implied_stats()
        merged = implied._of(first) + implied._of(second)
        matrices = merged.scatter / per_component(np.maximum(merged.counts, 1e-300), merged.scatter)
        if not em.structure.shared:
            matrices = em.structure.estimate(merged.counts, merged.scatter)
        return em.structure.raise_to(em.floor, matrices).factors.log_determinants


def is_well_parted(sample: TrialSample, trial: Trial) -> bool:
    return bool(_apart(sample, trial).all())


def _apart(sample: TrialSample, trial: Trial) -> Array:
    """For each pair of components, whether both have rows to spare, and each lies far outside the other."""
    means, whitenings = trial.model.means, trial.model._factors.whitenings
    gaps = means - means[:, None]
    offsets = gaps * whitenings if sample.em.structure.diagonal else gaps @ whitenings.swapaxes(1, 2)
    has_rows = trial.stats.counts >= 2 * sample.em.spec.fewest_rows
    sees_far_off = (np.einsum("abj,abj->ab", offsets, offsets) > _WELL_APART**2) & has_rows[:, None]
    return np.asarray((sees_far_off & sees_far_off.T) | np.eye(len(means), dtype=bool))


def insertions(em: GaussianEM, model: GaussianModel, rng: Random) -> list[Change]:
    """New components among the strangest rows, the best first. The others stay as they are."""
    strange = em.source.strangest(model, _strange_count(em))
    gappy = Rows(strange.X, None, "marginalize")
    X, weights = gappy.unsort(completed(model, gappy)), strange.weights
    rows, structure, tally = Rows(X, weights), em.structure, em.source.tally
    known = np.logaddexp.reduce(model._table(rows, log_joint=True), axis=1)[:, None]
    typical = (per_component(model.weights, model._expanded) * model._expanded).sum(axis=0, keepdims=True)
    whitening = structure.factors(typical).whitenings[0]
    points = (X - X[0]) * whitening if structure.diagonal else (X - X[0]) @ whitening.T
    k = min(_STRANGE_GROUPS, len(X))
    seeds = draw_start("k-means++", points, rows.weights, k, rng)
    shares = np.eye(k)[lloyd(Problem(points, rows.weights, 10, 0.0), seeds).labels]
    row = 1 / tally.rows_per_weight
    for _ in range(_INSERTION_STEPS):
        # Each group is a rival to the whole mixture, and to no other group.
        stats = given_stats(rows, X, shares, k, structure)
        covariances = model.covariances
        if not structure.shared:
            estimates = structure.estimate(stats.counts + row, stats.scatter + row * typical)
            structure.raise_to(em.floor, estimates)
            covariances = structure.packed(estimates)
        rivals = GaussianModel._unchecked(stats.counts / tally.mass, stats.means, covariances, structure.name)
        odds = rivals._table(rows, log_joint=True) - known
        softplus = np.logaddexp(0, odds)
        shares = np.exp(odds - softplus)
    gains = weights @ softplus - stats.counts
    enough = stats.counts >= row * (em.spec.fewest_rows - 0.5)
    return [Change(float(gains[c]), (), stats._of([c])) for c in np.argsort(-gains).tolist() if enough[c]]


def _strange_count(em: GaussianEM) -> int:
    """A twentieth of the rows: enough for a few components, and few enough to be quick."""
    return min(max(em.source.tally.n_rows // 20, 4 * em.spec.fewest_rows), max(500, 20 * em.spec.fewest_rows))


def _entropy(weights: Array, shares: Array) -> Array:
    return -np.einsum("i,ic,ic->c", weights, shares, np.log(shares + 1e-300))
