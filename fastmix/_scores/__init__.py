"""Scores of a clustering, and of the tendency to cluster."""

from .hopkins import Hopkins, hopkins
from .rand import adjusted_rand
from .silhouette import Silhouette, silhouette

__all__ = ["Hopkins", "Silhouette", "adjusted_rand", "hopkins", "silhouette"]
