"""Relabel rows that are sorted by cluster, and meet each tile of them with only the centres around it.

A tile keeps a *margin* for each centre: at least how much further that is from any of its rows than the row's
own centre. A move shrinks it by the drifts of both. These are Elkan's bounds, but since 64 rows share one,
they take little memory, and the pairs that they leave still fill the vectors.

C. Elkan, "Using the triangle inequality to accelerate k-means", ICML 2003.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import gather_block, prefetch_rows, round_up
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_labels, take_matrix, take_vector
from ...._kernels.screen import Screen, rounding, screen_slack, shift_block
from .nearest_center import Assignment, SearchScratch, rank, settle, take_search_scratch


class SortedTiles(NamedTuple):
    """For each tile: the numbers of its `rows`, their `labels`, the rows less the screen's origin as
    `blocks`, the squared `norms` of those, and the `margins`, which are padded to MAX_WIDE."""

    rows: LabelMatrix
    labels: LabelMatrix
    blocks: Stack
    norms: Matrix
    margins: Matrix


class _Meeting(NamedTuple):
    """The `centers` that a tile meets, with each one's screened `values` and least `gaps`. The `contenders`
    are the places in that list of those that may be nearest.

    For each row, `upper` bounds its least squared distance. Any centre's square is greater than that by its
    *gap*, which is at least its value times a share, plus the row's offset. Two rows of `lanes` are spare.
    """

    centers: Labels
    values: Matrix
    gaps: Vector
    contenders: Labels
    upper: Vector
    offsets: Vector
    lanes: Matrix


@kernel
def sort_by_label(labels: Labels, starts: Indices, order: Labels) -> None:
    """`starts` says where each label's rows begin, and is used up. The last row fills the rest of `order`."""
    for i in range(len(labels)):
        order[starts[labels[i]]] = i
        starts[labels[i]] += 1
    for i in range(len(labels), len(order)):
        order[i] = order[len(labels) - 1]


@kernel_with_room
def fill_tiles(room: Indices, X: Matrix, origin: Vector, tiles: SortedTiles) -> None:
    open_room(room)
    rows = take_matrix(room, MAX_WIDE, X.shape[1])
    if is_short(room):
        return
    for t in range(len(tiles.rows)):
        prefetch_rows(X, tiles.rows[min(t + 1, len(tiles.rows) - 1)], 0, MAX_WIDE)
        gather_block(X, tiles.rows[t], rows, tiles.blocks[t])
        for i in range(0, MAX_WIDE, WIDE):
            store(tiles.norms[t], i, shift_block(tiles.blocks[t], i, origin))


@inline
def _shrink_margins(labels: Labels, margins: Vector, drifts: Vector, k: int, met: Labels) -> int:
    """List the centres that have no margin left, and count them."""
    own_drifts, count = splat(0.0), 0
    for i in range(0, MAX_WIDE, LANES):
        own_drifts = maximum(gather(drifts, labels, i), own_drifts)
    own_drift = largest(own_drifts)
    for c in range(0, k, WIDE):
        left = load_wide(margins, c) * (1 - 4 * EPSILON) - (load_wide(drifts, c) + own_drift)
        store(margins, c, left)
        for offset in lanes_where((left <= 0) & (lane_numbers_wide() < k - c)):
            met[count] = c + offset
            count += 1
    return count


@inline
def _screen_centers(block: Matrix, norms: Vector, screen: Screen, count: int, meeting: _Meeting) -> float:
    """Fill in the values. Return the greatest of the rows' bounds on their least squared distance."""
    error, reach = rounding(len(block)), 0.0
    for i in range(0, MAX_WIDE, WIDE):
        best = splat_wide(math.inf)
        for p in range(0, count, 6):
            picks = [meeting.centers[min(p + t, count - 1)] for t in unrolled(6)]
            six = [splat_wide(screen.norms[picks[t]]) for t in unrolled(6)]
            for j in range(len(block)):
                x = load_wide(block[j], i)
                for t in unrolled(6):
                    six[t] = fma(x, screen.slopes[picks[t], j], six[t])
            for t in unrolled(6):
                store(meeting.values[p + t], i, six[t])
                best = minimum(six[t], best)
        # Twice the screen's errors, to cover the rounding of these lines and of the gaps.
        lengths = load_wide(norms, i)
        slack = 2 * screen_slack(lengths, len(block))
        upper = (best + lengths + slack) * (1 + 4 * error)
        store(meeting.offsets, i, (lengths - slack) * (1 - 2 * error) - upper)
        store(meeting.upper, i, upper)
        reach = max(reach, largest(upper))
    return reach


@inline
def _keep_least_lanes(values: Vector, count: int) -> None:
    """Of so many Vecs, end to end. Halving them together takes a third of the shuffles of `smallest`."""
    size = count * LANES
    while size > count:
        size //= 2
        for i in range(0, size, LANES):
            early, late = load(values, 2 * i), load(values, 2 * i + LANES)
            store(values, i, minimum(even_lanes(early, late), odd_lanes(early, late)))


