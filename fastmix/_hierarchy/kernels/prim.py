"""Prim's minimum spanning tree, for any metric."""

import math
from typing import NamedTuple

from ..._geometry.kernels.formulas import Formula, finish, measure
from ..._kernels.language import *
from .merges import Edges, position_of_least


class Fringe(NamedTuple):
    """The points outside the tree, padded by MAX_WIDE: their `columns` and `rows`, and the measure
    to the nearest row inside, which is in `sources`."""

    columns: Matrix
    rows: Indices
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
            closer = (measured < load_wide(fringe.measures, i)) & (lane_numbers_wide() < count - i)
            if lane_bits(closer) != 0:
                store(fringe.measures, i, where(closer, measured, load_wide(fringe.measures, i)))
                store(
                    fringe.sources, i, where(closer, float(fringe.rows[count]), load_wide(fringe.sources, i))
                )
        best, last = position_of_least(fringe.measures, count), count - 1
        edges.first[e], edges.second[e] = int(fringe.sources[best]), fringe.rows[best]
        edges.heights[e] = finish(formula, fringe.measures[best])
        for j in range(len(newest)):
            columns[j, best], columns[j, last] = columns[j, last], columns[j, best]
        fringe.rows[best], fringe.rows[last] = fringe.rows[last], fringe.rows[best]
        fringe.measures[best], fringe.sources[best] = fringe.measures[last], fringe.sources[last]
        fringe.measures[last] = math.inf
