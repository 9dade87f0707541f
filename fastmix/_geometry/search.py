"""What every search offers. `plan.py` chooses among them."""

from typing import Protocol

from .._kernels.heaps import Heaps
from .._runtime.buffers import Array
from .._runtime.options import as_choice
from .kernels.formulas import Formula


class Search(Protocol):
    """Questions about the points within reach of others: all that DBSCAN asks.

    The grid, the tree, the scan and a precomputed matrix each answer them. A `limit` is a measure (see
    `kernels/formulas.py`), and a point is within it if its measure is at most that.
    """

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        """The weight of the points within the limit of each query. It may stop counting at `enough`."""

    def components(self, limit: float) -> Array:
        """A group number for each point, shared by those that a chain of steps within the limit joins."""

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        """Bring each query's entry in `lowest` down to the `labels` of the points within the limit."""


class NeighborSearch(Search, Protocol):
    """A search of prepared `points` that also finds the nearest ones: the tree, or the scan."""

    formula: Formula
    points: Array

    def nearest(self, queries: Array, skip_self: bool, heaps: Heaps, picks: Array | None = None) -> None:
        """Fill and sort each query's heap, or those of `picks`. With `skip_self`, query i skips point i."""


def as_algorithm(algorithm: str) -> str:
    return as_choice(algorithm, "algorithm", ("auto", "tree", "brute"))
