"""Find each row's nearest of many wide centres, exactly, while meeting few of them.

Centres are in groups, and a row keeps a bound below on its distance to each group, its own centre
apart. A move loosens the bound by the farthest that a member went. Groups that come within reach are
screened by their codes, a Wide of centres by six rows at a time, and what survives is measured.

Y. Ding, Y. Zhao, X. Shen, M. Musuvathi and T. Mytkowicz, "Yinyang k-means", ICML 2015.
"""

import math
from typing import NamedTuple

from ...._geometry.screen.kernels.codes import (
    Codes,
    CodeTiles,
    closeness_of_six,
    coded_square,
    lower_bound,
    square_in_reach,
)
from ...._geometry.screen.kernels.originals import (
    Originals,
    float64_square,
    quick_square,
    square_at_least,
    square_at_most,
)
from ...._kernels.language import *


class Groups(NamedTuple):
    """The `numbers` of the centres' groups. A group has `size` slots, which is a multiple of MAX_WIDE.

    By slot: the `members`, and their codes in `tiles`. A spare slot has an infinite length. By group: the
    greatest of those codes' `errors`.
    """

    numbers: Labels
    size: int
    members: Indices
    tiles: CodeTiles
    errors: Vector


class Drifts(NamedTuple):
    """At most how far each centre moved, and any in each group. The padding is -inf."""

    of_centers: Vector
    of_groups: Vector


class BoundedRows(NamedTuple):
    """Among the `originals`, rows are the queries and centres the points. `lower` has a column a group."""

    originals: Originals
    codes: Codes
    labels: Labels
    upper: Vector
    lower: Matrix


class Doubts(NamedTuple):
    """Scratch for a batch of doubtful `rows`. For each: its squared distance to its `own` centre, its coded
    `squares` by slot, and the `least` of those by group, or inf. For each group: the `counts` and `lists` of
    the rows that it may be near."""

    rows: Labels
    own: Doubles
    squares: Matrix
    least: Matrix
    counts: Labels
    lists: LabelMatrix
    six_rows: Labels
    products: Labels
    spare_row: Vector
    challenges: Indices  # Counted in its one place.


@inline
def _take_center(place: int, c: int, squared: float, rows: BoundedRows, doubts: Doubts) -> None:
    i = doubts.rows[place]
    rows.labels[i], doubts.own[place] = c, squared
    rows.upper[i] = sqrt(square_at_most(squared, rows.originals.features))


@inline
def _least_of(bounds: Vector) -> float:
    least = splat(math.inf)
    for g in range(0, len(bounds), LANES):
        least = minimum(load(bounds, g), least)
    return smallest(least)


@inline
def _is_in_doubt(i: int, place: int, rows: BoundedRows, drifts: Drifts, doubts: Doubts) -> bool:
    """Loosen a row's bounds. If some groups are then within its reach, it takes that `place` in the batch."""
    lower, label = rows.lower[i], rows.labels[i]
    for g in range(0, len(lower), LANES):
        store(lower, g, (load(lower, g) - load(drifts.of_groups, g)) * (1 - 2 * EPSILON))
    nearest, rows.upper[i] = _least_of(lower), (rows.upper[i] + drifts.of_centers[label]) * (1 + 2 * EPSILON)
    doubts.rows[place], doubts.own[place] = i, math.inf
    if nearest <= rows.upper[i] < math.inf:  # With no bound above, its label is a mere guess.
        _take_center(place, label, quick_square(rows.originals, i, label, doubts.spare_row), rows, doubts)
    if rows.upper[i] < nearest:
        return False
    for g in range(0, len(lower), LANES):
        store(doubts.least[place], g, splat(math.inf))
        for offset in lanes_where((load(lower, g) <= rows.upper[i]) & (load(drifts.of_groups, g) >= 0)):
            doubts.lists[g + offset, doubts.counts[g + offset]] = place
            doubts.counts[g + offset] += 1
    return True


@helper
def _screen_group(g: int, codes: Codes, groups: Groups, doubts: Doubts) -> None:
    listed = doubts.lists[g][: doubts.counts[g]]
    for p in range(0, len(listed), 6):
        places = [listed[min(p + t, len(listed) - 1)] for t in unrolled(6)]
        least = [splat_wide(math.inf) for _ in unrolled(6)]
        for t in unrolled(6):
            doubts.six_rows[t] = doubts.rows[places[t]]
        for slot in range(g * groups.size, min((g + 1) * groups.size, len(groups.members)), WIDE):
            six = closeness_of_six(groups.tiles, slot, codes, doubts.six_rows, doubts.products)
            for t in unrolled(6):
                square = coded_square(six[t], load_wide(groups.tiles.halves, slot))
                store(doubts.squares[places[t]], slot, square)
                least[t] = minimum(square, least[t])
        for t in unrolled(6):
            doubts.least[places[t], g] = smallest(least[t])


