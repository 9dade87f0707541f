"""Lay a condensed tree out for drawing, with weight across and distance upward."""

from typing import NamedTuple

import numpy as np

from .._runtime.buffers import Array
from .condensed import CondensedTree

_MOST_STEPS = 200


class Outlines(NamedTuple):
    """Per cluster: a polygon, and the label that it is part of, or -1. A fork is the line from the middle
    of a parent to that of a child."""

    shapes: list[Array]
    labels: Array
    forks: list[Array]


def outlines_of(tree: CondensedTree, chosen: Array) -> Outlines:
    parents, births, sizes = tree.clusters
    count, heights = len(parents), np.concatenate([tree.exits, births[1:]])
    positive = heights[heights > 0] if heights.any() else np.ones(1)
    # On a logarithmic axis, copies cannot part at 0, nor the root begin at infinity.
    bottom, top = 0.8 * positive.min(), 1.2 * positive.max()
    owners, losses = np.concatenate([tree.homes, parents[1:]]), np.concatenate([tree.weights, sizes[1:]])
    departures = np.split(np.lexsort((-heights, owners)), np.bincount(owners, minlength=count).cumsum()[:-1])
    labels = np.full(count, -1)
    labels[chosen] = np.arange(len(chosen))

    # Children share their parent's width in proportion, which leaves a gap for the rows that it lost.
    middles, room, taken = np.full(count, sizes[0] / 2), sizes.copy(), np.zeros(count)
    inherited, shapes, forks = np.bincount(parents[1:], sizes[1:], count), [], []
    for c, parent in enumerate(parents):
        if c:
            room[c] = room[parent] * sizes[c] / inherited[parent]
            middles[c] = middles[parent] - room[parent] / 2 + taken[parent] + room[c] / 2
            taken[parent] += room[c]
            labels[c] = max(labels[c], labels[parent])
            forks.append(np.array([[middles[parent], births[c]], [middles[c], births[c]]]))
        levels = np.append(min(births[c], top), np.maximum(heights[departures[c]], bottom))
        widths = sizes[c] - np.append(0, losses[departures[c]].cumsum())
        shapes.append(_staircase(middles[c], levels, widths))
    return Outlines(shapes, labels, forks)


def _staircase(middle: float, levels: Array, widths: Array) -> Array:
    """A shape that has each width from its level down to the next. The steps kept are spread both ways."""
    marks = np.geomspace(levels[0], levels[-1], _MOST_STEPS)
    by_level = np.minimum((-levels).searchsorted(-marks), len(levels) - 1)
    kept = np.union1d(by_level, np.linspace(0, len(levels) - 1, _MOST_STEPS).astype(int))
    halves, heights = widths[kept].repeat(2)[:-1] / 2, levels[kept].repeat(2)[1:]
    return np.column_stack([np.r_[middle - halves, middle + halves[::-1]], np.r_[heights, heights[::-1]]])
