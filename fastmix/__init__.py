"""Fast, exact clustering over NumPy arrays.

Each algorithm is a function that takes rows and returns a frozen result: `kmeans`, `gmm`, `pam`, `dbscan`,
`hdbscan` and more. Print a result or call its `summary()` to see what was found, and pass it to `predict` to
label new rows. `plot` draws results, `estimators` has classes for scikit-learn, `distributed` fits Dask
arrays, and `kernels` has the single steps for loops of your own.

Names are imported when they are first used, so that importing the package costs almost nothing.
"""

import importlib as _importlib
import typing as _typing

from ._runtime.loading import LOADING as _LOADING
from ._version import __version__ as __version__

_EXPORTS = {
    "_analysis": """Bootstrap LikelihoodRatioTest Parameters Profile Stability bootstrap cdf conditional
        likelihood_ratio_test marginal profile quantile select stability""",
    "_density": """CliqueResult DBSCANResult HDBSCANResult MeanShiftResult OPTICSResult SubspaceCluster
        clique dbcv dbscan hdbscan mean_shift optics""",
    "_environment": "show_config warmup",
    "_fitted": "outlier_score predict responsibilities",
    "_geometry.gower.fitting": "gower_scale",
    "_geometry.gower.scale": "GowerScale",
    "_hierarchy": "cut_tree linkage",
    "_kmeans": """Assigned KMeansResult KMeansStack LloydStep MinibatchState Quantized Seeds assign
        bisecting_kmeans kmeans kmeans_1d kmeans_each kmeans_plusplus kmedians lloyd_step minibatch_kmeans
        minibatch_step quantize""",
    "_medoids": "MedoidsResult clara pam swap_cost",
    "_mixture": """BayesianFit BayesianModel BayesianPrior BayesianStats BernoulliModel BernoulliPrior
        BernoulliStats CategoricalModel CategoricalStats EMResult GaussianModel GaussianPrior
        GaussianStats HMMModel MixedModel MixedStats MixtureFit NoisyModel NoisyStats
        OnlineState PoissonModel PoissonStats Sample Selection StudentModel
        StudentStats bayesian_gmm bernoulli_mixture categorical_mixture e_step em gmm impute log_density
        lower_bound m_step online_em_step poisson_mixture q_function sample select_gmm
        hmm mixed_mixture student_mixture sufficient_stats""",
    "_neighbors": """Classified NeighborIndex Neighbors RadiusNeighbors knn knn_classify neighbor_index
        pairwise_distances radius_neighbors""",
    "_runtime.meter": "Cancelled",
    "_runtime.progress": "ConvergenceWarning Step",
    "_runtime.settings": "config",
    "_runtime.summary": "Summary",
    "_scores": """Hopkins Silhouette adjusted_mutual_info adjusted_rand calinski_harabasz davies_bouldin
        hopkins normalized_mutual_info silhouette""",
    "_spectral": "SpectralResult spectral",
    "_storage": "load save",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
# Each with the package that it cannot be imported without.
_FRONTS = {"distributed": "dask", "estimators": "sklearn", "kernels": "numpy", "plot": "matplotlib"}

if _typing.TYPE_CHECKING:
    from . import distributed as distributed
    from . import estimators as estimators
    from . import kernels as kernels
    from . import plot as plot
    from ._analysis import *
    from ._density import *
    from ._environment import show_config as show_config
    from ._environment import warmup as warmup
    from ._fitted import outlier_score as outlier_score
    from ._fitted import predict as predict
    from ._fitted import responsibilities as responsibilities
    from ._geometry.gower.fitting import gower_scale as gower_scale
    from ._geometry.gower.scale import GowerScale as GowerScale
    from ._hierarchy import *
    from ._kmeans import *
    from ._medoids import *
    from ._mixture import *
    from ._neighbors import *
    from ._runtime.meter import Cancelled as Cancelled
    from ._runtime.progress import ConvergenceWarning as ConvergenceWarning
    from ._runtime.progress import Step as Step
    from ._runtime.settings import config as config
    from ._runtime.summary import Summary as Summary
    from ._scores import *
    from ._spectral import *
    from ._storage import load as load
    from ._storage import save as save
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name in _FRONTS:
            return _importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _LOADING:
            globals()[name] = getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        from importlib.util import find_spec

        # `help` and `inspect.getmembers` fetch every name that is listed, so each must be importable.
        return [*__all__, *(front for front, needed in _FRONTS.items() if find_spec(needed)), "__version__"]