@inline
def _renew_margins(margins: Vector, d: int, reach: float, count: int, meeting: _Meeting) -> int:
    """List the centres that have none, and count them.

    A row at distance u from its centre has a gap of m (2 u + m) to a centre with margin m. Gaps are scaled as
    if u were one `radius` for all rows, so that only the least of them needs a root.
    """
    radius, contenders = sqrt(reach) / 2, 0
    scales, offsets = meeting.lanes[0], meeting.lanes[1]
    for i in range(0, MAX_WIDE, WIDE):
        scale = minimum(radius / sqrt(load_wide(meeting.upper, i)), 1.0)
        store(scales, i, scale * (1 - 2 * rounding(d)))
        store(offsets, i, scale * load_wide(meeting.offsets, i))
    for p in range(count):
        least = splat(math.inf)
        for i in range(0, MAX_WIDE, LANES):
            least = minimum(fma(load(meeting.values[p], i), load(scales, i), load(offsets, i)), least)
        store(meeting.gaps, p * LANES, least)
    _keep_least_lanes(meeting.gaps, round_up(count, LANES))
    for p in range(0, count, LANES):
        gaps = maximum(load(meeting.gaps, p), 0.0)
        store(meeting.gaps, p, gaps * (1 - 8 * EPSILON) / (sqrt(gaps + radius * radius) + radius))
    for p in range(count):
        margins[meeting.centers[p]], meeting.contenders[contenders] = meeting.gaps[p], p
        contenders += int(meeting.gaps[p] == 0)
    return contenders


@inline
def _choose(
    rows: Labels,
    labels: Labels,
    d: int,
    contenders: int,
    meeting: _Meeting,
    state: Assignment,
    doubts: Labels,
) -> tuple[int, int]:
    """Label a tile's rows. Count those in doubt, whose lanes it lists, and those that moved."""
    count = moved = 0
    for i in range(0, MAX_WIDE, WIDE):
        label = splat_wide(0.0)
        best = second = splat_wide(math.inf)
        for q in range(contenders):
            p = meeting.contenders[q]
            label, best, second = rank(
                load_wide(meeting.values[p], i), meeting.centers[p], label, best, second
            )
        store(meeting.lanes[0], i, label)
        for offset in lanes_where(label != load_wide(labels, i)):
            labels[i + offset] = state.labels[rows[i + offset]] = int(meeting.lanes[0, i + offset])
            moved += 1
        for offset in lanes_where(fma(second, 1 - 2 * rounding(d), load_wide(meeting.offsets, i)) <= 0):
            state.upper[rows[i + offset]] = sqrt(meeting.upper[i + offset])
            doubts[count] = i + offset
            count += 1
    return count, moved


@inline
def _settle_doubts(
    X: Matrix, centers: Matrix, tiles: SortedTiles, places: Labels, state: Assignment, scratch: SearchScratch
) -> None:
    """`places` count the lanes of all the tiles."""
    for first in range(0, len(places), WIDE):
        some = places[first : min(first + WIDE, len(places))]
        for i in range(len(some)):
            scratch.picks[i] = tiles.rows[some[i] // MAX_WIDE, some[i] % MAX_WIDE]
        settle(X, scratch.picks[: len(some)], centers, state, scratch)
        for i in range(len(some)):
            tiles.labels[some[i] // MAX_WIDE, some[i] % MAX_WIDE] = state.labels[scratch.picks[i]]


@kernel_with_room
def relabel_tiles(
    room: Indices,
    X: Matrix,
    centers: Matrix,
    screen: Screen,
    drifts: Vector,
    tiles: SortedTiles,
    state: Assignment,
) -> tuple[int, int]:
    """`drifts` are padded to MAX_WIDE. Counts the centres that tiles met, and roughly the rows that moved."""
    k, d = len(centers), X.shape[1]
    meetings = doubts = moves = 0
    open_room(room)
    meeting = _Meeting(
        centers=take_labels(room, k),
        values=take_matrix(room, round_up(k, 6), MAX_WIDE),
        gaps=take_vector(room, round_up(k, LANES) * LANES),
        contenders=take_labels(room, k),
        upper=take_vector(room, MAX_WIDE),
        offsets=take_vector(room, MAX_WIDE),
        lanes=take_matrix(room, 2, MAX_WIDE),
    )
    places = take_labels(room, len(tiles.rows) * MAX_WIDE)
    scratch = take_search_scratch(room, WIDE, d)
    if is_short(room):
        return 0, 0
    for t in range(len(tiles.rows)):
        count = _shrink_margins(tiles.labels[t], tiles.margins[t], drifts, k, meeting.centers)
        if count == 1:  # It is the centre of all these rows.
            continue
        reach = _screen_centers(tiles.blocks[t], tiles.norms[t], screen, count, meeting)
        contenders = _renew_margins(tiles.margins[t], d, reach, count, meeting)
        found, moved = _choose(tiles.rows[t], tiles.labels[t], d, contenders, meeting, state, places[doubts:])
        for i in range(doubts, doubts + found):
            places[i] += t * MAX_WIDE
        meetings, doubts, moves = meetings + count, doubts + found, moves + moved
    _settle_doubts(X, centers, tiles, places[:doubts], state, scratch)
    return meetings, moves
