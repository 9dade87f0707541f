"""Who votes for each query, and how often, when rows have weights."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import as_count
from .lookups import Lookup
from .queries import nearest

# Weights that miss k by this share of it, as ten of 0.1 miss 1, have reached it.
_ROUNDING = 1e-12
_MOST_NEIGHBORS_AT_ONCE = 2**22


class Voters(NamedTuple):
    """For some `queries` (m,): their nearest `rows` (m, width), the `distances` to those, and the `votes`
    of each, which is None if each has one."""

    queries: Array
    rows: Array
    distances: Array
    votes: Array | None = None


def voters(lookup: Lookup, k: int, weights: Array | None) -> Iterator[Voters]:
    """Each query comes once. Its nearest rows vote with their weights until k votes are cast."""
    pending = np.arange(lookup.m)
    if weights is None:
        found = nearest(lookup, k)
        yield Voters(pending, found.indices, found.distances)
        return
    k, skip_self = as_count(k, "k"), lookup.skip_self
    _require_enough_weight(k, weights, skip_self)
    kept = np.flatnonzero(weights)
    if len(kept) < lookup.n:
        lookup = lookup.among(kept)
    # How many rows make up k votes depends on the query, so those that fall short ask for twice as many.
    width = math.ceil((k + skip_self) / np.minimum(weights[kept], k + skip_self).mean())
    while len(pending):
        width, short = min(width, lookup.n), []
        step = max(_MOST_NEIGHBORS_AT_ONCE // width, 1)
        for queries in np.split(pending, range(step, len(pending), step)):
            found = nearest(lookup.asking(queries), width)
            rows = kept[found.indices]
            offered = weights[rows]
            if skip_self:  # One copy of the row asks, and its other copies vote.
                offered = np.maximum(offered - (rows == queries[:, None]), 0)
            votes, is_done = _first_votes(offered, k)
            is_done |= width == lookup.n
            yield Voters(queries[is_done], rows[is_done], found.distances[is_done], votes[is_done])
            short.append(queries[~is_done])
        pending, width = np.concatenate(short), 2 * width


def _first_votes(offered: Array, k: int) -> tuple[Array, Array]:
    """The first k of the votes that each query is offered, and whether there were so many."""
    offered = np.minimum(offered, k)
    lacking_after = k - offered.cumsum(axis=1)
    lacking = lacking_after + offered
    votes = np.where(lacking > _ROUNDING * k, np.minimum(offered, lacking), 0)
    return votes, lacking_after[:, -1] <= _ROUNDING * k


def _require_enough_weight(k: int, weights: Array, skip_self: bool) -> None:
    available = weights.sum() - skip_self * min(weights.max(), 1)
    if available < k * (1 - _ROUNDING):
        raise ValueError(
            f"k={k} is more than the {available:.12g} {'other ' * skip_self}rows that sample_weight adds "
            "up to; a weight counts as that many rows, so scale the weights to a mean of 1, or lower k"
        )
