"""The starts of a hidden Markov model, from those of the mixture of its rows."""

from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..family import Schedule
from ..fit import Draw
from ..starts import Starts, plain_labels
from .em import ChainEM, Sequences
from .model import HMMModel

# A probability of 0 could never move, so a start gives this share to all steps alike.
_EVEN_SHARE = 0.02
# The chance of staying in a state, in a start that expects long runs; and how many rows are averaged for one.
_STICKINESS, _WINDOW = 0.9, 9
# Among more rows than this, the starts make only a few steps before the best goes on alone.
_FEW_ROWS = 5000
_TRIAL = Schedule(max_iter=15, tol=1e-4, looks_ahead=False, accelerate=True)


class ChainStarts:
    def __init__(self, of_mixture: Starts[Any], em: ChainEM, sequences: Sequences) -> None:
        of_mixture.training.require_tables(2)
        self._of_mixture, self._em, self._sequences, self._k = of_mixture, em, sequences, of_mixture.k

    def chosen(self, init: Any, n_init: int) -> tuple[Draw, int]:
        if isinstance(model := getattr(init, "model", init), HMMModel):
            start = model._around(self._of_mixture.given(model.emissions))
            return lambda *_: [start], 1
        if isinstance(init, str) and init == "auto" and self._k > 1:
            return self._searched, n_init
        draw, count = self._of_mixture.chosen(init, n_init)
        return lambda rng, reporter: [self._as_seen(each) for each in draw(rng, reporter)], count

    def labels(self, model: HMMModel, of_rows: Any) -> Array:
        return self._sequences.best_path(model)[0]

    def _searched(self, rng: Random, reporter: Reporter) -> list[HMMModel]:
        """States that overlap too much for a mixture to tell apart may still show in runs of rows."""
        of_mixture, k = self._of_mixture, self._k
        found = of_mixture.searched(rng, reporter)
        starts, sticky = [self._as_seen(each) for each in found], [found[0]]
        averages = of_mixture.rows.sort(_moving_means(of_mixture.rows.unsort(of_mixture.points_for_kmeans())))
        if not reporter.stopped and (labels := plain_labels(averages, None, k, rng, reporter)) is not None:
            sticky.append(of_mixture.from_labels(labels))
        transitions = _STICKINESS * np.eye(k) + (1 - _STICKINESS) / k
        starts += [HMMModel._unchecked(np.full(k, 1 / k), transitions, each) for each in sticky]
        if len(averages) <= _FEW_ROWS or reporter.stopped:
            return starts
        return [max(map(self._tried, starts), key=lambda trial: trial[0])[1]]

    def _tried(self, start: HMMModel) -> tuple[tuple[int, float], HMMModel]:
        top = self._em.climb(self._em.begin(start), _TRIAL, Reporter("EM", None)).top
        # A probability that the trial has taken to 0 must not count as given.
        initial, transitions = (
            np.maximum(each, 1e-12) for each in (top.params.initial, top.params.transitions)
        )
        opened = HMMModel(initial, transitions, top.params.emissions)
        return self._em.verdict(top).rank(top.objective), opened

    def _as_seen(self, emissions: Any) -> HMMModel:
        """With the steps between the labels that the mixture gives."""
        k, labels = self._k, emissions._labels(self._sequences.rows).astype(np.int64)
        pairs = np.delete(labels[:-1] * k + labels[1:], self._sequences.lengths.cumsum()[:-1] - 1)
        steps = np.bincount(pairs, minlength=k * k).reshape(k, k) + 1 / k
        transitions = (1 - _EVEN_SHARE) * steps / steps.sum(axis=1, keepdims=True) + _EVEN_SHARE / k
        return HMMModel._unchecked(np.full(k, 1 / k), transitions, emissions)


def _moving_means(points: Array) -> Array:
    padded = np.pad(points, [(_WINDOW // 2,) * 2, (0, 0)], "edge")
    return np.asarray(sum(padded[shift : shift + len(points)] for shift in range(_WINDOW)) / _WINDOW)
