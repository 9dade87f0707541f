"""How the clusters of two labellings overlap."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_classes


class Contingency(NamedTuple):
    """The sizes of each labelling's clusters, and of the overlaps that are not empty."""

    in_a: Array
    in_b: Array
    overlaps: Array
    n: int


def as_contingency(a: Any, b: Any) -> Contingency:
    _, first = as_classes(a, "a")
    classes, second = as_classes(b, "b", len(first))
    overlaps = np.unique(first * len(classes) + second, return_counts=True)[1]
    return Contingency(np.bincount(first), np.bincount(second), overlaps, len(first))
