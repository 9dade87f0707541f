"""HDBSCAN's condensed tree, and the labels and scores that follow from it.

The papers speak of the density λ = 1 / distance. Distances are kept here, since they stay finite.
"""

from typing import NamedTuple, Self

import numpy as np

from .._geometry.groups import as_numbered
from .._runtime.buffers import Array
from .._runtime.loading import cached_property
from .kernels import condense as kernels
from .kernels.condense import Clusters, Nodes

TABLE = np.dtype([("parent", np.int64), ("child", np.int64), ("distance", np.float64), ("size", np.float64)])
# A sum of weights reaches a count if it is this share of it, so that ten times 0.1 is 1.
NEARLY = 1 - 1e-12
# Distances within this factor are equal. The rounding of a gap goes by the values, which may be far larger.
_TIED = 1 + 1e-9
# The nearest rows around a pile are strays if it outweighs them so many times.
_STRAY_ODDS = 4


class Choice(NamedTuple):
    """The label of each row; and for each label its cluster, and the greatest distance at which rows
    belong to that."""

    labels: Array
    clusters: Array
    extents: Array


class CondensedTree:
    """Each row is last in the cluster `homes`, and leaves it at the distance `exits`."""

    def __init__(self, homes: Array, exits: Array, weights: Array, clusters: Clusters) -> None:
        self.homes, self.exits, self.weights, self.clusters = homes, exits, weights, clusters

    @classmethod
    def of_linkage(cls, Z: Array, cores: Array, weights: Array, min_cluster_size: int) -> Self:
        n, count, Z = len(cores), 2 * len(cores) - 1, _with_ties_levelled(Z)
        nodes = Nodes(
            np.concatenate([cores, Z[:, 2]]),
            np.resize(weights, count),
            np.empty(count, np.int64),
            np.empty(count),
        )
        room = Clusters(np.empty(count, np.int64), np.empty(count), np.empty(count))
        used = kernels.condense(Z, nodes, NEARLY * min_cluster_size, room, np.empty(n, np.int32))
        return cls(nodes.homes[:n], nodes.exits[:n], weights, Clusters(*(field[:used] for field in room)))

    @classmethod
    def of_table(cls, table: Array, n: int) -> Self:
        """Check and read what `table` wrote."""
        if table.dtype != TABLE or table.ndim != 1 or len(table) < n:
            raise ValueError(f"condensed_tree must have an entry for each of the {n} rows")
        rows, splits = table[:n], table[n:]
        homes, parents = rows["parent"] - n, splits["parent"] - n
        if ((homes < 0) | (homes > len(splits))).any() or (
            (parents < 0) | (parents > np.arange(len(splits)))
        ).any():
            raise ValueError("condensed_tree names a parent that does not come before its child")
        clusters = Clusters(
            np.append(0, parents),
            np.append(np.inf, splits["distance"]),
            np.append(rows["size"].sum(), splits["size"]),
        )
        return cls(homes, rows["distance"].copy(), rows["size"].copy(), clusters)

    def table(self) -> Array:
        n, (parents, births, sizes) = len(self.homes), self.clusters
        table = np.empty(n + len(parents) - 1, TABLE)
        table["parent"] = np.concatenate([self.homes, parents[1:]]) + n
        table["child"] = np.delete(np.arange(n + len(parents)), n)
        table["distance"] = np.concatenate([self.exits, births[1:]])
        table["size"] = np.concatenate([self.weights, sizes[1:]])
        return table

    def choose(self, by_mass: bool, epsilon: float, allow_root: bool, max_size: float) -> Choice:
        parents, births, sizes = self.clusters
        is_small, is_leaf = NEARLY * sizes <= max_size, np.bincount(parents[1:], minlength=len(parents)) == 0
        marked = self._most_stable(is_small) if by_mass else is_leaf & is_small
        marked[0] &= allow_root
        if epsilon > 0:
            # Splits at or below epsilon are undone, but for the root's own if it may not be a cluster.
            stops = np.where((parents == 0) & (not allow_root), np.inf, births)
            lifted = np.flatnonzero(marked)
            kernels.climb_to(parents, stops, np.full(len(lifted), _TIED * epsilon), lifted)
            marked[lifted] = True
        highest = np.empty(len(parents), np.int64)
        kernels.find_highest_marked(parents, marked, highest)
        extents = np.nextafter(births, 0)
        # The root has no birth to set it apart from noise.
        extents[0] = _TIED * max(epsilon, self.deaths[0])
        owners = highest[self.homes]
        members = (owners >= 0) & (self.exits <= extents[owners])
        owners, labels = owners[members], np.full(len(self.homes), -1, np.int32)
        labels[members], count = as_numbered(owners)
        chosen = np.empty(count, np.int64)
        chosen[labels[members]] = owners
        return Choice(labels, chosen, extents[chosen])

    def probabilities(self, choice: Choice) -> Array:
        """A row's λ over the greatest of its cluster."""
        deaths = np.append(self.deaths[choice.clusters], 0)[choice.labels]
        return _share_of_density(deaths, self.exits) * (choice.labels >= 0)

    def outlier_scores(self, homes: Array, exits: Array) -> Array:
        """GLOSH: 1 less a row's λ over the greatest within or below the cluster that it left."""
        return 1 - _share_of_density(self._depths[homes], exits)

    def entered(self, anchors: Array, reaches: Array) -> tuple[Array, Array]:
        """The homes and exits of new rows, each of which is joined to an old one at some distance."""
        homes, exits = self.homes[anchors], np.maximum(reaches, self.exits[anchors])
        kernels.climb_to(self.clusters.parents, self.clusters.births, exits, homes)
        return homes, exits

    @cached_property
    def deaths(self) -> Array:
        """The least distance at which each cluster loses anything. Copies part only at 0, which would make
        every other row's share of the density 0, so they are not counted."""
        parents, births, _ = self.clusters
        deaths, counted = births.copy(), (self.exits > 0) & (self.weights > 0)
        np.minimum.at(deaths, self.homes, np.where(counted, self.exits, np.inf))
        deaths *= self._crowding(deaths)
        np.minimum.at(deaths, parents, births)
        return np.where(deaths < np.inf, deaths, 0)

    def _crowding(self, deaths: Array) -> Array | float:
        """A pile with only a few strays around it is denser than they, by as much as it outweighs them."""
        if self.exits.all():
            return 1.0

        def weight_within(reach: Array | float) -> Array:
            return np.bincount(self.homes, self.weights * (self.exits <= reach), len(deaths))

        piles = weight_within(0)
        near, others = weight_within(2 * deaths[self.homes]) - piles, weight_within(np.inf) - piles
        are_strays = (near > 0) & (_STRAY_ODDS * near <= piles) & (others < piles)
        return np.divide(near, near + piles, out=np.ones(len(deaths)), where=are_strays)

    @cached_property
    def _depths(self) -> Array:
        depths = self.deaths.copy()
        kernels.spread_least_upward(self.clusters.parents, depths)
        return depths

    @np.errstate(divide="ignore", over="ignore")
    def _most_stable(self, is_eligible: Array) -> Array:
        """A cluster's stability is its weight summed over λ. It is infinite for a pile of copies."""
        parents, births, sizes = self.clusters
        born = 1 / np.maximum(births, np.finfo(float).tiny)
        lives = np.where(self.weights > 0, 1 / self.exits - born[self.homes], 0)
        stabilities = np.bincount(self.homes, self.weights * lives, len(parents))
        stabilities += np.bincount(parents, sizes * (born - born[parents]), len(parents))
        stabilities[~is_eligible] = -np.inf
        marked = np.empty(len(parents), bool)
        kernels.mark_excess_of_mass(parents, stabilities, np.zeros(len(parents)), marked)
        return marked


def _with_ties_levelled(Z: Array) -> Array:
    """Each height becomes the least of the run that only rounding sets it apart from."""
    levelled, heights = Z.copy(), Z[:, 2]
    begins_run = heights / _TIED > np.append(-1, heights[:-1])
    levelled[:, 2] = np.maximum.accumulate(np.where(begins_run, heights, 0))
    return levelled


def _share_of_density(least: Array, distances: Array) -> Array:
    return np.divide(least, distances, out=np.ones(len(distances)), where=distances > least)
