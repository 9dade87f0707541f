"""Rows that are shared out among centres: all that Lloyd's algorithm asks of them, wherever they are."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._runtime.buffers import Array
from .kernels.cluster_sums import Sums
from .nearest.tracker import Tracker
from .points import Points, copies_of, dense
from .sums import ClusterSums


class Copies(NamedTuple):
    """The `size` rows that equal one `point`, in the cluster `donor`. `rows` numbers those at hand."""

    point: Array
    donor: int
    size: int
    rows: Array


# An empty cluster, and the rows that are to go to it.
Refill = tuple[int, Copies]


class Partition(Protocol):
    """Each row that has weight is with its nearest centre, unless it has been handed over to another."""

    @property
    def centers(self) -> Array: ...

    @property
    def sums(self) -> Sums: ...

    @property
    def is_at_rest(self) -> bool:
        """Whether the last move left every row in its cluster."""

    def inertia(self) -> float: ...

    def move_to(self, centers: Array) -> float:
        """Relabel the rows, and return the sum of the centres' squared moves."""

    def worst_served(self) -> Iterator[Copies]:
        """The distinct rows that are not on a centre, farthest first."""

    def hand_over(self, refills: list[Refill]) -> None:
        """Until the next move."""


class LocalPartition:
    """The `Partition` of a tracker's rows."""

    def __init__(self, tracker: Tracker[Any], weights: Array | None) -> None:
        self.tracker, self.weights, self.clusters = tracker, weights, ClusterSums(tracker, weights)

    @property
    def centers(self) -> Array:
        return self.tracker.centers

    @property
    def sums(self) -> Sums:
        return self.clusters.sums

    @property
    def is_at_rest(self) -> bool:
        return self.clusters.moved == 0

    def inertia(self) -> float:
        return self.tracker.errors(self.weights)[1]

    def move_to(self, centers: Array) -> float:
        shift = self.tracker.move_to(centers)
        self.clusters.refresh()
        return shift

    def worst_served(self) -> Iterator[Copies]:
        yield from worst_served(self.tracker.X, self.tracker.labels, self.tracker.errors(None)[0])

    def hand_over(self, refills: list[Refill]) -> None:
        for empty, copies in refills:
            self.tracker.relabel(copies.rows, empty)
        self.clusters.refresh()


def worst_served(X: Points, labels: Array, errors: Array) -> Iterator[Copies]:
    """Of two rows with one error, the earlier comes first."""
    errors = errors.copy()
    while errors[worst := int(errors.argmax())] > 0:
        rows = copies_of(X, worst, np.flatnonzero(errors == errors[worst]))
        errors[rows] = 0
        yield Copies(dense(X[worst : worst + 1])[0], int(labels[worst]), len(rows), rows)


def refills(sizes: Array, worst_first: Iterator[Copies]) -> list[Refill]:
    """Pair each empty cluster with the copies of one row, given how many rows each cluster has.

    A cluster never gives up its last distinct row, so some may stay empty.
    """
    if sizes.all():
        return []
    sizes, empties, pairs = sizes.copy(), np.flatnonzero(sizes == 0).tolist(), list[Refill]()
    while empties and (copies := next(worst_first, None)):
        if copies.size < sizes[copies.donor]:
            sizes[copies.donor] -= copies.size
            pairs.append((empties.pop(0), copies))
    return pairs


def refills_by_labels(X: Points, labels: Array, errors: Array, k: int) -> list[Refill]:
    return refills(np.bincount(labels, minlength=k), worst_served(X, labels, errors))
