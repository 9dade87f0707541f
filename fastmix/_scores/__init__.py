"""Scores of a clustering, and of the tendency to cluster."""

from .dispersion import calinski_harabasz, davies_bouldin
from .hopkins import Hopkins, hopkins
from .information import adjusted_mutual_info, normalized_mutual_info
from .rand import adjusted_rand
from .silhouette import Silhouette, silhouette

__all__ = [
    "Hopkins",
    "Silhouette",
    "adjusted_mutual_info",
    "adjusted_rand",
    "calinski_harabasz",
    "davies_bouldin",
    "hopkins",
    "normalized_mutual_info",
    "silhouette",
]
