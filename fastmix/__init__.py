"""Fast, exact clustering over NumPy arrays."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from ._density import CliqueResult, DBSCANResult, SubspaceCluster, clique, dbscan
from ._environment import show_config, warmup
from ._fitted import outlier_score, predict
from ._hierarchy import cut_tree, linkage
from ._kmeans import (
    Assigned,
    KMeansResult,
    LloydStep,
    MinibatchState,
    Quantized,
    Seeds,
    assign,
    bisecting_kmeans,
    kmeans,
    kmeans_plusplus,
    kmedians,
    lloyd_step,
    minibatch_kmeans,
    minibatch_step,
    quantize,
)
from ._medoids import MedoidsResult, clara, pam, swap_cost
from ._mixture import (
    BernoulliModel,
    BernoulliPrior,
    BernoulliStats,
    EMResult,
    GaussianModel,
    GaussianPrior,
    GaussianStats,
    MixtureFit,
    OnlineState,
    Sample,
    Selection,
    bernoulli_mixture,
    e_step,
    em,
    gmm,
    impute,
    log_density,
    lower_bound,
    m_step,
    online_em_step,
    q_function,
    responsibilities,
    sample,
    select_gmm,
    sufficient_stats,
)
from ._neighbors import (
    Classified,
    NeighborIndex,
    Neighbors,
    RadiusNeighbors,
    knn,
    knn_classify,
    neighbor_index,
    pairwise_distances,
    radius_neighbors,
)
from ._runtime.progress import ConvergenceWarning, Step
from ._runtime.settings import config
from ._scores import Hopkins, Silhouette, adjusted_rand, hopkins, silhouette
from ._storage import load, save
from ._version import __version__ as __version__

__all__ = [
    "Assigned",
    "BernoulliModel",
    "BernoulliPrior",
    "BernoulliStats",
    "Classified",
    "CliqueResult",
    "ConvergenceWarning",
    "DBSCANResult",
    "EMResult",
    "GaussianModel",
    "GaussianPrior",
    "GaussianStats",
    "Hopkins",
    "KMeansResult",
    "LloydStep",
    "MedoidsResult",
    "MinibatchState",
    "MixtureFit",
    "NeighborIndex",
    "Neighbors",
    "OnlineState",
    "Quantized",
    "RadiusNeighbors",
    "Sample",
    "Seeds",
    "Selection",
    "Silhouette",
    "Step",
    "SubspaceCluster",
    "adjusted_rand",
    "assign",
    "bernoulli_mixture",
    "bisecting_kmeans",
    "clara",
    "clique",
    "config",
    "cut_tree",
    "dbscan",
    "e_step",
    "em",
    "gmm",
    "hopkins",
    "impute",
    "kmeans",
    "kmeans_plusplus",
    "kmedians",
    "knn",
    "knn_classify",
    "linkage",
    "lloyd_step",
    "load",
    "log_density",
    "lower_bound",
    "m_step",
    "minibatch_kmeans",
    "minibatch_step",
    "neighbor_index",
    "online_em_step",
    "outlier_score",
    "pairwise_distances",
    "pam",
    "predict",
    "q_function",
    "quantize",
    "radius_neighbors",
    "responsibilities",
    "sample",
    "save",
    "select_gmm",
    "show_config",
    "silhouette",
    "sufficient_stats",
    "swap_cost",
    "warmup",
]


def __getattr__(name: str) -> _ModuleType:
    """The optional fronts, which are imported only when they are asked for."""
    if name in ("distributed", "estimators", "plot"):
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
