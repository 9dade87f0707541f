"""Check the limits on the clusters' sizes."""

from typing import Any, NamedTuple

from ..._runtime.options import as_count
from ..._runtime.settings import job_name
from ..._runtime.sparse import SparseRows
from ..points import Points


class SizeLimits(NamedTuple):
    """The rows that each cluster may have."""

    fewest: int
    most: int

    def for_sample(self, size: int, n: int, k: int) -> "SizeLimits":
        """Limits that so many of the n rows can meet."""
        fewest, most = (round(limit * size / n) for limit in self)
        return SizeLimits(min(fewest, size // k), max(most, -(-size // k)))


def as_size_limits(min_cluster_size: Any, max_cluster_size: Any, X: Points, k: int) -> SizeLimits | None:
    """None if neither is given."""
    if min_cluster_size is None and max_cluster_size is None:
        return None
    n = len(X)
    fewest = 0 if min_cluster_size is None else as_count(min_cluster_size, "min_cluster_size", 0)
    most = n if max_cluster_size is None else as_count(max_cluster_size, "max_cluster_size")
    if max_cluster_size is not None and fewest > most:
        raise ValueError(f"min_cluster_size={fewest} is more than max_cluster_size={most}")
    if k * fewest > n:
        raise ValueError(
            f"{k} clusters of min_cluster_size={fewest} need {k * fewest} rows, but X has {n}; "
            f"it can be at most {n // k}"
        )
    if k * most < n:
        raise ValueError(
            f"{k} clusters of max_cluster_size={most} hold {k * most} rows, but X has {n}; "
            f"it must be at least {-(-n // k)}"
        )
    if isinstance(X, SparseRows):
        raise TypeError(
            f"X is a sparse matrix, which {job_name()} does not take with bounded sizes; use X.toarray()"
        )
    return SizeLimits(fewest, min(most, n))
