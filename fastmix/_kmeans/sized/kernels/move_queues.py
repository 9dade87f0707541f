"""Find the row of one cluster that is cheapest to move to another.

A pair of clusters gets a queue only when a path first uses it. The queue is a heap of rows, by bounds below
on their gaps. A cluster's rows enter it in the order of their leads, and only while one of the rest could be
cheapest, so few are measured. Queues share an arena, and are all dropped when that is full.
"""

from typing import NamedTuple

from ...._kernels.blocks import prefetch_rows
from ...._kernels.language import *
from ...._kernels.screen import exact_distance
from ...nearest.kernels.nearest_center import squared_between
from .priced_search import Choices, at_least

# The columns of a queue's header. It has been offered the ranked rows before the NEXT, and all those that had
# arrived when it was last SEEN.
_PAIR, _START, _SIZE, _CAPACITY, _NEXT, _SEEN, HEADER_WORDS = 0, 1, 2, 3, 4, 5, 6
# The places in `Queues.counts`. The last counts the rows that have been measured.
_QUEUES, _USED, _CLOCK, MEASURED, COUNT_WORDS = 0, 1, 2, 3, 4
# A queue has at least this many places. One that fills starts again with so many times more, if it could use
# them.
FIRST_CAPACITY, _GROWTH = 32, 4


class Members(NamedTuple):
    """The rows, with the `choices` that they made at these `prices`, and the `sizes` of the clusters now.

    Cluster c began with ranked[firsts[c] : firsts[c + 1]], in the order of their leads. The rows that have
    come since are linked from the `newest` on, with -1 at both ends. Each `arrived` at a time on the clock
    from 1.
    """

    X: Matrix
    choices: Choices
    prices: Doubles
    sizes: Indices
    ranked: Labels
    firsts: Indices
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
def move_member(members: Members, queues: Queues, i: int, c: int) -> None:
    labels = members.choices.labels
    if members.arrived[i] > 0:
        older, newer = members.older[i], members.newer[i]
        if older >= 0:
            members.newer[older] = newer
        if newer >= 0:
            members.older[newer] = older
        else:
            members.newest[labels[i]] = older
    members.older[i], members.newer[i] = members.newest[c], -1
    if members.newest[c] >= 0:
        members.newer[members.newest[c]] = i
    members.sizes[labels[i]] -= 1
    members.sizes[c] += 1
    queues.counts[_CLOCK] += 1
    labels[i], members.newest[c], members.arrived[i] = c, i, queues.counts[_CLOCK]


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
def _new_queue(members: Members, queues: Queues, a: int, b: int, capacity: int) -> Indices:
    counts = queues.counts
    if counts[_USED] + capacity > len(queues.rows):
        counts[_QUEUES] = counts[_USED] = 0
    queues.numbers[a, b], header = counts[_QUEUES], queues.headers[counts[_QUEUES]]
    header[_PAIR], header[_START], header[_CAPACITY] = a * len(queues.numbers) + b, counts[_USED], capacity
    header[_SIZE], header[_NEXT], header[_SEEN] = 0, members.firsts[a], 0
    counts[_QUEUES] += 1
    counts[_USED] += capacity
    return header


@inline
def _offer(members: Members, center: Vector, queues: Queues, header: Indices, i: int) -> bool:
    """Returns whether the row fits."""
    if header[_SIZE] == header[_CAPACITY]:
        return False
    keys, rows, hole = queues.keys[header[_START] :], queues.rows[header[_START] :], header[_SIZE]
    key = at_least(squared_between(members.X[i], center), len(center)) - members.choices.own[i]
    while hole > 0 and key < keys[(hole - 1) // 2]:
        keys[hole], rows[hole], hole = keys[(hole - 1) // 2], rows[(hole - 1) // 2], (hole - 1) // 2
    keys[hole], rows[hole] = key, i
    header[_SIZE] += 1
    queues.counts[MEASURED] += 1
    return True


@inline
def _first_in(members: Members, centers: Matrix, queues: Queues, header: Indices, a: int, b: int) -> int:
    """The row of least gap, which is then its key; or -1 if the queue is too small."""
    keys, rows, i = queues.keys[header[_START] :], queues.rows[header[_START] :], members.newest[a]
    while i >= 0 and members.arrived[i] > header[_SEEN]:
        if not _offer(members, centers[b], queues, header, i):
            return -1
        i = members.older[i]
    header[_SEEN], measured = queues.counts[_CLOCK], -1
    while True:
        place, size = header[_NEXT], header[_SIZE]
        if place < members.firsts[a + 1]:
            i = members.ranked[place]
            if size == 0 or members.choices.leads[i] + (members.prices[a] - members.prices[b]) < keys[0]:
                prefetch_rows(members.X, members.ranked, place + 4, place + 5)
                if members.arrived[i] == 0 and not _offer(members, centers[b], queues, header, i):
                    return -1
                header[_NEXT] += 1
                continue
        i = rows[0]
        if i == measured:
            return i
        if members.choices.labels[i] == a:
            gap = exact_distance(members.X[i], centers[b]) - exact_distance(members.X[i], centers[a])
            _sink_from_top(keys, rows[:size], gap, i)
            measured = i if rows[0] == i and keys[0] == gap else -1  # A row that came back is in twice.
        else:
            header[_SIZE] = size - 1
            if size > 1:
                _sink_from_top(keys, rows[: size - 1], keys[size - 1], rows[size - 1])


@helper
def cheapest_move(members: Members, centers: Matrix, queues: Queues, a: int, b: int) -> tuple[int, float]:
    """The row of a with the least gap to b, and exactly that gap. Cluster a has rows."""
    header = queues.headers[queues.numbers[a, b]]
    if queues.numbers[a, b] >= queues.counts[_QUEUES] or header[_PAIR] != a * len(centers) + b:
        header = _new_queue(members, queues, a, b, FIRST_CAPACITY)
    while True:
        i = _first_in(members, centers, queues, header, a, b)
        if i >= 0:
            return i, queues.keys[header[_START]]
        capacity = min(_GROWTH * header[_CAPACITY], 2 * members.sizes[a] + FIRST_CAPACITY)
        header = _new_queue(members, queues, a, b, capacity)
