"""Distances and exact neighbours."""

from .classify import Classified, knn_classify
from .index import NeighborIndex, neighbor_index
from .pairwise import pairwise_distances
from .queries import Neighbors, RadiusNeighbors, knn, radius_neighbors

__all__ = [
    "Classified",
    "NeighborIndex",
    "Neighbors",
    "RadiusNeighbors",
    "knn",
    "knn_classify",
    "neighbor_index",
    "pairwise_distances",
    "radius_neighbors",
]