@inline
def _challenge(place: int, c: int, rows: BoundedRows, groups: Groups, doubts: Doubts) -> float:
    """Give centre c the row if it is nearer, or as near and comes first. The loser bounds its group.

    Returns a bound below on c's squared distance.
    """
    i, d = doubts.rows[place], rows.originals.features
    label, own = rows.labels[i], doubts.own[place]
    squared = quick_square(rows.originals, i, c, doubts.spare_row)
    wins = squared < own
    doubts.challenges[0] += 1
    if square_at_least(max(squared, own), d) <= square_at_most(min(squared, own), d):
        challenger, holder = float64_square(rows.originals, i, c), float64_square(rows.originals, i, label)
        wins = challenger < holder or (challenger == holder and c < label)
    if wins:
        _take_center(place, c, squared, rows, doubts)
    g = groups.numbers[label if wins else c]
    rows.lower[i, g] = min(rows.lower[i, g], sqrt(square_at_least(own if wins else squared, d)))
    return square_at_least(squared, d)


@inline
def _find(values: Vector, wanted: float, start: int, step: int) -> int:
    """The first place from `start` on. So many values are compared between two branches."""
    places = 0
    while places == 0:
        for j in range(0, step, LANES):
            places |= lane_bits(load(values, start + j) == wanted) << j
        start += step
    return start - step + lowest_bit(places)


@inline
def _examine(place: int, g: int, rows: BoundedRows, groups: Groups, doubts: Doubts) -> None:
    """Measure the members of a screened group that are within reach, and bound the group afresh."""
    i, squares, blur = doubts.rows[place], doubts.squares[place], rows.codes.blur
    error, others, rows.lower[i, g] = rows.codes.errors[i], splat_wide(math.inf), 1 / TINY
    stop = min((g + 1) * groups.size, len(groups.members))
    for first in range(g * groups.size, stop, MAX_WIDE):
        near, count = 0, min(MAX_WIDE, stop - first)
        for j in range(0, count, WIDE):
            errors, square = load_wide(groups.tiles.errors, first + j) + error, load_wide(squares, first + j)
            is_near = square <= square_in_reach(splat_wide(rows.upper[i]), errors, blur)
            near |= lane_bits(is_near & (lane_numbers_wide() < count - j)) << j
            others = minimum(where(is_near, math.inf, square), others)
        for offset in lanes_where(near):
            if groups.members[first + offset] != rows.labels[i]:
                _challenge(place, groups.members[first + offset], rows, groups, doubts)
    rows.lower[i, g] = min(rows.lower[i, g], lower_bound(smallest(others), error + groups.errors[g], blur))


@inline
def _decide(place: int, rows: BoundedRows, groups: Groups, doubts: Doubts) -> None:
    i, least = doubts.rows[place], doubts.least[place]
    lower = rows.lower[i]
    lowest = _least_of(least[: len(lower)])
    # The likeliest centre goes first, since it shortens the reach most.
    if lowest < doubts.own[place]:
        first = _find(least, lowest, 0, MAX_LANES) * groups.size
        slot = _find(doubts.squares[place], lowest, first, MAX_WIDE)
        c = groups.members[slot]
        if doubts.own[place] == math.inf:
            _take_center(place, c, quick_square(rows.originals, i, c, doubts.spare_row), rows, doubts)
        elif c != rows.labels[i]:
            doubts.squares[place, slot] = _challenge(place, c, rows, groups, doubts)
    for g in range(0, len(lower), LANES):
        screened = load(least, g) < math.inf
        bounds = lower_bound(load(least, g), load(groups.errors, g) + rows.codes.errors[i], rows.codes.blur)
        store(lower, g, where(screened, bounds, load(lower, g)))
        for offset in lanes_where(screened & (bounds <= rows.upper[i])):
            _examine(place, g + offset, rows, groups, doubts)


@kernel
def search_groups(rows: BoundedRows, groups: Groups, drifts: Drifts, doubts: Doubts) -> tuple[int, int]:
    """Bring the labels and bounds up to date.

    Counts the pairs of a row and a group that were screened, and the centres that challenged a row's own.
    """
    i, screened = 0, 0
    while i < len(rows.labels):
        size = 0
        while i < len(rows.labels) and size < len(doubts.rows):
            size += _is_in_doubt(i, size, rows, drifts, doubts)
            i += 1
        for g in range((len(groups.members) - 1) // groups.size + 1):
            _screen_group(g, rows.codes, groups, doubts)
            screened += doubts.counts[g]
            doubts.counts[g] = 0
        for place in range(size):
            _decide(place, rows, groups, doubts)
    return screened, doubts.challenges[0]
