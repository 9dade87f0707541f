"""Condense a dendrogram to the clusters that are large enough, and choose among those.

Clusters are numbered from the root, 0, so that a parent comes before its children.
"""

import math
from typing import NamedTuple

from ..._kernels.language import *

# A parent is kept unless its children beat it by more than rounding could.
_ROUNDING = 1 + 1e-12


class Nodes(NamedTuple):
    """The n rows and then the n - 1 merges. A row's height is its core distance. The kernel fills in the
    `weights` of the merges; and for each node the cluster that it is or was last in, and the height at
    which it fell out of that, or -1."""

    heights: Doubles
    weights: Doubles
    homes: Indices
    exits: Doubles


class Clusters(NamedTuple):
    """Each one's parent, the height at which it split from that, and its weight just below there."""

    parents: Indices
    births: Doubles
    sizes: Doubles


@inline
def _count_branches(Z: DoubleMatrix, nodes: Nodes, least_weight: float, branches: Labels) -> None:
    """The large pieces that each merge joins, counting through the merges of the same height below it."""
    n = len(Z) + 1
    for m in range(n - 1):
        weight, count = 0.0, 0
        for side in range(2):
            child = int(Z[m, side])
            weight += nodes.weights[child]
            if nodes.heights[child] < Z[m, 2]:
                count += nodes.weights[child] >= least_weight
            elif child >= n:
                count += branches[child - n]
        nodes.weights[n + m], branches[m] = weight, count


@float64_kernel
def condense(Z: DoubleMatrix, nodes: Nodes, least_weight: float, clusters: Clusters, branches: Labels) -> int:
    """Undo the merges from the top, those of one height at once, and return how many clusters arise."""
    n, count = len(Z) + 1, 1
    _count_branches(Z, nodes, least_weight, branches)
    clusters.parents[0], clusters.births[0], clusters.sizes[0] = 0, math.inf, nodes.weights[2 * n - 2]
    nodes.homes[2 * n - 2], nodes.exits[2 * n - 2] = 0, -1.0
    for m in range(n - 2, -1, -1):
        home, fell_at, height = nodes.homes[n + m], nodes.exits[n + m], Z[m, 2]
        for side in range(2):
            child = int(Z[m, side])
            nodes.homes[child], nodes.exits[child] = home, fell_at
            if fell_at >= 0:
                continue
            if nodes.heights[child] >= height:
                if child >= n:
                    branches[child - n] = branches[m]
            elif nodes.weights[child] < least_weight:
                nodes.exits[child] = height
            elif branches[m] > 1:
                clusters.parents[count], clusters.births[count] = home, height
                clusters.sizes[count], nodes.homes[child] = nodes.weights[child], count
                count += 1
    for row in range(n):  # One that is still there dissolves when it is no longer a core.
        if nodes.exits[row] < 0:
            nodes.exits[row] = nodes.heights[row]
    return count


@float64_kernel
def mark_excess_of_mass(parents: Indices, stabilities: Doubles, below: Doubles, marked: Flags) -> None:
    """Mark the clusters that are as stable as the best choice of their descendants. `below` starts at 0."""
    for c in range(len(parents) - 1, -1, -1):
        marked[c] = below[c] <= stabilities[c] * _ROUNDING
        below[parents[c]] += max(below[c], stabilities[c])


@float64_kernel
def find_highest_marked(parents: Indices, marked: Flags, highest: Indices) -> None:
    """Among each cluster and its ancestors; -1 if none is marked."""
    for c in range(len(parents)):
        above = highest[parents[c]] if c > 0 else -1
        highest[c] = c if above < 0 and marked[c] else above


@float64_kernel
def spread_least_upward(parents: Indices, values: Doubles) -> None:
    """Lower each cluster's value to the least among its descendants."""
    for c in range(len(parents) - 1, 0, -1):
        values[parents[c]] = min(values[parents[c]], values[c])


@float64_kernel
def climb_to(parents: Indices, births: Doubles, heights: Doubles, homes: Indices) -> None:
    """Move each of the `homes` up to the ancestor that it is part of at its height."""
    for i in range(len(homes)):
        while homes[i] > 0 and births[homes[i]] <= heights[i]:
            homes[i] = parents[homes[i]]
