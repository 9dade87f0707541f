"""scikit-learn estimators over fastmix, with scikit-learn's parameter and attribute names.

An option that fastmix has no counterpart for is refused when `fit` is called. Each fitted
estimator keeps the fastmix result in `result_`.
"""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(f"{__name__} needs scikit-learn: pip install scikit-learn") from error

from ._agglomerative import AgglomerativeClustering
from ._base import ConvergenceWarning
from ._dbscan import DBSCAN
from ._hdbscan import HDBSCAN
from ._kmeans import BisectingKMeans, KMeans, MiniBatchKMeans
from ._mean_shift import MeanShift
from ._medoids import KMedoids
from ._mixture import BayesianGaussianMixture, GaussianMixture
from ._neighbors import KNeighborsClassifier, NearestNeighbors
from ._optics import OPTICS
from ._spectral import SpectralClustering

__all__ = [
    "DBSCAN",
    "HDBSCAN",
    "OPTICS",
    "AgglomerativeClustering",
    "BayesianGaussianMixture",
    "BisectingKMeans",
    "GaussianMixture",
    "KMeans",
    "KMedoids",
    "KNeighborsClassifier",
    "MeanShift",
    "MiniBatchKMeans",
    "NearestNeighbors",
    "SpectralClustering",
]

for _class in (ConvergenceWarning, *map(globals().get, __all__)):  # So that pickles name the public path.
    _class.__module__ = __name__
