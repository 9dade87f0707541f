"""Prim's minimum spanning tree, for any metric."""

import math
from typing import NamedTuple

from ..._geometry.kernels.formulas import Formula, measure
from ..._kernels.language import *
from .merges import Edges, position_of_least


class Fringe(NamedTuple):
    """The points outside the tree, padded by MAX_WIDE: their `columns`, `rows` and `cores`, and the
    measure to the nearest row inside, which is in `sources`. None counts as less than either core."""

    columns: Matrix
    rows: Indices
    cores: Vector
    measures: Vector
    sources: Vector


@float64_kernel
def grow_prim(formula: Formula, fringe: Fringe, edges: Edges, start: int, stop: int, newest: Vector) -> None:
    """Add edges start to stop. The point that joined last waits just past the fringe."""
    columns = fringe.columns
    for e in range(start, stop):
        count = len(edges.heights) - e
        for j in range(len(newest)):
            newest[j] = columns[j, count]
        for i in range(0, count, WIDE):
            measured = measure(formula, newest, columns, i, splat_wide(0.0))
            measured = maximum(maximum(measured, fringe.cores[count]), load_wide(fringe.cores, i))
            closer = (measured < load_wide(fringe.measures, i)) & (lane_numbers_wide() < count - i)
            if lane_bits(closer) != 0:
                store(fringe.measures, i, where(closer, measured, load_wide(fringe.measures, i)))
                store(
                    fringe.sources, i, where(closer, float(fringe.rows[count]), load_wide(fringe.sources, i))
                )
        best, last = position_of_least(fringe.measures, count), count - 1
        edges.first[e], edges.second[e] = int(fringe.sources[best]), fringe.rows[best]
        edges.heights[e] = fringe.measures[best]
        for j in range(len(newest)):
            columns[j, best], columns[j, last] = columns[j, last], columns[j, best]
        fringe.rows[best], fringe.rows[last] = fringe.rows[last], fringe.rows[best]
        fringe.cores[best], fringe.cores[last] = fringe.cores[last], fringe.cores[best]
        fringe.measures[best], fringe.sources[best] = fringe.measures[last], fringe.sources[last]
        fringe.measures[last] = math.inf


@kernel
def add_from_row(
    row: Vector,
    newest: int,
    cores: Doubles,
    nudge: float,
    outside: Indices,
    lengths: Doubles,
    sources: Indices,
) -> int:
    """Shorten the edges of the rows `outside` the tree by the distances from the `newest` one inside.
    The nearest is returned, and moves to the last place with its edge."""
    best, shortest, last = 0, math.inf, len(outside) - 1
    for i in range(len(outside)):
        length = max(row[outside[i]], cores[outside[i]], cores[newest]) + nudge * row[outside[i]]
        if length < lengths[i]:
            lengths[i], sources[i] = length, newest
        if lengths[i] < shortest:
            best, shortest = i, lengths[i]
    outside[best], outside[last] = outside[last], outside[best]
    lengths[best], lengths[last] = lengths[last], lengths[best]
    sources[best], sources[last] = sources[last], sources[best]
    return outside[last]
