"""Neighbours and distances. Contenders return distances."""

import numpy as np

import fastmix as fm

from ..workload import Workload, blobs

K = 10


def quitefastmst_knn(X, queries):
    import quitefastmst

    return quitefastmst.knn_euclid(X, K, queries)[0]


def pykdtree_knn(X, queries):
    from pykdtree.kdtree import KDTree

    return KDTree(X).query(queries, K)[0]


def scipy_knn(X, queries, k=K):
    from scipy.spatial import cKDTree

    return cKDTree(X, balanced_tree=False).query(queries, k, workers=2)[0]


def faiss_knn(X, queries):
    import faiss

    return np.sqrt(faiss.knn(queries, X, K)[0])


def intelex_knn(X, queries):
    from sklearnex.neighbors import NearestNeighbors

    return NearestNeighbors(n_neighbors=K, algorithm="brute").fit(X).kneighbors(queries)[0]


def scipy_pairwise(X, Y):
    from scipy.spatial.distance import cdist

    return cdist(X, Y)


def sklearn_pairwise(X, Y):
    from sklearn.metrics import pairwise_distances

    return pairwise_distances(X, Y)


def row(name, job, n, m, d, dtype, ours, peers, target):
    return Workload(
        name=name,
        description=f"{job}: blobs({n:,}, {d}, 20), {m:,} quer{'y' if m == 1 else 'ies'}"
        + ", float32" * (dtype == np.float32),
        data=lambda: np.split(blobs(n + m, d, 20, dtype), [n]),
        fastmix=ours,
        peers=peers,
        quality=lambda distances, *_: distances.mean(dtype=np.float64),
        quality_name="mean distance",
        target=target,
    )


def nearest(X, queries):
    return fm.knn(X, queries, K).distances


TREES = {"quitefastmst": quitefastmst_knn, "pykdtree": pykdtree_knn, "SciPy": scipy_knn}
MATRICES = {"SciPy": scipy_pairwise, "scikit-learn": sklearn_pairwise}

WORKLOADS = [
    row("knn-3", "Exact 10-NN", 1_000_000, 200_000, 3, np.float64, nearest, TREES, 1.2),
    row(
        "knn-64",
        "Exact 10-NN",
        100_000,
        10_000,
        64,
        np.float32,
        nearest,
        {"intelex": intelex_knn, "faiss": faiss_knn},
        1.3,
    ),
    row("pairwise-16", "Distance matrix", 5000, 5000, 16, np.float64, fm.pairwise_distances, MATRICES, None),
    row(
        "pairwise-512", "Distance matrix", 2000, 2000, 512, np.float64, fm.pairwise_distances, MATRICES, None
    ),
]
