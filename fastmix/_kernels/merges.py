"""What agglomeration keeps track of, as it merges one closest pair after another.

Each pair of slots is looked after by one of the two, which keeps a candidate for its nearest and
a bound that none of its pairs is below. A candidate is checked only when its bound is the least.
This is the generic algorithm of D. Müllner, "Modern hierarchical, agglomerative clustering
algorithms", arXiv:1109.2378, and it needs no reducibility, so it serves every method.
"""

import math
from typing import NamedTuple

from .._backends.dialect import *

SINGLE_LINK, COMPLETE, AVERAGE, WEIGHTED, CENTROID, MEDIAN, WARD = range(7)


class Slots(NamedTuple):
    """Per slot, padded by MAX_WIDE: a row of its cluster, its size, its candidate and bound. The
    `penalties` are 0, and infinite for an empty slot."""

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
