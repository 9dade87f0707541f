"""Walk a k-d tree with a convoy: a Wide of queries that lie near each other, one in each lane.

A node is entered if any lane needs it. That meets more points than each query would alone, but every
point and box is loaded once for all the lanes, and no branch depends on a single one.
"""

from typing import NamedTuple

from ..._kernels.language import *
from .formulas import Formula, measure_gap


class Boxes(NamedTuple):
    """The part of a `Tree` that a convoy needs."""

    starts: Indices
    stops: Indices
    lower: Matrix
    upper: Matrix
    first_leaf: int


class Route(NamedTuple):
    """A stack of the nodes still to try, and for each the least measure from every lane to its box."""

    nodes: Indices
    bounds: Matrix


@inline
def start_route(route: Route) -> int:
    """At the root. Returns the depth of the stack."""
    route.nodes[0] = 1
    store(route.bounds[0], 0, splat_wide(0.0))
    return 1


@inline
def push_children(tree: Boxes, formula: Formula, block: Matrix, node: int, route: Route, depth: int) -> int:
    """The nearer one goes on top. Returns the new depth."""
    bounds = [splat_wide(0.0) for _ in unrolled(2)]
    for j in range(len(tree.lower)):
        x = load_wide(block[j], 0)
        for t in unrolled(2):
            inside = minimum(maximum(x, tree.lower[j, 2 * node + t]), tree.upper[j, 2 * node + t])
            bounds[t] = measure_gap(formula, bounds[t], abs(x - inside))
    left_is_nearer = int(total(bounds[0] - bounds[1]) <= 0)
    for t in unrolled(2):
        place = depth + (left_is_nearer ^ t)
        route.nodes[place] = 2 * node + t
        store(route.bounds[place], 0, bounds[t])
    return depth + 2
