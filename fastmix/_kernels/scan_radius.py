"""Scans for the points within a fixed limit: the queries `picks`, against the points start to stop."""

from .._backends.dialect import *
from .blocks import weight_at
from .scan import CHUNK, Scan, Scratch, load_queries, propose
from .screen import exact_distance, rounding
from .union_find import all_in_set, find, join


@inline
def _measured(scan: Scan, q: int, p: int, value: float) -> float:
    """The measure of a proposed pair."""
    if len(scan.screen.norms) == 0:
        return value
    if len(scan.fine_points) > 0:
        return exact_distance(scan.fine_queries[q], scan.fine_points[p])
    running = splat(0.0)  # A vector, for its precision: the same bits as `measure`.
    for j in range(scan.points.shape[1]):
        difference = splat(scan.queries[q, j]) - scan.points[p, j]
        running += difference * difference
    return lane(running, 0)


@inline
def _is_within(scan: Scan, q: int, p: int, value: float, norm: float, limit: float) -> bool:
    d = scan.points.shape[1]
    surely = (value + norm * (1 + 4 * rounding(d)) + d * TINY) * (1 + 3 * rounding(d)) <= limit
    return (len(scan.screen.norms) > 0 and surely) or _measured(scan, q, p, value) <= limit


@kernel
def weigh_in_scan(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    limit: float,
    weights: Doubles,
    enough: float,
    masses: Doubles,
    scratch: Scratch,
) -> None:
    """Add the weight within `limit` to each query's mass, until there is `enough`."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        load_queries(scan, lanes, limit, scratch)
        for chunk in range(start, stop, CHUNK):
            for r in lanes_where(propose(scan, chunk, min(chunk + CHUNK, stop), scratch)):
                for i in lanes_where(scratch.near[r]):
                    if _is_within(scan, lanes[i], chunk + r, scratch.values[r, i], scratch.norms[i], limit):
                        masses[lanes[i]] += weight_at(weights, chunk + r)
                        scratch.limits[i] = limit if masses[lanes[i]] < enough else -1.0
            if largest(load_wide(scratch.limits, 0)) < 0:
                break


@kernel
def lowest_label_in_scan(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    limit: float,
    labels: Labels,
    lowest: Labels,
    scratch: Scratch,
) -> None:
    """Bring each query's entry in `lowest` down to the labels of the points within `limit`."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        load_queries(scan, lanes, limit, scratch)
        for chunk in range(start, stop, CHUNK):
            for r in lanes_where(propose(scan, chunk, min(chunk + CHUNK, stop), scratch)):
                for i in lanes_where(scratch.near[r]):
                    q, p = lanes[i], chunk + r
                    if labels[p] < lowest[q] and _is_within(
                        scan, q, p, scratch.values[r, i], scratch.norms[i], limit
                    ):
                        lowest[q] = labels[p]


@kernel
def link_in_scan(
    scan: Scan, picks: Indices, start: int, stop: int, limit: float, parents: Indices, scratch: Scratch
) -> None:
    """Join the points `picks`, which are consecutive, to the earlier ones within `limit`."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        load_queries(scan, lanes, limit, scratch)
        end, united = lanes[0] + len(lanes), False
        for chunk in range(start, min(stop, end), CHUNK):
            root, last = find(parents, lanes[0]), min(chunk + CHUNK, stop)
            united = united or all_in_set(parents, lanes[0], end, root)
            if united and all_in_set(parents, chunk, last, root):
                continue
            for r in lanes_where(propose(scan, chunk, last, scratch)):
                for i in lanes_where(scratch.near[r]):
                    q, p = lanes[i], chunk + r
                    apart = find(parents, q) != find(parents, p)
                    if apart and _is_within(scan, q, p, scratch.values[r, i], scratch.norms[i], limit):
                        join(parents, q, p)
