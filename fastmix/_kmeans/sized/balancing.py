"""The assignment of least cost within limits on the sizes, by successive shortest paths.

Each centre has a *price*, and each row goes to the centre whose squared distance plus price is least. No
other assignment with the same sizes then costs less. Rows pass along shortest paths between the k centres,
and the prices follow, until the sizes are within the limits. Prices that are nearly right leave few rows to
pass, so they are kept from one iteration to the next, and are at first those of a sample.

P. Bradley, K. Bennett and A. Demiriz, "Constrained k-means clustering", Microsoft Research, 2000.
"""

import math
import queue
from typing import NamedTuple

import numpy as np

from ..._geometry.layout import as_strips, scattered_rows
from ..._kernels.language import MAX_LANES
from ..._plans.rates import cost_of_squares
from ..._runtime.buffers import Array, round_up
from ..._runtime.machine import fits_in_memory, require_memory
from ..._runtime.pool import LONGEST_RANGE, row_ranges, run_each
from ..._runtime.settings import thread_count
from ..nearest.tiled import by_label
from ..nearest.tracker import DenseTracker
from .kernels.cheapest_paths import CenterGraph
from .kernels.move_queues import COUNT_WORDS, FIRST_CAPACITY, HEADER_WORDS, Members, Queues
from .kernels.priced_search import Choices, Sites, search_priced
from .kernels.transfers import transfer
from .limits import SizeLimits

# A sample of this share leaves about sqrt(n k) rows to pass. It is drawn if twice as many are to be passed.
_SAMPLED_SHARE, _MOST_PASSED = 0.25, 2
_QUEUE_PLACES_A_ROW = 8
# For each row: its links and its places in the queues. For each pair of centres: a gap, twice, and a number.
_ROW_BYTES, _PAIR_BYTES = 48 + 14 * _QUEUE_PLACES_A_ROW, 20


class SizedTracker(DenseTracker):
    """Its labels are not those of the nearest centres, but the cheapest that keep within the `limits`."""

    X: Array

    def __init__(self, X: Array, centers: Array, limits: SizeLimits) -> None:
        super().__init__(X, centers)
        n, k = len(X), len(centers)
        purpose = f"Bounding the sizes of {k:,} clusters of {n:,} rows"
        require_memory(_ROW_BYTES * n + _PAIR_BYTES * k * k, purpose, "split the rows into parts first")
        self._limits, self._prices = limits, np.zeros(k + 1)
        self._follow(np.zeros(k))

    def _follow(self, drifts: Array) -> None:
        strips = as_strips(self.centers, round_up(len(self.centers), MAX_LANES), MAX_LANES)
        self.labels[:] = _balanced(self.X, Sites(self.centers, strips), self._limits, self._prices)


class _Priced(NamedTuple):
    """The rows with their cheapest centres, whatever sizes that gives."""

    choices: Choices
    graph: CenterGraph

    @property
    def rows_to_pass(self) -> int:
        return int(np.maximum(self.graph.surplus, 0).sum())


def _balanced(X: Array, sites: Sites, limits: SizeLimits, prices: Array) -> Array:
    """The labels. The `prices` of the centres and of the pool may be any, and are brought up to date."""
    n, k = len(X), len(sites.centers)
    start, size = _priced(X, sites, limits, prices), int(_SAMPLED_SHARE * n)
    if start.rows_to_pass > _MOST_PASSED * math.sqrt(n * k) and size >= 2 * k:
        del start
        _balanced(scattered_rows(X, size), sites, limits.for_sample(size, n, k), prices)
        start = _priced(X, sites, limits, prices)
    if start.rows_to_pass:
        members, queues = _members(X, start, k), _no_queues(n, k)
        while not transfer(members, sites, queues, start.graph, LONGEST_RANGE):
            pass
    # A cluster that is at neither limit has the pool's price, but for rounding.
    prices[:k][(start.graph.quotas > limits.fewest) & (start.graph.quotas < limits.most)] = prices[k]
    return start.choices.labels


def _priced(X: Array, sites: Sites, limits: SizeLimits, prices: Array) -> _Priced:
    n, k = len(X), len(sites.centers)
    choices = Choices(np.empty(n, np.int32), np.empty(n, X.dtype), np.empty(n, X.dtype))
    gaps = np.full((k + 1, k + 1), np.inf)
    for table in _search(X, sites, prices, choices):
        np.minimum(gaps[:k, :k], table[:, :k], out=gaps[:k, :k])
    sizes, above_pool = np.bincount(choices.labels, minlength=k), prices[:k] - prices[k]
    quotas = np.select([above_pool > 0, above_pool < 0], [limits.most, limits.fewest], sizes.clip(*limits))
    gaps[:k, k][quotas < limits.most] = gaps[k, :k][quotas > limits.fewest] = 0
    surplus = np.append(sizes - quotas, quotas.sum() - n)
    return _Priced(choices, CenterGraph(gaps, prices, quotas, surplus, *limits))


def _search(X: Array, sites: Sites, prices: Array, choices: Choices) -> list[Array]:
    """Returns tables of gaps. Each range borrows one, and the least of them all does not depend on which."""
    (k, d), lanes = sites.centers.shape, len(sites.strips) * MAX_LANES
    ranges = row_ranges(len(X), 15 + cost_of_squares(lanes * (d + 4), X.itemsize))
    count = min(thread_count(), len(ranges))
    while count > 1 and not fits_in_memory(count * k * lanes * X.itemsize):
        count //= 2
    tables, idle = [np.full((k, lanes), np.inf, X.dtype) for _ in range(count)], queue.SimpleQueue[Array]()
    for table in tables:
        idle.put(table)

    def search(rows: slice) -> None:
        table = idle.get()
        try:
            search_priced(X[rows], sites, prices, Choices(*(field[rows] for field in choices)), table)
        finally:
            idle.put(table)

    run_each(search, ranges)
    return tables


def _roughly_sorted(leads: Array) -> Array:
    """Round them down to three bits, in place, so that counting can sort them. Returns their order."""
    bits, dropped = leads.view(f"i{leads.itemsize}"), np.finfo(leads.dtype).nmant - 2
    bits >>= dropped
    order = by_label(bits.astype(np.int32), len(leads))
    bits <<= dropped
    return order


def _members(X: Array, start: _Priced, k: int) -> Members:
    by_lead, sizes = _roughly_sorted(start.choices.leads), np.bincount(start.choices.labels, minlength=k)
    return Members(
        X=X,
        choices=start.choices,
        prices=start.graph.prices.copy(),
        sizes=sizes,
        ranked=by_lead.take(by_label(start.choices.labels.take(by_lead), len(X))),
        firsts=np.append(0, sizes.cumsum()),
        newest=np.full(k, -1, np.int32),
        older=np.empty(len(X), np.int32),
        newer=np.empty(len(X), np.int32),
        arrived=np.zeros(len(X), np.int64),
    )


def _no_queues(n: int, k: int) -> Queues:
    """Their memory is not touched until it is used."""
    places = _QUEUE_PLACES_A_ROW * n + FIRST_CAPACITY
    return Queues(
        numbers=np.zeros((k, k), np.int32),
        headers=np.empty((places // FIRST_CAPACITY, HEADER_WORDS), np.int64),
        keys=np.empty(places),
        rows=np.empty(places, np.int32),
        counts=np.zeros(COUNT_WORDS, np.int64),
    )
