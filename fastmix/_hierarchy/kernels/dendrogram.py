"""Write and read SciPy's linkage matrix."""

from ..._kernels.language import *
from ..._kernels.union_find import find


@kernel
def write_linkage(
    first: Indices, second: Indices, parents: Indices, clusters: Indices, Z: DoubleMatrix
) -> None:
    """Fill in the clusters and sizes of merges given as one row from either side."""
    n = len(parents)
    for m in range(n - 1):
        prefetch(parents, first[min(m + 8, n - 2)])
        prefetch(parents, second[min(m + 8, n - 2)])
        a, b = find(parents, first[m]), find(parents, second[m])
        low, high = min(clusters[a], clusters[b]), max(clusters[a], clusters[b])
        Z[m, 0], Z[m, 1] = low, high
        Z[m, 3] = (1.0 if low < n else Z[low - n, 3]) + (1.0 if high < n else Z[high - n, 3])
        parents[max(a, b)] = min(a, b)
        clusters[min(a, b)] = n + m


@kernel
def cut_linkage(children: IndexMatrix, made: Flags, tops: Indices) -> None:
    """Find each cluster's highest ancestor among the merges that are made, with all below them."""
    n = len(children) + 1
    for m in range(n - 1):
        for side in range(2):
            made[m] = made[m] and (children[m, side] < n or made[children[m, side] - n])
    for m in range(n - 2, -1, -1):
        if made[m]:
            tops[children[m, 0]] = tops[children[m, 1]] = tops[n + m]
