"""The blocks of a Dask array, as the partition that Lloyd's algorithm works on."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._kmeans.kernels.cluster_sums import Sums, add_sums
from .._kmeans.nearest.plan import track
from .._kmeans.nearest.tracker import drifts_between
from .._kmeans.partition import Copies, Refill
from .._kmeans.points import errors_of
from .._kmeans.sums import ClusterSums
from .._runtime.buffers import Array
from ._blocks import Block, Blocks


class BlockTotals(NamedTuple):
    """Of some blocks' rows with weight. `heights` has their number, by the row at which each block starts."""

    sums: Sums
    inertia: float
    heights: dict[int, int]

    def merged(self, other: "BlockTotals") -> "BlockTotals":
        sums = _copied(self.sums)
        add_sums(_copied(other.sums), sums)
        return BlockTotals(sums, self.inertia + other.inertia, self.heights | other.heights)


class BlockPartition:
    """Workers keep nothing, so each question is a pass over the blocks, which labels their rows afresh."""

    def __init__(self, blocks: Blocks, centers: Array) -> None:
        self._blocks, self.centers, self.is_at_rest = blocks, centers, False
        self._totals = totals_under(blocks, centers)

    @property
    def sums(self) -> Sums:
        return self._totals.sums

    def inertia(self) -> float:
        return self._totals.inertia

    def move_to(self, centers: Array) -> float:
        before, (_, shift) = self.sums, drifts_between(self.centers, centers)
        self.centers, self._totals = centers, totals_under(self._blocks, centers)
        self.is_at_rest = np.array_equal(before.high + before.low, self.sums.high + self.sums.low)
        return shift

    def worst_served(self) -> Iterator[Copies]:
        taken = self.centers[:0]
        while True:
            error, point, donor = self._blocks.reduce(_worst, self.centers, taken, merge=_worse)
            if error == 0:
                return
            taken = stacked(taken, point[None])
            yield Copies(point, donor, self._blocks.reduce(_count_copies, point), np.arange(0))

    def hand_over(self, refills: list[Refill]) -> None:
        self._totals = totals_under(self._blocks, self.centers, refills)

    def errors_of_every(self, step: int) -> Array:
        """The squared errors of every so many rows, counted across the blocks."""
        heights = self._totals.heights
        earlier = dict(zip(heights, np.cumsum([0, *heights.values()]).tolist(), strict=False))
        errors: Array = self._blocks.reduce(_sampled_errors, self.centers, earlier, step, merge=stacked)
        return errors


def totals_under(blocks: Blocks, centers: Array, refills: list[Refill] | None = None) -> BlockTotals:
    totals: BlockTotals = blocks.reduce(_totals, centers, refills or [], merge=BlockTotals.merged)
    return totals._replace(sums=_copied(totals.sums))


def stacked(a: Array, b: Array) -> Array:
    return np.concatenate([a, b])


def _copied(sums: Sums) -> Sums:
    """Arrays that have crossed the network may be read-only, and lie at any address."""
    return Sums._make(field.copy() for field in sums)


def _are_copies(X: Array, point: Array) -> Array:
    return np.asarray((point == X).all(axis=1))


def _totals(block: Block, centers: Array, refills: list[Refill]) -> BlockTotals:
    X, weights = block.with_weight()
    tracker = track(X, centers)
    inertia = tracker.errors(weights)[1]
    for empty, copies in refills:
        tracker.relabel(np.flatnonzero(_are_copies(X, copies.point)), empty)
    return BlockTotals(ClusterSums(tracker, weights).sums, inertia, {block.start: len(X)})


def _worst(block: Block, centers: Array, taken: Array) -> tuple[float, Any, int]:
    """The greatest squared error of a row that is not among those `taken`, that row, and its cluster."""
    X, _ = block.with_weight()
    if not len(X):
        return 0.0, None, 0
    tracker = track(X, centers)
    errors = tracker.errors(None)[0]
    for point in taken:
        errors[_are_copies(X, point)] = 0
    worst = errors.argmax()
    return float(errors[worst]), X[worst].copy(), int(tracker.labels[worst])


def _worse(a: tuple[float, Any, int], b: tuple[float, Any, int]) -> tuple[float, Any, int]:
    return a if a[0] >= b[0] else b


def _count_copies(block: Block, point: Array) -> int:
    return int(_are_copies(block.with_weight()[0], point).sum())


def _sampled_errors(block: Block, centers: Array, earlier: dict[int, int], step: int) -> Array:
    X = block.with_weight()[0][-earlier[block.start] % step :: step].copy()
    return errors_of(X, centers, track(X, centers).labels)
