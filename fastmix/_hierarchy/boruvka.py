"""Boruvka's minimum spanning tree, from the short lists that convoys find."""

import itertools

import numpy as np

from .._geometry.kernels.shortlists import UNLISTED, Subtrees
from .._geometry.shortlists import ConvoyTree, Shortlists
from .._geometry.sifted_lists import SiftedLists
from .._kernels.union_find import point_at_roots
from .._runtime.buffers import Array
from .._runtime.meter import part
from .._runtime.pool import row_ranges, run_each
from .agglomerate import new_edges
from .kernels import boruvka
from .kernels.merges import Edges

# The places of a list of points in other sets.
_LISTED = 4
# A search goes on to this many times the measure that it must beat, so that it serves later rounds too.
_FORESIGHT = 4.0
# In nanoseconds for each point.
_RENEWING_COST = 10
# The rounds cannot be counted beforehand, so progress gives each this share of what is left.
_ROUND_SHARE = 0.25


class Forest:
    """Sets of points that grow into one. Until `span` ends, they are numbered in the tree's order.

    No edge is shorter than the `cores` of its ends, which start at 0 and may be set before `span`.
    """

    def __init__(self, tree: ConvoyTree | SiftedLists, length: int) -> None:
        n, nodes = len(tree.points), 2 * tree.boxes.first_leaf
        self.tree, self.cores, length = tree, np.zeros(n), max(length, _LISTED)
        self._subtrees = Subtrees(np.arange(n), self.cores, np.empty(nodes, np.int64), np.empty(nodes))
        self._exits = Edges(np.empty(n, np.int64), np.empty(n, np.int64), np.full(n, np.inf))
        self._lists = boruvka.Lists(
            listed=np.full((n, length), UNLISTED, np.int32),
            measures=np.empty((n, length)),
            bounds=np.zeros(n),
            targets=np.empty(n, np.int64),
            lengths=np.empty(n),
        )

    def list_nearest(self, picks: Array, roughly: bool) -> Shortlists:
        """Give some points their first lists, which are of all points, and return those of everyone."""
        lists, points = self._lists, self.tree.points

        def search(some: slice) -> None:
            found = self.tree.shortlists(points, picks[some], lists.listed.shape[1], roughly)
            boruvka.replace_lists(lists, self._subtrees, picks[some], *found)

        self.tree.over_convoys(search, len(picks))
        return Shortlists(lists.listed, lists.measures, lists.bounds)

    def listed_pairs(self, length: int) -> Edges:
        """Between the original rows, from so many places of each first list. `span` overwrites those."""
        owners, listed = np.arange(len(self.cores)).repeat(length), self._lists.listed[:, :length].ravel()
        others = np.flatnonzero(listed != owners)
        measures = self._lists.measures[:, :length].ravel()[others]
        return Edges(self.tree.order[owners[others]], self.tree.order[listed[others]], measures)

    def span(self) -> Edges:
        """The edges between the original rows, with measures for heights."""
        lists, subtrees, n = self._lists, self._subtrees, len(self.cores)
        edges, done, rounds = new_edges(n), 0, itertools.count()
        lists.targets[:] = subtrees.sets  # In each point's own set, so the first round renews them all.
        while done < n - 1:
            run_each(
                lambda rows: boruvka.renew_targets(lists, subtrees, rows.start, rows.stop),
                row_ranges(n, _RENEWING_COST),
            )
            boruvka.find_exits(lists, subtrees.sets, self._exits)
            boruvka.describe_nodes(self.tree.boxes, subtrees)
            # The largest set has the most points to search from, and the others will come to it.
            idle = int(np.bincount(subtrees.sets).argmax())
            with part(_ROUND_SHARE * (1 - _ROUND_SHARE) ** next(rounds)):
                for roughly in self.tree.precisions:
                    self._shorten_exits(idle, roughly)
            done = boruvka.take_exits(subtrees.sets, self._exits, idle, edges, done)
            point_at_roots(subtrees.sets)
        return Edges(self.tree.order[edges.first], self.tree.order[edges.second], edges.heights)

    def _shorten_exits(self, idle: int, roughly: bool) -> None:
        lists, subtrees, exits = self._lists, self._subtrees, self._exits
        seekers = np.empty(len(self.cores), np.int64)
        count = boruvka.find_seekers(lists, subtrees, exits, idle, seekers)

        def search(some: slice) -> None:
            picks = seekers[some]
            limits = _FORESIGHT * exits.heights[subtrees.sets[picks]]
            found = self.tree.shortlists(self.tree.points, picks, _LISTED, roughly, limits, subtrees)
            boruvka.replace_lists(lists, subtrees, picks, *found)

        if count:
            self.tree.over_convoys(search, count)
            boruvka.find_exits(lists, subtrees.sets, exits)
