"""What agglomeration keeps track of, as it merges one closest pair after another.

A cluster lives in a *slot*. So that no pair is measured twice, each slot is compared only with those
on one side of it. Among those it keeps a `candidate` for its nearest, and a `bound` that none of
their distances is below. A merge may outdate the candidate, but the bound stays true. So a slot is
searched again only when its bound is the least of all, and its candidate proves to be outdated.

This is the generic algorithm of D. Müllner, "Modern hierarchical, agglomerative clustering
algorithms", arXiv:1109.2378, and it needs no reducibility, so it serves every method.
"""

import math
from typing import NamedTuple

from ..._kernels.language import *

SINGLE_LINK, COMPLETE, AVERAGE, WEIGHTED, CENTROID, MEDIAN, WARD = range(7)
# These need Euclidean distances, and work on their squares.
GEOMETRIC = (CENTROID, MEDIAN, WARD)


class Slots(NamedTuple):
    """Per slot, padded by MAX_WIDE: a row of its cluster, its size, its candidate and bound. The
    `penalties` add to the slot's distances. They are usually 0, and are infinite for an empty slot."""

    members: Indices
    sizes: Vector
    candidates: Indices
    bounds: Vector
    penalties: Vector


class Edges(NamedTuple):
    """Each merge as one row from either side, and its height."""

    first: Indices
    second: Indices
    heights: Vector


@helper
def position_of_least(values: Vector, count: int) -> int:
    """Among the first `count` values, which infinities pad to a whole Wide."""
    least, where_least = splat_wide(math.inf), splat_wide(0.0)
    for i in range(0, count, WIDE):
        value = load_wide(values, i)
        least, where_least = minimum(value, least), where(value < least, float(i), where_least)
    return int(smallest(where(least == smallest(least), where_least + lane_numbers_wide(), math.inf)))


@inline
def vacate(slots: Slots, i: int) -> None:
    slots.penalties[i] = slots.bounds[i] = math.inf
