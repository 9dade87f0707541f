"""scikit-learn estimators over fastmix, with scikit-learn's parameter and attribute names.

An option that fastmix has no counterpart for is refused when `fit` is called. Each fitted
estimator keeps the fastmix result in `result_`.
"""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(f"{__name__} needs scikit-learn: pip install scikit-learn") from error

from ._dbscan import DBSCAN
from ._kmeans import BisectingKMeans, KMeans, MiniBatchKMeans
from ._medoids import KMedoids
from ._mixture import GaussianMixture

__all__ = ["DBSCAN", "BisectingKMeans", "GaussianMixture", "KMeans", "KMedoids", "MiniBatchKMeans"]

for _name in __all__:  # So that pickles name the public path.
    globals()[_name].__module__ = __name__
