"""The adjusted Rand index.

L. Hubert and P. Arabie, "Comparing partitions", Journal of Classification, 1985.
"""

from typing import Any

from .._runtime.buffers import Array
from .contingency import as_contingency


def adjusted_rand(a: Any, b: Any) -> float:
    """Measure how well two labellings of the same rows agree, by the adjusted Rand index.

    It counts the pairs of rows that both labellings put together, and corrects for the number that chance
    would give. Only the grouping matters, and not what the clusters are called. Use it to compare a
    clustering with known classes, or with another clustering.

    Parameters
    ----------
    a, b : array_like of shape (n,)
        The two labellings, as numbers or strings. They may have different numbers of clusters. Noise (-1)
        counts as one more cluster.

    Returns
    -------
    float
        1 if the groupings are the same, about 0 if they agree only by chance, and negative if they agree less
        than that.

    References
    ----------
    Hubert, L. and Arabie, P. (1985). Comparing partitions. Journal of Classification.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.adjusted_rand([0, 0, 1, 1], ["b", "b", "a", "a"])
    1.0
    >>> fm.adjusted_rand([0, 0, 1, 1], [0, 1, 0, 1])
    -0.5
    """
    table = as_contingency(a, b)
    together, in_a, in_b = _pairs(table.overlaps), _pairs(table.in_a), _pairs(table.in_b)
    pairs = table.n * (table.n - 1) // 2
    # In Python's integers, where products of pair counts cannot overflow.
    best = pairs * (in_a + in_b) - 2 * in_a * in_b
    return 2 * (pairs * together - in_a * in_b) / best if best else 1.0


def _pairs(sizes: Array) -> int:
    return int((sizes * (sizes - 1) // 2).sum())
