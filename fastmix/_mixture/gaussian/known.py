"""Fit rows of which some have known labels.

G. McLachlan and D. Peel, "Finite Mixture Models", 2000, on partly classified data.
"""

from typing import Any

import numpy as np

from ..._geometry.metrics import MetricName
from ..._neighbors.queries import nearest_center
from ..._runtime.buffers import Array
from ..._runtime.inputs import as_reals
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..fit import Draw, Starter
from ..model import stats_under
from ..rows import Rows
from ..search.matching import best_matching
from ..source import Drawn, LocalSource
from ..starts import Training


def as_known(known: Any, n: int, k: int) -> Array:
    """With -1 for each label that is unknown."""
    try:
        labels = np.nan_to_num(as_reals(known, "known", np.float64), nan=-1)
    except TypeError:
        raise TypeError(
            "known must be the numbers of components; pandas.factorize makes them of text"
        ) from None
    if labels.shape != (n,):
        raise ValueError(f"known must have shape ({n},), one label a row, not {labels.shape}")
    if (is_faulty := (labels != labels.round()) | (labels < -1) | (labels >= k)).any():
        row = is_faulty.argmax()
        raise ValueError(f"known must be -1 or a component below k={k}, but is {labels[row]:g} in row {row}")
    return labels.astype(np.int32)


def with_known(labels: Array, known: Array) -> Array:
    return np.where(known >= 0, known, labels)


class PartlyKnown:
    """The `Source` of rows whose `labels`, in their order, are known where they are not -1.

    Its `rows` are None, so that no path reads them as if they had no labels.
    """

    rows = None

    def __init__(self, whole: LocalSource, labels: Array, k: int) -> None:
        self._whole, self.names, self.tally, rows = whole, whole.names, whole.tally, whole.rows
        self._labels, self._resp = labels[labels >= 0], np.eye(k)[labels[labels >= 0]]
        self._known, unknown = (
            Rows(rows.X[kept].astype(np.float64), rows.masses[kept], "marginalize")
            for kept in (labels >= 0, labels < 0)
        )
        self._unknown = LocalSource(unknown)

    @property
    def columns(self) -> Any:
        return self._whole.columns

    def expect(self, model: Any) -> tuple[Any, Any]:
        known, labels = self._known, self._known.sort(self._labels)
        own = model._table(known, log_joint=True)[np.arange(len(labels)), labels]
        log_likelihood = float(np.einsum("i,i->", np.where(known.masses > 0, own, 0), known.masses))
        stats = stats_under(model, known, known.sort(self._resp), log_likelihood)
        return stats + self._unknown.expect(model)[0] if len(self._unknown.rows.X) else stats, None

    def doubts(self, model: Any) -> Array:
        return self._unknown.doubts(model) if len(self._unknown.rows.X) else np.zeros(2)

    def draw(self, spacing: float | None, rng: Random) -> Drawn:
        return self._whole.draw(spacing, rng)

    def sketch(self, count: int) -> Array:
        return self._whole.sketch(count)

    def strangest(self, model: Any, count: int) -> Drawn:
        return self._whole.strangest(model, count)


class KnownStarts:
    """The starts of a `blind` fit, with their components numbered as the `known` labels of X are."""

    def __init__(self, blind: Starter, training: Training, known: Array) -> None:
        self._blind, self._training, self._known = blind, training, known

    def chosen(self, init: Any, n_init: int) -> tuple[Draw, int]:
        draw, count = self._blind.chosen(init, n_init)
        if not isinstance(init, str):
            return draw, count

        def matched(rng: Random, reporter: Reporter) -> list[Any]:
            starts = [self._renumbered(start) for start in draw(rng, reporter)]
            if init == "auto":  # The labels may follow other clusters than a blind search finds.
                starts += self._blind.chosen(self._partition_beside(starts[0]), 1)[0](rng, reporter)
            return starts

        return matched, count

    def labels(self, model: Any, of_rows: Any) -> Array:
        return with_known(self._training.labels_by(model), self._known)

    def _renumbered(self, start: Any) -> Any:
        training, labels = self._training, self._training.for_rows(self._known)
        known = Rows(training.rows.X[labels >= 0].astype(np.float64), None, "marginalize")
        overlaps = np.zeros((training.k, training.k))
        resp = known.unsort(start._table(known)) * training.rows.masses[labels >= 0, None]
        np.add.at(overlaps, labels[labels >= 0], resp)
        return start._of_components(best_matching(overlaps))

    def _partition_beside(self, start: Any) -> Array:
        """By the nearest mean of a label's rows, or that of the start where no row has the label."""
        means, variances = self._training.rows.columns
        X, centers = np.where(np.isnan(self._training.X), means, self._training.X), start.means.copy()
        for label in np.unique(self._known[self._known >= 0]):
            centers[label] = X[self._known == label].mean(axis=0)
        scales = np.sqrt(np.where(variances > 0, variances, 1))
        nearest = nearest_center((X - means) / scales, (centers - means) / scales, MetricName("euclidean"))[0]
        return with_known(nearest, self._known)
