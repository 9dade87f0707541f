"""How a row decides that two contenders gave the same answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Seeds alone move a score by this much.
_LEAST_DIFFERENCE = 0.005


@dataclass(frozen=True)
class SameScore:
    """For work with one right answer: `score(answer, *data)` differs by at most `tolerance`.

    The tolerance is a share of the peer's score, unless it is `absolute`.
    """

    measure: str
    score: Callable
    tolerance: float
    absolute: bool = False

    @property
    def rule(self):
        return f"within {self._amount}"

    @property
    def _amount(self):
        return f"{self.tolerance:g}" if self.absolute else f"{100 * self.tolerance:g}%"

    def digest(self, answer, data):
        """What `gap` compares. It is worked out once for each contender, outside the timing."""
        return float(self.score(answer, *data))

    def shown(self, digest):
        return digest

    def gap(self, ours, theirs):
        return abs(self._excess(ours, theirs))

    def agrees(self, ours, theirs):
        return bool(self.gap(ours, theirs) <= self.tolerance)  # Never for NaN.

    def quality(self, ours, theirs):
        """How their answer compares, in words, if that matters. Here there is only one right answer."""
        return ""

    def _excess(self, ours, theirs):
        return (ours - theirs) / (1 if self.absolute else abs(theirs) or 1)


@dataclass(frozen=True)
class NoWorse(SameScore):
    """For searches from each library's own start, where only a worse optimum is a fault."""

    higher_is_better: bool = False

    @property
    def rule(self):
        return f"at most {self._amount} {'lower' if self.higher_is_better else 'higher'}"

    def gap(self, ours, theirs):
        return self._excess(ours, theirs) * (-1 if self.higher_is_better else 1)

    def quality(self, ours, theirs):
        lead = self.gap(theirs, ours)
        if not abs(lead) >= max(_LEAST_DIFFERENCE, self.tolerance * self.absolute):
            return ""
        size = float(f"{abs(lead) * (1 if self.absolute else 100):.2g}")
        verdict = "worse" if lead > 0 else "better"
        return f"{size:g} {verdict} in {self.measure}" if self.absolute else f"{size:g}% {verdict}"


@dataclass(frozen=True)
class SameValues(SameScore):
    """Every value of the answer, to a share of the largest. `score` sums the values up for the table."""

    @property
    def rule(self):
        return f"each value within {self._amount} of the largest"

    def digest(self, answer, data):
        return np.asarray(answer)

    def shown(self, digest):
        return float(self.score(digest))

    def gap(self, ours, theirs):
        if ours.shape != theirs.shape:
            return np.inf
        return np.abs(ours - theirs).max() / (np.abs(theirs).max() or 1)


@dataclass(frozen=True)
class SameClusters(SameValues):
    """Labels, with -1 for noise, however the clusters are numbered."""

    @property
    def rule(self):
        return f"at most {self._amount} of rows labelled otherwise"

    def gap(self, ours, theirs):
        return max(_strays(ours, theirs), _strays(theirs, ours)) / len(ours)


def _strays(labels, others):
    """How many rows lack the other label that most of their cluster has. Noise must stay noise."""
    clustered = (labels >= 0) & (others >= 0)
    pairs, counts = np.unique(np.c_[labels, others][clustered], axis=0, return_counts=True)
    majorities = np.zeros(labels.max() + 1, np.int64)
    np.maximum.at(majorities, pairs[:, 0], counts)
    return np.count_nonzero((labels >= 0) | (others >= 0)) - majorities.sum()
