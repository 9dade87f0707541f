"""Gaussian mixtures and k-means over Dask arrays.

Each iteration sends the model out and merges the blocks' sufficient statistics in a tree. Rows
stay on the workers, and a result's `labels` are a lazy Dask array. The scheduler in force is used.
"""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError(f'{__name__} needs Dask: pip install "dask[array,distributed]"') from error

from ._blocks import predict
from ._gmm import gmm
from ._kmeans import kmeans

__all__ = ["gmm", "kmeans", "predict"]
