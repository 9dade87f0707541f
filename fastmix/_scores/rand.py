"""The adjusted Rand index.

L. Hubert and P. Arabie, "Comparing partitions", Journal of Classification, 1985.
"""

from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_classes


def adjusted_rand(a: Any, b: Any) -> float:
    """How well two labellings of the same n rows agree: 1 if fully, and about 0 by chance.

    Labels may be numbers or strings. Noise (-1) counts as one more cluster.
    """
    _, first = as_classes(a, "a")
    classes, second = as_classes(b, "b", len(first))
    together = _pairs(np.unique(first * len(classes) + second, return_counts=True)[1])
    in_a = _pairs(np.bincount(first))
    in_b = _pairs(np.bincount(second))
    pairs = len(first) * (len(first) - 1) // 2
    # In Python's integers, where products of pair counts cannot overflow.
    best = pairs * (in_a + in_b) - 2 * in_a * in_b
    return 2 * (pairs * together - in_a * in_b) / best if best else 1.0


def _pairs(sizes: Array) -> int:
    return int((sizes * (sizes - 1) // 2).sum())
