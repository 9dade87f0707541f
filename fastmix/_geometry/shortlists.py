"""Short lists of near points, from a k-d tree that convoys of queries walk together.

A list comes with a bound that no point left out is within, so whoever uses it can tell whether it is
enough. That lets sums of many squares be searched roughly, by float32 dot products.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.heaps import Heaps
from .._kernels.language import MAX_LANES, MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.meter import part
from .convoys import boxes_of, new_route, run_convoys
from .distances import pair_cost
from .kdtree import build_tree, near_order
from .kernels.formulas import SQUARES, Formula
from .kernels.kdtree import Tree
from .kernels.shortlists import BoxedPoints, Convoy, Subtrees, list_nearest, measure_lists, settle_heaps
from .screen.coder import Coder
from .screen.kernels.codes import Codes, bounds_on_others
from .screen.shift import shift_for

# Lanes hold the numbers of points, and float32 counts exactly up to this.
MOST_FLOAT32_POINTS = 2**24
# Rough rows lie within this of their origin, and reach further than its inverse.
_ROUGH_EXTENT = 1e12
# Past this length, a heap for each query is quicker than a list in each lane.
LONGEST_LIST = 40
# Convoys give up once ties have left about this many queries undone, and two in three of all.
_MOST_VAIN_QUERIES = 500
# A rough list is blurred if rounding takes its bound below this share of its last measure.
_BLURRED_SHARE = 0.995


class Shortlists(NamedTuple):
    """For each query: some points in tree order, their exact rising measures, and the bound on the rest."""

    listed: Array
    measures: Array
    bounds: Array


class ConvoyTree:
    """Of prepared rows. `points` has them in the tree's `order`. Sums of squares may be listed `roughly`."""

    def __init__(self, formula: Formula, points: Array, has_boxes: bool, roughly: bool) -> None:
        assert formula.terms == SQUARES or not roughly
        d = points.shape[1]
        # Without boxes a tree rules nothing out, but it still brings near points first.
        tree = build_tree(
            points if has_boxes else np.nan_to_num(points), _leaf_points(d) if has_boxes else 1024
        )
        if not has_boxes:
            tree.lower[:], tree.upper[:] = -np.inf, np.inf
        self.formula, self.order, self.points = formula, tree.order, points.take(tree.order, axis=0)
        self.boxes = boxes_of(tree)
        self._exact = BoxedPoints(formula, self.boxes, self.points, None)
        self._rough = self._rough_points(tree) if roughly else None

    @property
    def precisions(self) -> tuple[bool, ...]:
        """The values of `roughly` to try in turn, each for the queries that the last left in doubt."""
        return (True, False) if self._rough else (False,)

    def fill_heaps(self, queries: Array | None, skip_self: bool, heaps: Heaps, k: int) -> Array:
        """With the k nearest to each query, or to each point. Returns the queries that a tie left undone."""
        owners = self.order if queries is None else near_order(queries)
        rows, picks = (self.points, np.arange(len(owners))) if queries is None else (queries, owners)
        settled, is_blurred = self._settle(rows, picks, owners, skip_self, heaps, k, roughly=True)
        picks, owners = picks[~settled], owners[~settled]
        # As along a track, whose length dwarfs its steps. A few stragglers would make a poor convoy.
        if is_blurred and 16 * len(owners) > len(settled):
            with part(1):
                owners = owners[~self._settle(rows, picks, owners, skip_self, heaps, k, roughly=False)[0]]
        return owners

    def _settle(
        self, rows: Array, picks: Array, owners: Array, skip_self: bool, heaps: Heaps, k: int, roughly: bool
    ) -> tuple[Array, bool]:
        """Which heaps were filled, and whether rounding is to blame for most of the others."""
        length, settled = k + skip_self + len(self.precisions), np.zeros(len(owners), bool)
        lead, blame = 0, 0

        def fill(some: slice) -> None:
            nonlocal lead, blame
            if lead < -_MOST_VAIN_QUERIES:  # Ties are the rule here, so the lists are of no use.
                return
            found = self.shortlists(rows, picks[some], length, roughly)
            settle_heaps(self.formula, self.order, owners[some], skip_self, *found, heaps, settled[some])
            undone = np.flatnonzero(~settled[some])
            lead += 2 * len(found.bounds) - 3 * len(undone)
            blurred = found.bounds[undone] < _BLURRED_SHARE * found.measures[undone, -1]
            blame += 2 * int(blurred.sum()) - len(undone)

        self.over_convoys(fill, len(owners))
        return settled, blame > 0

    def over_convoys(self, task: Callable[[slice], None], count: int) -> None:
        """Run `task` over ranges of `count` queries."""
        run_convoys(task, count, len(self.points) * pair_cost(self.formula, self.points) / 8)

    def shortlists(
        self,
        queries: Array,
        picks: Array,
        length: int,
        roughly: bool,
        limits: Array | None = None,
        subtrees: Subtrees | None = None,
    ) -> Shortlists:
        """Of queries[picks], on one thread. Successive picks should lie near each other."""
        assert queries.shape[1] == self.points.shape[1]
        limits = np.full(len(picks), np.inf) if limits is None else limits
        if not (roughly and self._rough):
            listed, measures = _list(self._exact, queries, picks, length, limits, subtrees)
            return Shortlists(listed, measures, measures[:, -1].astype(np.float64))
        coder, codes, boxed = self._rough
        places = picks
        if queries is not self.points:
            codes, places = coder(queries[picks]), np.arange(len(picks))
        listed, rough_measures = _list(boxed, codes.reals, places, length, limits, subtrees)
        measures = np.empty(listed.shape, self.points.dtype)
        pairs, squares = (
            np.empty((2, MAX_LANES), np.int64),
            aligned_zeros((2, MAX_LANES, MAX_LANES), measures.dtype),
        )
        measure_lists(self.points, queries, picks, listed, measures, pairs, squares)
        bounds = np.empty(len(picks))
        bounds_on_others(codes, places, rough_measures[:, -1].copy(), bounds)
        return Shortlists(listed, measures, bounds)

    def _rough_points(self, tree: Tree) -> tuple[Coder, Codes, BoxedPoints] | None:
        if len(self.points) > MOST_FLOAT32_POINTS:
            return None
        coder = Coder(shift_for(self.points), np.dtype(np.float32))
        lower, upper = coder.shift(np.array([tree.lower[:, 1], tree.upper[:, 1]]))
        if not 1 / _ROUGH_EXTENT < (upper - lower).max() < _ROUGH_EXTENT:
            return None
        codes, boxes = coder(self.points), boxes_of(tree, coder.shifted)
        if np.isinf(codes.errors).any():
            return None
        return coder, codes, BoxedPoints(self.formula, boxes, codes.reals, codes.halves)


def _leaf_points(d: int) -> int:
    """A box costs as much as several dot products, and rules out less as the features grow in number."""
    return 32 if d < 6 else 96 if d < 64 else 256


def _list(
    boxed: BoxedPoints, queries: Array, picks: Array, length: int, limits: Array, subtrees: Subtrees | None
) -> tuple[Array, Array]:
    d, dtype = queries.shape[1], queries.dtype
    listed, measures = np.empty((len(picks), length), np.int32), np.empty((len(picks), length), dtype)
    list_nearest(
        boxed, queries, picks, limits, subtrees, listed, measures, _convoy(d, length, dtype), new_route(dtype)
    )
    return listed, measures


def _convoy(d: int, length: int, dtype: np.dtype[Any]) -> Convoy:
    block, rows = aligned_zeros((2, d, MAX_WIDE), dtype)
    listed, measures = aligned_zeros((2, length, MAX_WIDE), dtype)
    lanes = aligned_zeros((10, MAX_WIDE), dtype)
    sets, cores, norms, spare = lanes[:4]
    return Convoy(block, sets, cores, norms, listed, measures, rows.reshape(MAX_WIDE, d), lanes[4:], spare)
