"""Lay the top of a dendrogram out for drawing, with leaves across and height upward."""

from typing import NamedTuple

import numpy as np

from .._runtime.buffers import Array

_MIXED = -1


class Branches(NamedTuple):
    """The `leaves` from left to right, numbered as in the linkage, and their sizes in rows.

    Each of the `lines` (branches, 3, 2) rises from a node and turns towards the middle of its parent. Its
    label is that of all rows below it, or -1 if they differ. A leaf's line starts at height 0.
    """

    leaves: Array
    leaf_sizes: Array
    lines: Array
    labels: Array


def branches_of(Z: Array, row_labels: Array, n_leaves: int) -> Branches:
    """Of the last `n_leaves - 1` merges of a checked linkage."""
    n, children = len(row_labels), Z[:, :2].astype(np.int64).tolist()
    labels, sizes = row_labels.tolist(), [1] * n
    for left, right in children:
        labels.append(labels[left] if labels[left] == labels[right] else _MIXED)
        sizes.append(sizes[left] + sizes[right])

    # With a stack of its own, since single linkage can be as deep as there are rows.
    first_drawn, leaves, pending = 2 * n - n_leaves, [], [2 * n - 2]
    while pending:
        if (node := pending.pop()) < first_drawn:
            leaves.append(node)
        else:
            pending += reversed(children[node - n])

    spots = {leaf: (float(place), 0.0) for place, leaf in enumerate(leaves)}
    lines, owners = [], []
    for node in range(first_drawn, 2 * n - 1):
        pair, height = children[node - n], Z[node - n, 2]
        spots[node] = ((spots[pair[0]][0] + spots[pair[1]][0]) / 2, height)
        lines += [[spots[child], (spots[child][0], height), spots[node]] for child in pair]
        owners += pair
    return Branches(
        np.array(leaves), np.take(sizes, leaves), np.reshape(lines, (-1, 3, 2)), np.array(labels)[owners]
    )
