"""Find each row's nearest of many wide centres, exactly, while meeting few of them.

Centres are in groups, and a row keeps a bound below on its distance to each group, its own centre
apart. A move loosens the bound by the farthest that a member went. Groups that come within reach are
screened by their sketches, two Vecs of centres by six rows at a time, and what survives is measured.

Y. Ding, Y. Zhao, X. Shen, M. Musuvathi and T. Mytkowicz, "Yinyang k-means", ICML 2015.
"""

import math
from typing import NamedTuple

from ...._geometry.kernels.sketches import shift_row
from ...._kernels.language import *
from ...._kernels.screen import exact_distance, rounding
from ...._kernels.tiles import squared_pair

# The centres that lie side by side in memory: two Vecs of them at the most.
STRIP = 2 * MAX_LANES


class Groups(NamedTuple):
    """The `centers`, each in one of the `slots`, of which a group has `size`, a multiple of STRIP.

    By slot: the `members`; and the `slopes` (strip, feature, STRIP) and `norms` that give a bound
    below on a squared distance, less the row's norm. A spare slot has an infinite norm.
    """

    centers: Matrix
    slots: Labels
    size: int
    members: Labels
    slopes: Stack
    norms: Vector


class Drifts(NamedTuple):
    """At most how far each centre moved, and any in each group. The padding is -inf."""

    of_centers: Vector
    of_groups: Vector


class BoundedRows(NamedTuple):
    """Rows, their sketches as in `Sketched`, and their bounds: `lower` has a column for each group."""

    X: Matrix
    sketches: Matrix
    origin: Vector
    norms: Vector
    labels: Labels
    upper: Vector
    lower: Matrix


class Doubts(NamedTuple):
    """Scratch for a batch of doubtful `rows`. For each: its squared distance to its `own` centre, its
    sketch, its screened `values` by slot, and the `least` by group, or inf. For each group: the `counts`
    and `lists` of the rows that it may be near."""

    rows: Labels
    own: Doubles
    sketches: Matrix
    values: Matrix
    least: Matrix
    counts: Labels
    lists: LabelMatrix


@inline
def _at_most(squared: float, d: int) -> float:
    return sqrt(squared + d * TINY) * (1 + rounding(d))


@inline
def _squared_at_least(squared: float, d: int) -> float:
    return max(squared * (1 - 2 * rounding(d)) - d * TINY, 0.0)


@inline
def _is_in_doubt(
    i: int, place: int, rows: BoundedRows, groups: Groups, drifts: Drifts, doubts: Doubts
) -> bool:
    """Loosen a row's bounds. If some groups are then within its reach, it takes that `place` in the batch."""
    lower, label, nearest = rows.lower[i], rows.labels[i], splat(math.inf)
    for g in range(0, len(lower), LANES):
        bounds = (load(lower, g) - load(drifts.of_groups, g)) * (1 - 2 * EPSILON)
        store(lower, g, bounds)
        nearest = minimum(bounds, nearest)
    rows.upper[i] = (rows.upper[i] + drifts.of_centers[label]) * (1 + 2 * EPSILON)
    if rows.upper[i] < smallest(nearest):
        return False
    doubts.own[place] = squared_pair(rows.X[i], groups.centers[label])
    rows.upper[i] = _at_most(doubts.own[place], rows.X.shape[1])
    if rows.upper[i] < smallest(nearest):
        return False
    doubts.rows[place] = i
    shift_row(rows.sketches[i], rows.origin, doubts.sketches[place])
    for g in range(0, len(lower), LANES):
        store(doubts.least[place], g, splat(math.inf))
        for offset in lanes_where(load(lower, g) <= rows.upper[i]):
            doubts.lists[g + offset, doubts.counts[g + offset]] = place
            doubts.counts[g + offset] += 1
    return True


