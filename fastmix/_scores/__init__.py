"""Scores of a clustering, and of the tendency to cluster."""

from .dispersion import calinski_harabasz, davies_bouldin
from .hopkins import Hopkins, hopkins
from .rand import adjusted_rand
from .silhouette import Silhouette, silhouette

__all__ = [
    "Hopkins",
    "Silhouette",
    "adjusted_rand",
    "calinski_harabasz",
    "davies_bouldin",
    "hopkins",
    "silhouette",
]
