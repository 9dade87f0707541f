"""Move seeds uphill to the modes of a flat kernel's density."""

from typing import NamedTuple

import numpy as np

from ..._geometry.convoys import boxes_of, run_convoys
from ..._geometry.groups import distinct_rows
from ..._geometry.kdtree import TreeSearch, near_order
from ..._geometry.kernels.formulas import ROOT, SQUARES, Formula, largest_measure
from ..._geometry.kernels.graph import Graph
from ..._geometry.metrics import Metric
from ..._geometry.plan import Searches
from ..._kernels.language import MAX_WIDE
from ..._neighbors.lookups import SearchLookup
from ..._neighbors.queries import within
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.meter import part
from .kernels.ball_sums import TERMS_AT_ONCE, Summable, sum_leaves, sum_within
from .kernels.thinning import strike_out_neighbors

EUCLIDEAN = Formula(SQUARES, ROOT)
# A seed has arrived once its step is at most this share of the bandwidth.
_SETTLED = 1e-3
# Of the whole job, for progress: a step of all the seeds.
_STEP_SHARE = 0.05
# So many modes look for their neighbours at a time.
_THINNED_AT_ONCE = 256


class Modes(NamedTuple):
    """Where seeds came to rest, and the weight that they last had within the bandwidth."""

    places: Array
    masses: Array
    n_iter: int
    converged: bool


class Balls:
    """The weighted means of some points, within a `radius` of any queries."""

    def __init__(self, search: TreeSearch, weights: Array, radius: float) -> None:
        tree, (n, d), self.radius = search.tree, search.points.shape, radius
        points, terms = search.points[tree.order], np.zeros((n, round_up(d + 1, TERMS_AT_ONCE)))
        terms[:, d] = weights[tree.order]
        terms[:, :d] = points * terms[:, d, None]
        self._tree = Summable(boxes_of(tree), points, terms, np.zeros((tree.first_leaf, terms.shape[1])))
        sum_leaves(self._tree)
        self._largest_leaf = int((tree.stops - tree.starts)[tree.first_leaf :].max())
        self._limit = largest_measure(EUCLIDEAN, radius, np.empty(0))

    def means(self, queries: Array) -> tuple[Array, Array]:
        """And the weights. A query whose ball is empty stays where it is."""
        (m, d), terms = queries.shape, self._tree.terms
        assert d == self._tree.points.shape[1]
        sums = np.empty((m, d + 1))

        def add(rows: slice) -> None:
            scratch = (
                aligned_zeros((height, MAX_WIDE)) for height in (d, self._largest_leaf, terms.shape[1])
            )
            sum_within(self._tree, queries[rows], self._limit, sums[rows], *scratch)

        run_convoys(add, m, 0.03 * terms.size)
        return np.divide(sums[:, :d], sums[:, d:], out=queries.copy(), where=sums[:, d:] > 0), sums[:, d]


def climb(balls: Balls, seeds: Array, max_iter: int) -> Modes:
    """Seeds whose balls hold the same points go on as one. `n_iter` counts the steps after the first."""
    moving, places, masses, n_iter = seeds, [], [], 0
    while True:
        moving = moving[near_order(moving)]
        with part(_STEP_SHARE * len(moving) / len(seeds)):
            means, weights = balls.means(moving)
        goes_on = np.linalg.norm(means - moving, axis=1) > _SETTLED * balls.radius
        has_arrived = (weights > 0) & (~goes_on | (n_iter == max_iter))
        places.append(means[has_arrived])
        masses.append(weights[has_arrived])
        if n_iter == max_iter or not goes_on.any():
            return Modes(np.concatenate(places), np.concatenate(masses), n_iter, not goes_on.any())
        moving, n_iter = distinct_rows(means[goes_on])[0], n_iter + 1


def strongest(modes: Modes, radius: float) -> Array:
    """The places of the modes that have no heavier one, itself kept, within the radius. Heaviest first."""
    places = modes.places[np.lexsort((*modes.places.T[::-1], modes.masses))[::-1]]
    search, is_kept, start = (
        Searches("auto", Metric(EUCLIDEAN), places, len(places)),
        np.ones(len(places), bool),
        0,
    )
    while len(rows := start + np.flatnonzero(is_kept[start:])[:_THINNED_AT_ONCE]):
        with part(0):
            near = within(SearchLookup(search, places[rows]), radius)
        strike_out_neighbors(Graph(near.indptr, near.indices, near.distances), rows, is_kept)
        start = rows[-1] + 1
    return places[is_kept]
