"""The starts of a family whose likelihood has many optima."""

import abc
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..._runtime.progress import Reporter
from ..._runtime.settings import job_of_size
from ..family import M
from ..starts import Starts, Training
from .explorer import raced
from .guide import Guide
from .start import StartSearch
from .trials import TrialSample


class RacedStarts(Starts[M]):
    def __init__(self, training: Training, guide: Guide) -> None:
        super().__init__(training)
        self.guide = guide

    @abc.abstractmethod
    def entrants(self, sample: TrialSample) -> Iterator[Any]:
        """The statistics that enter the race, the likeliest to win first."""

    def points_for_kmeans(self) -> Array:
        return self.guide.points(self.rows)

    def searched(self, rng: Random, reporter: Reporter) -> list[M]:
        """Many starts race, and the winner's components are moved."""
        if self.k == 1:
            return [self.from_labels(np.zeros(len(self.rows.X), np.int32))]
        plain = None
        with contextlib.suppress(MemoryError):  # The rest of the search needs only a sample.
            plain = self.plain_start(rng, reporter)
        if reporter.stopped or not (search := StartSearch(self.guide, rng, reporter)).is_possible:
            return [plain or self.partition_start(rng, iterations=100)]
        with job_of_size(search.values):
            of_plain = [search.small.from_model(plain)] if plain else []
            winner = raced(search.small, self.entrants(search.small))
            best = search.explored(search.judged([winner, *of_plain]))
        return search.finalists(best, plain, *of_plain) if plain else [search.with_rare_clusters(best)]
