"""Turn groups with arbitrary names into labels."""

import numpy as np

from .._kernels.union_find import number_groups
from .._runtime.buffers import Array


def as_numbered(groups: Array) -> tuple[Array, int]:
    """Labels 0, 1, ... in order of first appearance, and their count. Groups are small integers."""
    labels = np.empty(len(groups), np.int32)
    return labels, number_groups(groups, np.full(groups.max(initial=0) + 1, -1, np.int32), labels)
