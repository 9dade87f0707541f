"""The mutual information of two labellings, normalised or adjusted for chance."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import as_choice
from .._runtime.pool import row_ranges, sum_each
from .._runtime.settings import job
from .contingency import Contingency, as_contingency
from .kernels.chance import expected_information

_AVERAGES: dict[str, Callable[[float, float], float]] = {
    "arithmetic": lambda x, y: (x + y) / 2,
    "geometric": lambda x, y: math.sqrt(x * y),
    "min": min,
    "max": max,
}
# In nanoseconds, for a pair of cluster sizes.
_PAIR_COST = 300


def normalized_mutual_info(a: Any, b: Any, *, average: str = "arithmetic") -> float:
    """Measure how much one labelling of some rows tells about another.

    It is their mutual information over the average of their entropies. It rises with the number of clusters
    even for random labels, so to compare clusterings of different sizes use `adjusted_mutual_info`.

    Parameters
    ----------
    a, b : array_like of shape (n,)
        The two labellings, as numbers or strings. Noise (-1) counts as one more cluster.
    average : {"arithmetic", "geometric", "min", "max"}
        How the two entropies are averaged.

    Returns
    -------
    float
        1 if the groupings are the same, and 0 if they are independent.

    Examples
    --------
    >>> import fastmix as fm
    >>> round(fm.normalized_mutual_info([0, 0, 1, 1], ["x", "x", "y", "z"]), 3)
    0.8
    """
    return _share_above(0.0, as_contingency(a, b), average)


@job
def adjusted_mutual_info(a: Any, b: Any, *, average: str = "arithmetic") -> float:
    """Measure how much more one labelling of some rows tells about another than chance would.

    It is (I - E) / (H - E), where I is their mutual information, H the average of their entropies, and E the
    mean of I over all shuffles of the rows. It gives small clusters more say than `adjusted_rand` does.

    Parameters
    ----------
    a, b : array_like of shape (n,)
        The two labellings, as numbers or strings. Noise (-1) counts as one more cluster.
    average : {"arithmetic", "geometric", "min", "max"}
        How the two entropies are averaged.

    Returns
    -------
    float
        1 if the groupings are the same, about 0 if they agree only by chance, and negative if they agree less
        than that.

    References
    ----------
    Vinh, N., Epps, J. and Bailey, J. (2010). Information theoretic measures for clusterings comparison.
    Journal of Machine Learning Research.

    Examples
    --------
    >>> import fastmix as fm
    >>> round(fm.adjusted_mutual_info([0, 0, 1, 1], ["x", "x", "y", "z"]), 3)
    0.571
    """
    table = as_contingency(a, b)
    # Every shuffle of such a labelling is the same grouping, so nothing is left above chance.
    has_only_singletons = table.n in (len(table.in_a), len(table.in_b))
    return _share_above(math.inf if has_only_singletons else _by_chance(table), table, average)


def _share_above(baseline: float, table: Contingency, average: str) -> float:
    average_of = _AVERAGES[as_choice(average, "average", _AVERAGES)]
    if len(table.overlaps) == len(table.in_a) == len(table.in_b):
        return 1.0
    of_a, of_b = _entropy(table.in_a, table.n), _entropy(table.in_b, table.n)
    if min(of_a, of_b) <= baseline:
        return 0.0
    shared = min(max(of_a + of_b - _entropy(table.overlaps, table.n), 0.0), of_a, of_b)
    return (shared - baseline) / (average_of(of_a, of_b) - baseline)


def _entropy(sizes: Array, n: int) -> float:
    return float((sizes * np.log(n / sizes)).sum() / n)


def _by_chance(table: Contingency) -> float:
    """Clusters of equal size expect the same, and there are at most √(2n) distinct sizes."""
    sizes, repeats = np.unique(table.in_a, return_counts=True)
    other_sizes, other_repeats = np.unique(table.in_b, return_counts=True)
    return sum_each(
        lambda some: expected_information(sizes[some], repeats[some], other_sizes, other_repeats, table.n),
        row_ranges(len(sizes), _PAIR_COST * len(other_sizes), 1),
    )