@helper
def _screen_group(g: int, groups: Groups, doubts: Doubts) -> None:
    listed = doubts.lists[g][: doubts.counts[g]]
    for slot in range(g * groups.size, (g + 1) * groups.size, 2 * LANES):
        strip, i = groups.slopes[slot // STRIP], slot % STRIP
        for p in range(0, len(listed), 6):
            places = [listed[min(p + t, len(listed) - 1)] for t in unrolled(6)]
            sketches = [doubts.sketches[places[t]] for t in unrolled(6)]
            low = [load(groups.norms, slot) for _ in unrolled(6)]
            high = [load(groups.norms, slot + LANES) for _ in unrolled(6)]
            for j in range(len(strip)):
                left, right = load(strip[j], i), load(strip[j], i + LANES)
                for t in unrolled(6):
                    low[t], high[t] = fma(left, sketches[t][j], low[t]), fma(right, sketches[t][j], high[t])
            for t in unrolled(6):
                store(doubts.values[places[t]], slot, low[t])
                store(doubts.values[places[t]], slot + LANES, high[t])
                least = doubts.least[places[t]]
                least[g] = min(least[g], smallest(minimum(low[t], high[t])))


@helper
def _challenge(place: int, slot: int, rows: BoundedRows, groups: Groups, doubts: Doubts) -> None:
    """Measure the centre in a slot, and give it the row if it is nearer, or as near and comes first."""
    i, c, d = doubts.rows[place], groups.members[slot], rows.X.shape[1]
    row, label, own = rows.X[i], rows.labels[i], doubts.own[place]
    if c == label:
        return
    squared = squared_pair(row, groups.centers[c])
    doubts.values[place, slot] = (
        _squared_at_least(squared, d) - rows.norms[i] - 4 * EPSILON * abs(rows.norms[i])
    )
    wins = squared < own
    if _squared_at_least(max(squared, own), d) <= min(squared, own) + d * TINY:
        challenger, holder = (
            exact_distance(row, groups.centers[c]),
            exact_distance(row, groups.centers[label]),
        )
        wins = challenger < holder or (challenger == holder and c < label)
    if wins:
        left = groups.slots[label] // groups.size
        rows.lower[i, left] = min(rows.lower[i, left], sqrt(_squared_at_least(own, d)))
        rows.labels[i], rows.upper[i], doubts.own[place] = c, _at_most(squared, d), squared


@inline
def _find(values: Vector, wanted: float, start: int) -> int:
    while lane_bits(load(values, start) == wanted) == 0:
        start += LANES
    return start + lowest_bit(lane_bits(load(values, start) == wanted))


@inline
def _examine(place: int, g: int, rows: BoundedRows, groups: Groups, doubts: Doubts) -> None:
    """Measure the members of a screened group that are within reach, and bound the group afresh."""
    i, values = doubts.rows[place], doubts.values[place]
    for slot in range(g * groups.size, (g + 1) * groups.size, LANES):
        for offset in lanes_where(load(values, slot) + rows.norms[i] <= rows.upper[i] * rows.upper[i]):
            _challenge(place, slot + offset, rows, groups, doubts)
    others, held = splat(math.inf), groups.slots[rows.labels[i]]
    for slot in range(g * groups.size, (g + 1) * groups.size, LANES):
        others = minimum(where(lane_numbers() == held - slot, math.inf, load(values, slot)), others)
    rows.lower[i, g] = sqrt(max(smallest(others) + rows.norms[i], 0.0)) * (1 - 2 * EPSILON)


@inline
def _decide(place: int, rows: BoundedRows, groups: Groups, doubts: Doubts) -> None:
    i, least, lowest = doubts.rows[place], doubts.least[place], splat(math.inf)
    lower, norm = rows.lower[i], rows.norms[i]
    for g in range(0, len(lower), LANES):
        lowest = minimum(load(least, g), lowest)
    # The likeliest centre goes first, since it shortens the reach most.
    if smallest(lowest) + norm < doubts.own[place]:
        likeliest = _find(least, smallest(lowest), 0) * groups.size
        _challenge(place, _find(doubts.values[place], smallest(lowest), likeliest), rows, groups, doubts)
    for g in range(0, len(lower), LANES):
        screened = load(least, g) < math.inf
        bounds = sqrt(maximum(load(least, g) + norm, 0.0)) * (1 - 2 * EPSILON)
        store(lower, g, where(screened, bounds, load(lower, g)))
        for offset in lanes_where(screened & (bounds <= rows.upper[i])):
            _examine(place, g + offset, rows, groups, doubts)


@kernel
def search_groups(rows: BoundedRows, groups: Groups, drifts: Drifts, doubts: Doubts) -> int:
    """Bring the labels and bounds up to date, and count the pairs of a row and a group that were screened."""
    i, screened = 0, 0
    while i < len(rows.X):
        size = 0
        while i < len(rows.X) and size < len(doubts.rows):
            size += _is_in_doubt(i, size, rows, groups, drifts, doubts)
            i += 1
        for g in range(len(groups.members) // groups.size):
            _screen_group(g, groups, doubts)
            screened += doubts.counts[g]
            doubts.counts[g] = 0
        for place in range(size):
            _decide(place, rows, groups, doubts)
    return screened
