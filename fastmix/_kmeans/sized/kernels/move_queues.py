"""Find the row of one cluster that is cheapest to move to another.

A pair of clusters gets a queue only when a path first uses it. The queue is a heap of the first one's rows,
by bounds below on their gaps. Queues share an arena, and are all dropped when that is full.
"""

from typing import NamedTuple

from ...._kernels.blocks import prefetch_rows
from ...._kernels.language import *
from ...._kernels.screen import exact_distance
from ...nearest.kernels.nearest_center import squared_between
from .priced_search import at_least

# The columns of a queue's header. It has been offered all the rows that had arrived when it was last SEEN.
_PAIR, _START, _SIZE, _CAPACITY, _SEEN, HEADER_WORDS = 0, 1, 2, 3, 4, 5
# The places in `Queues.counts`. The last counts the rows that have been measured.
_QUEUES, _USED, _CLOCK, MEASURED, COUNT_WORDS = 0, 1, 2, 3, 4
# A queue has room for half as many rows again as it starts with, and so many more.
SPARE_PLACES = 8


class Members(NamedTuple):
    """The rows, their `labels`, and bounds above on their `own` squared distances. Each cluster's rows are
    linked from the `newest` on, with -1 at both ends, and each `arrived` at some time on the clock."""

    X: Matrix
    labels: Labels
    own: Vector
    sizes: Indices
    newest: Labels
    older: Labels
    newer: Labels
    arrived: Indices


class Queues(NamedTuple):
    """numbers[a, b] is the pair's queue if that one's header agrees. `keys` and `rows` are the arena."""

    numbers: LabelMatrix
    headers: IndexMatrix
    keys: Doubles
    rows: Labels
    counts: Indices


@inline
def _link(members: Members, i: int, c: int) -> None:
    members.older[i], members.newer[i] = members.newest[c], -1
    if members.newest[c] >= 0:
        members.newer[members.newest[c]] = i
    members.labels[i], members.newest[c] = c, i
    members.sizes[c] += 1


@kernel
def link_members(members: Members) -> None:
    for i in range(len(members.labels) - 1, -1, -1):
        _link(members, i, members.labels[i])


@inline
def move_member(members: Members, queues: Queues, i: int, c: int) -> None:
    older, newer = members.older[i], members.newer[i]
    if older >= 0:
        members.newer[older] = newer
    if newer >= 0:
        members.older[newer] = older
    else:
        members.newest[members.labels[i]] = older
    members.sizes[members.labels[i]] -= 1
    _link(members, i, c)
    queues.counts[_CLOCK] += 1
    members.arrived[i] = queues.counts[_CLOCK]


@inline
def _raise_last(keys: Doubles, rows: Labels, key: float) -> None:
    hole = len(rows) - 1
    row = rows[hole]
    while hole > 0 and key < keys[(hole - 1) // 2]:
        keys[hole], rows[hole], hole = keys[(hole - 1) // 2], rows[(hole - 1) // 2], (hole - 1) // 2
    keys[hole], rows[hole] = key, row


@inline
def _sink_from_top(keys: Doubles, rows: Labels, key: float, row: int) -> None:
    hole = 0
    while 2 * hole + 1 < len(rows):
        child = 2 * hole + 1 + int(keys[min(2 * hole + 2, len(rows) - 1)] < keys[2 * hole + 1])
        if key <= keys[child]:
            break
        keys[hole], rows[hole], hole = keys[child], rows[child], child
    keys[hole], rows[hole] = key, row


@inline
def _new_queue(queues: Queues, a: int, b: int, size: int) -> Indices:
    counts, capacity = queues.counts, size + size // 2 + SPARE_PLACES
    if counts[_USED] + capacity > len(queues.rows):
        counts[_QUEUES] = counts[_USED] = 0
    queues.numbers[a, b], header = counts[_QUEUES], queues.headers[counts[_QUEUES]]
    header[_PAIR], header[_START], header[_CAPACITY] = a * len(queues.numbers) + b, counts[_USED], capacity
    header[_SIZE], header[_SEEN] = 0, -1
    counts[_QUEUES] += 1
    counts[_USED] += capacity
    return header


@inline
def _offer_arrivals(members: Members, center: Vector, a: int, queues: Queues, header: Indices) -> bool:
    """Returns whether they fit."""
    keys, rows = queues.keys[header[_START] :], queues.rows[header[_START] :]
    size, i = header[_SIZE], members.newest[a]
    while i >= 0 and members.arrived[i] > header[_SEEN]:
        if size == header[_CAPACITY]:
            return False
        rows[size], size, i = i, size + 1, members.older[i]
    for place in range(header[_SIZE], size):
        prefetch_rows(members.X, rows[:size], place + 4, place + 5)
        i = rows[place]
        keys[place] = at_least(squared_between(members.X[i], center), len(center)) - members.own[i]
    for place in range(header[_SIZE], size):  # Apart, since its branches would hold up the fetching of rows.
        _raise_last(keys, rows[: place + 1], keys[place])
    queues.counts[MEASURED] += size - header[_SIZE]
    header[_SIZE], header[_SEEN] = size, queues.counts[_CLOCK]
    return True


@helper
def cheapest_move(members: Members, centers: Matrix, queues: Queues, a: int, b: int) -> tuple[int, float]:
    """The row of a with the least gap to b, and exactly that gap. Cluster a has rows."""
    header = queues.headers[queues.numbers[a, b]]
    is_known = queues.numbers[a, b] < queues.counts[_QUEUES] and header[_PAIR] == a * len(centers) + b
    if not (is_known and _offer_arrivals(members, centers[b], a, queues, header)):
        header = _new_queue(queues, a, b, members.sizes[a])
        _offer_arrivals(members, centers[b], a, queues, header)
    keys, rows = queues.keys[header[_START] :], queues.rows[header[_START] :]
    while True:
        i, size = rows[0], header[_SIZE]
        if members.labels[i] != a:
            header[_SIZE] = size - 1
            _sink_from_top(keys, rows[: size - 1], keys[size - 1], rows[size - 1])
            continue
        gap = exact_distance(members.X[i], centers[b]) - exact_distance(members.X[i], centers[a])
        _sink_from_top(keys, rows[:size], gap, i)
        if rows[0] == i:
            return i, gap
